"""One run against another, on the sounds that both were tested on."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stetho.evaluation.chance import too_few_patients
from stetho.evaluation.intervals import Estimate, Resampled
from stetho.evaluation.scored_run import ScoredRun

# The sound itself, since two corpora may both have a patient 1 and a file a.wav.
_SAME_ITEM = ["fingerprint", "start", "end", "label"]


class NotComparable(Exception):
    """The message says why."""


@dataclass(frozen=True)
class HeadToHead:
    metric: str
    difference: Estimate
    patients: int
    other_is_leaky: bool
    too_few: str = ""  # why the interval can carry no verdict


def compare_runs(folder: Path, other_folder: Path, metric: str | None = None) -> HeadToHead:
    """The first run's lead, by default in the other's metric: a challenger does not choose the measure."""
    other = ScoredRun.load(other_folder)
    first, second, patients = pair_runs(ScoredRun.load(folder), other)
    metric = metric or other.info.headline
    difference = first.lead_over(second, metric)
    if difference["value"] is None:
        raise NotComparable(f"the {patients} patients in common hold too few classes")
    return HeadToHead(metric, difference, patients, other.info.leaky, too_few_patients(first))


def pair_runs(run: ScoredRun, other: ScoredRun) -> tuple[Resampled, Resampled, int]:
    """Each run's predictions for what both tested, row for row, and how many patients that is."""
    classes, other_classes = run.info.classes, other.info.classes
    if set(classes) != set(other_classes):
        raise NotComparable(f"the classes differ ({', '.join(classes)} against {', '.join(other_classes)})")
    if run.info.normal_class != other.info.normal_class:
        raise NotComparable(
            f"the normal classes differ ({run.info.normal_class} against {other.info.normal_class})"
        )
    pairs = _keyed(run.items).merge(_keyed(other.items), on=[*_SAME_ITEM, "repeat"], suffixes=("", "_other"))
    if pairs.empty:
        raise NotComparable("they were tested on no patient in common (the same sound with the same label)")
    rows = pairs["row"].to_numpy()
    first, second = run.model.subset(rows), other.model.subset(pairs["row_other"].to_numpy())
    # Parts that either run held out are kept apart for both, or the other could lead by telling them apart.
    parts = [side.parts for side in (first, second) if side.parts is not None]
    first = replace(
        first,
        parts=np.unique(np.stack(parts, axis=1), axis=0, return_inverse=True)[1].ravel() if parts else None,
        cross_validated=first.cross_validated or second.cross_validated,
    )
    columns = [other_classes.index(name) for name in classes]
    answers = None if second.answers is None else np.argsort(columns)[second.answers]
    second = first.with_probabilities(second.probabilities[:, columns], answers)
    return first, second, run.items["patient"].iloc[rows].nunique()


def _keyed(items: pd.DataFrame) -> pd.DataFrame:
    """A sound that a corpus holds twice pairs off one to one."""
    keys = items[_SAME_ITEM]
    return keys.assign(row=range(len(keys)), repeat=keys.groupby(_SAME_ITEM, dropna=False).cumcount())
