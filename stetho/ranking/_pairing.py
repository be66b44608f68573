"""A config's figure, and its difference from another's, as the mean over its seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from stetho.evaluation.chance import too_few_patients
from stetho.evaluation.intervals import Estimate, rounded
from stetho.ranking._runs import Member
from stetho.registry.head_to_head import NotComparable, aligned

_Z = float(stats.norm.ppf(0.975))


@dataclass(frozen=True)
class Paired:
    difference: Estimate
    patients: int  # that both were tested on
    too_few: str  # why the interval can carry no verdict, or ""


def figure_of(group: Sequence[Member], metric: str) -> Estimate:
    """Its interval covers the choice of patients, as in each run's own report."""
    models = [member.scored.model for member in group]  # they tested the same rows, so share their resamples
    return models[0].estimate(np.mean([model.draws(metric) for model in models], axis=0))


def pair(group: Sequence[Member], other: Sequence[Member], metric: str) -> Paired:
    """The first's figure minus the other's, on what both tested. Raises NotComparable."""
    models, patients = aligned([member.scored for member in (*group, *other)])
    own, rival = np.split(np.stack([model.draws(metric) for model in models]), [len(group)])
    lead = models[0].lead(own.mean(axis=0), rival.mean(axis=0))
    if lead["value"] is None:
        raise NotComparable(f"the {patients} patients in common hold too few classes")
    difference = _with_seed_spread(lead, [own[:, 0].tolist(), rival[:, 0].tolist()])
    return Paired(difference, patients, too_few_patients(models[0]))


def _with_seed_spread(lead: Estimate, sides: Sequence[Sequence[float]]) -> Estimate:
    """Add the variance of each side's mean over its seeds, with Satterthwaite's degrees of freedom."""
    value, low, high = lead["value"], lead["low"], lead["high"]
    spreads = [(float(np.var(side, ddof=1)) / len(side), len(side) - 1) for side in sides if len(side) > 1]
    of_seeds = sum(variance for variance, _ in spreads)
    if value is None or low is None or high is None or of_seeds < 1e-18:
        return lead
    variances = (np.array([value - low, high - value]) / _Z) ** 2 + of_seeds
    freedom = variances**2 / sum(variance**2 / degrees for variance, degrees in spreads)
    below, above = stats.t.ppf(0.975, freedom) * np.sqrt(variances)
    return Estimate(value=value, low=rounded(value - below), high=rounded(value + above))


def outcome_of(paired: Paired, configs: int) -> str:
    """The best was picked afterwards, so "worse" must hold with Bonferroni's allowance for every pair."""
    value, low, high = paired.difference["value"], paired.difference["low"], paired.difference["high"]
    if paired.too_few or value is None or low is None or high is None:
        return "too few patients"
    if low > 0:
        return "better where shared"
    if high >= 0:
        return "within luck"
    stretch = stats.norm.isf(0.025 / max(1, configs * (configs - 1) // 2)) / _Z
    return "worse" if value + stretch * (high - value) < 0 else "probably worse"
