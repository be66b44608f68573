"""How a model's answers move when the sound is disturbed, against its clean answers for the same items."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stetho.edge.errors import StethoError
from stetho.evaluation.event_counts import event_scores
from stetho.evaluation.examinations import Examinations, answers_by
from stetho.evaluation.finding_tables import (
    FINDINGS_FILE,
    MARKS_FILE,
    TargetInfo,
    Truth,
    has_columns,
    stretches_of,
)
from stetho.evaluation.intervals import Estimate, Resampled, rounded
from stetho.evaluation.metrics import is_abnormal, mean_of_defined
from stetho.evaluation.operating_point import thresholds_by_row
from stetho.evaluation.scored_run import ScoredRun
from stetho.evaluation.tables import read_table

FRAGILITY_FILE, FRAGILITY_EVENTS_FILE = "fragility.csv", "fragility_events.csv"
CLEAN = "none"


def fragility_figures(folder: Path, run: ScoredRun) -> dict[str, Any] | None:
    """Every answer is read by the rule that judged that item's clean answer in the run's other figures."""
    if not (folder / FRAGILITY_FILE).exists():
        return None
    single = run.recordings or run
    tables, places = _read(folder / FRAGILITY_FILE, single)
    if not len(places):
        return None
    rows = places if run.examinations is None else pd.unique(run.examinations.of_item[places])
    answered = _answering(run, places, rows)
    models = {name: answered(table) for name, table in tables.items()}
    thresholds = thresholds_by_row(run)
    thresholds = None if thresholds is None else thresholds[rows]
    clean, figures = models[CLEAN], {}
    clean_score = clean.draws(run.info.headline)
    for name, model in models.items():
        score = model.draws(run.info.headline)
        figures[name] = {"score": model.estimate(score), **_at_threshold(model, thresholds)}
        if name != CLEAN:
            figures[name] |= {
                "score_change": model.estimate(score - clean_score),
                "answers_changed": _share(model, _decided(model, thresholds) != _decided(clean, thresholds)),
                "labels_changed": _share(model, model.said != clean.said),
            }
    if target := TargetInfo.load(folder):
        has = has_columns(read_table(folder / FINDINGS_FILE), target.findings)
        recordings, has = single.model.subset(places), has[places]
        for name, table in tables.items():
            figures[name]["finding_auroc"] = _finding_auroc(recordings, target, has, table)
        if (folder / FRAGILITY_EVENTS_FILE).exists():
            for name, overlap in _overlap_f1(folder, recordings, target, has, tables).items():
                figures[name]["overlap_f1"] = overlap
    return {
        "items": len(rows),
        "patients": int(run.items["patient"].iloc[rows].nunique()),
        "at_threshold": thresholds is not None,
        "clean": figures.pop(CLEAN),
        "disturbances": figures,
    }


def _read(path: Path, run: ScoredRun) -> tuple[dict[str, pd.DataFrame], np.ndarray]:
    """The rows of each disturbance, and the places of their items among those tested."""
    table, columns = read_table(path), [f"p_{name}" for name in run.info.classes]
    if {"item", "disturbance", *columns} <= set(table) and np.isfinite(table[columns]).all(axis=None):
        tables = {str(name): own for name, own in table.groupby("disturbance", sort=False)}
        items = [own["item"].tolist() for own in tables.values()]
        if CLEAN in tables and len(tables) > 1 and all(own == items[0] for own in items):
            places = pd.Index(run.items["item"]).get_indexer(items[0])
            return {name: own[places >= 0] for name, own in tables.items()}, places[places >= 0]
    raise StethoError(
        f"{path} does not give the same tested items under each disturbance. Copy the run folder again, or "
        "repeat the run."
    )


def _answering(run: ScoredRun, places: np.ndarray, rows: np.ndarray) -> Callable[[pd.DataFrame], Resampled]:
    """From one disturbance's table to the answers for `rows`, which are examinations if the run joins."""
    sample, columns = run.model.subset(rows), [f"p_{name}" for name in run.info.classes]
    if run.examinations is None or run.recordings is None:
        return lambda table: sample.with_probabilities(table[columns].to_numpy())
    examinations = Examinations.of(run.recordings.items.iloc[places], run.examinations.rule)
    rules = [(judged[rows], rule) for judged, rule in run.judging_rules]

    def joined(table: pd.DataFrame) -> Resampled:
        probabilities = examinations.join(table[columns].to_numpy())
        return sample.with_probabilities(probabilities, answers_by(rules, probabilities))

    return joined


