"""AUROC within each corpus or database that a run tested, from its tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from stetho.evaluation.finding_tables import FINDINGS_FILE, MARKS_FILE, TargetInfo, has_columns
from stetho.evaluation.intervals import Estimate, Resampled
from stetho.evaluation.tables import read_table

ANY = "any finding"
Scores = dict[tuple[str, str], dict[str, Estimate]]  # (source, what is judged) -> question -> AUROC


def sources_of(items: pd.DataFrame) -> pd.Series:
    """The corpus, or for PhysioNet 2016 its database."""
    return items["corpus"].where(items["corpus"] != "physionet2016", "physionet2016 " + items["device"])


def _auroc(
    truth: pd.Series, probability: pd.Series, patients: pd.Series, parts: pd.Series | None = None
) -> Estimate:
    known = truth.notna()
    own = probability[known].to_numpy()
    resampled = Resampled(
        truth[known].to_numpy(int),
        np.stack([1 - own, own], axis=1),
        patients[known].to_numpy(str),
        0,
        parts=None if parts is None else parts[known].to_numpy(str),
    )
    return resampled.estimate(resampled.draws("auroc"))


def _questions(table: pd.DataFrame, signs: list[str], parts: pd.Series | None = None) -> dict[str, Estimate]:
    any_sign = 1 - (1 - table[[f"p_{name}" for name in signs]]).prod(axis=1)
    scores = {ANY: _auroc(table["abnormal"], any_sign, table["group"], parts)}
    for name in signs if len(signs) > 1 else ():
        has = pd.Series(has_columns(table, [name])[:, 0], table.index)
        scores[name] = _auroc(has, table[f"p_{name}"], table["group"])
    return scores


def read_scores(folder: Path, items: pd.DataFrame) -> Scores:
    """`items` describe the recordings in the folder's tables."""
    target = TargetInfo.load(folder)
    assert target is not None
    facts = items[["recording", "group"]].assign(
        source=sources_of(items), abnormal=items["label"] == "abnormal"
    )
    recordings = read_table(folder / FINDINGS_FILE).merge(facts, on="recording")
    scores = {
        (str(name), "recordings"): _questions(own, target.signs) for name, own in recordings.groupby("source")
    }
    if len(databases := recordings[recordings["source"].str.startswith("physionet2016")]):
        scores["physionet2016", "mean of its databases"] = _questions(
            databases, target.signs, databases["source"]
        )
    marks = read_table(folder / MARKS_FILE).merge(facts, on="recording")
    if len(cycles := marks[marks["source"] == "icbhi"]):
        cycles = cycles.assign(abnormal=has_columns(cycles, target.signs).any(axis=1))
        scores["icbhi", "breathing cycles"] = _questions(cycles, target.signs)
    return scores
