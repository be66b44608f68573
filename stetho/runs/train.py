"""`stetho train`: cross-validation, followed by a final model on all patients."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stetho.corpora.patient_ids import OWN_TABLES
from stetho.data.folds import folds_fingerprint, holds_back_for_rules
from stetho.data.tasks import TaskData
from stetho.evaluation.metrics import METRICS
from stetho.evaluation.run_info import RunInfo
from stetho.runs.background import BackgroundWorker
from stetho.runs.datasets import load_data
from stetho.runs.final_model import CHECKED_ITEMS, sound_profile
from stetho.runs.folder import RunFolder
from stetho.runs.jobs import finish_jobs
from stetho.runs.provenance import code_fingerprint
from stetho.runs.tables import baselines_of
from stetho.runs.writer import FinalModel, Plan, Predictions, Protocol, write_run
from stetho.settings import RunSettings
from stetho.training.cross_validation import CrossValidation, FoldResult
from stetho.training.progress import EpochLoss, say

_FOLD_METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "icbhi_score", "auroc")
_FEW_PATIENTS = 80


def train(config: Mapping[str, Any], in_grid: bool = False, worker: BackgroundWorker | None = None) -> Path:
    """Run, or resume, the training that `config` describes, and return its folder.

    With `in_grid`, output_dir holds one folder per run.
    """
    settings, worker = RunSettings.from_config(config), worker or BackgroundWorker()
    cross = CrossValidation(settings, worker.data() or load_data(settings), uncut=True, fragility=True)
    return write_run(CrossValidated(cross, config), worker, in_grid)


class CrossValidated(Protocol):
    """Each item is predicted by the model of the fold that tests it."""

    def __init__(self, cross: CrossValidation, config: Mapping[str, Any]) -> None:
        self._cross = cross
        self.settings, self.data, self.target = cross.settings, cross.data, cross.target
        self.config = {**config, "features": cross.settings.features, "model": cross.settings.model}  # pinned

    def plan(self) -> Plan:
        cross, settings, split = self._cross, self.settings, self.settings.split
        leakage, choices = cross.leakage(), settings.main_choices()
        folds, code = folds_fingerprint(cross.folds), code_fingerprint(settings, len(self.data.classes))
        left_out = split.by if split.method == "leave_out" else None
        by_device = split.method == "patients" and split.whole_devices
        return Plan(
            name=settings.name or f"{choices['model']} {choices['features']} seed={settings.seed}",
            protocol=_split_sentence(cross),
            tested=cross.origins[np.concatenate([fold.test for fold in cross.folds])],
            deciding=[settings.deciding(), folds, code],
            wanted_sensitivity=settings.operating_point.wanted_sensitivity,
            wanted_specificity=settings.operating_point.specificity,
            tuned_on=settings.tuned_on,
            leakage=leakage if split.method == "published" or leakage["patient_in_training"] else None,
            held_out_by=self.data.corpus.apart_by if by_device else left_out,
            left_out=left_out,
            notes=cross.notes,
            choices={**choices, "parameters": f"{cross.parameters:,}", "seed": str(settings.seed)},
            provenance={
                "folds_fingerprint": folds,
                "code": code,
                **({"rules_from": "validation"} if holds_back_for_rules(cross.folds, split) else {}),
                "fold_names": [fold.name for fold in cross.folds],
            },
        )

    def announce(self, info: RunInfo) -> None:
        items = self.data.items
        patients = items.groupby("label")["patient"].nunique()
        by_class = ", ".join(f"{name} {patients[name]}" for name in info.classes)
        say(
            f"{info.dataset}{' (synthetic)' * info.synthetic}, task {info.task}: {len(items):,} {info.unit}s "
            f"of {items['patient'].nunique():,} patients ({by_class})"
        )
        say(f"{info.name}: {self._cross.parameters:,} parameters. {'LEAKY: ' * info.leaky}{info.protocol}")
        notes = (f"Note: {note}" for note in info.notes)
        for line in (*self.data.understood, *notes, *small_table_hints(self.settings, self.data)):
            say(line)

    def predict(self, folder: RunFolder, worker: BackgroundWorker) -> Predictions:
        cross, final = self._cross, self.settings.trainer.final_model
        results, classifier = finish_jobs(
            cross,
            folder,
            partial(self._report_fold, worker),
            final,
            _fill_cache,
            partial(self._log_epoch, worker),
        )
        if final and classifier is None:
            say("Training the final model on all patients")
            classifier = cross.fit_final(results)
        model = None
        if classifier is not None:
            model = FinalModel(classifier, self.data, cross.sample_of_originals(CHECKED_ITEMS))
        return Predictions(
            items=self.data.items.iloc[cross.origins].reset_index(drop=True),
            folds=cross.folds,
            test=[result.test for result in results],
            validation=[result.validation for result in results],
            details=[result.details for result in results],
            baseline_folds=cross.folds,
            curves=[result.curve for result in results],
            model=model,
            workers=cross.workers(),
        )

    def _log_epoch(self, worker: BackgroundWorker, loss: float) -> None:
        if isinstance(loss, EpochLoss) and loss.fold is not None:  # the final model has no curve
            worker.log_epoch(loss.fold, self._cross.folds[loss.fold].name, loss)

    def _report_fold(self, worker: BackgroundWorker, result: FoldResult, stored: bool) -> None:
        cross, curve, headline = self._cross, result.curve, self.settings.task.headline
        number = curve["fold"]
        names: tuple[str, ...] = headline, *_FOLD_METRICS
        has_rule = self.target.fits_rule or self.target.task.join
        if has_rule and holds_back_for_rules(cross.folds, self.settings.split):
            names = (headline := "auroc",)  # the others wait for the rule that the validation patients set
        scores = cross.score_folds(names, {number: result.test}, {number: result.details})
        worker.log_fold(cross.folds[number].name, curve, scores)
        score = "undefined" if math.isnan(scores[headline]) else f"{scores[headline]:.3f}"
        say(
            f"[{number + 1}/{len(cross.folds)}] {cross.folds[number].name}: {METRICS[headline]} {score}, "
            f"epoch {curve['best_epoch']} of {len(curve['train_loss'])} kept, "
            + ("resumed from the earlier attempt" if stored else f"{curve['seconds']:.0f} s")
        )


def _split_sentence(cross: CrossValidation) -> str:
    split, folds = cross.settings.split, len(cross.folds)
    if split.method == "published":
        shape = (
            f"{folds} random folds" if folds > 1 else f"One random split that tests {split.test_share:.0%}"
        )
        order = ", after augmenting and balancing" if split.copies_first else ""
        return f"{shape} of the items, ignoring patients{order}."
    return {
        "patients": f"{folds} stratified folds with patients kept apart."
        + " Recordings that name no patient stay with their device." * split.whole_devices,
        "official": "The training and test parts that the data comes with.",
        "leave_out": f"Each {split.by} tested in turn, after training on the patients of the others.",
    }[split.method]


def _fill_cache(cross: CrossValidation) -> None:
    """Compute, while the folds train, what the writer will ask for afterwards."""
    items = cross.data.items.iloc[cross.origins].reset_index(drop=True)
    baselines_of(items, cross.data.classes, cross.folds)
    if cross.settings.trainer.final_model:
        sound_profile(cross.data)


def small_table_hints(settings: RunSettings, data: TaskData) -> list[str]:
    patients = data.items["patient"].nunique()
    if settings.init or data.corpus.name != OWN_TABLES or patients > _FEW_PATIENTS:
        return []
    return [
        f"Hint: with {patients} patients, starting from a ready model may score higher. Try it again with "
        "init=builtin:lungs or init=builtin:heart, and rank the two runs with `stetho compare`."
    ]