def _flagged(model: Resampled, thresholds: np.ndarray) -> np.ndarray:
    return 1 - model.probabilities[:, model.normal] >= thresholds


def _decided(model: Resampled, thresholds: np.ndarray | None) -> np.ndarray:
    """The label; or, with a threshold, whether it flags the item and, if so, the likeliest other class."""
    if thresholds is None:
        return model.said
    others = np.where(np.arange(model.probabilities.shape[1]) == model.normal, -1, model.probabilities)
    return np.where(_flagged(model, thresholds), others.argmax(axis=1), -1)


def _at_threshold(model: Resampled, thresholds: np.ndarray | None) -> dict[str, Estimate]:
    if thresholds is None or model.normal is None:
        return {}
    flagged, ill = _flagged(model, thresholds), is_abnormal(model.labels, model.normal, model.poor_quality)
    return {
        "sensitivity": model.estimate(model.share(flagged, ill)),
        "specificity": model.estimate(model.share(~flagged, model.labels == model.normal)),
    }


def _share(model: Resampled, changed: np.ndarray) -> Estimate:
    """Resamples never show a change that no patient had, so the interval reaches at least what luck hides."""
    share = model.estimate(model.share(changed, np.ones(len(changed), bool)))
    if share["low"] is not None and share["high"] is not None:
        unseen = rounded(1 - 0.025 ** (1 / len(model.group_weights)))  # the exact bound for none of so many
        share["low"], share["high"] = min(share["low"], rounded(1 - unseen)), max(share["high"], unseen)
    return share


def _finding_auroc(model: Resampled, target: TargetInfo, has: np.ndarray, table: pd.DataFrame) -> Estimate:
    draws = []
    for at, name in enumerate(target.findings):
        if name in target.signs:
            found = table[f"finding:p_{name}"].to_numpy()
            own = replace(
                model,
                labels=(has[:, at] == 1).astype(int),
                probabilities=np.stack([1 - found, found], axis=1),
                item_weights=np.isfinite(has[:, at]).astype(float),
            )
            draws.append(own.draws("auroc"))
    return _mean_over_findings(model, draws)


def _overlap_f1(
    folder: Path, model: Resampled, target: TargetInfo, has: np.ndarray, tables: dict[str, pd.DataFrame]
) -> dict[str, Estimate]:
    place = pd.Index(tables[CLEAN]["item"]).get_indexer
    marks, events = (read_table(folder / name) for name in (MARKS_FILE, FRAGILITY_EVENTS_FILE))
    marks, events = (own.assign(item=place(own["item"])).query("item >= 0") for own in (marks, events))
    truth = Truth(target, has, marks)
    draws: dict[str, list[np.ndarray]] = {name: [] for name in tables}
    for finding in np.array(target.findings)[truth.is_marked.any(axis=0)]:
        reference, own = truth.reference([finding]), events[events["label"] == finding]
        for name in tables:
            counts = reference.count(stretches_of(own[own["disturbance"] == name]).merged())
            draws[name].append(event_scores(model.summed(counts))["overlap_f1"])
    return {name: _mean_over_findings(model, own) for name, own in draws.items()}


def _mean_over_findings(model: Resampled, draws: list[np.ndarray]) -> Estimate:
    return model.estimate(mean_of_defined(np.stack(draws, axis=-1)) if draws else np.array([np.nan]))
