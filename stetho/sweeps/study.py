"""The Optuna study as a queue of trials that several sweeps can share and any can resume."""

import copy
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Any

import optuna
from optuna.exceptions import ExperimentalWarning
from optuna.samplers import BaseSampler, PartialFixedSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest
from stetho.sweeps import algorithms
from stetho.sweeps import space as spaces
from stetho.sweeps.plan import SweepPlan
from stetho.sweeps.same_settings import deciding_values
from stetho.sweeps.space import Space, draw
from stetho.sweeps.storage import Storage

# 1 and 2 were begun on earlier defaults. Raise it in each release: code.py compares code within one format.
FORMAT_VERSION = 5
_MAX_DEATHS = 3  # a trial that exhausts the memory would otherwise be tried for ever
_RIVALS_TO_PRUNE = 4
_CHANGES = {
    "space": "another search space",
    "data": "other data (sounds, patients or labels)",
    "settings": "other training settings",
    "rules": "another objective, locked_share, prune_after, sampler, pruner or screening",
}


def study_identity(plan: SweepPlan, data_fingerprint: str) -> dict[str, Any]:
    """All that a trial's score depends on, besides the values drawn for it."""
    return {
        "space": spaces.describe(plan.space),
        "data": data_fingerprint,
        "settings": plan.settings_digest,
        "rules": plan.sweep.model_dump(include={"objective", "locked_share", "prune_after"})
        | plan.sweep.chosen_algorithms(),
    }


def score_of(trial: FrozenTrial) -> float:
    return trial.user_attrs["scores"][-1]


def last_score(record: Mapping[str, Any]) -> tuple[float, str]:
    """A pruned trial's last score, and where it was measured."""
    if scores := record["scores"]:
        return scores[-1], f"fold {len(scores)}"
    return record["screening_score"], "screening"


