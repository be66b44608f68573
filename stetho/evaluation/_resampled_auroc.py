"""The area under the ROC curve for every resample at once."""

import numpy as np
from scipy.sparse import csr_array

from stetho.evaluation.metrics import ratio

_ROWS_PER_BLOCK = 128  # keeps the arrays near 1 MB, in the processor's cache


def resampled_auroc(
    positive: np.ndarray,
    scores: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    group_weights: np.ndarray,
) -> np.ndarray:
    """(draws,) from four arrays of (items,) and `group_weights` (groups, draws)."""
    ranked = np.flatnonzero(positive)[np.argsort(scores[positive], kind="stable")]
    # Each negative is filed under the first positive above it; half its weight goes to a tie.
    places = [np.searchsorted(scores[ranked], scores[~positive], side) for side in ("left", "right")]
    filed = csr_array(
        (np.tile(weights[~positive] / 2, 2), (np.concatenate(places), np.tile(groups[~positive], 2))),
        shape=(len(ranked) + 1, len(group_weights)),
    )
    areas = []
    for block in np.array_split(group_weights, 1 + len(ranked) // _ROWS_PER_BLOCK, axis=1):
        below = np.cumsum(filed @ block, axis=0)
        own = block[groups[ranked]] * weights[ranked, None]
        areas.append(ratio(np.einsum("ij,ij->j", own, below[:-1]), own.sum(axis=0) * below[-1]))
    return np.concatenate(areas)
