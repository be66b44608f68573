"""Answers a sample of the tested items again under each disturbance, and writes those answers down."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stetho.data.cache import ClipReader, FeatureCache, clips_of
from stetho.data.disturbances import DISTURBANCES, disturb
from stetho.data.examples import with_progress
from stetho.data.folds import Fold
from stetho.edge.answers import Answer, ClassAnswers
from stetho.edge.events import EventRule
from stetho.edge.predictor import Predictor
from stetho.evaluation.finding_tables import TargetInfo
from stetho.evaluation.fragility import CLEAN, FRAGILITY_EVENTS_FILE, FRAGILITY_FILE
from stetho.evaluation.tables import write_table
from stetho.models.classifier import Classifier
from stetho.training._fragility_sample import choose_sample, training_work
from stetho.training._work import Work
from stetho.training.class_target import Details, Tested
from stetho.training.fit import probabilities_by_window
from stetho.training.settings import RunSettings

_CONDITIONS = (CLEAN, *DISTURBANCES)
# Keys of a fold's details. The arrays are flat, so that a fold with no chosen item joins the others.
_CHOSEN, _SCORES, _STEPS, _CURVES = (f"fragility_{key}" for key in ("chosen", "scores", "steps", "curves"))


def disturb_fold(
    classifier: Classifier,
    cache: FeatureCache,
    settings: RunSettings,
    items: pd.DataFrame,
    folds: Sequence[Fold],
    number: int,
    trainings: int = 1,
) -> Details:
    """What a fold adds to its details. `folds` count the rows of `items`, and trained `trainings` times."""
    if not settings.fragility:
        return {}
    work, kind = Work.of(cache.audio, classifier), classifier.answers
    training = trainings * training_work(work, settings, items, kind.classes, folds)
    parts = [fold.test for fold in folds]
    chosen = choose_sample(work, settings, items, parts, kind, settings.task.join, training)[number]
    sample, answers = items.iloc[parts[number][chosen]], []
    for clip, seconds in zip(with_progress(clips_of(sample), "Fragility"), sample["duration"], strict=True):
        by_window = probabilities_by_window(classifier, [cache.features(clip), *cache.disturbed(clip)])
        answers += [kind.answer(own, seconds) for own in by_window]
    return _as_details(chosen, answers)


def disturb_finished(
    model: Predictor,
    settings: RunSettings,
    items: pd.DataFrame,
    parts: Sequence[np.ndarray],
    clean: Sequence[Answer],
    join: str | None,
) -> list[Details]:
    """The same for each part that a finished model is scored on. `clean` are its answers for `items`."""
    if not settings.fragility:
        return [{} for _ in parts]
    work, reader = Work.of(model.spec.audio, getattr(model, "classifier", None)), ClipReader()
    masks, details = choose_sample(work, settings, items, parts, model.spec.answers, join), []
    for rows, chosen in zip(parts, masks, strict=True):
        clips, answers = with_progress(clips_of(items.iloc[rows[chosen]]), "Fragility"), []
        for row, clip in zip(rows[chosen], clips, strict=True):
            samples, rate = reader.read(clip)
            answers += [clean[row], *(model.answer(sound, rate) for sound in disturb(samples, rate))]
        details.append(_as_details(chosen, answers))
    return details


def _as_details(chosen: np.ndarray, answers: list[Answer]) -> Details:
    scores = [part for own in answers for part in (own.probabilities, own.findings) if part is not None]
    curves = [own.along_time.ravel() for own in answers if own.along_time is not None]
    return {
        _CHOSEN: chosen,
        _SCORES: np.concatenate([np.zeros(0), *scores]),
        _STEPS: np.array([len(curve) for curve in curves], int),
        _CURVES: np.concatenate([np.zeros(0, np.float32), *curves]),
    }


def write_fragility(folder: Path, tested: Tested, kind: ClassAnswers) -> None:
    """Call it after the target has written its own tables, which hold the rule that finds events."""
    details = tested.details
    if _CHOSEN not in details or not details[_CHOSEN].any():
        return
    items = tested.items.iloc[np.repeat(np.flatnonzero(details[_CHOSEN]), len(_CONDITIONS))]
    table = items[["recording", "patient", "fold", "label"]].rename_axis("item").reset_index()
    table["disturbance"] = np.resize(_CONDITIONS, len(table))
    columns = [*(f"p_{name}" for name in kind.classes), *(f"finding:p_{name}" for name in kind.findings)]
    table[columns] = details[_SCORES].reshape(len(table), -1)
    write_table(folder / FRAGILITY_FILE, table.sort_values("item", kind="stable"))

    if (target := TargetInfo.load(folder)) and target.event_rule:
        rule, curves = (
            EventRule(**target.event_rule),
            np.split(details[_CURVES], details[_STEPS].cumsum()[:-1]),
        )
        names = table[["item", "recording", "disturbance"]]
        found = [
            (*name, event.label, event.start, event.end, event.probability)
            for name, curve, lead in zip(names.itertuples(index=False), curves, items["lead"], strict=True)
            for event in rule.events(kind.findings, curve.reshape(len(kind.findings), -1), lead)
        ]
        events = pd.DataFrame(found, columns=[*names, "label", "start", "end", "probability"])
        write_table(folder / FRAGILITY_EVENTS_FILE, events.sort_values("item", kind="stable"))
