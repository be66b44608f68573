"""Synthetic murmurs for normal heart recordings whose beats are not annotated."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from stetho.data.augment.colour import in_colour_of
from stetho.data.augment.synthetic_sounds import DIASTOLIC_SHARE, add_murmur
from stetho.data.augment.transforms import Batch, Transform
from stetho.edge.answers import STEPS_A_SECOND, Answers

_HALF_A_SOUND, _SHORTEST_GAP, _LONGEST_SYSTOLE = 0.04, 0.18, 0.6  # seconds
# Of the loudest peak, tried in turn: noise adds peaks, and one of the two sounds may be faint.
_PROMINENCES = (0.15, 0.3, 0.07)
_MOST_SPREAD = 0.15  # of the systoles' or the diastoles' lengths, against their mean


def heart_phases(window: np.ndarray, rate: int, diastolic: bool) -> list[tuple[float, float]]:
    """Each systole or diastole, in seconds, from the peaks of loudness. Nothing unless they alternate."""
    step = rate // STEPS_A_SECOND
    blocks = (window - window.mean())[: len(window) // step * step].reshape(-1, step)
    loudness = gaussian_filter1d(np.abs(blocks).mean(axis=1), 2)
    for share in _PROMINENCES:
        peaks, _ = find_peaks(
            loudness, distance=_SHORTEST_GAP * rate / step, prominence=share * loudness.max()
        )
        times = (peaks + 0.5) * step / rate
        if len(gaps := np.diff(times)) < 4:
            continue
        even, odd = gaps[::2], gaps[1::2]
        is_regular = all(own.std() < _MOST_SPREAD * own.mean() for own in (even, odd))
        if is_regular and min(even.mean(), odd.mean()) < _LONGEST_SYSTOLE:
            first = int((even.mean() > odd.mean()) != diastolic)
            pairs = zip(times[first::2], times[first + 1 :: 2], strict=False)
            return [(start + _HALF_A_SOUND, end - _HALF_A_SOUND) for start, end in pairs]
    return []


@dataclass(frozen=True)
class UnannotatedMurmurs(Transform):
    """Adds a murmur between the beats of such a window.

    A corpus of normal recordings alone would otherwise teach that its kind of sound never has one.
    """

    def lacks(self, answers: Answers) -> str | None:
        if not answers.per_frame or not {"murmur", "s1"} <= {name.lower() for name in answers.findings}:
            return "a task of events that has murmur and s1"
        return None

    def change_targets(self, batch: Batch, rows: np.ndarray) -> None:
        names = [name.lower() for name in batch.findings]
        rows = rows[batch.normal[rows] & ~batch.truth[rows, :, names.index("s1")].any(axis=(1, 2))]
        if not len(rows):
            return
        added = np.zeros((len(rows), batch.windows.shape[1]), np.float32)
        for own, row in zip(added, rows, strict=True):
            phases = heart_phases(batch.windows[row], batch.rate, np.random.random() < DIASTOLIC_SHARE)
            add_murmur(own, batch.rate, phases)
            batch.annotate(row, names.index("murmur"), phases)
        batch.windows[rows] += in_colour_of(batch.windows[rows], added, batch.rate)
