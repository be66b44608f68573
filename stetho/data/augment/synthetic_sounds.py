"""Synthetic findings, and sounds that resemble them, at levels relative to white noise of unit variance."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from stetho.data.augment.batched import noise_segments

DIASTOLIC_SHARE = 0.35  # of murmurs
_IN_A_BANK = 2000
_LONGEST_SECONDS = 3.2


def _log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def _wander(random: np.random.Generator, length: int, turns: int) -> np.ndarray:
    return np.interp(np.linspace(0, turns, length), np.arange(turns + 1), random.standard_normal(turns + 1))


def _wheeze(random: np.random.Generator, rate: int) -> np.ndarray:
    """One to three gliding tones with overtones. Low ones are rhonchi."""
    seconds = _log_uniform(random, 0.15, 1.6)
    length = round(seconds * rate)
    sound = np.zeros(length)
    for _ in range(random.choice([1, 1, 2, 3])):
        glide = _wander(random, length, 1 + int(2 * seconds)) * random.uniform(0.02, 0.15)
        jitter = _wander(random, length, int(60 * seconds)) * random.uniform(0.003, 0.03)
        pitch = _log_uniform(random, 100, 800) * np.exp(glide + jitter)
        phase = 2 * np.pi * np.cumsum(pitch) / rate
        swell = np.exp(0.4 * _wander(random, length, 1 + int(12 * seconds)))
        for overtone in range(1, random.choice([1, 2, 3, 4]) + 1):
            strength = 1 if overtone == 1 else random.uniform(0.2, 1)
            sound += np.sin(overtone * phase) * swell * strength * (overtone * pitch < rate / 2)
    return sound * np.sin(np.linspace(0, np.pi, length)) ** 0.5 * _log_uniform(random, 0.6, 4)


def _crackles(random: np.random.Generator, rate: int) -> np.ndarray:
    """From a few to dozens of damped waves, each of about two cycles that lengthen as they fade."""
    seconds = _log_uniform(random, 0.3, 2.2)
    sound = np.zeros(round(seconds * rate))
    usual_hz, strength = _log_uniform(random, 150, 800), _log_uniform(random, 4, 30)
    for _ in range(max(3, round(seconds * _log_uniform(random, 2.5, 25)))):
        hz = usual_hz * np.exp(0.3 * random.standard_normal())
        cycles = np.arange(min(round(6 * rate / hz), len(sound) - 1)) * hz / rate
        fading = (1 - np.exp(-6 * cycles)) * np.exp(-cycles / random.uniform(0.5, 1.3))
        wave = np.sin(2 * np.pi * cycles ** random.uniform(0.7, 1)) * fading * random.choice([-1, 1])
        start = random.integers(len(sound) - len(wave))
        sound[start : start + len(wave)] += wave * strength * np.exp(0.5 * random.standard_normal())
    return sound


def _voice(random: np.random.Generator, rate: int) -> np.ndarray:
    """A word, a grunt or a cry. Unlike a wheeze, it has strong overtones all the way up."""
    length = round(_log_uniform(random, 0.1, 0.6) * rate)
    pitch = _log_uniform(random, 100, 420) * np.exp(0.12 * _wander(random, length, 2))
    phase, sound = 2 * np.pi * np.cumsum(pitch) / rate, np.zeros(length)
    for overtone in range(1, int(rate / 2 / pitch.max()) + 1):
        sound += np.sin(overtone * phase + random.uniform(0, 1)) * np.exp(0.5 * random.standard_normal())
    return sound * np.sin(np.linspace(0, np.pi, length)) ** 0.7 * _log_uniform(random, 0.7, 15)


def _heartbeats(random: np.random.Generator, rate: int) -> np.ndarray:
    """Pairs of low thumps, at a steady pace."""
    beat, sound = _log_uniform(random, 0.4, 1.1), np.zeros(round(_LONGEST_SECONDS * rate))
    time = np.arange(round(0.12 * rate)) / rate
    for offset in (0, 0.35 * beat**0.6):
        width, strength = random.uniform(0.006, 0.018), _log_uniform(random, 3, 25)
        tones = random.uniform(30, _log_uniform(random, 120, 400), (5, 1))
        for start in np.arange(offset, _LONGEST_SECONDS - 0.2, beat):
            thump = np.sin(2 * np.pi * (tones * time + random.random((5, 1)))).sum(axis=0) / 2
            first = round(start * rate)
            sound[first : first + len(time)] += thump * np.exp(-(((time - 0.06) / width) ** 2) / 2) * strength
    return sound


def _knock(random: np.random.Generator, rate: int) -> np.ndarray:
    """A finger or a cloth on the stethoscope."""
    time = np.linspace(0, 6, round(_log_uniform(random, 0.02, 0.4) * rate))
    return random.standard_normal(len(time)) * np.exp(-time) * _log_uniform(random, 4, 60)


def _breath(random: np.random.Generator, rate: int) -> np.ndarray:
    length = round(_log_uniform(random, 0.3, 1.5) * rate)
    hiss = (
        np.diff(random.standard_normal(length + 1))
        if random.random() < 0.5
        else random.standard_normal(length)
    )
    return hiss * np.sin(np.linspace(0, np.pi, length)) ** 2 * _log_uniform(random, 1.5, 12)


_Maker = Callable[[np.random.Generator, int], np.ndarray]
FINDINGS: dict[str, _Maker] = {"wheeze": _wheeze, "crackle": _crackles}
DISTRACTIONS: dict[str, _Maker] = {
    "voice": _voice,
    "heartbeats": _heartbeats,
    "knock": _knock,
    "breath": _breath,
}


@cache
def _made(kind: str, rate: int, number: int) -> np.ndarray:
    return (FINDINGS | DISTRACTIONS)[kind](np.random.default_rng(number), rate).astype(np.float32)


def add(kind: str, window: np.ndarray, rate: int) -> tuple[float, float]:
    """Add a sound at a random place, and return its start and end in seconds.

    It is one of a fixed bank, since making a sound costs more than learning from it.
    """
    sound = _made(kind, rate, np.random.randint(_IN_A_BANK))[-len(window) :]
    start = np.random.randint(len(window) - len(sound) + 1)
    window[start : start + len(sound)] += sound
    return start / rate, (start + len(sound)) / rate


def add_murmur(window: np.ndarray, rate: int, phases: list[tuple[float, float]]) -> None:
    """The same rush of noise in each of these segments (in seconds): even, rising, falling or both."""
    low = np.random.uniform(30, 150)
    hz = fft.rfftfreq(len(window), 1 / rate)
    band = hz**2 / (hz**2 + low**2) / (1 + (hz / (low + np.exp(np.random.uniform(4, 6.5)))) ** 4)
    noise = fft.irfft(fft.rfft(noise_segments(1, len(window))[0]) * band.astype(np.float32), len(window))
    peak, width = np.random.uniform(0, 1), np.exp(np.random.uniform(-1.6, 0))
    strength = np.exp(np.random.uniform(np.log(2), np.log(25)))
    for start, end in phases:
        own = slice(round(start * rate), min(round(end * rate), len(window)))
        place = np.linspace(0, 1, own.stop - own.start)
        shape = np.exp(-(((place - peak) / width) ** 2)) * np.minimum(10 * np.minimum(place, 1 - place), 1)
        window[own] += noise[own] * shape * strength * np.exp(0.2 * np.random.randn())
