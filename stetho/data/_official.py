"""The split that the data brings: a publisher's parts, or the parts or folds in a user's table."""

import numpy as np
import pandas as pd

from stetho.corpora.labels import natural_order
from stetho.data.settings import SplitSettings
from stetho.data.tasks import TaskData
from stetho.edge.errors import StethoError

Sides = dict[str, tuple[np.ndarray, np.ndarray]]  # fold name -> masks of the training and test sides


def chosen_tests(present: list[str], split: SplitSettings) -> list[str]:
    unknown = set(split.only or []) - set(present)
    if unknown:
        raise StethoError(f"split.only names {', '.join(sorted(unknown))}. Choose from {', '.join(present)}.")
    return split.only or present


def official_sides(data: TaskData, split: SplitSettings, notes: list[str]) -> tuple[Sides, np.ndarray]:
    """The sides, and a mask of the validation part."""
    part = data.items["part"].to_numpy()
    present = natural_order(set(part) - {""})
    folds = [name for name in present if name.startswith("fold ")]
    tests = [name for name in present if name not in ("train", "validation", *folds)]
    if tests and folds:
        notes.append("The data has a test part, so all its folds train.")
    elif not tests and not folds and "validation" in present:
        tests = ["validation"]
        notes.append("The data has no test part, so its validation part is tested, and decides nothing.")
    training = [name for name in present if name == "train" or name in folds]
    trains_for = {test: [name for name in training if name != test] for test in tests or folds}
    if not trains_for or not all(trains_for.values()):
        raise StethoError(
            f"This copy of {data.corpus.name} has no official training and test parts with audio. "
            f"{data.corpus.parts_advice or 'Choose a corpus that has them'}, or use split=patients."
        )
    if unplaced := int((part == "").sum()):
        notes.append(f"{unplaced:,} {data.unit}s are in no part, so no fold trains on them or tests them.")
    stops = "validation" in present and "validation" not in tests
    chosen = chosen_tests(list(trains_for), split)
    pairs = [(one, test) for test in chosen for one in (*trains_for[test], *["validation"] * stops)]
    pairs += [(one, "validation") for one in training if stops]
    notes += _shared_patients(data.corpus.recordings, pairs)
    sides = {test: (np.isin(part, trains_for[test]), part == test) for test in chosen}
    return sides, (part == "validation") & stops


def _shared_patients(listed: pd.DataFrame, pairs: list[tuple[str, str]]) -> list[str]:
    patients = {part: set(ids) for part, ids in listed.groupby("part")["patient"]}
    notes = {}
    for one, other in pairs:
        if shared := sorted(patients.get(one, set()) & patients.get(other, set())):
            who = f" ({', '.join(shared)})" if len(shared) <= 5 else ""
            note = f"The official split has {len(shared)} patients on both sides: {one} and {other}{who}."
            notes[frozenset((one, other))] = note
    return list(notes.values())
