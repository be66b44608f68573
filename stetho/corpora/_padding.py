"""Finds padding, which makes recordings equally long and leaves their true length for a network to hear."""

import numpy as np

from stetho.edge.decode import Audio

Stretches = list[list[float]]  # each [start, end] in seconds, in order

_SHORTEST_ZEROS = 0.01  # seconds; any sound has a few zero samples
_BLOCK_SECONDS = 0.05
_FLAT, _INAUDIBLE, _QUIET = 1e-6, 1e-3, 1 / 30  # of the loudest block's level
_STEADY = 1.5  # the loud blocks of added noise over its soft ones


def zero_stretches(audio: Audio) -> Stretches:
    """Digital silence, which is dropped from both ends of whatever a network is given."""
    runs = _runs(audio.samples == 0) / audio.rate
    return runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_ZEROS].tolist()


def quiet_stretches(audio: Audio) -> Stretches:
    """Padding that does reach a network: a constant anywhere, or near-silence at either end."""
    size = round(_BLOCK_SECONDS * audio.rate)
    whole = len(audio.samples) // size
    if whole < 2:
        return []
    levels = audio.samples[: whole * size].reshape(whole, size).std(axis=1, dtype=np.float64)
    quiet = levels <= _FLAT * levels.max()
    if len(loud := np.flatnonzero(levels > _QUIET * levels.max())):
        for end in (slice(loud[0]), slice(loud[-1] + 1, None)):
            quiet[end] |= _is_steady(levels[end], _INAUDIBLE * levels.max())
    edges = np.append(np.arange(whole) * size, len(audio.samples)) / audio.rate
    return edges[_runs(quiet)].tolist()


def trimmed(start: float, end: float, zeros: Stretches) -> tuple[float, float]:
    """What `strip_padding` leaves of the sound from `start` to `end`."""
    for first, last in zeros:
        if first <= start < last < end:
            start = last
        elif start < first < end <= last:
            end = first
    return start, end


def seconds_within(start: float, end: float, stretches: Stretches) -> float:
    return sum(max(0.0, min(end, last) - max(start, first)) for first, last in stretches)


def _is_steady(levels: np.ndarray, floor: float) -> bool:
    """Breath after a knock is quiet too, but it rises and falls."""
    if not len(levels):
        return False
    soft, loud = np.percentile(levels, [10, 90])
    return bool(loud <= max(_STEADY * soft, floor))


def _runs(mask: np.ndarray) -> np.ndarray:
    """(runs, 2): where each run of True starts and ends."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
