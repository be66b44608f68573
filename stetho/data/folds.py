"""Patient-wise train, validation and test splits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split

from stetho.corpora.labels import natural_order
from stetho.corpora.patient_ids import SAY_THEY_DIFFER
from stetho.data.settings import SplitSettings
from stetho.data.tasks import TaskData
from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest

_Sides = dict[str, tuple[np.ndarray, np.ndarray]]  # fold name -> masks of the training and test sides


@dataclass(frozen=True)
class Fold:
    """The rows of one fold's training, validation and test sets."""

    name: str
    train: np.ndarray  # row numbers, ascending
    validation: np.ndarray
    test: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        """The training and validation rows."""
        return np.union1d(self.train, self.validation)


def folds_fingerprint(folds: list[Fold]) -> str:
    return value_digest([[f.train.tolist(), f.validation.tolist(), f.test.tolist()] for f in folds])[:16]


def make_folds(data: TaskData, split: SplitSettings) -> tuple[list[Fold], list[str]]:
    """The folds of a split that respects patients or the publisher, and notes on it."""
    rows = np.arange(len(data.items))
    notes: list[str] = []
    given = np.zeros(len(rows), bool)  # a validation part that the data brings
    if split.method == "official":
        sides, given = _official_sides(data, split, notes)
    elif split.method == "leave_out":
        sides = _left_out_sides(data, split, notes)
    else:
        sides = _patient_sides(data, split)
    share = 0 if given.any() else split.validation_share
    if split.rule_share and not given.any() and len({seen.tobytes() for seen, _ in sides.values()}) == 1:
        share = max(share, split.rule_share)
        notes.append(f"{share:.0%} of the training patients are held back to set the model's thresholds.")
    labels = data.labels
    folds = []
    for name, (seen, test) in sides.items():
        missing = [data.classes[label] for label in np.setdiff1d(labels, labels[seen])]
        if missing:
            notes.append(f"Not tested on {name}: its training side has no {' or '.join(missing)}.")
            continue
        allowed = _first_patients(data, rows[seen], split.train_patients, split.seed)
        train, validation = hold_out_patients(data, allowed, share, split.seed)
        folds.append(Fold(name, train, rows[given] if given.any() else validation, rows[test]))
    if not folds or (split.method == "patients" and len(folds) < len(sides)):
        causes = [*notes, *(note for note in data.corpus.notes if SAY_THEY_DIFFER in note)]
        raise StethoError(f"This split cannot be trained. {' '.join(causes)} Add patients or change `split`.")
    if most := split.train_patients:
        notes.append(f"Each fold trains on at most {most} patients. A final model trains on all of them.")
    return folds, notes


def holds_back_for_rules(folds: list[Fold], split: SplitSettings) -> bool:
    """With one fixed training side there are no other folds, so its validation patients set the rules."""
    is_fixed = len({fold.train.tobytes() for fold in folds}) == 1
    return bool(split.rule_share) and is_fixed and len(folds[0].validation) > 0


def _first_patients(data: TaskData, rows: np.ndarray, most: int | None, seed: int) -> np.ndarray:
    """The rows of `most` patients, with the classes in proportion. A larger number only adds patients."""
    if most is None:
        return rows
    items = data.items.iloc[rows]
    strata = _strata(items, np.random.default_rng([seed, len(rows), int(rows.sum())]))  # others in each fold
    if most < len(strata):
        raise StethoError(
            f"split.train_patients is {most}, which leaves out a class. Use {len(strata)} or more."
        )
    places = {patient: at / len(stratum) for stratum in strata for at, patient in enumerate(stratum)}
    return rows[items["group"].isin(sorted(places, key=places.__getitem__)[:most]).to_numpy()]


