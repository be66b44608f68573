"""One `stetho train`: from a config to a finished, tracked run folder."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from stetho.data.examples import Example
from stetho.data.tasks import TaskData
from stetho.edge.files import write_text
from stetho.evaluation.metrics import METRICS
from stetho.evaluation.results import evaluate_run
from stetho.evaluation.run_info import RunInfo
from stetho.models.classifier import Classifier
from stetho.training._description import describe_run as describe_run
from stetho.training._fragility import write_fragility
from stetho.training._jobs import FoldReport, finish_jobs
from stetho.training._remembered import sound_profile
from stetho.training._saved_model import CHECKED_ITEMS, check_saved_model, save_model
from stetho.training._small_table import small_table_hints
from stetho.training._task_data import load_data as load_data
from stetho.training._uncut import UNCUT, write_uncut
from stetho.training.class_target import Tested
from stetho.training.clerk import Clerk
from stetho.training.compose import flatten
from stetho.training.cross_validation import CrossValidation, FoldResult
from stetho.training.run_folder import RunFolder, slug
from stetho.training.settings import RunSettings
from stetho.training.tables import baselines_of, write_baselines, write_predictions, write_validation

_FOLD_METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "icbhi_score", "auroc")


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)  # above any progress bar


def train(config: Mapping[str, Any], in_grid: bool = False, clerk: Clerk | None = None) -> Path:
    """Run, or resume, the training that `config` describes, and return its folder.

    With `in_grid`, output_dir holds one folder per run.
    """
    settings, clerk = RunSettings.from_config(config), clerk or Clerk()
    config = {**config, "features": settings.features}  # with an encoder's revision
    cross = CrossValidation(settings, clerk.data() or load_data(settings), uncut=True, fragility=True)
    info = describe_run(cross)
    identity = info.provenance["identity"]
    own_name = f"{slug(f'{info.dataset} {info.task} {info.name}')}-{identity[:8]}"
    path = Path(settings.output_dir or "runs").expanduser()
    folder = RunFolder(path if settings.output_dir and not in_grid else path / own_name, identity)
    with folder.claim(settings.overwrite):
        if folder.finished:
            say(f"{folder.path} already holds this run, finished. Add overwrite=true to train it again.")
            return folder.path
        _announce(cross, info)
        write_text(
            folder.path / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        )
        experiment = settings.tracking.experiment or f"{info.dataset}/{info.task}"
        with clerk.tracking(info, experiment, flatten(config), folder.tracked_run()) as run_id:
            folder.remember_tracked_run(run_id)
            report, final = partial(_report_fold, cross, clerk), settings.trainer.final_model
            results, classifier = finish_jobs(cross, folder, report, final, _chores)
            if final and classifier is None:
                say("Training the final model on all patients")
                classifier = cross.fit_final(results)
            info = replace(
                info,
                curves=[result.curve for result in results],
                provenance={**info.provenance, "mlflow_run": run_id},
            )
            _write_tables(cross, results, folder.path)
            sample = cross.sample_of_originals(CHECKED_ITEMS) if final else None
            metrics = write_results(folder.path, info, settings, cross.data, classifier, sample, clerk)
            clerk.log_results(folder.path, metrics)
        folder.finish()
    return folder.path


def _announce(cross: CrossValidation, info: RunInfo) -> None:
    items = cross.data.items
    patients = items.groupby("label")["patient"].nunique()
    say(
        f"{info.dataset}{' (synthetic)' * info.synthetic}, task {info.task}: {len(items):,} {info.unit}s of "
        f"{items['patient'].nunique():,} patients ({', '.join(f'{c} {patients[c]}' for c in info.classes)})"
    )
    say(f"{info.name}: {cross.parameters:,} parameters. {'LEAKY: ' * info.leaky}{info.protocol}")
    for line in cross.data.understood:
        say(line)
    for note in info.notes:
        say(f"Note: {note}")
    for hint in small_table_hints(cross.settings, cross.data):
        say(hint)


def finish_folds(
    study: CrossValidation, folder: RunFolder, report: FoldReport | None = None
) -> list[FoldResult]:
    """Train and store the folds that the folder lacks. `report` hears of each, and whether it was stored."""
    return finish_jobs(study, folder, report)[0]


def _chores(cross: CrossValidation) -> None:
    items = cross.data.items.iloc[cross.origins].reset_index(drop=True)
    baselines_of(items, cross.data.classes, cross.folds)
    if cross.settings.trainer.final_model:
        sound_profile(cross.data)


def _report_fold(cross: CrossValidation, clerk: Clerk, result: FoldResult, stored: bool) -> None:
    number = result.curve["fold"]
    headline = cross.settings.task.headline
    scores = cross.score_folds((headline, *_FOLD_METRICS), {number: result.test})
    clerk.log_fold(cross.folds[number].name, result.curve, scores)
    curve = result.curve
    figure = "undefined" if math.isnan(scores[headline]) else f"{scores[headline]:.3f}"
    say(
        f"[{number + 1}/{len(cross.folds)}] {cross.folds[number].name}: {METRICS[headline]} {figure}, "
        f"epoch {curve['best_epoch']} of {len(curve['train_loss'])} kept, "
        + ("resumed from the earlier attempt" if stored else f"{curve['seconds']:.0f} s")
    )


def _write_tables(cross: CrossValidation, results: list[FoldResult], folder: Path) -> None:
    data, folds = cross.data, cross.folds
    items = data.items.iloc[cross.origins].reset_index(drop=True)
    write_predictions(folder, items, data.classes, [f.test for f in folds], [r.test for r in results])
    write_validation(folder, items, data.classes, folds, [result.validation for result in results])
    tested = Tested.of(items, [fold.test for fold in folds], [result.details for result in results])
    cross.target.write_tables(folder, tested)
    write_fragility(folder, tested, cross.target.answers)
    if UNCUT in tested.details:
        write_uncut(folder, tested.items, data.classes, tested.details[UNCUT])
    write_baselines(folder, items, data.classes, folds, cross.workers())


def write_results(
    folder: Path,
    info: RunInfo,
    settings: RunSettings,
    trained_on: TaskData,
    classifier: Classifier | None,
    sample: list[Example] | None = None,
    clerk: Clerk | None = None,
) -> dict[str, Any]:
    """Complete a folder that has its tables: the figures, the model with its threshold, and the report.

    The saved model is checked on `sample`, some of the examples that it was trained on.
    """
    info.save(folder)
    with threadpool_limits(1):  # threads only slow these small sums, and the report wants a core
        metrics = evaluate_run(folder)
        finish_report = (clerk or Clerk()).begin_report(folder)
        if classifier is not None:
            save_model(folder / "model", classifier, settings, trained_on, info, metrics)
            check_saved_model(folder / "model", classifier, settings, trained_on, sample)
    finish_report()
    return metrics
