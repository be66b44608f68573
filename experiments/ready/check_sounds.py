"""The sounds that teach the ready models' checks, each as its description."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from experiments.ready.sources import LOCKED, NOISE
from stetho.corpora.annotations import all_annotations
from stetho.corpora.catalog import read_named
from stetho.corpora.corpus import Corpus
from stetho.corpora.exclude import without_patients
from stetho.data.augment.colour import in_colour_of, whitened
from stetho.data.augment.noise import Electronics, Overload, audio_files_in
from stetho.data.augment.transforms import Stethoscope, stretched
from stetho.data.examples import with_progress
from stetho.data.tasks import evenly_spread
from stetho.edge.decode import decode, resample
from stetho.edge.sound_checks import PIECE_SECONDS, SHORTEST_SECONDS, describe
from stetho.edge.windows import strip_padding

_RATE = 4000
_SHORTEST = round(SHORTEST_SECONDS * _RATE)
_VARIANTS = 2
_MOST_RECORDINGS = 1600  # of a corpus
_NOT_READ = LOCKED | {"physionet2016": {"label": "abnormal"}}
# Mild, so that a good recording stays good.
_DEVICES = (
    Overload(p=0.1),
    Stethoscope(p=0.8, min_snr_db=8, max_snr_db=30, lowest_limit_hz=700, clipping=0.1),
    Electronics(p=0.3, min_snr_db=35, max_snr_db=50),
)


@dataclass(frozen=True)
class Sounds:
    """Descriptions of sounds from one source, and of variants of each as other devices would give them."""

    source: str
    descriptions: np.ndarray  # (sounds, the original and then its variants, values)
    patients: np.ndarray

    def only(self, rows: np.ndarray) -> "Sounds":
        return Sounds(self.source, self.descriptions[rows], self.patients[rows])


def _described(source: str, sounds: Iterator[tuple[str, np.ndarray]]) -> Sounds:
    np.random.seed(0)
    descriptions, patients = [], []
    for patient, whole in sounds:
        if len(sound := whole[: round(PIECE_SECONDS * _RATE)]) >= _SHORTEST and np.ptp(sound) > 0:
            variants = (_variant(sound) for _ in range(_VARIANTS))
            descriptions.append([describe(own, _RATE) for own in (sound, *variants)])
            patients.append(patient)
    return Sounds(source, np.array(descriptions), np.array(patients))


def _variant(sound: np.ndarray) -> np.ndarray:
    size = fft.prev_fast_len(np.random.randint(_SHORTEST, min(len(sound), 12 * _RATE) + 1), real=True)
    start = np.random.randint(len(sound) - size + 1)
    length = fft.next_fast_len(max(_SHORTEST, round(size * np.random.uniform(0.9, 1.4))), real=True)
    changed = stretched(sound[start : start + size], length)
    for device in _DEVICES:
        changed = device(changed, _RATE)
    return changed


def _sound(path: str | Path) -> np.ndarray:
    audio = decode(Path(path))
    return resample(audio.samples, audio.rate, _RATE)


@cache
def _corpus(name: str) -> Corpus:
    return without_patients(read_named(name), _NOT_READ.get(name))


def _rows(name: str, poor: bool = False) -> pd.DataFrame:
    rows = _corpus(name).recordings
    rows = rows[(rows["path"] != "") & (rows["label"].isin(["poor quality", "unknown"]) == poor)]
    return rows.iloc[evenly_spread(len(rows), _MOST_RECORDINGS)]


def sample_of(name: str, count: int) -> Iterator[tuple[np.ndarray, int]]:
    paths = _rows(name)["path"]
    return ((_sound(path), _RATE) for path in paths.iloc[evenly_spread(len(paths), count)])


@cache
def recordings(name: str, poor: bool = False) -> Sounds:
    """A corpus's whole recordings; with `poor`, those that its annotators could not judge."""
    rows = with_progress(list(_rows(name, poor).itertuples()), name)
    return _described(name, ((row.patient, strip_padding(_sound(row.path))) for row in rows))


def unannotated_circor() -> Sounds:
    """The longest stretch of each recording in which the annotators placed no beat."""
    annotations = all_annotations(_corpus("circor"))[0].groupby("recording")

    def stretches() -> Iterator[tuple[str, np.ndarray]]:
        for row in with_progress(list(_rows("circor").itertuples()), "Unannotated"):
            if row.recording in annotations.groups:
                sound, own = _sound(row.path), annotations.get_group(row.recording).sort_values("start")
                firsts = np.r_[0, own["end"] * _RATE].astype(int)
                lasts = np.r_[own["start"] * _RATE, len(sound)].astype(int)
                longest = (lasts - firsts).argmax()
                yield row.patient, sound[firsts[longest] : lasts[longest]]

    return _described("circor", stretches())


@cache
def noise(chest: str) -> Sounds:
    """Everyday sounds and crying: as they are, and muffled like the recordings of that corpus."""
    files, chests = [file for name in NOISE for file in audio_files_in(name)], _rows(chest)["path"].tolist()

    def sounds() -> Iterator[tuple[str, np.ndarray]]:
        for at, file in enumerate(with_progress(files, "Noise")):
            if len(sound := strip_padding(_sound(file))) < _SHORTEST:
                continue
            # Clips of one source, or of one baby, start alike.
            origin, sound = file.name[:8], sound[: fft.prev_fast_len(len(sound), real=True)]
            # Every fourth is a stethoscope that hears nothing but its own noise.
            flat = whitened(sound, _RATE) if at % 4 else np.random.randn(len(sound)).astype(np.float32)
            like = np.resize(_sound(chests[at % len(chests)]), len(sound))
            yield origin, sound
            yield origin, in_colour_of(like[None], flat[None], _RATE)[0]

    return _described("noise", sounds())