def hold_out_patients(
    data: TaskData, rows: np.ndarray, share: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Split `rows` into (kept, held out) by patient. Each class keeps at least one patient."""
    items = data.items.iloc[rows]
    held: list[str] = []
    if share > 0:
        for patients in _strata(items, np.random.default_rng(seed)):
            held += patients[: min(max(1, round(share * len(patients))), len(patients) - 1)]
    is_held = items["group"].isin(held).to_numpy()
    return rows[~is_held], rows[is_held]


def _strata(items: pd.DataFrame, random: np.random.Generator) -> list[list[str]]:
    """Shuffled patients by class. One with several classes counts under the rarest of them."""
    patients_of = {label: set(groups) for label, groups in items.groupby("label")["group"]}
    placed: set[str] = set()
    strata = []
    for patients in sorted(patients_of.values(), key=len):
        strata.append(random.permutation(sorted(patients - placed)).tolist())
        placed |= patients
    return [stratum for stratum in strata if stratum]


def _patient_sides(data: TaskData, split: SplitSettings) -> _Sides:
    # Dealt like cards, so a class of n patients reaches n folds. StratifiedGroupKFold balances items
    # instead, and can put all the patients of a rare class into one fold.
    items = data.items
    by_device = (items["patient"] == items["recording"]) & split.whole_devices
    if by_device.any() and not data.corpus.apart_by:
        raise StethoError(
            f"split.whole_devices needs devices that share no patient, and that is not known of "
            f"{data.corpus.name}. Set it to false."
        )
    groups = items["group"].mask(by_device, items["corpus"] + " " + items["device"])
    dealt = [p for stratum in _strata(items[~by_device], np.random.default_rng(split.seed)) for p in stratum]
    dealt = sorted(set(groups[by_device])) + dealt
    if not 2 <= split.folds <= len(dealt):
        raise StethoError(f"split.folds is {split.folds}. With {len(dealt)} patients, use 2 to {len(dealt)}.")
    fold_of = groups.map({p: at % split.folds for at, p in enumerate(dealt)}).to_numpy()
    return {f"fold {number}": (fold_of != number, fold_of == number) for number in range(split.folds)}


def _left_out_sides(data: TaskData, split: SplitSettings, notes: list[str]) -> _Sides:
    values, groups = data.items[split.by].to_numpy(), data.items["group"]
    present = sorted(set(values) - {""})
    if len(present) < 2:
        raise StethoError(
            f"Leaving one {split.by} out needs two or more, and {data.corpus.name} names {len(present)}. "
            "Use split=patients, add a device column, or pool corpora with dataset=pooled."
        )
    # A patient heard through the tested device must not train through another.
    sides = {
        name: (~groups.isin(groups[values == name]).to_numpy(), values == name)
        for name in _chosen_tests(present, split)
    }
    if any((~seen & ~test).any() for seen, test in sides.values()):
        notes.append(f"Patients recorded with the tested {split.by} are kept out of training altogether.")
    return sides


def random_folds(labels: np.ndarray, split: SplitSettings) -> list[Fold]:
    """The leaky protocol: items are shuffled without regard to patient or origin."""
    rows = np.arange(len(labels))
    try:
        if split.folds == 1:
            sides = [_random_part(rows, labels, split.test_share, split)]
        else:
            splitter = StratifiedKFold if split.stratify else KFold
            sides = list(splitter(split.folds, shuffle=True, random_state=split.seed).split(rows, labels))
        return [
            Fold(f"fold {number}", *_random_part(seen, labels, split.validation_share, split), test)
            for number, (seen, test) in enumerate(sides)
        ]
    except ValueError as error:
        raise StethoError(
            f"Cannot split the items at random: {error} Lower split.folds or set split.stratify=false."
        ) from error


def _random_part(
    rows: np.ndarray, labels: np.ndarray, share: float, split: SplitSettings
) -> tuple[np.ndarray, np.ndarray]:
    if share == 0:
        return rows, rows[:0]
    strata = labels[rows] if split.stratify else None
    kept, held = train_test_split(rows, test_size=share, stratify=strata, random_state=split.seed)
    return np.sort(kept), np.sort(held)


def _chosen_tests(present: list[str], split: SplitSettings) -> list[str]:
    unknown = set(split.only or []) - set(present)
    if unknown:
        raise StethoError(f"split.only names {', '.join(sorted(unknown))}. Choose from {', '.join(present)}.")
    return split.only or present


def _official_sides(data: TaskData, split: SplitSettings, notes: list[str]) -> tuple[_Sides, np.ndarray]:
    """The masks of each fold of the corpus's own split, and a mask of its validation part."""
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
    chosen = _chosen_tests(list(trains_for), split)
    pairs = [(one, test) for test in chosen for one in (*trains_for[test], *["validation"] * stops)]
    pairs += [(one, "validation") for one in training if stops]
    notes += (shared := _shared_patients(data.corpus.recordings, pairs))
    sides = {test: (np.isin(part, trains_for[test]), part == test) for test in chosen}
    given = (part == "validation") & stops
    if split.drop_shared:
        groups = data.items["group"]
        tested = groups.isin(groups[np.isin(part, chosen)]).to_numpy()
        sides = {
            name: (seen & ~(tested if tests else groups.isin(groups[test]).to_numpy()), test)
            for name, (seen, test) in sides.items()
        }
        given &= ~tested
        notes += ["Here a tested patient's other recordings do not train."] * bool(shared)
    return sides, given


def _shared_patients(listed: pd.DataFrame, pairs: list[tuple[str, str]]) -> list[str]:
    patients = {part: set(ids) for part, ids in listed.groupby("part")["patient"]}
    notes = {}
    for one, other in pairs:
        if shared := sorted(patients.get(one, set()) & patients.get(other, set())):
            who = f" ({', '.join(shared)})" if len(shared) <= 5 else ""
            note = f"The official split has {len(shared)} patients on both sides: {one} and {other}{who}."
            notes[frozenset((one, other))] = note
    return list(notes.values())
