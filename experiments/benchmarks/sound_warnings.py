"""How often "record again" is said of real chest sound, and of sound that is none.

    python -m experiments.benchmarks.sound_warnings [FOLDER ...]

Needs the corpora under STETHO_DATA and espeak-ng. Each FOLDER adds a column: other sound that should be
turned away, cut into pieces of 5 s.
"""

import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold
from tqdm import tqdm

from experiments.benchmarks.synthetic_sounds import music, speech, white_noise
from stetho.corpora.catalog import read_named
from stetho.edge.decode import AUDIO_SUFFIXES, decode
from stetho.edge.files import write_text
from stetho.edge.quality import fit_sound_profile, sound_warnings

RESULT = Path(__file__).parents[1] / "results" / "sound_warnings.txt"
FOLDS, PROFILE_CLIPS, SYNTHETIC_CLIPS = 3, 300, 40
Clip = tuple[np.ndarray, int]
_decode = cache(decode)


def _clip(path: str, start: float, end: float) -> Clip:
    audio = _decode(Path(path))
    stretch = slice(None) if np.isnan(start) else slice(int(start * audio.rate), int(end * audio.rate))
    return audio.samples[stretch], audio.rate


def _tables() -> Iterator[tuple[str, pd.DataFrame]]:
    for name in ("kauh", "respiratory_tr", "pascal", "icbhi", "sprsound"):
        corpus = read_named(name)
        for title, table in ((name, corpus.recordings), (f"{name} events", corpus.events)):
            if table is not None:
                yield title, table[(table["path"] != "") & (table["label"] != "")].reset_index(drop=True)
        _decode.cache_clear()


def _foreign(folders: list[Path]) -> dict[str, list[Clip]]:
    rates = [(4000, 8000, 44100)[seed % 3] for seed in range(SYNTHETIC_CLIPS)]
    sets = {
        make.__name__: [(make(seed, rate, 5), rate) for seed, rate in enumerate(rates)]
        for make in (speech, music, white_noise)
    }
    for folder in folders:
        files = [decode(path) for path in sorted(folder.rglob("*")) if path.suffix in AUDIO_SUFFIXES]
        sets[folder.name] = [
            (audio.samples[at : at + 5 * audio.rate], audio.rate)
            for audio in files
            for at in range(0, len(audio.samples) - 2 * audio.rate, 5 * audio.rate)
        ]
    return sets


def _reasons(clips: list[Clip], profile: dict) -> list[str]:
    return [" ".join(sound_warnings(*clip, profile)) for clip in clips]


def _measure(table: pd.DataFrame, foreign: dict[str, list[Clip]]) -> dict[str, str]:
    clips = [_clip(*row) for row in table[["path", "start", "end"]].itertuples(index=False)]
    reasons = pd.Series("", table.index)
    for train, test in GroupKFold(FOLDS).split(table, groups=table["patient"]):
        chosen = np.random.default_rng(0).permutation(train)[:PROFILE_CLIPS]
        profile = fit_sound_profile(clips[index] for index in chosen)
        reasons[test] = _reasons([clips[index] for index in test], profile)
    caught = {name: _reasons(sounds, profile) for name, sounds in foreign.items()}

    def count(among: pd.Series, words: str) -> str:
        return f"{reasons[among].str.contains(words).sum()}/{among.sum()}" if among.any() else "-"

    artifact = table["label"] == "artifact"
    return {
        "unlike": count(~artifact, "unlike"),
        "unlike (wheezes)": count(table["label"].str.contains("wheeze|both|stridor", case=False), "unlike"),
        "clipped": count(~artifact, "clipped"),
        "short or silent": count(~artifact, "short|silent"),
        "artifact": count(artifact, "again"),
        # Only "unlike" counts, so that a clip which happens to be clipped is no credit.
        **{name: f"{np.mean(['unlike' in text for text in said]):.0%}" for name, said in caught.items()},
    }


def main() -> None:
    if not shutil.which("espeak-ng"):
        sys.exit("The synthetic speech needs espeak-ng: apt-get install espeak-ng")
    foreign = _foreign([Path(word) for word in sys.argv[1:]])
    rows = {title: _measure(table, foreign) for title, table in tqdm(_tables(), unit=" tables")}
    frame = pd.DataFrame(rows).T
    sizes = ", ".join(f"{name} {len(clips)}" for name, clips in foreign.items())
    text = (
        f"Warnings on patients outside the profile "
        f"({FOLDS} folds, {PROFILE_CLIPS} clips a profile at most)\n\n"
        f"{frame.drop(columns=list(foreign)).to_string()}\n\n"
        f"Other sound called unlike, by the last fold's profile (clips: {sizes})\n\n"
        f"{frame[list(foreign)].to_string()}\n"
    )
    write_text(RESULT, text)
    print(text)


if __name__ == "__main__":
    main()
