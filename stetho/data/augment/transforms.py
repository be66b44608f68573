"""Waveform transforms for a model that is to work on other stethoscopes. Name them in augment.waveform."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import fft

import stetho.data.augment.synthetic_sounds as synthetic
from stetho.data.augment.batched import noise_segments
from stetho.data.augment.colour import band_levels, filtered, frequencies, in_colour_of, random_colours
from stetho.edge.answers import STEPS_A_SECOND, Answers
from stetho.edge.events import segments_above

_STOP_BAND_DB = 60
_FADE_SECONDS = 0.02


@dataclass(frozen=True)
class Batch:
    """A batch of windows with their targets, for the transforms that read or change both."""

    windows: np.ndarray  # float32 (batch, samples)
    rate: int
    normal: np.ndarray  # for each window, whether its recording is normal
    findings: list[str]
    truth: np.ndarray  # of events: (batch, no and yes, findings, the whole window and then each step)

    def annotate(self, row: int, finding: int, segments: list[tuple[float, float]]) -> None:
        """Say that the window has the finding in these segments, which are in seconds."""
        for edges in segments:
            for steps in (0, slice(*(1 + round(edge * STEPS_A_SECOND) for edge in edges))):
                self.truth[row, 0, finding, steps], self.truth[row, 1, finding, steps] = 0, 1


@dataclass(frozen=True)
class Transform:
    """Base of stetho's own transforms, which checks their numbers."""

    p: float = 0.5  # the probability that a window is changed

    def __post_init__(self) -> None:
        for name in (own.name for own in fields(self) if own.type is float):
            if not isinstance(value := getattr(self, name), int | float) or not np.isfinite(value):
                raise ValueError(f"{name} must be a number, not {value!r}")
        if not 0 <= self.p <= 1:
            raise ValueError(f"p is a probability from 0 to 1, not {self.p}")
        for name, value in vars(self).items():
            if name.startswith("min_") and value > getattr(self, f"max_{name[4:]}"):
                raise ValueError(f"{name} is above max_{name[4:]}")


class SoundTransform(Transform):
    """A transform that needs no label, and so can make fixed copies too."""

    def __call__(self, samples: np.ndarray, rate: int) -> np.ndarray:
        windows = np.array([samples], np.float32)
        self.change_batch(windows, np.flatnonzero([np.random.random() < self.p]), rate)
        return windows[0]

    def change_batch(self, windows: np.ndarray, rows: np.ndarray, rate: int) -> None:
        if len(rows):
            windows[rows] = self._changed(windows[rows], rate)

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Distractions(SoundTransform):
    """Adds synthetic sounds that are no finding. Each setting is the probability of one kind."""

    voice: float = 0.5
    heartbeats: float = 0.3
    knock: float = 0.3
    breath: float = 0.3

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        added = np.zeros_like(sounds)
        for kind in synthetic.DISTRACTIONS:
            for row in np.flatnonzero(np.random.random(len(sounds)) < getattr(self, kind)):
                for _ in range(1 if kind == "heartbeats" else np.random.randint(1, 4)):
                    synthetic.add(kind, added[row], rate)
        return sounds + in_colour_of(sounds, added, rate)


@dataclass(frozen=True)
class Stethoscope(SoundTransform):
    """Another device: a random colour, at times a band limit, and a noise of its own.

    Args:
        colour_db: The most by which a band is raised or lowered.
        band_limit: The probability that nothing is heard above a random frequency.
        lowest_limit_hz: The lowest such frequency.
        min_snr_db: With `max_snr_db`, how far the noise lies under each band's usual level.
        clipping: The probability that the loudest moments are cut off.
    """

    colour_db: float = 12.0
    band_limit: float = 0.3
    lowest_limit_hz: float = 500.0
    min_snr_db: float = -3.0
    max_snr_db: float = 20.0
    clipping: float = 0.0

    def _changed(self, sounds: np.ndarray, rate: int) -> np.ndarray:
        count, sounds = len(sounds), _without_end_step(sounds)
        for row in np.flatnonzero(np.random.random(count) < self.clipping):
            sounds[row] -= sounds[row].mean()
            rail = np.quantile(np.abs(sounds[row, ::8]), np.random.uniform(0.85, 0.995))
            np.clip(sounds[row], -rail, rail, out=sounds[row])
        colours = random_colours(count, rate, self.colour_db)
        snr = np.random.uniform(self.min_snr_db, self.max_snr_db, (count, 1))
        noise_levels = band_levels(sounds, rate) + colours + random_colours(count, rate, 8) - snr
        limits = np.random.uniform(self.lowest_limit_hz, rate / 2, (count, 1))
        fall = np.clip(frequencies(rate) / limits - 1, 0, 1) * np.random.uniform(50, 400, (count, 1))
        colours -= np.minimum(fall, _STOP_BAND_DB) * (np.random.random((count, 1)) < self.band_limit)
        noise = noise_segments(count, sounds.shape[1])
        return filtered(sounds, colours, rate) + filtered(noise, noise_levels, rate)


