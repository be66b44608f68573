"""A frozen encoder hears each training window once, for all the epochs and folds of a process."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from stetho.data.examples import Example
from stetho.edge.files import value_digest
from stetho.models.classifier import Scaler
from stetho.models.fine_tuned import FineTuned
from stetho.training.settings import RunSettings

_MOST_VALUES = 2**26  # 256 MB
_WINDOWS_PER_BATCH = 32


def _key(window: np.ndarray) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(window).data, usedforsecurity=False).digest()


@dataclass(frozen=True)
class _Recall:
    network: FineTuned
    embeddings: dict[bytes, Tensor]

    def __call__(self, features: Tensor) -> Tensor:
        if features.device.type == "cpu":
            found = [self.embeddings.get(_key(window)) for window in features.numpy()]
            known = [embedding for embedding in found if embedding is not None]
            if len(known) == len(found):
                return torch.stack(known)
        return self.network.embed(features)

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()  # a network that is copied, or sent to another process, leaves its memo behind


class EmbeddingMemo:
    """Looks embeddings up by the standardised window itself, so a window that has changed is never found."""

    def __init__(self) -> None:
        self._embeddings: dict[bytes, Tensor] = {}
        self._made_by = ""

    @torch.no_grad()
    def fill(
        self, network: FineTuned, scaler: Scaler, train: Sequence[Example], settings: RunSettings
    ) -> _Recall | None:
        """What stands in for `network.embed` on these examples; None if they are too many to keep."""
        size = network.embed(torch.tensor(train[0].features[:1])).numel()
        if size * sum(len(example.features) for example in train) > _MOST_VALUES:
            return None
        made_by = value_digest([settings.model, network.per_frame])
        if made_by != self._made_by or size * len(self._embeddings) > _MOST_VALUES:
            self._embeddings, self._made_by = {}, made_by
        for example in train:
            # Batches of one example's windows, so that the rounding does not depend on the order of work.
            for windows in scaler(torch.tensor(example.features)).split(_WINDOWS_PER_BATCH):
                keys = [_key(window) for window in windows.numpy()]
                if not all(key in self._embeddings for key in keys):
                    self._embeddings.update(zip(keys, network.embed(windows), strict=True))
        return _Recall(network, self._embeddings)
