"""A published audio encoder as a frozen front end."""

from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d

from stetho.edge.decode import resample
from stetho.edge.errors import StethoError

from ._base import FrontEnd, flag, number, whole
from ._published import load_published
from .encoder_source import (
    CONFIG_FILE,
    EXTRACTOR_FILE,
    WEIGHTS_FILE,
    Source,
    copy_within,
    find_source,
    require_transformers,
)

_WINDOWS_PER_BATCH = 8  # bounds the memory of attention


class Encoder(FrontEnd):
    """Its rows are the encoder's hidden units. It always runs on the CPU, like the cache that it fills.

    Args:
        sample_rate: Of the windows, in Hz. They are resampled to the encoder's own rate.
        name: A model on Hugging Face, or a folder.
        revision: A commit, branch or tag; or the checksum that a run recorded for a folder.
        layer: Whose output to take, counted from 1. None is the encoder's own output.
        frame_seconds: Frames are averaged to about this length. None keeps them all.
        pad: Whether Whisper's windows are padded to 30 s, as in its training.
        time_average: Whether to average all the frames.
        copy: Where a saved model keeps the encoder, which is then read from there alone.
    """

    def __init__(
        self,
        sample_rate: int,
        name: str,
        revision: str | None = None,
        layer: int | None = None,
        frame_seconds: float | None = 0.16,
        pad: bool = False,
        time_average: bool = False,
        copy: str | None = None,
    ) -> None:
        super().__init__(sample_rate, time_average)
        self._pad = flag("pad", pad)
        self._frame_seconds = (
            None if frame_seconds is None else number("frame_seconds", frame_seconds, 0.01, 120)
        )
        if copy is None:
            source = find_source(name, revision)
        else:
            require_transformers()
            files = (Path(copy, file).resolve() for file in (CONFIG_FILE, EXTRACTOR_FILE, WEIGHTS_FILE))
            source = Source(name, str(revision), next(files), next(files), tuple(files))
        self.name, self.revision = source.name, source.revision
        # Not a submodule, so that training can neither change it nor turn its dropout on.
        self._published = load_published(source)
        self._layer = None if layer is None else whole("layer", layer, 1, self._published.layers)

    def save_within(self, model: Path) -> None:
        self._published.save(copy_within(model))

    def products(self, window: int) -> int:
        return self._published.products(window * self._published.rate // self.sample_rate, self._pad)

    @torch.no_grad()
    def per_frame(self, windows: Tensor) -> Tensor:
        published, seconds = self._published, windows.shape[1] / self.sample_rate
        if seconds * published.rate > published.longest:
            raise StethoError(
                f"{self.name} hears {published.longest / published.rate:.2f} s at most, and a window has "
                f"{seconds:g} s. Lower audio.window_seconds."
            )
        encoded = []
        with torch.autocast("cpu", enabled=False):
            for batch in windows.float().cpu().split(_WINDOWS_PER_BATCH):
                sounds = [resample(window, self.sample_rate, published.rate) for window in batch.numpy()]
                states = published.encode(sounds, self._layer, self._pad)
                if self._frame_seconds and not self.time_averaged:
                    frames = min(states.shape[1], max(1, round(seconds / self._frame_seconds)))
                    states = adaptive_avg_pool1d(states.transpose(1, 2), frames).transpose(1, 2)
                encoded.append(states)
        return torch.cat(encoded).to(windows.device)
