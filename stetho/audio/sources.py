"""The heart and lung recordings that mixtures are made of, split into training, tuning and scoring."""

import csv
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stetho.edge.decode import AUDIO_SUFFIXES, decode, resample
from stetho.edge.errors import StethoError

# The manikin plays one loop per type of sound, so its files of one type resemble each other. These
# types are kept whole, to score on loops that the network has never heard.
_UNHEARD_TYPES = {"AF", "LDM", "FC", "W"}


@dataclass(frozen=True)
class Source:
    path: Path
    side: str  # "training", "tuning", "scoring", or "unheard" for the manikin's held-out types

    def read(self, rate: int) -> np.ndarray:
        audio = decode(self.path)
        samples = resample(audio.samples, audio.rate, rate)
        return samples - samples.mean()


def _side(group: str, tuning: float = 0.1, scoring: float = 0.2) -> str:
    draw = int.from_bytes(hashlib.sha256(group.encode()).digest()[:4], "big") / 2**32
    return "scoring" if draw < scoring else "tuning" if draw < scoring + tuning else "training"


def _by_patient(name: str) -> str:
    return _side(name.split("_")[0])


def _pascal_side(name: str) -> str | None:
    label, *rest = [part for part in name.split("_") if part]
    if label in ("artifact", "Aunlabelledtest") or "noisy" in name:
        return None  # not known to be heart sound
    if len(rest) == 1:  # set A names no patients; its normal recordings carry the beat timings
        return _side(name, tuning=1 / 3, scoring=2 / 3) if label == "normal" else _side(name)
    side = _side(rest[0])
    return None if label == "Bunlabelledtest" and side != "training" else side


def _manikin_side(name: str) -> str:
    return "unheard" if name.split("_")[1] in _UNHEARD_TYPES else _side(name, tuning=0.15, scoring=0.25)


def _physionet_side(name: str) -> str:
    """The corpus names no patients, so only a whole database can be kept apart."""
    return "scoring" if name.startswith("f") else "training"


def _circor_people(folder: Path) -> dict[str, str]:
    """A child who came twice has two ids. Both lead to the lower."""
    table = folder / "training_data.csv"
    if not table.is_file():
        raise StethoError(f"{table} is missing. Copy it from CirCor: it says which ids are one person.")
    with table.open(encoding="utf-8-sig", newline="") as stream:
        pairs = [
            (row["Patient ID"], row["Additional ID"].partition(".")[0]) for row in csv.DictReader(stream)
        ]
    return {own: min(own, other, key=int) for own, other in pairs if other.isdecimal()}


_COLLECTIONS: dict[str, tuple[str, Callable[[str], str | None]]] = {
    "pascal": ("pascal", _pascal_side),
    "circor": ("circor", _by_patient),
    "physionet2016": ("physionet2016", _physionet_side),
    "manikin_heart": ("hls-cmds/HS", _manikin_side),
    "manikin_lung": ("hls-cmds/LS", _manikin_side),
    "sprsound": ("sprsound/train_wav", _by_patient),
    "respiratory_tr": ("respiratory-tr", _by_patient),
}


def find_sources(data: Path, collection: str, side: str) -> list[Source]:
    """One side of a collection. A side depends on the patient's or file's name alone."""
    folder, side_of = _COLLECTIONS[collection]
    paths = sorted(path for path in (data / folder).rglob("*") if path.suffix.lower() in AUDIO_SUFFIXES)
    if not paths:
        raise StethoError(f"No recordings in {data / folder}. Put the corpus there, or set STETHO_DATA.")
    people = _circor_people(data / folder) if collection == "circor" else {}
    names = [people.get(path.stem.split("_")[0], path.stem) for path in paths]
    return [Source(path, side) for path, name in zip(paths, names, strict=True) if side_of(name) == side]