def best_first(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return sorted(complete, key=lambda t: (-score_of(t), t.user_attrs["parameters"], t.number))


def pareto_front(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """The Pareto front of score and size, best score first."""
    front: list[FrozenTrial] = []
    for trial in best_first(trials):
        if not front or trial.user_attrs["parameters"] < front[-1].user_attrs["parameters"]:
            front.append(trial)
    return front


def lags(scores: Sequence[float | None], rivals: Sequence[FrozenTrial]) -> bool:
    """Median pruning: whether the score so far is below the other trials' median after as many folds.

    Optuna's MedianPruner takes a trial's best step, which spares all after an easy first fold, and does
    not work with two objectives.
    """
    others = [rival.user_attrs["scores"][len(scores) - 1] for rival in rivals]
    if scores[-1] is None or len(others) < _RIVALS_TO_PRUNE:  # folds too small to hold two classes
        return False
    return scores[-1] < median(others)


class Study:
    def __init__(self, storage: Storage, name: str, plan: SweepPlan, identity: Mapping[str, Any]) -> None:
        self.name, self._storage, self._plan = name, storage, plan
        self.weighs_size = plan.sweep.objective == "score_and_size"
        self._owner = uuid.uuid4().hex
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with self.turn():
            better = optuna.study.StudyDirection
            directions = [better.MAXIMIZE, better.MINIMIZE] if self.weighs_size else [better.MAXIMIZE]
            self.optuna = optuna.create_study(
                storage=storage.optuna, study_name=name, directions=directions, load_if_exists=True
            )
            if not self.optuna.user_attrs and not self.trials():
                self.optuna.set_user_attr(
                    "stetho", {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex, **identity}
                )
        self.id: str = self._checked(identity)["id"]

    def _checked(self, identity: Mapping[str, Any]) -> dict[str, Any]:
        stored = self.optuna.user_attrs.get("stetho")
        if stored is None:
            raise StethoError(f"The study {self.name} was not made by stetho. Give another sweep.name.")
        if stored["format_version"] > FORMAT_VERSION:
            raise StethoError(f"The study {self.name} was made by a later stetho. Upgrade stetho.")
        for part, change in _CHANGES.items():
            if stored[part] != identity[part]:
                raise StethoError(
                    f"The study {self.name} was begun with {change}, so its trials cannot be compared with "
                    "new ones. Repeat its own command to go on with it, or give another sweep.name."
                )
        return stored

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._storage.lock(f"{self.name}/queue"):
            yield

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Hold this sweep's lock, which tells other sweeps that its running trials are alive."""
        with self._storage.lock(self._owner):
            yield

    @contextmanager
    def concluding(self) -> Iterator[None]:
        with self._storage.lock(f"{self.name}/conclusion"):
            yield

    def trials(self) -> list[FrozenTrial]:
        return self.optuna.get_trials(deepcopy=False)

    def finished(self) -> list[FrozenTrial]:
        return [trial for trial in self.trials() if trial.state.is_finished()]

    def claim(self, lag: int | None = None) -> tuple[optuna.Trial, list[str], dict[str, str]] | None:
        """The next trial to run, with its overrides and searched values. Interrupted trials come first.

        None if the study has enough trials, or if this sweep still runs one that is `lag` or more before it.
        """
        with self.turn(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ExperimentalWarning)
            for running in self.optuna.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
                owner = running.user_attrs.get("owner")
                if owner != self._owner and not (owner and self._storage.held_elsewhere(owner)):
                    self.put_back(running.number, died=True)
            trials = self.trials()
            waiting = [trial.number for trial in trials if trial.state == TrialState.WAITING]
            if not waiting and len(trials) >= self._plan.sweep.trials:
                return None
            number = min(waiting, default=len(trials))
            horizon = None if lag is None else number - lag
            if horizon is not None and any(map(self._is_running_here, up_to(trials, horizon))):
                return None
            # A seed per trial: one per process would draw the first trials again after every resume.
            seed = int(value_digest([self._plan.shared.seed, number])[:8], 16)
            notes = None
            if (
                waiting or "sampler" not in self._plan.sweep.chosen_algorithms()
            ):  # a waiting one has its values
                self.optuna.sampler = next_sampler(self.optuna, self._plan.space, seed, horizon)
            else:
                seeds = self._plan.shared.seed, seed
                params, *notes = algorithms.sample(
                    self.optuna, self._plan.space, self._plan.sweep.sampler, seeds, horizon
                )
                self.optuna.sampler = PartialFixedSampler(params, TPESampler(seed=seed))
            trial = self.optuna.ask()
            trial.set_user_attr("owner", self._owner)
            drawn = spaces.draw(self._plan.space, trial)
            if notes:
                trial.set_user_attr("sampler_notes", notes[0])
                self.optuna.set_user_attr("sampler_notes", notes[1])
            return trial, *drawn

    def _is_running_here(self, trial: FrozenTrial) -> bool:
        return trial.state == TrialState.RUNNING and trial.user_attrs.get("owner") == self._owner

    def put_back(self, number: int, died: bool) -> None:
        """Queue an unfinished trial again with the same values, unless it has died too often."""
        storage = self._storage.optuna
        trial_id = storage.get_trial_id_from_study_id_trial_number(
            storage.get_study_id_from_name(self.name), number
        )
        stored = storage.get_trial(trial_id)
        if stored.state.is_finished():
            return
        deaths = stored.user_attrs.get("deaths", 0) + died
        storage.set_trial_user_attr(trial_id, "deaths", deaths)
        storage.set_trial_user_attr(trial_id, "owner", None)
        again = deaths < _MAX_DEATHS
        if not again:
            error = f"Its process died {deaths} times, perhaps for lack of memory."
            storage.set_trial_user_attr(trial_id, "error", error)
        storage.set_trial_state_values(trial_id, TrialState.WAITING if again else TrialState.FAIL)

    def twin(self, config: Mapping[str, Any], horizon: int | None = None) -> dict[str, Any] | None:
        """The record of a completed trial with the same config, whose scores can be reused."""
        records = (trial.user_attrs for trial in best_first(up_to(self.trials(), horizon)))
        wanted = deciding_values(config)
        return next((record for record in records if deciding_values(record["config"]) == wanted), None)

    def should_prune(
        self, trial: optuna.Trial, scores: Sequence[float | None], parameters: int, horizon: int | None = None
    ) -> bool:
        rivals = best_first(up_to(self.trials(), horizon))
        if self.weighs_size:  # a small network may trail the large ones and still be on the front
            rivals = [rival for rival in rivals if rival.user_attrs["parameters"] <= parameters]
        return lags(scores, rivals)

    def ask_pruner(
        self, number: int, steps: Sequence[tuple[int, float]], parameters: int, horizon: int | None = None
    ) -> tuple[bool, dict[str, Any]]:
        """Whether the config's own pruner stops this trial, and the pruner's notes to store with it."""
        rivals = [
            rival
            for rival in up_to(self.trials(), horizon)
            if rival.state in (TrialState.COMPLETE, TrialState.PRUNED)
            and (not self.weighs_size or rival.user_attrs["parameters"] <= parameters)
        ]
        return algorithms.prunes(self._plan.sweep.pruner, self.name, number, steps, rivals)

    def finish(self, trial: optuna.Trial, state: TrialState, record: Mapping[str, Any]) -> None:
        for key, value in record.items():
            trial.set_user_attr(key, value)
        if state == TrialState.PRUNED and not self.weighs_size and record.get("steps"):
            # TPE ranks pruned trials by their last report.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an interrupted attempt may have reported it
                step, score = record["steps"][-1]
                trial.report(score, step)
        values = None
        if state == TrialState.COMPLETE:
            values = [record["scores"][-1], *[record["parameters"]] * self.weighs_size]
        self.optuna.tell(trial, values, state)

    def looks(self) -> list[dict[str, int]]:
        """Each look at the locked patients: its `trial`, of how many `trials`. One may not be `taken` yet."""
        return self.optuna.user_attrs.get("looks", [])

    def note_look(self, winner: int, trials: int, taken: bool = True) -> None:
        """Record a look. It replaces the last one if that was planned for this winner and never taken."""
        looks = self.looks()
        if looks and looks[-1]["trial"] == winner and not looks[-1].get("taken", True):
            looks = looks[:-1]
        self.optuna.set_user_attr("looks", [*looks, {"trial": winner, "trials": trials, "taken": taken}])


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
    copied = optuna.create_study(directions=study.directions, sampler=sampler)
    copied.add_trials(trials)
    drawn = copied.ask()
    draw(space, drawn)
    return PartialFixedSampler(drawn.params, TPESampler(seed=seed))
