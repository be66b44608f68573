"""Decoded sound and features on disk, keyed by content and settings, and safe for runs side by side."""

import mmap
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from stetho._paths import cache_dir
from stetho.edge.decode import Audio, decode
from stetho.edge.errors import StethoError
from stetho.edge.files import atomic_path, value_digest
from stetho.edge.spec import AudioSpec
from stetho.models.components import build_component, source_digest

_SAMPLES_PER_BATCH = 2**21  # bounds the front end's memory on long recordings
_FLOAT32_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '<f4', 'fortran_order': False, 'shape': \(([\d, ]+)\), \} *\n", re.DOTALL
)


class Clip(NamedTuple):
    """A recording, or the stretch of it from `start` to `end` seconds where those are not NaN."""

    path: str
    content: str
    start: float
    end: float


def clips_of(items: pd.DataFrame) -> list[Clip]:
    return [Clip(*row) for row in items[list(Clip._fields)].itertuples(index=False)]


class ClipReader:
    """Remembers the last file, since the events of a recording come one after another."""

    def __init__(self) -> None:
        self._last: tuple[str, Audio] | None = None

    def read(self, clip: Clip) -> tuple[np.ndarray, int]:
        if self._last is None or self._last[0] != clip.path:
            self._last = clip.path, decode(Path(clip.path))
        samples, rate = self._last[1].samples, self._last[1].rate
        first = 0 if np.isnan(clip.start) else min(max(round(clip.start * rate), 0), len(samples) - 1)
        last = len(samples) if np.isnan(clip.end) else max(round(clip.end * rate), first + 1)
        return samples[first:last], rate


def _read_array(path: Path) -> np.ndarray:
    """np.load parses each header as Python, which takes most of its time on a small array."""
    content = path.read_bytes()
    if header := _FLOAT32_HEADER.match(content):
        shape = [int(size) for size in header[1].replace(b",", b" ").split()]
        return np.frombuffer(content, "<f4", offset=header.end()).reshape(shape).copy()
    return np.load(path, allow_pickle=False)


class ArrayCache:
    """One array per clip, for one kind of array and its settings."""

    def __init__(self, kind: str, settings: Any) -> None:
        self._folder = cache_dir() / kind / value_digest([version("stetho"), settings])[:16]

    def path(self, clip: Clip) -> Path:
        return self._folder / f"{value_digest([clip.content, clip.start, clip.end])[:32]}.npy"

    def holds(self, clip: Clip) -> bool:
        return self.path(clip).exists()

    def get(self, clip: Clip, compute: Callable[[Clip], np.ndarray]) -> np.ndarray:
        path = self.path(clip)
        try:
            return _read_array(path)
        except (OSError, ValueError, EOFError):  # absent or damaged
            values = compute(clip)
        with atomic_path(path) as temporary:
            np.save(temporary, values)
        return values


class FeatureCache:
    """Each clip's prepared sound and front-end output, by the same path that prediction takes."""

    def __init__(self, audio: AudioSpec, features: Mapping[str, Any]) -> None:
        self.audio = audio
        self.reader = ClipReader()
        self._front_end = build_component(features, sample_rate=audio.sample_rate).eval()
        self._sounds = ArrayCache("sound", [audio.sample_rate, audio.preprocess])
        self._features = ArrayCache("features", [asdict(audio), features, source_digest(features)])

    def holds(self, clip: Clip) -> bool:
        return self._features.holds(clip)

    def sound(self, clip: Clip) -> np.ndarray:
        return self._sounds.get(clip, lambda clip: self.audio.prepare(*self.reader.read(clip)))

    def features(self, clip: Clip) -> np.ndarray:
        """An array of shape (windows, rows, frames)."""
        return self._features.get(clip, lambda clip: self.compute(self.sound(clip), clip.path))

    @torch.no_grad()
    def compute(self, prepared: np.ndarray, name: str) -> np.ndarray:
        # Never batched across clips: rounding would then depend on what else was missing from the cache.
        windows = torch.from_numpy(self.audio.windows(prepared))
        batches = windows.split(max(1, _SAMPLES_PER_BATCH // self.audio.window))
        features = torch.cat([self._front_end(batch) for batch in batches]).float().numpy()
        if not np.isfinite(features).all():
            raise StethoError(
                f"The front end gives values that are not finite for {name}. Check that file's level and "
                "the `features` and `preprocess` settings."
            )
        return features


def spool(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The same float32 arrays as views of one nameless scratch file, which the system can page out."""
    cache_dir().mkdir(parents=True, exist_ok=True)
    places = []
    with tempfile.TemporaryFile(dir=cache_dir()) as scratch:
        for values in arrays:
            places.append((values.shape, scratch.tell()))
            scratch.write(values.astype(np.float32, copy=False).tobytes())
        if not places:
            return []
        scratch.flush()
        mapped = mmap.mmap(scratch.fileno(), 0, access=mmap.ACCESS_READ)
    return [np.ndarray(shape, np.float32, mapped, offset) for shape, offset in places]
