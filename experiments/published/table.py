"""The table of published systems, as Markdown to read and CSV to compute with."""

from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from stetho.edge.files import write_text
from stetho.evaluation.findings import show

_INTRODUCTION = """\
# Published systems, under their own protocol and with patients apart

Written by `python -m experiments.published`.
[docs/reference/published.md](../../docs/reference/published.md) explains it.
One seed. Intervals are 95%, by resampling patients. The baselines are scored on the patient-wise folds.

![The table as a chart](published.svg)
"""
_HEADER = (
    *("system", "task, metric", "published", "own protocol (leaky)", "tested; patient, original in training"),
    *("patients apart", "majority", "best without audio", "AUROC, patients apart"),
)


def _line(cells: tuple[str, ...]) -> str:
    return f"| {' | '.join(cells)} |"


def _estimate(result: dict[str, Any], name: str) -> str:
    return show({part: result[f"{name}_{part}"] for part in ("value", "low", "high")})


def _figures(result: dict[str, Any]) -> str:
    return _line(
        (
            f"`{result['system']}`",
            f"{result['task']}, {result['metric']}",
            "" if result["published"] is None else f"{result['published']:.3f}",
            _estimate(result, "own_protocol"),
            f"{result['test_items']}; {result['patient_in_training']}, {result['original_in_training']}",
            f"**{_estimate(result, 'patients_apart')}**",
            f"{result['majority']:.3f}",
            f"{result['no_audio']:.3f} ({result['no_audio_name'].replace('_', ' ')})",
            f"{result['patients_apart_auroc']:.3f}",
        )
    )


def _training(result: dict[str, Any]) -> str:
    return _line(
        (
            f"`{result['system']}`",
            f"{result['items']}, {result['patients']}",
            f"`{result['cuts']}`" if result["cuts"] else "none",
            f"{result['last_train_loss']:.2f}",
            f"{result['one_class_folds']} of {result['trained_folds']}",
        )
    )


def _section(dataset: str, results: list[dict[str, Any]]) -> list[str]:
    lines = [f"## {dataset}", ""]
    for header, row in (
        (_HEADER, _figures),
        (
            ("system", "recordings, patients", "cuts", "last training loss", "folds that answer one class"),
            _training,
        ),
    ):
        lines += [_line(header), _line(("---",) * len(header)), *map(row, results), ""]
    for note in dict.fromkeys(note for result in results for note in result["notes"]):
        tasks = dict.fromkeys(result["task"] for result in results if note in result["notes"])
        everywhere = all(note in result["notes"] for result in results)
        lines.append(f"- {note}" if everywhere else f"- Task {', '.join(tasks)}. {note}")
    return [*lines, ""]


def write_tables(results: list[dict[str, Any]], folder: Path) -> None:
    lines = [_INTRODUCTION]
    for dataset, rows in groupby(results, key=lambda result: result["dataset"]):
        lines += _section(dataset, list(rows))
    write_text(folder / "published.md", "\n".join(lines))
    figures = pd.DataFrame(results).drop(columns="notes").round(4)
    write_text(folder / "published.csv", figures.to_csv(index=False, lineterminator="\n"))
