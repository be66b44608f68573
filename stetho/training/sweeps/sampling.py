"""TPE that learns from failed trials."""

import copy
from collections.abc import Sequence

import optuna
from optuna.samplers import BaseSampler, PartialFixedSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from stetho.training.sweeps.space import Space, draw


def up_to(trials: Sequence[FrozenTrial], horizon: int | None) -> list[FrozenTrial]:
    return [trial for trial in trials if horizon is None or trial.number <= horizon]


def next_sampler(study: optuna.Study, space: Space, seed: int, horizon: int | None = None) -> BaseSampler:
    """The sampler for the study's next trial. With a `horizon`, it learns from no trial after that one.

    TPE leaves failed trials out, so an option that always fails looks unexplored and is drawn again and
    again. The values therefore come from a copy of the study in which those rank last, as pruned.
    """
    sampler = TPESampler(seed=seed, multivariate=True, group=True)
    known = up_to(study.get_trials(deepcopy=False), horizon)
    trials = [copy.copy(trial) for trial in known if trial.state != TrialState.WAITING]
    failed = [trial for trial in trials if trial.state == TrialState.FAIL]
    if not failed and horizon is None:
        return sampler
    for trial in failed:
        trial.state = TrialState.PRUNED
    stand_in = optuna.create_study(directions=study.directions, sampler=sampler)
    stand_in.add_trials(trials)
    drawn = stand_in.ask()
    draw(space, drawn)
    return PartialFixedSampler(drawn.params, TPESampler(seed=seed))
