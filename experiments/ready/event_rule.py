"""The lung model's event rule."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from experiments.ready.sources import is_locked
from stetho.edge.events import EventRule
from stetho.edge.spec import ModelSpec
from stetho.evaluation.tables import read_table
from stetho.evaluation.truth import ANNOTATIONS_FILE, FINDINGS_FILE, has_columns

_NORMAL_MARKED = 0.1
_THRESHOLDS = np.arange(0.3, 0.9, 0.025).round(3).tolist()


def lung_event_rule(run: Path) -> EventRule | None:
    """The run's rule, with thresholds that mark most adventitious breaths and a tenth of the normal ones.

    They come from the folds' answers for SPRSound, without its locked patients. The run's own thresholds
    also serve ICBHI, which annotates only whole breathing cycles, and so they mark too much.
    """
    spec, patients = ModelSpec.load(run / "model"), read_table(run / FINDINGS_FILE)[["recording", "patient"]]
    breaths = read_table(run / ANNOTATIONS_FILE).merge(patients, on="recording")
    breaths = breaths[
        breaths["recording"].str.startswith("sprsound:") & ~is_locked(breaths["patient"], "sprsound")
    ]
    if breaths.empty or spec.event_rule is None:
        return spec.event_rule
    heard = breaths[[f"p_{name}" for name in spec.findings]].to_numpy()
    adventitious = has_columns(breaths, spec.findings).any(axis=1)

    def merit(thresholds: tuple[float, ...]) -> tuple[float, float]:
        marked = (heard >= thresholds).any(axis=1)
        return -max(marked[~adventitious].mean(), _NORMAL_MARKED), marked[adventitious].mean()

    best = max(product(_THRESHOLDS, repeat=len(spec.findings)), key=merit)
    return replace(spec.event_rule, thresholds=dict(zip(spec.findings, best, strict=True)))
