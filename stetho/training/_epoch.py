"""How much of each item an epoch draws."""

import math
from collections.abc import Sequence

import numpy as np

from stetho.data.examples import Example
from stetho.training.settings import TrainerSettings


def windows_per_item(trainer: TrainerSettings, examples: Sequence[Example]) -> int:
    return max(_usual(trainer, examples), math.ceil((trainer.least_windows or 0) / len(examples)))


def _usual(trainer: TrainerSettings, examples: Sequence[Example]) -> int:
    """What was asked for; else the median that the items have, or fewer to keep within `epoch_windows`."""
    if trainer.windows_per_item:
        return trainer.windows_per_item
    median = int(np.median([len(example.features) for example in examples]))
    if trainer.epoch_windows is None:
        return median
    return max(1, min(median, trainer.epoch_windows // len(examples)))
