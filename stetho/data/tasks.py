"""From a corpus's labels to the items and classes of a task."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from stetho.corpora.classes import Match, describe_classes, in_order, match_labels
from stetho.corpora.findings import ABNORMAL, NORMAL, Heard
from stetho.corpora.labels import findings_of, guess_normal
from stetho.corpora.table import Corpus, labelled_by
from stetho.corpora.understood import describe_rows, printable
from stetho.data._findings import findings_to_train
from stetho.data._items import check_corpus, with_sound
from stetho.data.settings import TaskSettings
from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest

_MOST_CLASSES = 100


@dataclass(frozen=True)
class TaskData:
    corpus: Corpus
    # The corpus's columns with `label` as the class, and group, content, fingerprint, sample_rate
    # and the durations of `item_lengths`.
    items: pd.DataFrame
    classes: list[str]
    normal_class: str | None
    notes: list[str]
    understood: list[str] = field(default_factory=list)  # how the table and its labels were read
    # For findings and events. Items then have `lead`, the silence that is dropped from their start, and
    # has:<finding> as 1, 0 or NaN for not known. Marks have recording, start, end, label and has:<finding>.
    findings: list[str] = field(default_factory=list)
    marks: pd.DataFrame | None = None
    unmarked_is_normal: bool = False

    @classmethod
    def of_findings(cls, corpus: Corpus, heard: Heard) -> "TaskData":
        return cls(
            corpus,
            heard.recordings,
            [NORMAL, ABNORMAL],
            NORMAL,
            heard.notes,
            heard.understood,
            heard.findings,
            heard.marks,
            heard.unmarked_is_normal,
        )

    @property
    def labels(self) -> np.ndarray:
        return pd.Index(self.classes).get_indexer(self.items["label"])

    @property
    def normal(self) -> int | None:
        return None if self.normal_class is None else self.classes.index(self.normal_class)

    @property
    def unit(self) -> str:
        return "event" if self.items["start"].notna().any() else "recording"

    def subset(self, rows: np.ndarray) -> "TaskData":
        items, marks = self.items.iloc[rows].reset_index(drop=True), self.marks
        if marks is not None:
            marks = marks[marks["recording"].isin(items["recording"])].reset_index(drop=True)
        return replace(self, items=items, marks=marks)

    def fingerprint(self) -> str:
        """The same for the same sounds, patients and labels, wherever the files lie."""
        columns = ["recording", "patient", "group", "label", "start", "end", "fingerprint"]
        has = [f"has:{name}" for name in self.findings]
        described = [self.classes, self.items[columns + has].to_numpy().tolist()]
        if self.marks is not None:  # as bytes, since there can be a quarter of a million
            rows = pd.Index(self.items["recording"].unique()).get_indexer(self.marks["recording"])
            numbers = np.column_stack([rows, self.marks[["start", "end", *has]]]).astype("<f8")
            described.append([has, self.unmarked_is_normal, hashlib.sha256(numbers.tobytes()).hexdigest()])
        return value_digest(described)[:16]


def evenly_spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of the row numbers below `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def load_task(corpus: Corpus, task: TaskSettings, folds: int) -> TaskData:
    """The task's items, once every class is known to have enough patients to train on."""
    if task.kind != "class":
        return TaskData.of_findings(corpus, findings_to_train(corpus, task, folds))
    matches = _matches(corpus, task)
    items, notes = label_items(corpus, task, matches)
    classes = list(task.classes) if task.classes else sorted(items["label"].unique())
    if len(classes) > _MOST_CLASSES:
        raise StethoError(
            f"{corpus.name} has {len(classes)} different labels, and the limit is {_MOST_CLASSES}. "
            "Check the label column, or group the labels with task.classes."
        )
    patients = items.groupby("label")["group"].nunique().reindex(classes, fill_value=0)
    needed = task.min_patients or max(folds, 2)
    rare = patients[patients < needed]
    listing = ", ".join(f"{name} ({count})" for name, count in rare.items())
    if len(rare) and not task.drop_rare:
        fewer = f"split.folds={rare.min()}, " if rare.min() >= 2 and not task.min_patients else ""
        raise StethoError(
            f"Too few patients in {corpus.name} for task {task.name}: {listing}; each class needs {needed}. "
            f"Add patients, or use {fewer}task.drop_rare=true to leave such classes out, or task.classes to "
            "merge them."
            + " If labels are lists, use task=findings."
            * any(len(findings_of(name)) > 1 for name in classes)
        )
    if len(rare):
        notes.append(f"Left out for having fewer than {needed} patients: {listing}.")
    classes = [name for name in classes if name not in rare.index]
    if len(classes) < 2:
        raise StethoError(
            f"Task {task.name} leaves fewer than two classes with {needed} or more patients in "
            f"{corpus.name} (patients: {_counts(patients)}). Choose another task, or add patients."
        )
    normal = _normal_class(task, classes, dropped=list(rare.index))
    if normal is None:
        notes.append(
            "No class is the normal one (task.normal), so sensitivity and specificity are means over the "
            "classes and there is no operating point."
        )
    classes = sorted(classes, key=lambda name: name != normal) if task.classes else in_order(classes, normal)
    items = items[items["label"].isin(classes)].reset_index(drop=True)
    lines = describe_rows(corpus, items)
    lines += describe_classes(classes, normal, matches, normal_is_guessed=task.normal is None)
    return TaskData(corpus, items, classes, normal, notes, printable(lines))


