"""Everything about a model except its weights: what training and the device must agree on."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .answers import ANSWERS, Answers
from .decision import AggregationRule, Decision, OperatingPoint
from .decode import resample
from .errors import StethoError
from .events import EventRule
from .files import read_versioned_json, write_json
from .preprocess import apply_steps
from .sound_checks import SoundCheck
from .windows import cut_windows, strip_padding

SPEC_FILE = "model.json"
WEIGHTS_FILE = "weights.safetensors"
_FORMAT_VERSION = 4


@dataclass(frozen=True)
class AudioSpec:
    """How sound at any rate becomes the windows that a front end reads."""

    sample_rate: int
    window: int  # samples
    hop: int  # samples
    preprocess: list[dict[str, Any]] = field(default_factory=list)  # each {"name": step, **settings}

    @property
    def seconds(self) -> tuple[float, float]:
        """Of a window, and of the hop from one to the next."""
        return self.window / self.sample_rate, self.hop / self.sample_rate

    def to_model_rate(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return resample(strip_padding(samples), rate, self.sample_rate)

    def prepare(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return apply_steps(self.to_model_rate(samples, rate), self.sample_rate, self.preprocess)

    def windows(self, prepared: np.ndarray) -> np.ndarray:
        return cut_windows(prepared, self.window, self.hop)


_OPTIONAL_PARTS = {
    "operating_point": OperatingPoint,
    "join": AggregationRule,
    "event_rule": EventRule,
    "joined_operating_point": OperatingPoint,
}


@dataclass(frozen=True)
class ModelSpec:
    """The contents of model.json: a model's audio settings, architecture, classes and decision rules."""

    name: str
    classes: list[str]
    audio: AudioSpec
    features: dict[str, Any]  # {"_target_": front-end class, **settings}
    network: dict[str, Any]  # {"_target_": network class, **settings}
    normal_class: str | None = None
    operating_point: OperatingPoint | None = None
    unit: str = "recording"  # or "event": the model was trained on single breaths or sounds
    synthetic: bool = False
    leaky: bool = False
    sound_profile: dict[str, Any] | None = None  # what the training sound was like; see quality.py
    task: dict[str, Any] = field(default_factory=dict)  # how a corpus's labels become these classes
    # Short checksums of the training "patients" and "sounds", so that no one scores the model on them.
    # They include those of the "ancestors", the models that it started from.
    trained_on: dict[str, list[str]] = field(default_factory=dict)
    kind: str = "class"  # of what is predicted; see answers.py
    join: AggregationRule | None = None  # over an examination's sites, if the model was scored that way
    joined_operating_point: OperatingPoint | None = None  # as operating_point, for an aggregated answer
    sites: list[str] = field(default_factory=list)  # the chest sites of the training data, commonest first
    # For the kinds "findings" and "events", whose classes are normal and abnormal:
    findings: list[str] = field(default_factory=list)
    normal_events: list[str] = field(default_factory=list)  # those that are no sign of disease
    event_rule: EventRule | None = None
    beat: str | None = None  # the event that gives the heart rate
    tuned_on: list[Any] | None = None  # as the config key; None in a model from before it was stored
    # By finding: the probability from which it is present in a recording, and in an examination.
    finding_thresholds: dict[str, float] = field(default_factory=dict)
    patient_finding_thresholds: dict[str, float] = field(default_factory=dict)
    sound_summary: dict[str, Any] | None = None  # what drift is measured against; see field/summary.py
    class_weights: list[float] | None = None  # a fitted decision rule; see decision.weighted_class
    sound_checks: list[SoundCheck] = field(default_factory=list)

    @property
    def answers(self) -> Answers:
        names = self.classes, self.normal_class, self.findings, self.normal_events
        return ANSWERS[self.kind](*names, *self.audio.seconds)

    @property
    def headline_is_for_examinations(self) -> bool:
        """A model of findings stores a rule for examinations even if its task scores single recordings."""
        return self.join is not None and bool(self.task.get("join", True))

    @property
    def decision(self) -> Decision:
        return Decision(
            self.answers,
            self.operating_point,
            self.event_rule,
            self.beat,
            self.join,
            self.joined_operating_point,
            self.finding_thresholds,
            self.patient_finding_thresholds,
            self.class_weights,
        )

    def save(self, folder: Path) -> None:
        write_json(folder / SPEC_FILE, {"format_version": _FORMAT_VERSION, **asdict(self)})

    @classmethod
    def load(cls, folder: Path) -> "ModelSpec":
        path = folder / SPEC_FILE
        stored = read_versioned_json(path, _FORMAT_VERSION)
        del stored["format_version"]
        try:
            stored["audio"] = AudioSpec(**stored["audio"])
            stored["sound_checks"] = [SoundCheck(**own) for own in stored.get("sound_checks", [])]
            for key, part in _OPTIONAL_PARTS.items():
                if stored.get(key):
                    stored[key] = part(**stored[key])
            return cls(**stored)
        except (KeyError, TypeError) as error:
            raise StethoError(f"{path} is damaged ({error}). Copy the model again.") from error
