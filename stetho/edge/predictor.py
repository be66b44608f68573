"""Waveform in, probabilities out: the path shared by a trained model and an exported bundle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import StethoError
from .joining import JoinRule
from .quality import sound_warnings
from .spec import ModelSpec, OperatingPoint

_WINDOWS_PER_BATCH = 32  # bounds memory on long recordings


@dataclass(frozen=True)
class Prediction:
    label: str  # the most probable class
    probabilities: dict[str, float]  # the mean over windows
    warnings: list[str]  # reasons to record again
    operating_point: dict[str, Any] | None  # threshold, score and flagged
    window_probabilities: np.ndarray  # (windows, classes), in order of time


@dataclass(frozen=True)
class JoinedPrediction:
    """One answer for the recordings of an examination."""

    label: str  # by the model's thresholds, and so not always the most probable class
    probabilities: dict[str, float]
    warnings: list[str]  # those of the recordings, each after its number, counted from 1
    operating_point: dict[str, Any] | None  # threshold, score and flagged
    rule: str  # "mean" or "max"
    scored: bool  # False if the model's run did not join recordings, so that no figure describes this answer
    decided_by: int | None  # the place in `recordings` of the one whose finding gave the answer
    recordings: list[Prediction]


class Predictor:
    """A subclass gives `score_windows`, or `window_probabilities` if it cuts its own windows."""

    spec: ModelSpec

    def score_windows(self, windows: np.ndarray) -> np.ndarray:
        """Probabilities (windows, classes) for prepared float32 windows (windows, samples)."""
        raise NotImplementedError

    def window_probabilities(self, samples: np.ndarray, rate: int) -> np.ndarray:
        windows = self.spec.audio.windows(self.spec.audio.prepare(samples, rate))
        starts = range(0, len(windows), _WINDOWS_PER_BATCH)
        return np.concatenate([self.score_windows(windows[at : at + _WINDOWS_PER_BATCH]) for at in starts])

    def class_probabilities(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """The probability of each class for a whole recording."""
        return self.spec.answers.over_windows(self.window_probabilities(samples, rate))

    def predict(self, samples: np.ndarray, rate: int) -> Prediction:
        """Classify mono float samples at any rate."""
        by_window = self.window_probabilities(samples, rate)
        overall = self.spec.answers.over_windows(by_window)
        probabilities = dict(zip(self.spec.classes, overall.tolist(), strict=True))
        return Prediction(
            label=self.spec.classes[int(overall.argmax())],
            probabilities=probabilities,
            warnings=sound_warnings(samples, rate, self.spec.sound_profile),
            operating_point=self._at(self.spec.operating_point, probabilities),
            window_probabilities=by_window,
        )

    def join(self, recordings: Sequence[Prediction]) -> JoinedPrediction:
        """Join the predictions of one examination by the model's own rule, or by the mean if it has none.

        Every recording counts, as it did when the model was scored; those with a warning pass it on.
        """
        if not recordings:
            raise StethoError("An examination needs at least one recording. Give one for each site.")
        spec = self.spec
        rule = spec.join or JoinRule("mean", spec.classes, spec.normal_class)
        by_site = np.array([[own.probabilities[name] for name in spec.classes] for own in recordings])
        joined = rule.join(by_site)
        answer = int(rule.answers(joined))
        probabilities = dict(zip(spec.classes, joined.tolist(), strict=True))
        return JoinedPrediction(
            label=spec.classes[answer],
            probabilities=probabilities,
            warnings=[
                f"Recording {n}: {text}" for n, own in enumerate(recordings, 1) for text in own.warnings
            ],
            operating_point=self._at(spec.joined_operating_point, probabilities),
            rule=rule.method,
            scored=spec.join is not None,
            decided_by=rule.deciding_site(by_site, answer),
            recordings=list(recordings),
        )

    def _at(self, point: OperatingPoint | None, probabilities: dict[str, float]) -> dict[str, Any] | None:
        if point is None or self.spec.normal_class is None:
            return None
        score = 1 - probabilities[self.spec.normal_class]
        return {"threshold": point.threshold, "score": score, "flagged": score >= point.threshold}
