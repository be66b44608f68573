"""Learnt checks of a recording: small dense networks on a description of how its bands rise and fall."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .decode import resample

_RATE, _FRAME, _HOP = 4000, 192, 64
_EDGES_HZ = (30, 80, 140, 220, 340, 500, 720, 1000, 1800)
_FLOOR = 1e-4  # of the mean band, so that a band that holds nothing is level
_QUANTILES = (0.05, 0.25, 0.75, 0.95, 0.99)
_MODULATION_HZ = (0.1, 0.5, 1, 2, 4, 8, 16)  # where each range starts
_REPEAT_SECONDS = ((0.3, 1.6), (1.6, 5.0))  # of heartbeats, and of breaths
SHORTEST_SECONDS = 3.0  # less holds too few beats or breaths to judge
PIECE_SECONDS, _MOST_PIECES = 20.0, 8
# Parts of a description
_BANDS = len(_EDGES_HZ) - 1
WITHOUT_COLOUR, REPETITION = slice(_BANDS, None), slice(-3 * _BANDS, None)
LOW_BEATS = slice(-_BANDS, -_BANDS // 2)  # how well the lower bands repeat at a heart's pace


@dataclass(frozen=True)
class SoundCheck:
    """A network that gives the log odds that a sound is at fault, from the last values of its description."""

    name: str
    warning: str
    threshold: float
    layers: list[tuple[list[list[float]], list[float]]]  # weights (inputs, outputs) and biases
    # By finding, a probability from which the check is skipped: a clear first heart sound is a heartbeat.
    unless: dict[str, float] = field(default_factory=dict)

    def log_odds(self, descriptions: np.ndarray) -> np.ndarray:
        values = descriptions[..., -len(self.layers[0][0]) :]
        for at, (weights, biases) in enumerate(self.layers):
            values = (np.maximum(values, 0) if at else values) @ np.array(weights) + np.array(biases)
        return values[..., 0]

    def applies(self, findings: Mapping[str, float]) -> bool:
        return all(findings[name] < least for name, least in self.unless.items())


def failed_checks(checks: Sequence[SoundCheck], sound: np.ndarray, rate: int) -> list[SoundCheck]:
    """Those that the sound fails. A long one is judged by the median of pieces spread over it."""
    if not checks or len(sound) < SHORTEST_SECONDS * rate:
        return []
    size = min(len(sound), round(PIECE_SECONDS * rate))
    starts = np.linspace(0, len(sound) - size, min(_MOST_PIECES, -(-len(sound) // size))).astype(int)
    pieces = np.stack([describe(sound[start : start + size], rate) for start in starts])
    return [check for check in checks if np.median(check.log_odds(pieces)) >= check.threshold]


def describe(sound: np.ndarray, rate: int) -> np.ndarray:
    """For each band: its usual level among the others, and its spread, tonality, pace and repetition.

    None depends on the gain. A stored check holds only for these values, in this order.
    """
    sound = resample(sound, rate, _RATE)
    frames = np.lib.stride_tricks.sliding_window_view(sound, _FRAME)[::_HOP].astype(np.float64)
    power = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hanning(_FRAME))) ** 2
    firsts = np.searchsorted(np.fft.rfftfreq(_FRAME, 1 / _RATE), _EDGES_HZ)
    power += _FLOOR * power[:, firsts[0] : firsts[-1]].mean() + 1e-20

    def by_band(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, firsts, axis=1)[:, :-1] / np.diff(firsts)

    levels = np.log10(by_band(power))
    usual = np.median(levels, axis=0)
    whitened = power / np.median(power, axis=0)
    tonality = np.log10(by_band(whitened)) - by_band(np.log10(whitened))
    changes = np.minimum(levels, np.quantile(levels, 0.97, axis=0))  # a knock would outweigh all the beats
    changes = (changes - changes.mean(axis=0)) / (changes.std(axis=0) + 1e-3)
    return np.concatenate(
        [
            usual - usual.max(),
            *np.sqrt(np.abs(np.quantile(levels, _QUANTILES, axis=0) - usual)),
            *np.quantile(tonality, (0.5, 0.95), axis=0),
            (changes[:, 1:] * changes[:, :-1]).mean(axis=0),
            (changes[:, 2:] * changes[:, :1]).mean(axis=0),
            *_pace(changes),
        ]
    )


def _pace(changes: np.ndarray) -> list[np.ndarray]:
    """For each band: the share of its changes at each pace, and how well they repeat."""
    count, frames_a_second = len(changes), _RATE / _HOP
    size = 2 ** int(np.ceil(np.log2(count + _REPEAT_SECONDS[-1][1] * frames_a_second)))
    power = np.abs(np.fft.rfft(changes, size, axis=0)) ** 2 / count
    hertz = np.fft.rfftfreq(size, 1 / frames_a_second)
    shares = np.sqrt(np.add.reduceat(power, np.searchsorted(hertz, _MODULATION_HZ), axis=0) * 2 / size)
    # Autocorrelations. Slow changes are alike at any short lag, so they must not count for beats.
    quick, slow = (np.fft.irfft(power * kept[:, None], axis=0) for kept in (hertz >= 1, hertz < 2))
    beats, breaths = (
        likeness[round(least * frames_a_second) : round(most * frames_a_second)].max(axis=0)
        for likeness, (least, most) in zip((quick, slow), _REPEAT_SECONDS, strict=True)
    )
    return [*shares, beats, breaths, beats / (quick[0] + 1e-3)]
