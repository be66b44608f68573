"""`stetho evaluate`: a finished model, scored on other data."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stetho.data.cache import ClipReader, clips_of
from stetho.data.confounders import with_confounders
from stetho.data.examples import with_progress
from stetho.data.folds import Fold, make_folds
from stetho.data.settings import SplitSettings, TaskSettings
from stetho.edge.answers import Answer
from stetho.edge.decision import AggregationRule
from stetho.edge.errors import StethoError
from stetho.edge.spec import ModelSpec
from stetho.registry.locate import load_predictor, locate_model
from stetho.registry.ready import ready_model
from stetho.runs.background import BackgroundWorker
from stetho.runs.config.compose import read_config
from stetho.runs.config.unmarked_presets import FIRST_READY_MODELS, own_presets, traced_tuning
from stetho.runs.datasets import read_dataset
from stetho.runs.folder import RunFolder
from stetho.runs.writer import Plan, Predictions, Protocol, write_run
from stetho.settings import RunSettings
from stetho.targets import target_class, target_for
from stetho.targets.own_metrics import own_metrics
from stetho.training.finetune.known_patients import apply_policy
from stetho.training.progress import say
from stetho.training.robustness import disturb_finished


def evaluate_model(reference: str, config: Mapping[str, Any], own_task: bool, known_patients: str) -> Path:
    """Write a run folder for the model on config's dataset, under the model's task if `own_task`."""
    return write_run(Evaluation(reference, config, own_task, known_patients))


def stored_task(reference: str) -> dict[str, Any] | None:
    """The task that a model was trained for, with the keys that were added since. None if it stores none."""
    task = ModelSpec.load(locate_model(reference)).task
    return TaskSettings(**task).model_dump() if task else None


class Evaluation(Protocol):
    """Scores a finished model with its stored thresholds."""

    def __init__(
        self, reference: str, config: Mapping[str, Any], own_task: bool, known_patients: str
    ) -> None:
        self._reference, self._model = reference, load_predictor(reference)
        spec, settings = self._model.spec, RunSettings.from_config(config)
        task = TaskSettings(**spec.task) if own_task and spec.task else settings.task
        if task.kind != spec.kind:
            raise StethoError(
                f"{reference} predicts {spec.kind}, and task {task.name} is of the kind {task.kind}. Leave "
                "out `task=` and `task.kind=` to use the model's own."
            )
        data = target_class(task.kind).items_to_score(read_dataset(settings.dataset), task, spec.answers)
        if settings.split.method == "official":
            tested = np.concatenate([fold.test for fold in make_folds(data, settings.split)[0]])
            data = data.subset(np.sort(tested))
        data, self._known, self._same_sound = apply_policy(
            data, spec, reference, known_patients, settings.same_ids
        )
        for line in data.understood:
            say(line)
        self.settings, self.data = settings, (data := with_confounders(data, settings.confounders))
        metrics = own_metrics(settings.metrics, len(data.classes))
        self.target = replace(target_for(task, data, spec.audio), own_metrics=metrics)
        self.target.check_scoring()
        self.config = {"model": reference, "dataset": settings.dataset, "task": task.model_dump()}
        self._left_out = settings.split.by if settings.split.method == "leave_out" else None

    @cached_property
    def _answers(self) -> list[Answer]:
        reader, clips = ClipReader(), with_progress(clips_of(self.data.items), "Scoring")
        return [self._model.answer(*reader.read(clip)) for clip in clips]

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return np.stack([answer.probabilities for answer in self._answers])

    @cached_property
    def _parts(self) -> list[Fold]:
        """Each device or corpus that is judged on its own, or all items as one."""
        items, nobody = self.data.items, np.zeros(0, int)
        parts = items.groupby(self._left_out).indices if self._left_out else {"all": np.arange(len(items))}
        return [Fold(name, nobody, nobody, rows) for name, rows in parts.items()]

    def plan(self) -> Plan:
        spec, settings, known = self._model.spec, self.settings, self._known
        rules, tuned_on = _stored_rules(spec, self.target.task), _tuned_on(self._reference, spec)
        point = spec.joined_operating_point if "join" in rules else spec.operating_point
        leakage = {
            "test_items": len(known),
            "patient_in_training": int(known.sum()),
            "original_in_training": int(self._same_sound.sum()),
        }
        model = [
            spec.name,
            self._probabilities.round(6).tolist(),
            rules,
            spec.event_rule and asdict(spec.event_rule),
        ]
        scoring = [self.config["task"], settings.split.model_dump(), settings.fragility, settings.same_ids]
        scoring += filter(None, [settings.metrics, settings.confounders])
        return Plan(
            name=f"evaluation of {spec.name}",
            protocol="A finished model, scored without further training.",
            tested=np.arange(len(known)),
            deciding=[model, scoring, leakage, tuned_on],
            wanted_sensitivity=point.wanted_sensitivity if point and "threshold" in rules else None,
            wanted_specificity=point.wanted_specificity if point and "threshold" in rules else None,
            tuned_on=tuned_on,
            leakage=leakage if known.any() else None,
            held_out_by=self.data.corpus.apart_by,
            left_out=self._left_out,
            synthetic=spec.synthetic,
            notes=["The baselines are cross-validated within this corpus, which the model never was."],
            choices={"evaluated": self._reference},
            provenance={
                "fold_names": [part.name for part in self._parts] if self._left_out else None,
                **rules,
            },
        )

    def predict(self, folder: RunFolder, worker: BackgroundWorker) -> Predictions:
        items, answers, parts = self.data.items, self._answers, [part.test for part in self._parts]
        disturbed = disturb_finished(self._model, self.target, self.settings, items, parts, answers)
        return Predictions(
            items=items,
            folds=self._parts,
            test=[self._probabilities[rows] for rows in parts],
            validation=[],
            details=[
                own | self.target.details([answers[row] for row in rows])
                for rows, own in zip(parts, disturbed, strict=True)
            ],
            baseline_folds=self._baseline_folds(),
            event_rule=self._model.spec.event_rule,
        )

    def _baseline_folds(self) -> list[Fold]:
        """Baselines have no training corpus here, so they are cross-validated on the scored one."""
        patients, split = self.data.items.groupby("label")["group"].nunique(), self.settings.split
        if len(patients) < 2 or patients.min() < 2:
            return []
        folds = max(2, min(split.folds, patients.max()))
        return make_folds(self.data, SplitSettings(folds=folds, validation_share=0, seed=split.seed))[0]


def _stored_rules(spec: ModelSpec, task: TaskSettings) -> dict[str, Any]:
    """The model's thresholds. Those for examinations hold only for the aggregation that they were set for."""
    rules: dict[str, Any] = {"threshold": spec.operating_point and spec.operating_point.threshold}
    if not task.join:
        rules["class_weights"] = spec.class_weights
    else:
        rule, point = spec.join, spec.joined_operating_point
        if rule is None or rule.method != task.join:
            rule, point = AggregationRule(task.join, spec.classes, spec.normal_class), None
        rules = {
            "join": asdict(rule),
            "threshold": point and point.threshold,
            "recording_threshold": rules["threshold"],
        }
    rules |= target_class(task.kind).stored_rules(spec)
    return {name: rule for name, rule in rules.items() if rule is not None}


def _tuned_on(reference: str, spec: ModelSpec) -> list[Any]:
    """The model's `tuned_on`. If it stores none, that of the preset or the run that it came from."""
    if spec.tuned_on is not None:
        return spec.tuned_on
    if ready := ready_model(reference):
        return FIRST_READY_MODELS[ready.name]
    folder = locate_model(reference)
    if folder.name == "model" and (saved := folder.with_name("config.yaml")).is_file():
        return traced_tuning(read_config(saved), None, saved)
    # A bundle has only its name, which is "DATASET TASK PRESET ..." unless the user gave another.
    presets = (own_presets({"choices": {"experiment": word}}) for word in spec.name.split()[2:3])
    return next(presets, [])
