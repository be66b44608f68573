"""Time and memory of a whole `stetho train` on SPRSound and on ten times as much.

    python -m experiments.speed.scale

The larger corpus is a table of ten copies of each recording, under new patients and with faint noise of
their own, so that the cache can share nothing. stetho still finds them to be copies, which is part of
the time. Its scores mean nothing. Needs sprsound under STETHO_DATA.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
import soundfile
from tqdm import tqdm

from experiments.speed.contenders import CORES, cross_validation
from stetho.edge.files import write_text

RESULT = Path(__file__).parents[1] / "results" / "scale.txt"
SETTINGS = ("audio.window_seconds=2", "trainer.batch_size=64", "trainer.max_epochs=1")
SIZES = (1, 10)


def write_corpus(events: pd.DataFrame, copies: int, folder: Path) -> Path:
    random = np.random.default_rng(0)
    name_of = {path: f"{Path(path).stem}.wav" for path in events["path"].unique()}
    for path, name in tqdm(name_of.items(), desc="Copying", leave=False, mininterval=5):
        samples, rate = soundfile.read(path)
        for copy in range(copies):
            noisy = samples + random.normal(0, 1e-4, len(samples))
            soundfile.write(folder / f"{copy}-{name}", noisy, rate)
    names = events["path"].map(name_of)
    tables = (
        events[["label", "start", "end"]].assign(
            file=f"{copy}-" + names, patient=f"{copy}-" + events["patient"]
        )
        for copy in range(copies)
    )
    pd.concat(tables).to_csv(table := folder / "table.csv", index=False)
    return table


def memory_of(process: psutil.Process) -> int:
    """Of the process and its children, with shared pages counted once and mapped files included."""
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += member.memory_full_info().pss
    return total


def measure(events: pd.DataFrame, copies: int) -> str:
    with TemporaryDirectory() as scratch:
        table, run = write_corpus(events, copies, Path(scratch)), Path(scratch) / "run"
        command = ["train", "dataset=custom", f"dataset.path={table}", *SETTINGS, f"output_dir={run}"]
        started, peak = time.monotonic(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "stetho", *command],
            env={**os.environ, "STETHO_HOME": scratch},
            stdout=subprocess.DEVNULL,
        )
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(1)
        if process.returncode:
            sys.exit("The run failed.")
        seconds, items = time.monotonic() - started, len(events) * copies
    return f"{items:>8,}{seconds:>10.0f}{seconds / items * 1000:>12.1f}{peak / 1e9:>10.2f}"


if __name__ == "__main__":
    sprsound = cross_validation(["dataset=sprsound"]).data.items
    lines = [
        f"dataset=custom {' '.join(SETTINGS)}, on {CORES} cores.",
        "From an empty cache to the report. Memory is the proportional set size of all its processes.",
        f"{'events':>8}{'seconds':>10}{'ms an item':>12}{'peak GB':>10}",
        *(measure(sprsound, copies) for copies in SIZES),
    ]
    write_text(RESULT, "\n".join(lines) + "\n")
    print(*lines, sep="\n")
