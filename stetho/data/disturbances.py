"""Fixed changes to raw sound, of the kinds that another stethoscope or room brings. All are synthetic."""

import zlib

import numpy as np
from scipy import fft

from stetho.edge.windows import strip_padding

DISTURBANCES = ("colour", "louder", "quieter", "noise", "band_limit", "hum", "eight_bits")

# Hz: dB. More bass, a dip, a resonance and less treble, as between a bell and a diaphragm.
_COLOUR = {100: 6.0, 200: 0.0, 400: -6.0, 800: 3.0, 1600: -9.0}
_GAIN = 10 ** (12 / 20)
_NOISE_LEVEL, _NOISE_TOP = 10 ** (-20 / 20), 2000  # the same band at any rate, so that files compare
_PASSED, _STOPPED = 900, 1000  # Hz
_HUM_LEVEL, _HUM = 10 ** (-18 / 20), {50: 1.0, 100: 0.3, 150: 0.3}  # Hz: amplitude
_STEPS = 2**7  # from zero to full scale
_RINGING_SECONDS = 0.1  # room for the filters, so that a sound's end does not wrap round to its start


def disturb(samples: np.ndarray, rate: int) -> list[np.ndarray]:
    """The sound under each of DISTURBANCES, without its zero padding. Nothing is clipped."""
    sound = strip_padding(samples).astype(np.float32, copy=False)
    offset = sound.mean()
    centred, size = sound - offset, fft.next_fast_len(len(sound) + round(_RINGING_SECONDS * rate), real=True)
    spectrum, hertz = fft.rfft(centred, size), fft.rfftfreq(size, 1 / rate)

    def as_sound(bins: np.ndarray) -> np.ndarray:
        return fft.irfft(bins, size)[: len(sound)]

    shaped = hertz[hertz <= max(_COLOUR)]
    decibels = np.interp(np.log(np.maximum(shaped, 1)), np.log(list(_COLOUR)), list(_COLOUR.values()))
    colour = np.full(len(hertz), 10 ** (_COLOUR[max(_COLOUR)] / 20), np.float32)
    colour[: len(shaped)] = 10 ** (decibels / 20)

    edge = np.maximum(hertz[hertz < _STOPPED] - _PASSED, 0) / (_STOPPED - _PASSED)
    band = np.square(np.cos(np.pi / 2 * edge), dtype=np.float32)

    random = np.random.RandomState(zlib.crc32(sound.tobytes()))  # numpy never changes this stream
    bins = random.standard_normal(2 * np.count_nonzero(hertz <= _NOISE_TOP)).astype(np.float32)
    noise = as_sound(bins.view(np.complex64))
    phase = np.arange(rate) * (2 * np.pi / rate)  # a second holds whole cycles
    hum = sum(amplitude * np.sin(pitch * phase) for pitch, amplitude in _HUM.items())
    hum = np.resize((hum / np.std(hum)).astype(np.float32), len(sound))
    rounded = np.rint(sound * _STEPS) / _STEPS
    rounded[[0, -1]] = sound[[0, -1]]  # zeros at an end would count as padding, and shorten the sound
    return [
        as_sound(spectrum * colour) + offset,
        sound * _GAIN,
        sound / _GAIN,
        sound + noise * (_NOISE_LEVEL * centred.std() / (noise.std() or 1)),
        as_sound(spectrum[: len(band)] * band) + offset,
        sound + hum * (_HUM_LEVEL * centred.std()),
        rounded,
    ]
