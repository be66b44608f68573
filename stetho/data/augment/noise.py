"""Waveform transforms that add what a recording picks up on its way: hiss, hum, rounding and a room."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from stetho._paths import data_dir
from stetho.data.augment.batched import noise_segments
from stetho.data.augment.colour import in_colour_of, whitened
from stetho.data.augment.transforms import SoundTransform
from stetho.data.cache import ArrayCache, Clip, ClipReader
from stetho.data.examples import with_progress
from stetho.data.tasks import evenly_spread
from stetho.edge.decode import AUDIO_SUFFIXES, resample
from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest, list_files

_MAINS_HZ = (50, 60)
_OVERTONES = 8
_HUMS = 64
_LOUDNESS_SECONDS, _RINGING_SECONDS = 0.04, 0.1
_MOST_CLIPS, _CLIP_SECONDS = 500, 8  # of each folder: 64 MB at 4 kHz


@cache
def _hums(rate: int, length: int) -> np.ndarray:
    """(hums, length) of unit variance, from a pure tone to a buzz."""
    random, time = np.random.default_rng(0), np.arange(length) / rate
    hums = np.zeros((_HUMS, length), np.float32)
    for number, hum in enumerate(hums):
        pitch, fall = _MAINS_HZ[number % 2] + random.uniform(-0.3, 0.3), random.uniform(0.5, 4)
        for overtone in range(1, _OVERTONES + 1):
            strength = overtone**-fall * random.uniform(0.3, 1)
            hum += strength * np.sin(2 * np.pi * (overtone * pitch * time + random.random()))
    return hums / hums.std(axis=1, keepdims=True)


@dataclass(frozen=True)
class Electronics(SoundTransform):
    """White hiss, mains hum, and rounding to a few bits. Each of the three settings is its probability.

    Args:
        min_snr_db: With `max_snr_db`, how far hiss and rounding error lie under the whole sound. Hum may be
            10 dB louder.
    """

    hiss: float = 0.6
    hum: float = 0.4
    rounding: float = 0.3
    min_snr_db: float = 18.0
    max_snr_db: float = 45.0

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        length, spreads = sounds.shape[1], sounds.std(axis=1, keepdims=True)

        def drawn(probability: float) -> tuple[np.ndarray, np.ndarray]:
            rows = np.flatnonzero((np.random.random(len(sounds)) < probability) & (spreads[:, 0] > 0))
            snr = np.random.uniform(self.min_snr_db, self.max_snr_db, (len(rows), 1))
            return rows, spreads[rows] * (10 ** (-snr / 20)).astype(np.float32)

        rows, levels = drawn(self.hiss)
        sounds[rows] += noise_segments(len(rows), length) * levels
        rows, levels = drawn(self.hum)
        sounds[rows] += _hums(rate, length)[np.random.randint(_HUMS, size=len(rows))] * levels * 10**0.5
        rows, levels = drawn(self.rounding)
        steps = levels * 12**0.5  # rounding errs evenly over one step
        sounds[rows] = np.rint(sounds[rows] / steps) * steps
        return sounds


@dataclass(frozen=True)
class Overload(SoundTransform):
    """A chest piece that rings, into an amplifier that saturates: a loud beat grows long and rough."""

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        count, length = sounds.shape
        sounds = sounds - sounds.mean(axis=1, keepdims=True)
        loudness = uniform_filter1d(np.abs(sounds), round(_LOUDNESS_SECONDS * rate)) + 1e-12
        sounds *= (loudness / loudness.max(axis=1, keepdims=True)) ** _uniform(0, 0.7, count)
        time = np.arange(round(_RINGING_SECONDS * rate), dtype=np.float32) / rate
        tail = noise_segments(count, len(time)) * np.exp(-time / _uniform(0.004, 0.03, count))
        response = tail / np.linalg.norm(tail, axis=1, keepdims=True) * _uniform(0, 1.5, count)
        response[:, 0] = 1
        sounds = fft.irfft(fft.rfft(sounds) * fft.rfft(response, length), length)
        peaks = np.quantile(np.abs(sounds[:, ::4]), 0.99, axis=1, keepdims=True).astype(np.float32) + 1e-12
        drive, bias = np.exp(_uniform(-0.5, 2, count)), _uniform(-0.5, 0.5, count)
        return (np.tanh(sounds / peaks * drive + bias) - np.tanh(bias)) * peaks


def _uniform(least: float, most: float, count: int) -> np.ndarray:
    return np.random.uniform(least, most, (count, 1)).astype(np.float32)


def audio_files_in(folder: str) -> list[Path]:
    """The audio files under a folder. A relative name is looked for here, and then under STETHO_DATA."""
    places = [Path(folder).expanduser(), data_dir() / folder]
    found = next((place for place in places if place.is_dir()), None)
    files = [file for file in list_files(found) if file.suffix.lower() in AUDIO_SUFFIXES] if found else []
    if not files:
        raise StethoError(
            f"There is no audio in {found or f'{folder}, here or under {data_dir()}'}, which is to give "
            "background sound. Put recordings there, or change augment.waveform.ambient.folders."
        )
    return sorted(files)


@cache
def _clips(files: tuple[Path, ...], rate: int) -> list[np.ndarray]:
    """The start of each file, with a flat spectrum and unit variance."""

    def prepared(samples: np.ndarray, own_rate: int) -> np.ndarray:
        sound = resample(samples, own_rate, rate)
        sound = np.resize(sound, fft.next_fast_len(max(len(sound), rate)))
        return whitened(sound, rate) if np.ptp(sound) > 0 else sound[:0]

    stored, reader = ArrayCache("background", rate, prepared), ClipReader()
    wanted = (Clip(str(file), file_digest(file), 0, _CLIP_SECONDS) for file in with_progress(files, "Sound"))
    clips = [stored.get(clip, lambda clip: prepared(*reader.read(clip))) for clip in wanted]
    if not (clips := [clip for clip in clips if len(clip)]):
        raise StethoError(f"The background sound in {files[0].parent} is silent. Name another folder.")
    return clips


@dataclass(frozen=True)
class Ambient(SoundTransform):
    """Adds real sound that is no finding, such as voices and crying, from folders of recordings.

    Args:
        folders: Each is drawn from equally often, and gives the first 8 s of up to 500 files.
        min_snr_db: With `max_snr_db`, how far the added sound lies under each band's usual level.
    """

    folders: Sequence[str] = ()
    min_snr_db: float = -8.0
    max_snr_db: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.folders, str) or not self.folders:
            raise ValueError("folders must list at least one folder, as in [sounds/ward]")
        files = [audio_files_in(str(folder)) for folder in self.folders if self.p]
        kept = [tuple(own[at] for at in evenly_spread(len(own), _MOST_CLIPS)) for own in files]
        object.__setattr__(self, "_files", kept)

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        banks, added = [_clips(files, rate) for files in vars(self)["_files"]], np.empty_like(sounds)
        for own in added:
            bank = banks[np.random.randint(len(banks))]
            clip = bank[np.random.randint(len(bank))]
            clip = clip if len(clip) >= len(own) else np.resize(clip, len(own))
            start = np.random.randint(len(clip) - len(own) + 1)
            gain = 10 ** (-np.random.uniform(self.min_snr_db, self.max_snr_db) / 20)
            own[:] = clip[start : start + len(own)] * gain
        return sounds + in_colour_of(sounds, added, rate)
