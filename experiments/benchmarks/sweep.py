"""What a trial costs inside `stetho sweep`, and as a `stetho train` process of its own.

Usage: python -m experiments.benchmarks.sweep [TRIALS], with KAUH under STETHO_DATA.
"""

import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

_STETHO = [sys.executable, "-m", "stetho"]
# One front end, so that every trial after the first is warm; no pruning, so that both ways train as much.
_SWEEP = ["sweep=quick", "dataset=kauh", "features=mfcc", "sweep.prune_after=null", "output_dir=sweep"]
_FIXED = [
    "recipe=plain",
    "split.folds=3",
    "trainer.windows_per_item=3",
    "trainer.max_epochs=10",
    "trainer.final_model=false",
]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _run_sweep(folder: Path, trials: int) -> list[tuple[float, list[str]]]:
    """Each trial's values, and the time since the trial before it ended: nothing falls between two."""
    command = [*_STETHO, "sweep", *_SWEEP, *_FIXED, f"sweep.trials={trials}"]
    found, last = [], time.monotonic()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as sweep:
        for line in sweep.stderr or ():
            if match := re.search(r"\] trial \d+: .* s  (.*)", line):
                found.append((time.monotonic() - last, match[1].split()))
                last = time.monotonic()
    if sweep.returncode:
        raise SystemExit(f"The sweep failed: {line}")
    return found


def _write_searched_table(folder: Path) -> None:
    with (folder / "searched.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["file", "patient", "label"])
        items = _rows(folder / "sweep/winner/items.csv")
        table.writerows([row["path"], row["patient"], row["label"]] for row in items if row["fold"] == "-1")


def _run_alone(folder: Path, number: int, values: list[str]) -> tuple[float, float]:
    """Seconds in all, and in training and scoring. The sweep has filled the feature cache."""
    data = ["dataset=custom", "dataset.path=searched.csv", "features=mfcc", "trainer=default"]
    started = time.monotonic()
    command = [*_STETHO, "train", *data, *_FIXED, *values, f"output_dir={number}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    curves = json.loads((folder / str(number) / "run.json").read_text(encoding="utf-8"))["curves"]
    return time.monotonic() - started, sum(curve["seconds"] for curve in curves)


def _line(title: str, times: list[tuple[float, float]]) -> str:
    whole, training = (mean(column) for column in zip(*times, strict=True))
    return (
        f"{title:<34}{whole:>7.2f} s{training:>10.2f} s{whole - training:>8.2f} s{1 - training / whole:>7.1%}"
    )


def main(trials: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.update(STETHO_HOME=str(folder / "home"), OMP_NUM_THREADS="1")
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        ended = _run_sweep(folder, trials)
        training = [float(row["training_seconds"]) for row in _rows(folder / "sweep/trials.csv")]
        swept = [(whole, inside) for (whole, _), inside in zip(ended, training, strict=True)]
        _write_searched_table(folder)
        alone = [_run_alone(folder, number, values) for number, (_, values) in enumerate(ended) if number]
    print("KAUH, sweep=quick, MFCC, 3 folds of 10 epochs at most, no pruning. Wall time on one thread.")
    print(f"{'Mean for a trial':<34}{'in all':>9}{'training':>12}{'the rest':>10}{'share':>7}")
    print(_line("first, with start-up and features", swept[:1]))
    print(_line(f"the {trials - 1} warm ones", swept[1:]))
    print(_line("the same, each as `stetho train`", alone))
    print("Training includes scoring. `stetho train` has a full cache and trains no final model;")
    print("its rest is imports, and the baselines and report that a trial does without.")


if __name__ == "__main__":
    main(max(2, int(sys.argv[1])) if sys.argv[1:] else 3)
