"""Shuffled training batches, cut straight from memory: no workers and no collation."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from stetho.data.examples import Example, labels_of
from stetho.edge.spec import AudioSpec

_MOST_IN_A_GROUP, _GROUP_VALUES = 8, 2**22


class TrainingBatches:
    """An epoch takes the same number of windows from every example, so long recordings count no more.

    Batches hold features; with `transform`, they hold waveform windows, which it changes given their labels.
    """

    def __init__(
        self,
        examples: list[Example],
        batch_size: int,
        windows_per_item: int | None,
        seed: int,
        audio: AudioSpec,
        sampling_weights: np.ndarray | None = None,
        transform: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> None:
        self._examples, self._audio, self._transform = examples, audio, transform
        self._labels = labels_of(examples)
        self._windows = np.array([len(example.features) for example in examples])
        self._draws = windows_per_item or int(np.median(self._windows))
        self._chances = None if sampling_weights is None else sampling_weights / sampling_weights.sum()
        self._random = np.random.default_rng(seed)
        self.batch_values = batch_size * (audio.window if transform else examples[0].features[0].size)
        size = len(examples) * self._draws
        self._batches = max(1, min(math.ceil(size / batch_size), size // 2))  # batch norm needs two

    def __len__(self) -> int:
        return self._batches

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        count = len(self._examples)
        if self._chances is None:
            rows = self._random.permutation(np.repeat(np.arange(count), self._draws))
        else:
            rows = self._random.choice(count, count * self._draws, p=self._chances)
        for batch in np.array_split(rows, self._batches):
            inputs = self._features(batch) if self._transform is None else self._sounds(batch)
            if self._transform is not None:
                self._transform(inputs, self._labels[batch])
            yield torch.from_numpy(inputs), torch.from_numpy(self._labels[batch])

    def _features(self, batch: np.ndarray) -> np.ndarray:
        picks = self._random.integers(self._windows[batch])
        return np.stack([self._examples[row].features[at] for row, at in zip(batch, picks, strict=True)])

    def _sounds(self, batch: np.ndarray) -> np.ndarray:
        size = self._audio.window
        windows = np.empty((len(batch), size), np.float32)
        for window, row, place in zip(windows, batch, self._random.random(len(batch)), strict=True):
            sound = self._examples[row].sound
            assert sound is not None
            start = int(place * (max(len(sound) - size, 0) + 1))
            for at in range(0, size, len(sound)):  # a short sound is repeated, as when it is tested
                window[at : at + len(sound)] = sound[start : start + size - at]
        return windows


class InGroups:
    """The same batches, a few at a time."""

    def __init__(self, batches: TrainingBatches) -> None:
        self._batches = batches
        self._size = min(_MOST_IN_A_GROUP, max(1, _GROUP_VALUES // batches.batch_values))

    def __len__(self) -> int:
        return math.ceil(len(self._batches) / self._size)

    def __iter__(self) -> Iterator[list[tuple[Tensor, Tensor]]]:
        batches = iter(self._batches)
        while group := list(islice(batches, self._size)):
            yield group
