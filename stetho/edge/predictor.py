"""Waveform in, probabilities out: the path shared by a trained model and an exported bundle."""

from collections.abc import Sequence

import numpy as np

from .answers import Answer
from .decision import PatientPrediction, Prediction
from .quality import sound_warnings
from .spec import ModelSpec
from .windows import heard_seconds

_WINDOWS_PER_BATCH = 32  # bounds memory on long recordings
_LONGEST_CUT = 4.0  # seconds: few breaths last longer
_TRAINED_ON_CUTS = (
    "This model was trained on single breaths or sounds, cut out by hand, and this recording is {:.0f} s "
    "long. Its headline and threshold do not hold for uncut sound: see its report, or use a detector."
)


class Predictor:
    """Base of a model that predicts. A subclass gives `score_windows`, or all of `window_probabilities`."""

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
        uncut = spec.unit == "event" and seconds > max(_LONGEST_CUT, spec.audio.seconds[0])
        by_window = self.window_probabilities(samples, rate)
        checks = spec.sound_checks
        if any(check.unless for check in checks):
            heard = spec.answers.answer(by_window, seconds).findings
            findings = {} if heard is None else dict(zip(spec.findings, heard.tolist(), strict=True))
            checks = [check for check in checks if check.applies(findings)]
        warnings = sound_warnings(samples, rate, spec.sound_profile, checks)
        notes = [_TRAINED_ON_CUTS.format(seconds)] * uncut
        return spec.decision.for_recording(by_window, lead, seconds, warnings, notes)

    def aggregate(self, recordings: Sequence[Prediction]) -> PatientPrediction:
        """One answer for the recordings of an examination."""
        return self.spec.decision.for_patient(recordings)
