"""Balances classes within each source of sound, so that a source's own sound says nothing of the class."""

import numpy as np

from stetho.data.balance import class_weights


def weights_by_source(
    labels: np.ndarray, sources: np.ndarray, shares: np.ndarray, power: float
) -> np.ndarray:
    """Each item's chance of being drawn. A source weighs its number of items to `power`."""
    weights = np.zeros(len(labels))
    for source in np.unique(sources):
        own = sources == source
        within = class_weights(labels[own], shares)[labels[own]]
        weights[own] = within / within.sum() * own.sum() ** power
    return weights / weights.sum()
