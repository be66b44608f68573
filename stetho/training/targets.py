"""The one seam for what is predicted.

A kind of target owns its labels, its loss, the step from windows to an answer (edge/answers.py) and its
metrics. Folds, cache, Lightning, sweeps and export ask it, and do not know the kind.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from stetho.data.settings import TaskSettings
from stetho.edge.answers import ClassAnswers
from stetho.edge.joining import JoinRule
from stetho.evaluation.examinations import Examinations, fitting_metric
from stetho.evaluation.metrics import poor_quality_class, score
from stetho.evaluation.results import evaluate_run

Loss = Callable[[Tensor, Tensor], Tensor]  # the network's output and the truth of a batch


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
    """One of several classes for each item."""

    answers: ClassAnswers
    task: TaskSettings

    def truth(self, labels: Tensor) -> Tensor:
        return one_hot(labels, len(self.answers.classes)).float()

    def loss(self, class_weights: np.ndarray, label_smoothing: float, focal_gamma: float) -> Loss:
        return Objective(torch.tensor(class_weights).float(), label_smoothing, focal_gamma)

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

    def evaluate(self, folder: Path) -> dict[str, Any]:
        """Every figure of a run, from its tables."""
        return evaluate_run(folder)


def target_for(task: TaskSettings, classes: list[str], normal_class: str | None = None) -> ClassTarget:
    return ClassTarget(ClassAnswers(classes, normal_class), task)
