"""How often noise changes the ready models' flags unwarned, and what they warn of.

    python -m experiments.benchmarks.steadiness

Needs the whole corpora under STETHO_DATA, and the folder noise-test.
"""

import io
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from experiments.ready.sources import LOCKED, NOISE_TEST
from stetho.corpora.catalog import read_named
from stetho.corpora.exclude import without_patients
from stetho.data.augment.noise import audio_files_in
from stetho.data.disturbances import DISTURBANCES, disturb
from stetho.data.examples import with_progress
from stetho.data.tasks import evenly_spread
from stetho.edge.decode import decode, resample
from stetho.edge.files import write_text
from stetho.registry.locate import load_predictor

RESULT = Path(__file__).parents[1] / "results" / "steadiness.md"
_MOST, _SECONDS = 100, 15  # recordings of a source, and of each
_VERSIONS = (1, 2)
_Sound = tuple[np.ndarray, int]


def _mp3(sound: np.ndarray, rate: int) -> _Sound:
    file = io.BytesIO()
    soundfile.write(file, resample(sound, rate, 16_000).clip(-1, 1), 16_000, format="MP3")
    file.seek(0)
    return soundfile.read(file, dtype="float32")


def _hiss(sound: np.ndarray, rate: int) -> _Sound:
    noise = np.random.default_rng(len(sound)).standard_normal(len(sound), np.float32)
    return sound + noise * sound.std() * 10 ** (-30 / 20), rate


_CHANGES: dict[str, Callable[[np.ndarray, int], _Sound]] = {
    "8 bits": lambda sound, rate: (np.rint(sound * 128) / 128, rate),
    "hiss 30 dB down": _hiss,
    "hum 18 dB down": lambda sound, rate: (disturb(sound, rate)[DISTURBANCES.index("hum")], rate),
    "MP3": _mp3,
}


@cache
def _files() -> dict[str, list[str]]:
    def rows(name: str) -> pd.DataFrame:
        return read_named(name).recordings.query("path != ''")

    def locked(name: str) -> pd.DataFrame:
        others = without_patients(read_named(name), LOCKED[name]).recordings
        return rows(name)[lambda table: ~table["patient"].isin(others["patient"])]

    children, hearts, pascal = locked("sprsound"), locked("circor"), rows("pascal")
    tables = {
        "ICBHI's test patients": locked("icbhi"),
        "RespiratoryDatabase@TR": rows("respiratory_tr"),
        "KAUH": rows("kauh"),
        "SPRSound": children.query("label != 'poor quality'"),
        "SPRSound, poor quality": children.query("label == 'poor quality'"),
        "PASCAL, normal or murmur": pascal.query("label in ('normal', 'murmur')"),
        "PASCAL, artifact": pascal.query("label == 'artifact'"),
        "PhysioNet 2016, abnormal": rows("physionet2016").query("label == 'abnormal'"),
        "CirCor, murmur": hearts.query("label == 'present'"),
        "CirCor, none": hearts.query("label == 'absent'"),
    }
    files = {name: table["path"].tolist() for name, table in tables.items()}
    return files | {"everyday sounds and crying": list(map(str, audio_files_in(NOISE_TEST)))}


@cache
def _sounds(source: str) -> list[_Sound]:
    files = _files()[source]
    audios = (decode(Path(files[at])) for at in evenly_spread(len(files), _MOST))
    return [(audio.samples[: _SECONDS * audio.rate], audio.rate) for audio in audios]


@cache
def _answers(model: str, source: str, change: str = "") -> tuple[np.ndarray, np.ndarray]:
    """For each recording, whether it is flagged, and whether it gets a warning."""
    predictor, sounds = load_predictor(model), with_progress(_sounds(source), f"{model} {source} {change}")
    answers = [predictor.predict(*(_CHANGES[change](*own) if change else own)) for own in sounds]
    return np.array([own.flagged for own in answers]), np.array([bool(own.warnings) for own in answers])


def _changes(name: str, sources: list[str]) -> Iterator[list[str]]:
    yield [f"builtin:{name} on", "version", *_CHANGES]
    for source in sources:
        for version in _VERSIONS:
            clean, cells = _answers(model := f"builtin:{name}@{version}", source)[0], []
            for change in _CHANGES:
                flagged, warned = _answers(model, source, change)
                cells.append(f"{np.mean((flagged != clean) & ~warned):.0%} ({warned.mean():.0%})")
            yield [source, str(version), *cells]


def _warnings(name: str, sources: list[str]) -> Iterator[list[str]]:
    headings = [f"{what}, version {at}" for what in ("warned", "flagged unwarned") for at in _VERSIONS]
    yield [f"builtin:{name} on", "recordings", *headings]
    for source in sources:
        answers = [_answers(f"builtin:{name}@{version}", source) for version in _VERSIONS]
        shares = [*(warned for _, warned in answers), *(flagged & ~warned for flagged, warned in answers)]
        yield [source, str(len(_sounds(source))), *(f"{own.mean():.0%}" for own in shares)]


def _table(rows: Iterator[list[str]]) -> str:
    heading = next(rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *rows])


def main() -> None:
    names = list(_files())
    lungs, poor, hearts, noise = names[:4], names[4], names[5:10], names[10]
    text = f"""# The ready models on noise and on bad sound

Written by `python -m experiments.benchmarks.steadiness`, from the first {_SECONDS} s of up to {_MOST}
recordings of each source, so differences of a few points are chance. SPRSound and CirCor give their locked
patients. Both lung models learnt from KAUH and SPRSound, and both heart models from CirCor. The second heart
model also heard SPRSound and RespiratoryDatabase@TR as background. Of these recordings, the learnt checks
heard only KAUH's, for lungs.

## Flags that change with no warning

In brackets is the share of the changed recordings that get a warning. The hiss is white, up to half of the
file's sample rate.

{_table(_changes("lungs", lungs))}

{_table(_changes("heart", [hearts[0], hearts[2]]))}

## Warnings on unchanged recordings

{_table(_warnings("lungs", [*lungs, poor, noise]))}

{_table(_warnings("heart", [*hearts, *lungs, noise]))}
"""
    write_text(RESULT, text)
    print(text)


if __name__ == "__main__":
    main()
