"""Which tested items are disturbed: as many as the budget pays for, spread over classes and patients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stetho.data.balance import WEIGHTING, target_counts
from stetho.data.disturbances import DISTURBANCES
from stetho.data.folds import Fold
from stetho.edge.answers import ClassAnswers
from stetho.edge.joining import JoinRule
from stetho.evaluation.examinations import Examinations
from stetho.training._work import ANY_RUN, PASSES_TO_TRAIN, Work
from stetho.training.settings import RunSettings

_MARGIN = 0.9  # of the budget is spent, as the estimates are rough


def training_work(
    work: Work, settings: RunSettings, items: pd.DataFrame, classes: list[str], folds: Sequence[Fold]
) -> float:
    """The least that the training takes: it may stop early, and copies are left out."""
    if settings.freeze_encoder:  # a head alone trains in next to no time
        return 0
    trainer, labels = settings.trainer, pd.Index(classes).get_indexer(items["label"])
    epochs = min(trainer.max_epochs, max(trainer.min_epochs, 1) + (trainer.patience or trainer.max_epochs))
    draws, trained = trainer.windows_per_item or int(np.median(work.windows(items))), 0
    for rows in {fold.train.tobytes(): fold.train for fold in folds}.values():  # official parts share a model
        kept = len(rows)
        if settings.balance.method not in WEIGHTING:
            kept = min(kept, target_counts(settings.balance, classes, labels[rows], kept / len(items)).sum())
        trained += kept
    # The final model takes all the items, for as many epochs as the folds kept.
    final_epochs = min(epochs, trainer.min_epochs) if trainer.patience else epochs
    return (
        (epochs * trained + trainer.final_model * final_epochs * kept)
        * draws
        * PASSES_TO_TRAIN
        * work.network
    )


def choose_sample(
    work: Work,
    settings: RunSettings,
    items: pd.DataFrame,
    parts: Sequence[np.ndarray],
    answers: ClassAnswers,
    join: str | None,
    training: float = 0,
) -> list[np.ndarray]:
    """For each tested part of `items`, a mask of its rows. An examination is taken whole or not at all."""
    sizes, rows = [len(part) for part in parts], np.concatenate(parts)
    if settings.fragility == "all":
        return [np.ones(size, bool) for size in sizes]
    features, answering = work.features(items), work.answers(items)
    budget = _MARGIN * settings.fragility * (ANY_RUN + features.sum() + answering[rows].sum() + training)
    costs = (work.disturbing(items) + len(DISTURBANCES) * (features + answering) + answering)[rows]

    units = items.iloc[rows].assign(fold=np.repeat(np.arange(len(parts)), sizes)).reset_index(drop=True)
    unit_of = np.arange(len(units))
    if join:
        examinations = Examinations.of(units, JoinRule(join, answers.classes, answers.normal_class))
        units, unit_of = examinations.table, examinations.of_item
    costs = np.bincount(unit_of, costs)
    strata = ["fold", "label"] if settings.split.method == "leave_out" else ["label"]
    order = _in_turn(units[["fold", "label", "group"]], strata)
    order = order[costs[order] <= budget]
    return np.split(np.isin(unit_of, order[np.cumsum(costs[order]) <= budget]), np.cumsum(sizes)[:-1])


def _in_turn(units: pd.DataFrame, strata: list[str]) -> np.ndarray:
    """An order that begins with one of each stratum, and then keeps their proportions.

    Within a stratum, no patient has a second turn before all have had one. The run's seed has no say, so that
    runs that are compared disturb the same items, as far as their samples reach.
    """
    units = units.iloc[np.random.RandomState(0).permutation(len(units))]
    units = units.iloc[units.groupby([*strata, "group"]).cumcount().to_numpy().argsort(kind="stable")]
    within = units.groupby(strata)
    places = within.cumcount() / within["group"].transform("size")
    return units.index.to_numpy()[np.lexsort((within.ngroup(), places))]