@dataclass(frozen=True)
class Playback(Transform):
    """Plays the sound slower or faster, so that a child sounds like an adult. Annotations move too."""

    min_speed: float = 0.7
    max_speed: float = 1.2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_speed < 0.25 or self.max_speed > 4:
            raise ValueError("speeds must be from 0.25 to 4")

    def lengths(self, chosen: np.ndarray, window: int) -> np.ndarray:
        """For each window, the number of samples that are to fill it."""
        speeds = np.exp(np.random.uniform(np.log(self.min_speed), np.log(self.max_speed), len(chosen)))
        quick = [fft.next_fast_len(round(speed * window)) for speed in speeds]
        return np.where(chosen & (np.random.random(len(chosen)) < self.p), quick, window)


def stretched(samples: np.ndarray, length: int) -> np.ndarray:
    return fft.irfft(fft.rfft(_without_end_step(samples), norm="forward"), length, norm="forward")


@dataclass(frozen=True)
class Background(Transform):
    """Adds the breath, heart, voices and rubbing of another, normal recording of the batch.

    Args:
        min_snr_db: With `max_snr_db`, how far the other sound lies under each band's usual level.
    """

    min_snr_db: float = 0.0
    max_snr_db: float = 15.0

    def lacks(self, answers: Answers) -> str | None:
        if answers.normal_class is None or answers.normal_events:
            return "a task with a normal class, and without normal events such as heartbeats"
        return None

    def change_targets(self, batch: Batch, rows: np.ndarray) -> None:
        if not len(rows) or not batch.normal.any():
            return
        partners = np.random.choice(np.flatnonzero(batch.normal), len(rows))
        levels, length = band_levels(batch.windows, batch.rate), batch.windows.shape[1]
        from_an_end = np.minimum(np.arange(length), np.arange(length)[::-1]).astype(np.float32)
        fade = np.sin(np.minimum(from_an_end / (_FADE_SECONDS * batch.rate), 1) * (np.pi / 2)) ** 2
        snr = np.random.uniform(self.min_snr_db, self.max_snr_db, (len(rows), 1))
        wanted = levels[rows] - levels[partners] - snr
        batch.windows[rows] += filtered(batch.windows[partners] * fade, wanted, batch.rate)


def _can_be_made(findings: list[str]) -> list[int]:
    names = [name.lower() for name in findings]
    known = [*synthetic.FINDINGS, *["murmur"] * ("s1" in names and "s2" in names)]
    return [at for at, name in enumerate(names) if name in known]


def _phases(batch: Batch, row: int) -> list[tuple[float, float]]:
    """The start and end of every annotated systole, or at times of every diastole."""
    names = [name.lower() for name in batch.findings]
    order = ("s2", "s1") if np.random.random() < synthetic.DIASTOLIC_SHARE else ("s1", "s2")
    before, after = (segments_above(batch.truth[row, 1, names.index(name), 1:], 1e-6) for name in order)
    phases = []
    for start in before[1]:
        end, repeat = (
            edges[edges > start].min(initial=start + STEPS_A_SECOND) for edges in (after[0], before[0])
        )
        if end < repeat:
            phases.append((start / STEPS_A_SECOND, end / STEPS_A_SECOND))
    return phases


@dataclass(frozen=True)
class SyntheticFindings(Transform):
    """Adds a synthetic wheeze, run of crackles or murmur to a detector's window, and annotates it."""

    def lacks(self, answers: Answers) -> str | None:
        if not answers.per_frame or not _can_be_made(answers.findings):
            return "a task of events that has wheeze, crackle, or murmur with s1 and s2"
        return None

    def change_targets(self, batch: Batch, rows: np.ndarray) -> None:
        if not len(rows):
            return
        added = np.zeros((len(rows), batch.windows.shape[1]), np.float32)
        chosen = np.random.choice(_can_be_made(batch.findings), len(rows))
        for own, row, at in zip(added, rows, chosen, strict=True):
            if (kind := batch.findings[at].lower()) == "murmur":
                synthetic.add_murmur(own, batch.rate, segments := _phases(batch, row))
            else:
                segments = [synthetic.add(kind, own, batch.rate)]
            batch.annotate(row, at, segments)
        batch.windows[rows] += in_colour_of(batch.windows[rows], added, batch.rate)


def _without_end_step(windows: np.ndarray) -> np.ndarray:
    """Remove the step from a window's end to its start, which an FFT would take for a click."""
    ramp = np.linspace(0, 1, windows.shape[-1], dtype=np.float32)
    return windows - (windows[..., -1:] - windows[..., :1]) * ramp
