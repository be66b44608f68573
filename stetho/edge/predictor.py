"""Waveform in, probabilities out: the path shared by a trained model and an exported bundle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .answers import Answer
from .errors import StethoError
from .events import Event, beats_a_minute
from .joining import JoinRule
from .quality import sound_warnings
from .spec import ModelSpec, OperatingPoint
from .windows import heard_seconds

_WINDOWS_PER_BATCH = 32  # bounds memory on long recordings
_LONGEST_CUT = 4.0  # seconds: few breaths last longer
_TRAINED_ON_CUTS = (
    "This model was trained on single breaths or sounds, cut out by hand, and this recording is {:.0f} s "
    "long. Its headline and threshold do not hold for uncut sound: see its report, or use a detector."
)


@dataclass(frozen=True)
class Prediction:
    label: str  # the most probable class
    probabilities: dict[str, float]  # of each class, for the whole recording
    warnings: list[str]  # reasons to record again
    operating_point: dict[str, Any] | None  # threshold, score and flagged
    window_probabilities: np.ndarray  # (windows, classes), in order of time
    findings: dict[str, float] | None = None  # the probability of each, from a model of findings or events
    events: list[Event] | None = None  # from a model of events
    heart_rate: float | None = None  # beats a minute, from a model that finds beats
    notes: list[str] = field(default_factory=list)  # worth knowing, and no reason to record again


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
        """The network's probabilities, such as (windows, classes), for prepared float32 windows."""
        raise NotImplementedError

    def window_probabilities(self, samples: np.ndarray, rate: int) -> np.ndarray:
        windows = self.spec.audio.windows(self.spec.audio.prepare(samples, rate))
        starts = range(0, len(windows), _WINDOWS_PER_BATCH)
        return np.concatenate([self.score_windows(windows[at : at + _WINDOWS_PER_BATCH]) for at in starts])

    def answer(self, samples: np.ndarray, rate: int) -> Answer:
        """The probabilities for a whole recording, before any threshold."""
        _, seconds = heard_seconds(samples, rate)
        return self.spec.answers.answer(self.window_probabilities(samples, rate), seconds)

    def class_probabilities(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return self.answer(samples, rate).probabilities

    def predict(self, samples: np.ndarray, rate: int) -> Prediction:
        """Classify mono float samples at any rate."""
        spec, (lead, seconds) = self.spec, heard_seconds(samples, rate)
        by_window = self.window_probabilities(samples, rate)
        answer = spec.answers.answer(by_window, seconds)
        probabilities = dict(zip(spec.classes, answer.probabilities.tolist(), strict=True))
        findings = events = None
        if answer.findings is not None:
            findings = dict(zip(spec.findings, answer.findings.tolist(), strict=True))
        if answer.along_time is not None and spec.event_rule is not None:
            events = spec.event_rule.events(spec.findings, answer.along_time, lead)
        uncut = spec.unit == "event" and seconds > max(_LONGEST_CUT, spec.audio.seconds[0])
        return Prediction(
            label=spec.classes[int(answer.probabilities.argmax())],
            probabilities=probabilities,
            warnings=sound_warnings(samples, rate, spec.sound_profile),
            operating_point=self._at(spec.operating_point, probabilities),
            window_probabilities=spec.answers.classes_by_window(by_window),
            findings=findings,
            events=events,
            heart_rate=beats_a_minute(event.start for event in events or () if event.label == spec.beat),
            notes=[_TRAINED_ON_CUTS.format(seconds)] * uncut,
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
