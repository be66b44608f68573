"""Synthetic breathing, and sound that no stethoscope model should classify: speech, music and noise."""

import io
import subprocess

import numpy as np
import soundfile
import soxr
from scipy.signal import butter, sosfilt

RATE = 4000
_VOICES = ["en-us", "en-gb", "de", "fr", "es", "it", "pl", "pt"]
_SPEAKERS = ["m1", "m2", "m3", "m4", "f1", "f2", "f3", "f4"]
_SENTENCES = [
    "Please sit up and take a deep breath through your mouth.",
    "The train to the coast leaves at a quarter past nine.",
    "How long have you had this cough, and is it worse at night?",
    "We bought apples, bread and a large bag of rice.",
    "Her brother plays chess every Sunday in the park.",
    "I will come back in ten minutes with the results.",
]


def breathing(seed: int, seconds: float = 6.0) -> np.ndarray:
    random = np.random.default_rng(seed)
    time = np.arange(int(seconds * RATE)) / RATE
    flow = sosfilt(butter(3, random.uniform(120, 250), fs=RATE, output="sos"), random.normal(size=len(time)))
    return (0.2 * flow * (1.2 + np.sin(2 * np.pi * 0.3 * time + seed))).astype(np.float32)


def _scaled(sound: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (sound * random.uniform(0.1, 0.8) / np.abs(sound).max()).astype(np.float32)


def speech(seed: int, rate: int, seconds: float) -> np.ndarray:
    """Needs the espeak-ng command."""
    random = np.random.default_rng(seed)
    voice = f"{random.choice(_VOICES)}+{random.choice(_SPEAKERS)}"
    command = ["espeak-ng", "--stdout", "-v", voice, "-s", str(random.integers(130, 190))]
    spoken = subprocess.run(
        [*command, " ".join(random.permutation(_SENTENCES))], capture_output=True, check=True
    )
    sound, spoken_rate = soundfile.read(io.BytesIO(spoken.stdout))
    sound = soxr.resample(sound[: int(seconds * spoken_rate)], spoken_rate, rate)
    return _scaled(sound + random.normal(0, 0.02 * sound.std(), len(sound)), random)


def music(seed: int, rate: int, seconds: float) -> np.ndarray:
    """A melody of one to three notes at a time, from C3 to C6, with random timbre, tempo and decay."""
    random = np.random.default_rng(seed)
    time = np.arange(int(random.uniform(0.2, 0.7) * rate)) / rate
    envelope = np.minimum(time / 0.01, 1) * np.exp(-time * random.uniform(0, 6))
    key, dullness = random.integers(48, 66), random.uniform(0.7, 2.5)
    chord, overtones = np.array([0, 4, 7])[: random.integers(1, 4)], np.arange(1, random.integers(2, 9))
    notes = []
    for step in random.choice([0, 2, 4, 5, 7, 9, 11, 12], int(seconds * rate) // len(time) + 1):
        hertz = np.outer(440 * 2 ** ((key + step + chord - 69) / 12), overtones)
        weights = (hertz < rate / 2) * overtones**-dullness
        notes.append(envelope * (weights.ravel() @ np.sin(2 * np.pi * np.outer(hertz, time))))
    sound = np.concatenate(notes)[: int(seconds * rate)]
    return _scaled(sound + random.normal(0, 0.02 * sound.std(), len(sound)), random)


def white_noise(seed: int, rate: int, seconds: float) -> np.ndarray:
    random = np.random.default_rng(seed)
    return _scaled(random.normal(size=int(seconds * rate)), random)