def _matches(corpus: Corpus, task: TaskSettings) -> dict[str, Match]:
    table = table_for(corpus, task)
    return match_labels(table.loc[table["path"] != "", "label"].unique(), task.classes, task.normal)


def label_items(
    corpus: Corpus, task: TaskSettings, matches: Mapping[str, Match] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The readable items that the task has a class for, and notes on what was left out."""
    table = table_for(corpus, task)
    probes, notes = check_corpus(corpus)
    table = table[table["path"] != ""]
    if table.empty:
        raise StethoError(f"{corpus.name} has no audio files. Check dataset.path and STETHO_DATA.")
    class_of = {label: match.name for label, match in (matches or _matches(corpus, task)).items()}
    unused = sorted(label for label, name in class_of.items() if name is None)
    if len(unused) == len(class_of):
        raise StethoError(
            f"Task {task.name} has no class for any label of {corpus.name} ({', '.join(unused)}). "
            "Choose another task, or map the labels with task.classes."
        )
    if unused:
        notes.append(f"Labels outside this task: {', '.join(unused)}.")

    items = table[~table["label"].isin(unused)].reset_index(drop=True)
    items["label"] = items["label"].map(class_of)
    return with_sound(items, corpus, probes, notes), notes


def table_for(corpus: Corpus, task: TaskSettings) -> pd.DataFrame:
    if task.unit == "recording":
        return labelled_by(corpus.recordings, task.labels_from)
    if corpus.events is not None and len(corpus.events):
        return corpus.events
    if corpus.recordings["start"].notna().any():
        return corpus.recordings
    raise StethoError(
        f"Task {task.name} classifies events inside recordings, and {corpus.name} marks none. "
        "Choose a task on whole recordings."
        + " task=detect reads its files of marks."
        * bool(corpus.read_marks)
    )


def find_class(name: str, classes: Iterable[str]) -> str | None:
    return next((found for found in classes if found.casefold() == name.casefold()), None)


def class_index(name: str, classes: Sequence[str], key: str) -> int:
    found = find_class(name, classes)
    if found is None:
        raise StethoError(f"{key} names {name!r}, which is not a class. Choose from {', '.join(classes)}.")
    return classes.index(found)


def _normal_class(task: TaskSettings, classes: list[str], dropped: list[str]) -> str | None:
    if task.normal is None:
        return guess_normal(classes)
    return (
        None
        if find_class(task.normal, dropped)
        else classes[class_index(task.normal, classes, "task.normal")]
    )


def _counts(counts: pd.Series) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())
