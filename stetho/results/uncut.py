"""Metrics on uncut recordings, for a model that was trained on annotated segments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stetho.edge.decision import abnormal_score, is_flagged
from stetho.evaluation.metrics import METRICS, is_abnormal
from stetho.evaluation.scored_run import ScoredRun
from stetho.evaluation.sections import Section, show
from stetho.evaluation.tables import UNCUT_FILE, read_table


def uncut_metrics(folder: Path, run: ScoredRun, point: dict[str, Any] | None) -> dict[str, Any] | None:
    """`events` judges each event by the window of its recording that lies nearest to it.

    `recordings` judges the answer for the whole recording, which is abnormal if any of its events is.
    """
    if not (folder / UNCUT_FILE).exists():
        return None
    run, table = run.recordings or run, read_table(folder / UNCUT_FILE)
    model, info = run.model, run.info
    in_window, whole = (
        table[[f"{part}:p_{name}" for name in info.classes]].to_numpy() for part in ("window", "recording")
    )
    events = model.with_probabilities(in_window, run.decide(in_window))
    metrics: dict[str, Any] = {"events": events.estimate_metric(info.headline), "recordings": None}
    if model.normal is None:
        return metrics
    recording = pd.factorize(table["recording"] + " " + table["fold"].astype(str))[0]
    first = np.unique(recording, return_index=True)[1]
    abnormal = np.bincount(recording, is_abnormal(model.labels, model.normal, model.poor_quality)) > 0
    score = abnormal_score(whole[first], model.normal)
    by_recording = replace(
        model.subset(first),
        labels=abnormal.astype(int),
        probabilities=np.stack([1 - score, score], axis=1),
        answers=None,  # those of a fitted rule are classes of events
        normal=0,
        poor_quality=None,
        classes=(),
    )
    metrics["recordings"] = {
        "count": len(first),
        **{name: by_recording.estimate_metric(name) for name in ("auroc", "balanced_accuracy")},
    }
    if point:
        flagged = is_flagged(score, point["threshold"])
        metrics["recordings"]["sensitivity"] = by_recording.estimate_share(flagged, abnormal)
        metrics["recordings"]["specificity"] = by_recording.estimate_share(~flagged, ~abnormal)
    return metrics


def uncut_sections(metrics: Mapping[str, Any]) -> Iterator[Section]:
    if uncut := metrics.get("uncut"):
        title, whole = METRICS[metrics["headline"]["metric"]], uncut["recordings"] or {}
        cut = (metrics["per_recording"] or metrics)["headline"]
        rows = [
            [f"events as they were cut: {title}", show(cut)],
            [f"events in an uncut window: {title}", show(uncut["events"])],
        ]
        rows += [
            [f"whole recordings: {METRICS[key]}", show(of)] for key, of in whole.items() if key in METRICS
        ]
        yield Section(
            "Without the cuts",
            "The model learned from events that a person cut out, and in use nobody does. A whole recording "
            "is abnormal if any of its events is. Sensitivity and specificity are at the model's threshold.",
            [["", "Value"], *rows],
        )
