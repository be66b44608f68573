"""Writes a ready model's metrics on patients that it never heard, from a run of experiment=ready_NAME.

python -m experiments.carry_over lungs RUN

For lungs it first trains the run's settings again, without KAUH and without SPRSound's locked patients.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from experiments.carry_over.scores import marked_breaths, recording_metrics, tested_recordings
from experiments.ready.event_rule import lung_event_rule
from experiments.ready.sources import LOCKED, is_locked
from stetho import api
from stetho.edge.files import write_text
from stetho.evaluation.sections import show
from stetho.models.trained import TrainedModel
from stetho.registry.locate import load_predictor

_Row = tuple[str, str, pd.DataFrame, float]  # what is scored, by which weights, its table and the threshold
_FINDINGS = {"lungs": ["wheeze", "crackle"], "heart": []}
_LUNGS = """\
"A copy" has the same settings, and learnt without KAUH and without SPRSound's locked patients. It is
judged by this model's threshold and event rule. Version 1 has heard 24 of ICBHI's 49 test patients,
whose errors also helped to design the front end and the synthetic sounds. ICBHI is a copy that has lost
its sound below about 120 Hz. KAUH's recordings of bronchial breathing alone are left out.

On SPRSound's locked patients, the copy's events overlap {} of the adventitious breaths, and {} of the
normal ones."""
_HEART = """\
The score is the probability of a murmur. "Its folds" are the three models of the training run, none of
which heard the patient, or the database, that it is scored on. They are judged by this model's
threshold. Databases a, b and f helped to choose the settings, which flatters them. So did PASCAL and
the other databases, once: an earlier candidate missed loud murmurs in PASCAL, and this is its
correction. Of database e, every fifth recording is used. PhysioNet 2016 names no patients, so its
intervals are too narrow. Much heart disease makes no murmur, so do not use the model to screen for
heart disease in general."""


def _threshold(model: str | Path) -> float:
    point = load_predictor(str(model)).spec.operating_point
    assert point is not None
    return point.threshold


def _scored(model: str | Path, folder: Path, *overrides: str) -> pd.DataFrame:
    """Of the patients that the model never heard."""
    words = (*overrides, "robustness=off", f"output_dir={folder}")
    return tested_recordings(api.evaluate(model, *words, known_patients="drop").path)


def _lung_rows(run: Path, work: Path) -> Iterator[_Row]:
    threshold, official = _threshold(run), ("dataset=icbhi", "split=official")
    new, old = (
        _scored(run, work / "icbhi", *official),
        _scored("builtin:lungs@1", work / "icbhi-1", *official),
    )
    yield "ICBHI's official test part", "these", new, threshold
    shared = new[new["recording"].isin(old["recording"])]
    yield "its patients that version 1 never heard", "these", shared, threshold
    yield "the same", "version 1", old, _threshold("builtin:lungs@1")

    rules = ",".join(
        "{" + ",".join(f"{key}:'{value}'" for key, value in LOCKED[name].items()) + "}"
        for name in ("icbhi", "sprsound")
    )
    without = "dataset.corpora=[sprsound,icbhi]", f"dataset.exclude=[{rules}]"
    # Only its final model is used, so its folds are kept short.
    brief = "split.train_patients=12", "robustness=off", f"output_dir={work / 'copy'}"
    trained, copy = TrainedModel.load(api.train(*without, *brief, config=run).path / "model"), work / "model"
    TrainedModel(replace(trained.spec, event_rule=lung_event_rule(run)), trained.classifier).save(copy)
    yield "KAUH", "a copy", _scored(copy, work / "kauh", "dataset=kauh"), threshold
    yield (
        "SPRSound's locked patients",
        "a copy",
        _scored(copy, work / "sprsound", "dataset=sprsound"),
        threshold,
    )


def _heart_rows(run: Path, work: Path) -> Iterator[_Row]:
    first, threshold, folds = "builtin:heart@1", _threshold(run), tested_recordings(run)
    yield "PASCAL", "these", _scored(run, work / "pascal", "dataset=pascal"), threshold
    yield "the same", "version 1", _scored(first, work / "pascal-1", "dataset=pascal"), _threshold(first)
    locked = folds[(folds["corpus"] == "circor") & is_locked(folds["patient"], "circor")]
    yield "CirCor's locked patients", "its folds", locked, threshold
    normal = folds[folds["corpus"] == "physionet2016"]
    old = _scored(
        first, work / "physionet-1", "dataset=physionet2016", "+dataset.exclude=[{recording:'e*[2-9]'}]"
    )
    for database, own in normal.groupby("device"):
        same = old[("physionet2016:" + old["recording"]).isin(own["recording"])]
        yield f"PhysioNet 2016's normal recordings, database {database}", "its folds", own, threshold
        yield "the same", "version 1", same, _threshold(first)


def _page(model: str, run: Path) -> str:
    findings, work = _FINDINGS[model], Path(f"{run}-carry-over")
    columns = ["AUROC", *(f"AUROC, {name}" for name in findings), "abnormal flagged", "normal flagged"]
    rows = [["scored on", "weights", "recordings", *columns], ["---"] * (3 + len(columns))]
    for name, weights, table, threshold in (_lung_rows if model == "lungs" else _heart_rows)(run, work):
        metrics = recording_metrics(table, threshold, findings)
        cells = [show(metrics[column]) if column in metrics else "" for column in columns]
        rows.append([name, weights, f"{len(table):,}", *cells])
    method = _HEART
    if model == "lungs":
        method = _LUNGS.format(*map(show, marked_breaths(work / "sprsound", findings)))
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"""# On patients that it never heard

{lines}

{method}

One seed. Brackets hold 95% intervals over patients. Recordings count whether or not they get a warning.
Written by `python -m experiments.carry_over {model} RUN`.
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.carry_over", description=__doc__)
    parser.add_argument("model", choices=list(_FINDINGS))
    parser.add_argument("run", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    arguments = parser.parse_args()
    path = arguments.out / f"carry_over_{arguments.model}.md"
    write_text(path, _page(arguments.model, arguments.run))
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
