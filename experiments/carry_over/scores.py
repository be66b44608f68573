"""A detector's metrics on some of the recordings that a run tested, from the run's tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from stetho.evaluation.intervals import Estimate, Resampled
from stetho.evaluation.tables import ITEMS_FILE, read_table
from stetho.evaluation.truth import ANNOTATIONS_FILE, EVENTS_FILE, FINDINGS_FILE, TargetInfo, has_columns


def tested_recordings(run: Path) -> pd.DataFrame:
    """Each one's findings and `score`, with its corpus, device, group and whether it is `abnormal`."""
    target, items = TargetInfo.load(run), read_table(run / ITEMS_FILE)
    assert target is not None
    facts = items[["recording", "group", "corpus", "device"]].assign(abnormal=items["label"] == "abnormal")
    table = read_table(run / FINDINGS_FILE).merge(facts, on="recording")
    return table.assign(score=1 - (1 - table[[f"p_{name}" for name in target.signs]]).prod(axis=1))


def _resampled(table: pd.DataFrame, truth: np.ndarray, probability: pd.Series) -> Resampled:
    known, both = ~np.isnan(truth), np.stack([1 - probability, probability], axis=1)
    return Resampled(truth[known].astype(int), both[known], table["group"].to_numpy(str)[known], 0)


def recording_metrics(table: pd.DataFrame, threshold: float, findings: list[str]) -> dict[str, Estimate]:
    abnormal, flagged = table["abnormal"].to_numpy(), table["score"].to_numpy() >= threshold
    whole = _resampled(table, abnormal.astype(float), table["score"])
    metrics = {"normal flagged": whole.estimate_share(flagged, ~abnormal)}
    if abnormal.any():
        metrics["AUROC"] = whole.estimate_metric("auroc")
        metrics["abnormal flagged"] = whole.estimate_share(flagged, abnormal)
    for name, has in zip(findings, has_columns(table, findings).T, strict=True):
        metrics[f"AUROC, {name}"] = _resampled(table, has, table[f"p_{name}"]).estimate_metric("auroc")
    return metrics


def marked_breaths(run: Path, findings: list[str]) -> tuple[Estimate, Estimate]:
    """The shares of the adventitious breaths, and of the normal ones, that any event overlaps."""
    breaths = read_table(run / ANNOTATIONS_FILE).merge(
        tested_recordings(run)[["recording", "group"]], on="recording"
    )
    pairs = breaths.reset_index().merge(
        read_table(run / EVENTS_FILE), on="recording", suffixes=("", "_found")
    )
    overlapping = pairs[(pairs["start_found"] < pairs["end"]) & (pairs["end_found"] > pairs["start"])]
    marked, adventitious = (
        breaths.index.isin(overlapping["index"]),
        has_columns(breaths, findings).any(axis=1),
    )
    resampled = _resampled(breaths, adventitious.astype(float), pd.Series(marked, dtype=float))
    return resampled.estimate_share(marked, adventitious), resampled.estimate_share(marked, ~adventitious)
