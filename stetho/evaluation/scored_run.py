"""A run folder's tables, checked against each other and turned into arrays."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stetho.edge.errors import StethoError
from stetho.evaluation.chance import against_chance
from stetho.evaluation.intervals import Resampled
from stetho.evaluation.metrics import poor_quality_class
from stetho.evaluation.run_info import RunInfo
from stetho.evaluation.tables import BASELINES_FILE, ITEMS_FILE, PREDICTIONS_FILE, VALIDATION_FILE, read_table


class Predictions(NamedTuple):
    labels: np.ndarray
    probabilities: np.ndarray
    folds: np.ndarray


@dataclass(frozen=True)
class ScoredRun:
    info: RunInfo
    items: pd.DataFrame  # the tested ones; every array here follows its rows
    folds: np.ndarray
    model: Resampled
    baselines: dict[str, np.ndarray]  # name -> probabilities
    validation: Predictions | None

    @cached_property
    def chance(self) -> dict[str, Any]:
        return against_chance(self.model, self.info.headline)

    @classmethod
    def load(cls, folder: Path) -> "ScoredRun":
        info = RunInfo.load(folder)
        path = folder / PREDICTIONS_FILE
        table = _read(path, ["recording", "fold", "label"])
        if table.empty:
            raise _damaged(path, "has no rows")
        tested = _predictions(table, info.classes, path)
        items = _read(folder / ITEMS_FILE, ["item", "recording", "patient", "group", "label", "fold"])
        items = items[items["fold"] >= 0].reset_index(drop=True)
        if any(items[name].tolist() != table[name].tolist() for name in ("recording", "label", "fold")):
            raise _damaged(path, f"does not list the tested rows of {ITEMS_FILE}")
        normal = info.classes.index(info.normal_class) if info.normal_class in info.classes else None
        groups = pd.factorize(items["group"], sort=True)[0]
        model = Resampled(
            tested.labels,
            tested.probabilities,
            groups,
            normal,
            poor_quality_class(info.classes),
            classes=info.classes,
            parts=tested.folds if info.left_out else None,
            cross_validated=len(np.unique(tested.folds)) > 1,
        )
        validation = None
        if (path := folder / VALIDATION_FILE).exists():
            validation = _predictions(_read(path, ["fold", "label"]), info.classes, path)
        baselines = _baselines(folder / BASELINES_FILE, items, info.classes)
        return cls(info, items, tested.folds, model, baselines, validation)


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    table = read_table(path)
    _require(table, columns, path)
    return table


def _require(table: pd.DataFrame, columns: list[str], path: Path) -> None:
    if missing := [name for name in columns if name not in table]:
        raise _damaged(path, f"has no column {missing[0]!r}")


def _predictions(table: pd.DataFrame, classes: list[str], path: Path) -> Predictions:
    labels = pd.Index(classes).get_indexer(table["label"])
    if (labels < 0).any():
        raise _damaged(path, f"has the label {table['label'][labels < 0].iloc[0]!r}, which is not a class")
    return Predictions(labels, _probabilities(table, "", classes, path), table["fold"].to_numpy())


def _probabilities(table: pd.DataFrame, prefix: str, classes: list[str], path: Path) -> np.ndarray:
    columns = [f"{prefix}p_{name}" for name in classes]
    _require(table, columns, path)
    values = table[columns].to_numpy(dtype=float)
    valid = ((values >= 0) & (values <= 1 + 1e-4)).all(axis=1)
    if not valid.all():
        raise _damaged(path, f"has a probability that is not from 0 to 1 on line {valid.argmin() + 2}")
    return values


def _baselines(path: Path, items: pd.DataFrame, classes: list[str]) -> dict[str, np.ndarray]:
    if not path.exists():
        return {}
    table = _read(path, ["item"])
    if len(table) != len(items):
        raise _damaged(path, f"has {len(table)} rows for {len(items)} tested items")
    names = dict.fromkeys(column.split(":p_")[0] for column in table if ":p_" in column)
    return {name: _probabilities(table, f"{name}:", classes, path) for name in names}


def _damaged(path: Path, fault: str) -> StethoError:
    return StethoError(f"{path} {fault}. Copy the run folder again, or repeat the run.")
