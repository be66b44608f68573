"""The step from a network's output to an answer, for each kind of target.

This is the half of a target that a device needs. training/targets.py adds its labels, loss and metrics.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class ClassAnswers:
    """One of several classes for each item. The network gives logits (batch, classes)."""

    classes: list[str]
    normal_class: str | None = None

    onnx_activation: ClassVar[str] = "Softmax"

    def activate(self, logits: Any) -> Any:
        """A torch tensor of logits as probabilities."""
        return logits.softmax(dim=1)

    def over_windows(self, by_window: np.ndarray) -> np.ndarray:
        """A recording's probability of each class, from those of its windows."""
        return by_window.mean(axis=0, dtype=np.float64)


ANSWERS = {"class": ClassAnswers}
