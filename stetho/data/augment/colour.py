"""A sound's colour: the usual level of each band, and filters that change it."""

from functools import cache

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch

_FRAME_SECONDS = 0.064
_KNOTS = 7
_LOWEST_HZ = 40.0
_SMOOTHED_BINS, _FAINTEST_BAND = 7, 1e-4


@cache
def _spreading(rate: int, length: int, knots: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    place = np.interp(fft.rfftfreq(length, 1 / rate), knots, np.arange(len(knots)))
    before = np.minimum(place.astype(int), len(knots) - 2)
    return before, (place - before).astype(np.float32)


def _at_every_bin(values: np.ndarray, knots: np.ndarray, rate: int, length: int) -> np.ndarray:
    before, past = _spreading(rate, length, tuple(knots))
    values = values.astype(np.float32)
    return values[:, before] + np.diff(values)[:, before] * past


def frequencies(rate: int) -> np.ndarray:
    """The frequencies at which levels and gains are given."""
    return fft.rfftfreq(round(_FRAME_SECONDS * rate), 1 / rate)


def band_levels(windows: np.ndarray, rate: int) -> np.ndarray:
    """(batch, frequencies): each band's usual level, in dB above white noise of unit variance."""
    size = round(_FRAME_SECONDS * rate)
    count = -(-windows.shape[1] // size)
    frames = np.pad(windows, ((0, 0), (0, count * size - windows.shape[1])), "reflect")
    taper = np.hanning(size).astype(np.float32)
    spectra = np.abs(fft.rfft(frames.reshape(len(windows), count, size)[:, ::2] * taper))
    # A mean of logarithms is not carried away by a knock. For noise it lies 2.5 dB under the power.
    levels = 20 * np.log10(spectra / np.linalg.norm(taper) + 1e-7).mean(axis=1) + 2.5
    edged = np.pad(levels, ((0, 0), (1, 1)), "edge")
    return (edged[:, :-2] + levels + edged[:, 2:]) / 3


def random_colours(count: int, rate: int, reach_db: float) -> np.ndarray:
    """(count, frequencies): smooth curves within `reach_db` of zero."""
    knots = np.geomspace(_LOWEST_HZ, rate / 2, _KNOTS)
    shapes = np.stack([np.interp(frequencies(rate), knots, own) for own in np.eye(_KNOTS)])
    return np.random.uniform(-reach_db, reach_db, (count, _KNOTS)) @ shapes


def _gains(decibels: np.ndarray, rate: int, length: int) -> np.ndarray:
    """For each bin of the spectrum of so many samples, from (batch, frequencies)."""
    return _at_every_bin(10 ** (decibels / 20), frequencies(rate), rate, length)


def filtered(windows: np.ndarray, decibels: np.ndarray, rate: int) -> np.ndarray:
    length = windows.shape[1]
    return fft.irfft(fft.rfft(windows) * _gains(decibels, rate, length), length)


def in_colour_of(windows: np.ndarray, added: np.ndarray, rate: int) -> np.ndarray:
    """`added`, whose levels are relative to white noise of unit variance, made relative to `windows`."""
    return filtered(added, band_levels(windows, rate) + random_colours(len(windows), rate, 4), rate)


def whitened(sound: np.ndarray, rate: int) -> np.ndarray:
    """The sound with a flat mean spectrum and unit variance. Bands that hold next to nothing stay faint."""
    _, power = welch(sound, nperseg=round(_FRAME_SECONDS * rate))
    smooth = uniform_filter1d(power, _SMOOTHED_BINS)
    gains = -10 * np.log10(np.maximum(smooth / smooth.max(), _FAINTEST_BAND))
    flat = filtered(sound[None] - sound.mean(), gains[None], rate)[0]
    return (flat / flat.std()).astype(np.float32)
