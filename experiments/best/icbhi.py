"""Scores a preset on ICBHI's official test part, with three seeds: python -m experiments.best.icbhi"""

import argparse
from pathlib import Path

import numpy as np

import stetho
from stetho.edge.files import write_text
from stetho.evaluation.run_info import RunInfo
from stetho.evaluation.sections import show

RESULTS = Path(__file__).parents[1] / "results"
_NAMES = {"best_icbhi": "icbhi", "icbhi_from_parent": "icbhi_from_parent"}  # of the result, and of the runs
_SEEDS = (11, 12, 13)  # tuning used 0
_COLUMNS = {"icbhi_score": "ICBHI score", "sensitivity": "sensitivity", "specificity": "specificity"}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.best.icbhi", description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/best"), help="where the runs are kept")
    parser.add_argument("preset", nargs="?", choices=list(_NAMES), default="best_icbhi")
    arguments = parser.parse_args()
    folder, preset, name = arguments.runs, arguments.preset, _NAMES[arguments.preset]
    words = f"experiment={preset}", "trainer.final_model=false", "robustness=off"
    runs = [
        stetho.train(*words, f"seed={seed}", f"output_dir={folder / f'{name}-{seed}'}") for seed in _SEEDS
    ]
    apart = stetho.train(
        *words, "split=official_apart", f"seed={_SEEDS[0]}", f"output_dir={folder / f'{name}-apart'}"
    )
    scores = [run.metrics["per_item"] for run in runs]
    first, commit = runs[0].metrics, str(RunInfo.load(runs[0].path).provenance["git_commit"])[:7]
    lines = [
        f"# {preset} on the official test part",
        "",
        f"Written by `python -m experiments.best.icbhi {preset}` at commit {commit}, from a copy of ICBHI",
        f"at 4 kHz that has lost its sound below about 120 Hz. {first['items']:,} cycles of "
        f"{first['patients']} patients, in four classes.",
        "Intervals are 95%, by resampling patients. Always answering normal scores 0.500.",
        "",
        f"| seed | {' | '.join(_COLUMNS.values())} |",
        "|---|---|---|---|",
        *(
            f"| {seed} | {' | '.join(show(own[key]) for key in _COLUMNS)} |"
            for seed, own in zip(_SEEDS, scores, strict=True)
        ),
        "| mean | "
        + " | ".join(f"{np.mean([own[n]['value'] for own in scores]):.3f}" for n in _COLUMNS)
        + " |",
        f"| {_SEEDS[0]}, `split=official_apart` | "
        + " | ".join(show(apart.metrics["per_item"][key]) for key in _COLUMNS)
        + " |",
        "",
        "The last row is not leaky. A preset's parent is trained once, and serves every seed.",
        "",
        *(f"- {own['message']}" for own in first["warnings"] if own["kind"] in ("leaky", "tuned")),
    ]
    write_text(RESULTS / f"{name}.md", "\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
