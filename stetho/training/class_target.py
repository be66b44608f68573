"""The target of one class for each item. The other kinds extend it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from stetho.data.augment import WaveformAugment
from stetho.data.copies import augments_each_batch
from stetho.data.examples import Example, labels_of
from stetho.data.settings import TaskSettings
from stetho.data.tasks import TaskData
from stetho.edge.answers import Answer, ClassAnswers
from stetho.edge.errors import StethoError
from stetho.edge.events import EventRule
from stetho.edge.joining import JoinRule
from stetho.evaluation.examinations import Examinations, fitting_metric
from stetho.evaluation.metrics import check_metric, poor_quality_class, score
from stetho.training.settings import RunSettings

Loss = Callable[[Tensor, Tensor], Tensor]  # the network's output and the truth of a batch
Details = dict[str, np.ndarray]  # what a kind keeps of its answers; those of several folds join end to end


class Lesson(NamedTuple):
    # Of windows that start so many seconds into their examples, and are played at these speeds.
    truth: Callable[[Sequence[Example], np.ndarray, np.ndarray], Tensor]
    loss: Loss


class Tested(NamedTuple):
    items: pd.DataFrame  # with their `fold`, and their number among the run's items as the index
    details: Details

    @classmethod
    def of(cls, items: pd.DataFrame, rows: Sequence[np.ndarray], details: Sequence[Details]) -> "Tested":
        """`rows` and `details` have one entry for each fold."""
        tested = pd.concat([items.iloc[own].assign(fold=fold) for fold, own in enumerate(rows)])
        return cls(tested, {key: np.concatenate([own[key] for own in details]) for key in details[0]})


@dataclass(frozen=True)
class Objective:
    class_weights: Tensor
    label_smoothing: float = 0.0
    focal_gamma: float = 0.0

    def __call__(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Weighted cross-entropy against one-hot or mixed `targets`, focal when gamma is above zero.

        An ensemble's logits (members, batch, classes) give the mean of its members' losses.
        """
        weights = targets @ self.class_weights.to(targets.device)
        smoothed = targets * (1 - self.label_smoothing) + self.label_smoothing / targets.shape[1]
        log_p = logits.float().log_softmax(dim=-1)
        if self.focal_gamma:
            log_p = log_p * (1 - log_p.exp()).clamp(min=1e-6) ** self.focal_gamma
        return -(weights * (smoothed * log_p).sum(dim=-1)).mean()


@dataclass(frozen=True)
class ClassTarget:
    answers: ClassAnswers
    task: TaskSettings
    data: TaskData | None = None

    keeps_time: ClassVar[bool] = False  # its truth lies along the window, so the window must not be rotated

    def check(self, settings: RunSettings) -> None:
        """Refuse, before any work, what cannot be learnt or scored."""
        check_metric(self.task.headline, self.answers.classes)
        if self.data is not None:
            self.examinations(self.data.items)
        self._check_transforms(settings)

    def _check_transforms(self, settings: RunSettings) -> None:
        waveform = WaveformAugment(settings.augment.waveform, settings.audio.sample_rate)
        if waveform.for_batches_only and not augments_each_batch(settings.augment, settings.balance):
            raise StethoError(
                f"augment.waveform.{waveform.for_batches_only[0]} changes each batch afresh, and makes no "
                "fixed copies. Set augment.copies=0, and use another balance than augmented."
            )
        for name, transform in waveform.on_lessons.items():
            if needed := transform.lacks(self.answers):
                raise StethoError(
                    f"augment.waveform.{name} needs {needed}. Remove it: ~augment.waveform.{name}"
                )

    def lesson(self, class_weights: np.ndarray, label_smoothing: float, focal_gamma: float) -> Lesson:
        one_hot = torch.eye(len(self.answers.classes))
        objective = Objective(torch.tensor(class_weights).float(), label_smoothing, focal_gamma)
        return Lesson(lambda examples, starts, speeds: one_hot[labels_of(examples)], objective)

    def details(self, answers: Sequence[Answer]) -> Details:
        """What is kept of the answers for tested items, beside their classes' probabilities."""
        return {}

    def fit_rule(self, tested: Tested) -> EventRule | None:
        """What the model needs, beside its weights and its operating point, to give an answer."""
        return None

    def write_tables(self, folder: Path, tested: Tested, rule: EventRule | None = None) -> None:
        """Those that this kind's own metrics are read from, beside predictions.csv."""

    def validation_loss(self, probabilities: np.ndarray, labels: np.ndarray) -> float:
        """The log loss, with every class counting equally."""
        losses = -np.log(np.maximum(probabilities[np.arange(len(labels)), labels], 1e-12))
        return float(np.mean([losses[labels == label].mean() for label in np.unique(labels)]))

    def score(
        self, metric: str, labels: np.ndarray, probabilities: np.ndarray, answers: np.ndarray | None = None
    ) -> float:
        classes, normal_class = self.answers.classes, self.answers.normal_class
        normal = None if normal_class is None else classes.index(normal_class)
        return score(metric, labels, probabilities, normal, poor_quality_class(classes), classes, answers)

    def score_as_used(
        self, metrics: Sequence[str], items: pd.DataFrame, probabilities: np.ndarray
    ) -> dict[str, float]:
        """The figures of tested `items`; of their examinations, if the task joins recordings."""
        labels, answers = pd.Index(self.answers.classes).get_indexer(items["label"]), None
        if (examinations := self.examinations(items)) is not None:
            labels, probabilities = examinations.labels, examinations.join(probabilities)
            chosen_for = fitting_metric(self.task.name, self.task.headline)
            answers = examinations.cross_fitted_answers(probabilities, chosen_for)
        return {metric: self.score(metric, labels, probabilities, answers) for metric in metrics}

    def examinations(self, items: pd.DataFrame) -> Examinations | None:
        if self.task.join is None:
            return None
        return Examinations.of(
            items, JoinRule(self.task.join, self.answers.classes, self.answers.normal_class)
        )
