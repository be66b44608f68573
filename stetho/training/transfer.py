"""Scores a finished model on another corpus."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stetho.corpora.table import Corpus
from stetho.data.cache import ClipReader, clips_of
from stetho.data.examples import with_progress
from stetho.data.folds import make_folds
from stetho.data.settings import SplitSettings, TaskSettings
from stetho.data.tasks import TaskData, find_class, label_items, table_for
from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest, write_text
from stetho.edge.spec import ModelSpec
from stetho.evaluation.report import write_report
from stetho.evaluation.results import evaluate_run
from stetho.evaluation.run_info import RunInfo
from stetho.registry.locate import load_predictor
from stetho.registry.tracking import TrackedRun
from stetho.training._known_patients import apply_policy
from stetho.training.compose import flatten
from stetho.training.datasets import read_dataset
from stetho.training.provenance import git_commit, package_versions
from stetho.training.run_folder import RunFolder, slug
from stetho.training.settings import RunSettings
from stetho.training.tables import write_baselines, write_predictions


def _in_model_classes(corpus: Corpus, task: TaskSettings, spec: ModelSpec) -> TaskData:
    if task.classes:
        # A user's table may name the classes themselves.
        task = task.model_copy(
            update={"classes": {c: [c, *patterns] for c, patterns in task.classes.items()}}
        )
    items, notes = label_items(corpus, task)
    labelled = int((table_for(corpus, task)["path"] != "").sum())
    known = items["label"].map(lambda label: find_class(label, spec.classes))
    foreign = ", ".join(sorted(set(items["label"][known.isna()])))
    # One class alone still has a recall. But a "normal" among labels of another kind means something else.
    if known.isna().all() or (known.dropna().eq(spec.normal_class).all() and known.count() < labelled):
        raise StethoError(
            f"The model knows {', '.join(spec.classes)}, and task {task.name} gives {corpus.name} "
            f"{', '.join(sorted(set(items['label'])))}: too little in common. Choose another task, or "
            "map the labels with task.classes."
        )
    if foreign:
        notes.append(f"Left out, as the model has no such class: {foreign}.")
    items = items.assign(label=known).dropna(subset="label").reset_index(drop=True)
    return TaskData(corpus, items, spec.classes, spec.normal_class, notes)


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
    data = _in_model_classes(read_dataset(settings.dataset), task, spec)
    if settings.split.method == "official":
        tested = np.concatenate([fold.test for fold in make_folds(data, settings.split)[0]])
        data = data.subset(np.sort(tested))
    same_ids = bool(settings.dataset.get("same_ids_same_patients", True))
    data, known, heard = apply_policy(data, spec, reference, known_patients, same_ids)

    reader, clips = ClipReader(), with_progress(clips_of(data.items), "Scoring")
    scores = np.stack(
        [model.window_probabilities(*reader.read(clip)).mean(axis=0, dtype=float) for clip in clips]
    )
    point = spec.operating_point
    identity = value_digest([spec.name, data.fingerprint(), scores.round(6).tolist()])[:16]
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
            **({"threshold": point.threshold} if point else {}),
        },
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
                write_predictions(folder.path, data.items, spec.classes, [np.arange(len(scores))], [scores])
                _write_baselines_within(folder.path, data, settings.split)
                info.save(folder.path)
                metrics = evaluate_run(folder.path)
                write_report(folder.path)
                tracked.log_results(folder.path, metrics)
            folder.finish()
    return folder.path
