"""Saves a run's final model, and proves that the saved one is the one that was trained."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stetho.data.cache import ClipReader, FeatureCache, clips_of
from stetho.data.examples import Example
from stetho.data.tasks import TaskData, evenly_spread
from stetho.edge.errors import StethoError
from stetho.edge.events import EventRule
from stetho.edge.joining import JoinRule
from stetho.edge.spec import OperatingPoint
from stetho.edge.windows import heard_seconds
from stetho.evaluation.run_info import RunInfo
from stetho.models.classifier import Classifier
from stetho.models.trained import TrainedModel
from stetho.training.final_model import model_spec
from stetho.training.fit import predict_examples
from stetho.training.settings import RunSettings

CHECKED_ITEMS = 16
_ROUNDING = 2e-3  # in a probability; batches of other sizes round differently


def save_model(
    folder: Path,
    classifier: Classifier,
    settings: RunSettings,
    data: TaskData,
    info: RunInfo,
    metrics: dict[str, Any],
) -> None:
    """With the rules that `metrics` reports on, and what each of them reached."""
    spec = model_spec(settings, data, info, None)
    if target := metrics.get("target"):
        rule = target["event_rule"] and EventRule(**target["event_rule"])
        names = {key: target[key] for key in ("kind", "findings", "normal_events", "beat")}
        spec = replace(spec, event_rule=rule, **names)
    judged = _measured(metrics["operating_point"])
    if rule := metrics.get("join"):
        alone = _measured(metrics["per_recording"]["operating_point"])
        spec = replace(spec, join=JoinRule(**rule), joined_operating_point=judged, operating_point=alone)
    else:
        spec = replace(spec, operating_point=judged)
    TrainedModel(spec, classifier).save(folder)


def _measured(point: dict[str, Any] | None) -> OperatingPoint | None:
    keys = ("threshold", "wanted_sensitivity", "sensitivity", "specificity")
    return None if point is None else OperatingPoint(*(point[key] for key in keys))


def check_saved_model(
    folder: Path, classifier: Classifier, settings: RunSettings, data: TaskData, sample: list[Example] | None
) -> None:
    """Load the model as a user would, and give it raw files. One that answers differently is removed."""
    clips = clips_of(data.items)
    if sample is None:
        cache = FeatureCache(settings.audio_spec(), settings.features)
        rows = evenly_spread(len(clips), CHECKED_ITEMS)
        sample = [Example(cache.features(clips[row]), 0, row) for row in rows]
    saved, reader = TrainedModel.load(folder), ClipReader()
    found, expected = [], []
    for example in sample:
        samples, rate = reader.read(clips[example.origin])
        found.append(saved.class_probabilities(samples, rate))
        expected.append(replace(example, seconds=heard_seconds(samples, rate)[1]))  # to the sample
    differences = np.abs(np.stack(found) - predict_examples(classifier, expected)).max(axis=1)
    if not (differences <= _ROUNDING).all():
        worst = int(np.nan_to_num(differences, nan=np.inf).argmax())
        shutil.rmtree(folder)
        raise StethoError(
            f"The saved model does not answer as the trained one did: for {clips[sample[worst].origin].path} "
            f"a probability differs by {differences[worst]:.2g}, so the model is not kept. The usual cause "
            f"is a value in {settings.model['_target_']} or {settings.features['_target_']} that is random "
            "and not saved: keep it in a parameter or in a buffer (register_buffer). If there is none, the "
            "file changed during the run, or the cache is damaged: delete cache/ under STETHO_HOME."
        )
