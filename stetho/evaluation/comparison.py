"""The model against chance and against each baseline, on the same resamples of the same patients."""

from typing import Any

import numpy as np

from stetho.evaluation.baselines import ALL_METADATA, FLOOR, MAJORITY
from stetho.evaluation.intervals import Estimate, Resampled
from stetho.evaluation.metrics import is_abnormal, ratio
from stetho.evaluation.scored_run import ScoredRun

_TITLES = {
    MAJORITY: "majority class",
    FLOOR: "log-mel floor",
    ALL_METADATA: "all metadata",
    "sample_rate": "sample rate alone",
}
_NORMAL_AGAINST_REST = ("sensitivity", "specificity", "icbhi_score", "harmonic_score", "sprsound_score")
# Several baselines are tried. With 95% intervals, one would look informative by luck in one run of seven.
_INFORMATIVE_INTERVAL = 99
_INFORMATIVE_SHARE = 0.1  # of the way from chance to perfect


def compare_with_baselines(run: ScoredRun) -> dict[str, dict[str, Any]]:
    """Each baseline's headline figure, the model's lead over it, and whether that lead is real."""
    model, metric = run.model, run.info.headline
    constant = np.zeros_like(model.probabilities)
    constant[:, np.bincount(model.labels).argmax()] = 1
    least = model.with_probabilities(constant).draws(metric)[0]
    compared = {}
    for name, probabilities in {MAJORITY: constant, **run.baselines}.items():
        kind = name if name in (MAJORITY, FLOOR) else "no_audio"
        if kind == MAJORITY:
            probabilities = np.eye(constant.shape[1])[probabilities.argmax(axis=1)]
        fitted = model.with_probabilities(probabilities)
        decided = _decided_for_headline(fitted, run) if kind == "no_audio" else fitted
        # Holding a fold out tilts the training side against it, which drags a useless baseline under
        # chance. A lead over that would flatter the model, so no baseline counts for less than a constant.
        raised = bool(decided.draws(metric)[0] < least - 1e-9)
        draws = (model.with_probabilities(constant) if raised else decided).draws(metric)
        difference = model.estimate(model.draws(metric) - draws)
        compared[name] = {
            "title": _TITLES.get(name, f"{name} alone"),
            "kind": kind,
            **model.estimate(draws),
            "fitted_value": model.estimate(decided.draws(metric))["value"],
            "raised": raised,
            "difference": difference,
            "beaten": _is_above(difference, 0),
            "informative": kind != MAJORITY and _is_informative(fitted, metric),
        }
    return compared


def verdict(run: ScoredRun, baselines: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The answers that gates read. A comparison that was not made is None."""
    no_audio = [name for name in strongest_first(baselines) if baselines[name]["kind"] == "no_audio"]
    unbeaten = [name for name in no_audio if not baselines[name]["beaten"]]
    return {
        "above_chance": _is_above(*_against_chance(run.model, run.info.headline)),
        "beats_majority": baselines[MAJORITY]["beaten"],
        "beats_no_audio": not unbeaten if no_audio else None,
        "beats_floor": baselines[FLOOR]["beaten"] if FLOOR in baselines else None,
        "best_no_audio": no_audio[0] if no_audio else None,
        "shortcuts": [name for name in unbeaten if baselines[name]["informative"]],
    }


def strongest_first(baselines: dict[str, dict[str, Any]]) -> list[str]:
    """On a tie, a single column comes before all of them together: it says more about the cause."""
    return sorted(baselines, key=lambda name: (-(baselines[name]["value"] or 0), name == ALL_METADATA))


def chance_metric(headline: str) -> str:
    """A metric on which every way of guessing scores the same, as is not so for F1 or a harmonic score."""
    return "auroc" if headline == "auroc" else "balanced_accuracy"


def _against_chance(scored: Resampled, headline: str, percent: float = 95) -> tuple[Estimate, float]:
    metric = chance_metric(headline)
    chance = 0.5 if metric == "auroc" else 1 / len(np.unique(scored.labels))
    return scored.estimate(scored.draws(metric), percent), chance


def _is_informative(scored: Resampled, headline: str) -> bool:
    figure, chance = _against_chance(scored, headline, _INFORMATIVE_INTERVAL)
    return _is_above(figure, chance) and (figure["value"] or 0) >= chance + _INFORMATIVE_SHARE * (1 - chance)


def _is_above(figure: Estimate, level: float) -> bool:
    return figure["low"] is not None and figure["low"] > level + 1e-9


def _decided_for_headline(fitted: Resampled, run: ScoredRun) -> Resampled:
    """Baselines weigh classes equally. Where the headline does not, give them the weights that it rewards."""
    shares, metric, normal = run.baselines.get(MAJORITY), run.info.headline, fitted.normal
    if shares is None:
        return fitted
    if metric == "accuracy":
        return fitted.with_probabilities(fitted.probabilities * shares)
    if metric in _NORMAL_AGAINST_REST and normal is not None and shares.shape[1] > 2:
        abnormal = shares * is_abnormal(np.arange(shares.shape[1]), normal, fitted.poor_quality)
        weights = np.nan_to_num(ratio(abnormal, abnormal.sum(axis=1, keepdims=True)))
        weights[:, normal] = 1
        return fitted.with_probabilities(fitted.probabilities * weights)
    return fitted
