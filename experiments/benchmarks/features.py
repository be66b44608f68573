"""Time from file to features beside librosa, and peak memory as the number of files grows.

    python -m experiments.benchmarks.features

Needs icbhi and sprsound under STETHO_DATA.
"""

import os
import resource
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import librosa
import numpy as np
import soundfile
import torch
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from experiments.benchmarks.librosa_reference import configured, with_librosa
from stetho._paths import data_dir
from stetho.data.cache import Clip, FeatureCache
from stetho.edge.decode import AUDIO_SUFFIXES, decode, resample
from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest, write_text
from stetho.edge.spec import AudioSpec

RESULT = Path(__file__).parents[1] / "results" / "features.txt"
FILES, ROUNDS, LEAST_SECONDS = 5, 3, 1.0
MEMORY_FILES = (50, 500)
PUBLISHED = AudioSpec(22050, 20 * 22050, 20 * 22050, [{"name": "fix_length", "seconds": 20}])
DEFAULT = AudioSpec(4000, 16000, 8000)
FRAMES = {22050: {"n_fft": 2048, "hop": 512}, 4000: {"n_fft": 256, "hop": 128}}
OTHER_ROWS = {"tonnetz": 6, "spectral_contrast": 7, "stack193": 193}
CHROMA = ("chroma_stft", "chroma_cqt", "chroma_cens")
ROWS = {
    22050: dict.fromkeys(("mfcc_librosa", "melspectrogram", *CHROMA), 40) | OTHER_ROWS,
    4000: {"mfcc": 20, "logmel": 32} | dict.fromkeys(CHROMA, 12) | OTHER_ROWS,
}
Work = Callable[[Path], np.ndarray]


def _audio_files(corpus: str) -> list[Path]:
    files = sorted(path for path in (data_dir() / corpus).rglob("*") if path.suffix in AUDIO_SUFFIXES)
    if not files:
        raise StethoError(
            f"There is no audio in {data_dir() / corpus}. docs/reference/data.md says how to get it."
        )
    return files


def _feature_cache(name: str, audio: AudioSpec) -> FeatureCache:
    rate = audio.sample_rate
    return FeatureCache(audio, configured(name, rows=ROWS[rate][name], **FRAMES[rate]))


def _ours(name: str | None, audio: AudioSpec) -> Work:
    """What training does for a recording that is not cached yet, short of writing the cache."""
    cache = _feature_cache(name, audio) if name else None

    def work(path: Path) -> np.ndarray:
        sound = decode(path)
        prepared = audio.prepare(sound.samples, sound.rate)
        return cache.compute(prepared, path.name) if cache else prepared

    return work


def _librosas(name: str | None, audio: AudioSpec) -> Work:
    rate = audio.sample_rate

    def work(path: Path) -> np.ndarray:
        samples = librosa.load(path, sr=rate)[0]
        if audio is PUBLISHED:
            samples = librosa.util.fix_length(samples, size=audio.window)
        if name is None:
            return samples
        # All of a recording's windows go to librosa in one call, which is its quickest way.
        windows = samples if audio is PUBLISHED else audio.windows(samples)
        return with_librosa(name, windows, rate, ROWS[rate][name], **FRAMES[rate])

    return work


def _milliseconds(works: Sequence[Work], files: Sequence[Path]) -> list[float]:
    """Per file, the median of the rounds. The two take turns, so that both meet the same machine."""
    for work in works:
        work(files[0])
    rounds: list[list[float]] = [[] for _ in works]
    until = time.perf_counter() + LEAST_SECONDS
    while len(rounds[0]) < ROUNDS or time.perf_counter() < until:
        for work, times in zip(works, rounds, strict=True):
            if torch.get_num_threads() > 1:
                time.sleep(0.25)  # the other library's idle threads spin for a while, and would take a core
            start = time.perf_counter()
            for path in files:
                work(path)
            times.append(1000 * (time.perf_counter() - start) / len(files))
    return [statistics.median(times) for times in rounds]


def _speed_table(title: str, audio: AudioSpec, files: Sequence[Path], threads: int) -> Iterator[str]:
    yield f"\n{title}; threads: {threads}"
    yield f"{'ms per recording':20}{'librosa':>9}{'stetho':>9}{'speed-up':>10}"
    torch.set_num_threads(threads)
    with threadpool_limits(threads):
        for name in tqdm([None, *ROWS[audio.sample_rate]], title, leave=False, disable=None):
            theirs, ours = _milliseconds([_librosas(name, audio), _ours(name, audio)], files)
            yield f"{name or 'reading alone':20}{theirs:9.1f}{ours:9.1f}{theirs / ours:9.1f}x"


def _memory_table(files: Sequence[Path]) -> Iterator[str]:
    yield "\nPeak resident memory of the process while an empty cache fills with mfcc_librosa of SPRSound"
    cache, done = _feature_cache("mfcc_librosa", PUBLISHED), 0
    for count in MEMORY_FILES:
        for path in tqdm(files[done:count], "memory", leave=False, disable=None):
            cache.features(Clip(str(path), file_digest(path), np.nan, np.nan))
        done = count
        yield f"{count:5} files {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:7.0f} MB"


def _as_cd_rate_wav(path: Path, folder: Path) -> Path:
    sound, copy = decode(path), folder / f"{path.stem}.wav"
    soundfile.write(copy, resample(sound.samples, sound.rate, 44100).clip(-1, 1), 44100, "PCM_16")
    return copy


def main() -> None:
    twenty_seconds = [path for path in _audio_files("icbhi") if soundfile.info(path).duration == 20]
    files = twenty_seconds[:: len(twenty_seconds) // FILES][:FILES]
    stored = f"{soundfile.info(files[0]).samplerate} Hz {files[0].suffix[1:].upper()}"
    lines = [
        f"{len(files)} ICBHI files of 20 s, to features; median of {ROUNDS} or more rounds, after a warm-up.",
        f"librosa {librosa.__version__}, torch {torch.__version__}.",
    ]
    with TemporaryDirectory() as scratch:
        os.environ["STETHO_HOME"] = scratch
        memory = list(_memory_table(_audio_files("sprsound")))  # first, since a peak never falls
        copies = [_as_cd_rate_wav(path, Path(scratch)) for path in files]
        for threads in (1, 2):
            lines += _speed_table(f"Published settings, from {stored}", PUBLISHED, files, threads)
        lines += _speed_table("Published settings, from copies as 44100 Hz WAV", PUBLISHED, copies, 1)
        lines += _speed_table(f"Default settings (4 kHz, nine 4 s windows), from {stored}", DEFAULT, files, 1)
    text = "\n".join([*lines, *memory]) + "\n"
    write_text(RESULT, text)
    print(text, end="")


if __name__ == "__main__":
    main()
