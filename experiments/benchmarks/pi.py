"""Speed, memory and cold start of Pi bundles on one thread, beside librosa with eager torch.

    python -m experiments.benchmarks.pi RUN WORK_FOLDER

RUN is the finished run of `stetho train dataset=kauh recipe=plain`. The presets get untrained weights, which
take as long as trained ones. Bundles that WORK_FOLDER already holds are not made again. Needs GNU time,
and icbhi under STETHO_DATA.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import torch
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from experiments.benchmarks.pi_baseline import Baseline
from experiments.benchmarks.pi_bundles import Case, prepare_cases, twenty_second_files
from stetho.edge.bundle import open_bundle
from stetho.edge.decode import decode, resample
from stetho.edge.files import write_text

RESULT = Path(__file__).parents[1] / "results" / "pi.txt"
ROUNDS, LEAST_SECONDS = 3, 0.4
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
Work = Callable[[Path], object]


def _bundled(folder: Path, warnings: bool = False) -> Work:
    bundle = open_bundle(folder)
    answer = bundle.predict if warnings else bundle.window_probabilities
    return lambda file: answer(*vars(decode(file)).values())


def _milliseconds(works: Sequence[Work], file: Path) -> list[float]:
    """Medians after a warm-up. The works take turns, so that all meet the same machine."""
    for work in works:
        work(file)
    times: list[list[float]] = [[] for _ in works]
    while len(times[0]) < ROUNDS or sum(map(sum, times)) < LEAST_SECONDS:
        for work, own in zip(works, times, strict=True):
            started = time.perf_counter()
            work(file)
            own.append(time.perf_counter() - started)
    return [1000 * statistics.median(own) for own in times]


def _cold(*words: object, rounds: int = 1) -> tuple[float, float]:
    """Median seconds from the start of a new Python to its exit, and its peak memory in MB."""
    # GNU time, because a child of this process would inherit its peak.
    command, seconds = ["/usr/bin/time", "-f", "%M", sys.executable, *map(str, words)], []
    for _ in range(rounds):
        started = time.perf_counter()
        done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, check=True)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), int(done.stderr.split()[-1]) * 1024 / 1e6


def _run_table(case: Case, file: Path, work: Path) -> Iterator[str]:
    sound, wav, longest = decode(file), work / "44100.wav", work / "longest.wav"
    soundfile.write(wav, resample(sound.samples, sound.rate, 44100).clip(-1, 1), 44100, "PCM_16")
    soundfile.write(longest, np.tile(sound.samples, 90), sound.rate, "PCM_16")
    baseline = Baseline(case.model, case.front_end)
    works = {
        "librosa and eager torch": baseline,
        "bundle, float": _bundled(case.float_bundle),
        "bundle, int8": _bundled(case.int8_bundle),
        "bundle, float, with warnings": _bundled(case.float_bundle, warnings=True),
    }
    difference = np.abs(baseline(file) - np.mean(works["bundle, float"](file), axis=0)).max()
    yield f"\nTrained: {case.name}. The baseline's answer is within {difference:.0e} of the bundle's."
    for source in (file, wav):
        title = f"Warm, from {soundfile.info(source).samplerate} Hz {source.suffix[1:].upper()}"
        yield f"\n{title:34}{'ms':>8}{'x real time':>13}{'speed-up':>10}"
        times = _milliseconds(list(works.values()), source)
        for name, taken in zip(works, times, strict=True):
            yield f"{name:34}{taken:8.1f}{20_000 / taken:13,.0f}{times[0] / taken:9.1f}x"
    yield f"\n{'A new process, to its exit':34}{'s':>8}{'peak MB':>13}{'speed-up':>10}"
    theirs = _cold("-m", Baseline.__module__, case.model, case.front_end, file)
    ours = _cold(case.float_bundle, "predict", file, rounds=5)
    for name, (seconds, peak) in (
        ("librosa and eager torch", theirs),
        ("bundle, float, with warnings", ours),
    ):
        yield f"{name:34}{seconds:8.2f}{peak:13.0f}{theirs[0] / seconds:9.1f}x"
    seconds, peak = _cold(case.float_bundle, "predict", longest)
    yield f"{'the same, on 30 minutes':34}{seconds:8.2f}{peak:13.0f}"


def _preset_table(cases: Sequence[Case], file: Path) -> Iterator[str]:
    yield f"\n{'Untrained':32}{'file KB':>16}{'warm ms':>27}{'speed-up':>10}{'cold s':>16}{'peak MB':>16}"
    pair = f"{'float':>8}{'int8':>8}"
    yield f"{'':32}{pair}{'baseline':>11}{pair}{'float':>10}{pair}{pair}"
    for case in tqdm(cases, leave=False, disable=None):
        folders = case.float_bundle, case.int8_bundle
        sizes = [
            (case.float_bundle / name).stat().st_size / 1024 for name in ("model.onnx", "model.int8.onnx")
        ]
        theirs, *ours = _milliseconds([Baseline(case.model, case.front_end), *map(_bundled, folders)], file)
        seconds, peaks = zip(*(_cold(folder, "predict", file) for folder in folders), strict=True)
        yield (
            f"{case.name:32}{sizes[0]:8,.0f}{sizes[1]:8,.0f}{theirs:11.1f}{ours[0]:8.1f}{ours[1]:8.1f}"
            f"{theirs / ours[0]:9.1f}x{seconds[0]:8.2f}{seconds[1]:8.2f}{peaks[0]:8.0f}{peaks[1]:8.0f}"
        )


def main(run: Path, work: Path) -> None:
    torch.set_num_threads(1)
    trained, *presets = prepare_cases(run, work)
    file = twenty_second_files()[0]
    lines = [
        "One 20 s ICBHI recording, from file to probabilities, on one thread of an AMD EPYC; not on a Pi.",
        "Warm figures are medians. Cold ones have their files in the page cache, and include the warnings.",
        "The trained run and the model= rows have recipe=plain.",
    ]
    with threadpool_limits(1):
        lines += [*_run_table(trained, file, work), *_preset_table(presets, file)]
    write_text(RESULT, "\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
