"""Findings and events. Their items are recordings of the classes normal and abnormal, with more to learn."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import interpolate, softplus

from stetho.data.examples import Example
from stetho.data.tasks import TaskData
from stetho.edge.answers import STEPS_A_SECOND, TOP_SHARE, Answer, top_mean
from stetho.edge.errors import StethoError
from stetho.edge.events import EventRule
from stetho.evaluation.cross_fitting import cross_fitting_sides
from stetho.evaluation.event_rule import EventRuleChooser
from stetho.evaluation.finding_tables import (
    EVENTS_FILE,
    FINDINGS_FILE,
    MARKS_FILE,
    TargetInfo,
    Truth,
    has_columns,
)
from stetho.evaluation.tables import write_table
from stetho.training.class_target import ClassTarget, Details, Lesson, Tested
from stetho.training.settings import RunSettings

_UNKNOWN = -1
_MOVING_TIME = ("Shift", "TimeStretch", "Reverse", "Trim", "Padding", "RepeatPart", "AdjustDuration")
_WHOLE_WINDOW_WEIGHT = 0.5  # of the loss on a window's top frames, beside that on each frame


@dataclass(frozen=True)
class BinaryLoss:
    """Against truth (batch, 2, ...): how much says no, and how much yes. What is not known has neither.

    That form is linear, so mixup blends it like any other. An ensemble's logits have one more axis in front.
    """

    label_smoothing: float
    focal_gamma: float

    def __call__(self, logits: Tensor, truth: Tensor) -> Tensor:
        logits, (no, yes) = logits.float(), truth.unbind(1)
        shift = (yes - no) * self.label_smoothing / 2
        if_no, if_yes = softplus(logits), softplus(-logits)
        if self.focal_gamma:
            if_no = if_no * logits.sigmoid().clamp(min=1e-6) ** self.focal_gamma
            if_yes = if_yes * (-logits).sigmoid().clamp(min=1e-6) ** self.focal_gamma
        return ((no + shift) * if_no + (yes - shift) * if_yes).mean() / (no + yes).mean().clamp(min=1e-6)

    def along_time(self, logits: Tensor, truth: Tensor) -> Tensor:
        """The first step of the truth is about the window as a whole, and judges its top frames."""
        frames = logits.shape[-1]
        by_frame = interpolate(truth[..., 1:].flatten(1, 2), frames, mode="linear").unflatten(1, (2, -1))
        top = logits.topk(math.ceil(TOP_SHARE * frames)).values.mean(dim=-1)
        return self(logits, by_frame) + _WHOLE_WINDOW_WEIGHT * self(top, truth[..., 0])


def _as_truth(values: np.ndarray, examples: Sequence[Example], class_weights: np.ndarray) -> Tensor:
    """From ones, zeros and anything else for what is not known."""
    weights = class_weights[[example.label for example in examples]].reshape(-1, *[1] * values.ndim)
    return torch.from_numpy(np.stack([values == 0, values == 1], axis=1) * weights.astype(np.float32))


@dataclass(frozen=True)
class FindingTarget(ClassTarget):
    """Any of several findings for each recording."""

    data: TaskData

    def check(self, settings: RunSettings) -> None:
        super().check(settings)
        refusals = {
            f"balance={settings.balance.method} makes items between two recordings, whose findings are not "
            "known. Use balance=class_weights.": settings.balance.method in ("smote", "adasyn"),
            "Findings are not grades. Set model.ordinal=false.": settings.model.get("ordinal"),
            "Each finding needs its own output. Set model.single_output=false.": settings.model.get(
                "single_output"
            ),
        }
        for reason, applies in refusals.items():
            if applies:
                raise StethoError(reason)

    def lesson(self, class_weights: np.ndarray, label_smoothing: float, focal_gamma: float) -> Lesson:
        has = has_columns(self.data.items, self.answers.findings)

        def truth(examples: Sequence[Example], starts: np.ndarray, speeds: np.ndarray) -> Tensor:
            return _as_truth(has[[example.origin for example in examples]], examples, class_weights)

        return Lesson(truth, BinaryLoss(label_smoothing, focal_gamma))

    def details(self, answers: Sequence[Answer]) -> Details:
        return {"findings": np.array([answer.findings for answer in answers])}

    def write_tables(self, folder: Path, tested: Tested, rule: EventRule | None = None) -> None:
        findings = self.answers.findings
        table = tested.items[["recording", "patient", "fold", *(f"has:{name}" for name in findings)]].copy()
        table[[f"p_{name}" for name in findings]] = tested.details["findings"]
        write_table(folder / FINDINGS_FILE, table.sort_index(kind="stable"))
        replace(self._info, event_rule=asdict(rule) if rule else None).save(folder)

    @property
    def _info(self) -> TargetInfo:
        task, answers = self.task, self.answers
        names = answers.findings, answers.normal_events
        return TargetInfo(task.kind, *names, task.beat, task.collar, self.data.unmarked_is_normal)


@dataclass(frozen=True)
class EventTarget(FindingTarget):
    """Findings along time, from marked stretches, from labels of whole recordings, or from both."""

    keeps_time: ClassVar[bool] = True

    def check(self, settings: RunSettings) -> None:
        super().check(settings)
        moving = [
            f"augment.waveform.{name}"
            for name, transform in settings.augment.waveform.items()
            if str(transform.get("_target_")).rpartition(".")[2] in _MOVING_TIME
        ]
        moving += [
            "preprocess=fix_length" for step in settings.preprocess.steps if step["name"] == "fix_length"
        ]
        if moving:
            raise StethoError(
                f"{moving[0]} moves sound in time, away from its marks. Leave it out for a task of events."
            )

    def lesson(self, class_weights: np.ndarray, label_smoothing: float, focal_gamma: float) -> Lesson:
        known, timelines = self._truth_of(self.data.items), self._timelines
        window = np.arange(round(self.answers.window_seconds * STEPS_A_SECOND))

        def truth(examples: Sequence[Example], starts: np.ndarray, speeds: np.ndarray) -> Tensor:
            rows = [example.origin for example in examples]
            firsts = np.round(starts * STEPS_A_SECOND).astype(int)
            # A short sound is repeated to fill its window, and so are its marks.
            steps = np.stack(
                [
                    timelines[row].take(at + np.round(speed * window).astype(int), 1, mode="wrap")
                    for row, at, speed in zip(rows, firsts, speeds, strict=True)
                ]
            )
            # A finding that is marked elsewhere in the recording may or may not be in this window.
            unplaced = (known.has[rows] == 1) & ~known.is_marked[rows]
            whole = np.where((steps == 0).all(axis=2), 0, _UNKNOWN)
            whole[((steps == 1).any(axis=2) | unplaced)] = 1
            whole[:, ~np.isin(self.answers.findings, known.info.signs)] = _UNKNOWN
            return _as_truth(np.concatenate([whole[..., None], steps], axis=2), examples, class_weights)

        return Lesson(truth, BinaryLoss(label_smoothing, focal_gamma).along_time)

    def details(self, answers: Sequence[Answer]) -> Details:
        curves = [answer.along_time.T for answer in answers if answer.along_time is not None]
        steps = np.array([len(curve) for curve in curves])
        return {**super().details(answers), "steps": steps, "along_time": np.concatenate(curves)}

    def fit_rule(self, tested: Tested) -> EventRule:
        return self._chooser(tested).choose(np.ones(len(tested.items), bool))

    def write_tables(self, folder: Path, tested: Tested, rule: EventRule | None = None) -> None:
        """Without a `rule`, each recording's events are found by one that other patients chose."""
        items, curves = tested.items, _curves(tested)
        everyone = np.ones(len(items), bool)
        if rule is None:
            chooser = self._chooser(tested)
            labels, groups = items["label"].to_numpy(str), items["group"].to_numpy(str)
            sides = cross_fitting_sides(items["fold"].to_numpy(), groups, labels)
            rule, judging = chooser.choose(everyone), [(chooser.choose(fit), rows) for fit, rows in sides]
        else:
            judging = [(rule, everyone)]
        numbers, names, leads = (
            items.index.to_numpy(),
            items["recording"].to_numpy(),
            items["lead"].to_numpy(),
        )
        found = [
            (numbers[row], names[row], event.label, event.start, event.end, event.probability)
            for own, rows in judging
            for row in np.flatnonzero(rows)
            for event in own.events(self.answers.findings, curves[row], leads[row])
        ]
        events = pd.DataFrame(found, columns=["item", "recording", "label", "start", "end", "probability"])
        marks = self._truth_of(items).marks
        if not self.answers.normal_events:  # a heartbeat is too short to be judged alone
            marks = marks.join(_heard_in(marks, curves, leads, self.answers.findings))
        for name, table in ((EVENTS_FILE, events), (MARKS_FILE, marks.assign(item=numbers[marks["item"]]))):
            write_table(folder / name, table.sort_values(["item", "start"], kind="stable"))
        super().write_tables(folder, tested, rule)

    def _chooser(self, tested: Tested) -> EventRuleChooser:
        leads = tested.items["lead"].to_numpy()
        return EventRuleChooser(
            self._truth_of(tested.items), _curves(tested), leads, self.task.events_chosen_for
        )

    def _truth_of(self, items: pd.DataFrame) -> Truth:
        assert self.data.marks is not None
        places = pd.DataFrame({"item": np.arange(len(items)), "recording": items["recording"].to_numpy()})
        marks = places.merge(self.data.marks, on="recording")
        return Truth(self._info, has_columns(items, self.answers.findings), marks)

    @cached_property
    def _timelines(self) -> list[np.ndarray]:
        """For each item (findings, steps), from its first sample that is not silent."""
        items, truth = self.data.items, self._truth_of(self.data.items)
        lengths = np.maximum(np.ceil(items["duration"].to_numpy() * STEPS_A_SECOND), 1).astype(int)
        unmarked = np.where(truth.known_throughout, 0, _UNKNOWN).astype(np.int8)
        timelines = [np.repeat(own[:, None], n, axis=1) for own, n in zip(unmarked, lengths, strict=True)]
        rows = truth.marks["item"].to_numpy()
        seconds = truth.marks[["start", "end"]].to_numpy(float) - items["lead"].to_numpy()[rows, None]
        firsts, lasts = np.round(np.maximum(seconds, 0) * STEPS_A_SECOND).astype(int).T
        lasts = np.maximum(lasts, firsts + 1)
        # A recording that has a finding somewhere unmarked may have it within any of its marks.
        said = np.where(((truth.has == 1) & ~truth.is_marked)[rows], _UNKNOWN, truth.marks_have).astype(
            np.int8
        )
        for row, first, last, values in zip(rows, firsts, lasts, said[..., None], strict=True):
            stretch = timelines[row][:, first:last]
            np.maximum(stretch, values, out=stretch)  # where marks overlap, yes beats no
        return timelines


def _heard_in(
    marks: pd.DataFrame, curves: list[np.ndarray], leads: np.ndarray, findings: list[str]
) -> pd.DataFrame:
    """Each finding's probability in each marked stretch, by the rule for a whole recording."""
    heard = []
    for row, *edges in zip(marks["item"], marks["start"], marks["end"], strict=True):
        steps = np.round((np.array(edges) - leads[row]) * STEPS_A_SECOND).astype(int)
        first, last = np.clip(steps, 0, curves[row].shape[1] - 1)
        stretch = curves[row][:, first : max(last, first + 1)]
        heard.append(top_mean(stretch, stretch.shape[1]))
    return pd.DataFrame(heard, marks.index, [f"p_{name}" for name in findings], dtype=float)


def _curves(tested: Tested) -> list[np.ndarray]:
    return np.split(tested.details["along_time"].T, np.cumsum(tested.details["steps"])[:-1], axis=1)
