"""Scores a finished model on another corpus."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stetho.data.cache import ClipReader, clips_of
from stetho.data.examples import with_progress
from stetho.data.folds import make_folds
from stetho.data.model_classes import in_model_classes
from stetho.data.settings import SplitSettings, TaskSettings
from stetho.data.tasks import TaskData
from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest, write_text
from stetho.edge.joining import JoinRule
from stetho.edge.spec import ModelSpec
from stetho.evaluation.report import write_report
from stetho.evaluation.results import evaluate_run
from stetho.evaluation.run_info import RunInfo
from stetho.registry.locate import load_predictor
from stetho.registry.tracking import TrackedRun
from stetho.training._fragility import disturb_finished, write_fragility
from stetho.training._known_patients import apply_policy
from stetho.training.class_target import Tested
from stetho.training.compose import flatten
from stetho.training.datasets import read_dataset
from stetho.training.provenance import git_commit, package_versions
from stetho.training.run import say
from stetho.training.run_folder import RunFolder, slug
from stetho.training.settings import RunSettings
from stetho.training.tables import write_baselines, write_predictions
from stetho.training.targets import target_for


def _tested_parts(data: TaskData, left_out: str | None) -> list[np.ndarray]:
    """The rows of each device or corpus that is judged on its own, or all as one."""
    if left_out is None:
        return [np.arange(len(data.items))]
    return list(data.items.groupby(left_out).indices.values())


def _stored_rules(spec: ModelSpec, task: TaskSettings) -> dict[str, Any]:
    """The model's own rules. Evaluation applies them, and fits none."""
    rules: dict[str, Any] = {"threshold": spec.operating_point and spec.operating_point.threshold}
    if task.join:
        joined, rule = (
            spec.joined_operating_point,
            spec.join or JoinRule("mean", spec.classes, spec.normal_class),
        )
        return {
            "join": asdict(rule),
            "threshold": joined and joined.threshold,
            "recording_threshold": rules["threshold"],
        }
    return rules


def _write_baselines_within(folder: Path, data: TaskData, split: SplitSettings) -> None:
    """Baselines have no training corpus here, so they are cross-validated on the scored one."""
    patients = data.items.groupby("label")["group"].nunique()
    if len(patients) >= 2 and patients.min() >= 2:
        within = SplitSettings(
            folds=max(2, min(split.folds, patients.max())), validation_share=0, seed=split.seed
        )
        write_baselines(folder, data.items, data.classes, make_folds(data, within)[0])


def evaluate_model(reference: str, config: Mapping[str, Any], own_task: bool, known_patients: str) -> Path:
    """Write a run folder for the model on config's dataset, under the model's task if `own_task`."""
    model = load_predictor(reference)
    spec, settings = model.spec, RunSettings.from_config(config)
    task = TaskSettings(**spec.task) if own_task and spec.task else settings.task
    if task.kind != spec.kind:
        raise StethoError(
            f"{reference} predicts {spec.kind}, and task {task.name} is of the kind {task.kind}. Leave out "
            "`task=` to use the model's own."
        )
    data = in_model_classes(
        read_dataset(settings.dataset), task, spec.classes, spec.normal_class, spec.findings
    )
    if settings.split.method == "official":
        tested = np.concatenate([fold.test for fold in make_folds(data, settings.split)[0]])
        data = data.subset(np.sort(tested))
    same_ids = bool(settings.dataset.get("same_ids_same_patients", True))
    data, known, heard = apply_policy(data, spec, reference, known_patients, same_ids)

    for line in data.understood:
        say(line)
    target = target_for(task, data, spec.audio)
    target.examinations(data.items)  # refuses labels that cannot be joined

    reader, clips = ClipReader(), with_progress(clips_of(data.items), "Scoring")
    answers = [model.answer(*reader.read(clip)) for clip in clips]
    scores = np.stack([answer.probabilities for answer in answers])
    left_out = settings.split.by if settings.split.method == "leave_out" else None
    parts, rules = _tested_parts(data, left_out), _stored_rules(spec, task)
    point = spec.operating_point if rules["threshold"] is not None else None
    deciding = [spec.name, data.fingerprint(), scores.round(6).tolist(), left_out, rules, settings.fragility]
    identity = value_digest(deciding)[:16]
    leakage = {"patient_in_training": int(known.sum()), "original_in_training": int(heard.sum())}
    info = RunInfo(
        name=f"evaluation of {spec.name}",
        dataset=data.corpus.name,
        task=task.name,
        classes=spec.classes,
        normal_class=spec.normal_class,
        unit=data.unit,
        headline=task.headline,
        protocol="A finished model, scored without further training.",
        credit=data.corpus.credit,
        synthetic=data.corpus.synthetic or spec.synthetic,
        leaky=bool(known.any()) or not (data.corpus.patients_known or data.corpus.apart_by),
        leakage={"test_items": len(known), **leakage} if known.any() else None,
        wanted_sensitivity=point.wanted_sensitivity if point else None,
        notes=[
            *data.notes,
            "The baselines are cross-validated within this corpus, which the model never was.",
        ],
        settings={"evaluated": reference},
        provenance={
            "identity": identity,
            "data_fingerprint": data.fingerprint(),
            "git_commit": git_commit(),
            "versions": package_versions(),
            "fold_names": [data.items[left_out].iloc[rows[0]] for rows in parts] if left_out else None,
            **{name: rule for name, rule in rules.items() if rule is not None},
        },
        left_out=left_out,
        join=rules["join"]["method"] if task.join else None,
    )
    default = Path("runs") / f"{slug(f'{info.dataset} {info.name}')}-{identity[:8]}"
    folder = RunFolder(Path(settings.output_dir or default).expanduser(), identity)
    used = {"model": reference, "dataset": settings.dataset, "task": task.model_dump()}
    experiment = settings.tracking.experiment or f"{info.dataset}/{info.task}"
    with folder.claim(settings.overwrite):
        if not folder.finished:
            with TrackedRun.start(info, experiment, flatten(used)) as tracked:
                write_text(
                    folder.path / "config.yaml", yaml.safe_dump(used, sort_keys=False, allow_unicode=True)
                )
                write_predictions(
                    folder.path, data.items, spec.classes, parts, [scores[rows] for rows in parts]
                )
                details = disturb_finished(model, settings, data.items, parts, answers, task.join)
                for rows, own in zip(parts, details, strict=True):
                    own |= target.details([answers[row] for row in rows])
                scored = Tested.of(data.items, parts, details)
                target.write_tables(folder.path, scored, spec.event_rule)
                write_fragility(folder.path, scored, spec.answers)
                _write_baselines_within(folder.path, data, settings.split)
                info.save(folder.path)
                metrics = evaluate_run(folder.path)
                write_report(folder.path)
                tracked.log_results(folder.path, metrics)
            folder.finish()
    return folder.path
