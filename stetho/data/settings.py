"""Typed, checked settings of the task, split, augment and balance groups."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

Share = Annotated[float, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=0)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class TaskSettings(Settings):
    name: str
    unit: Literal["recording", "event"] = "recording"
    classes: dict[str, list[str]] | None = None  # class -> label patterns; None keeps every label
    normal: str | None = None
    headline: str = "auroc"
    window_seconds: PositiveFloat | None = None
    min_patients: Annotated[int, Field(ge=2)] | None = None
    drop_rare: bool = False
    kind: str = "class"  # what is predicted: a key of stetho.targets.TARGETS
    labels_from: Literal["label", "outcome", "findings"] = "label"
    join: Literal["mean", "max"] | None = None  # how an examination's recordings give one answer
    # For findings and events, where `classes` maps each finding to its label patterns:
    normal_events: list[str] = Field(default_factory=list)  # those that are no sign of disease
    beat: str | None = None  # the event that gives the heart rate
    unmarked: Literal["auto", "normal", "unknown"] = "auto"  # what unannotated time counts as
    collar: PositiveFloat = 0.2  # seconds by which a found event may miss its annotation
    events_chosen_for: Literal["overlap", "overlap_f1", "onset_f1"] = "overlap_f1"


class SplitSettings(Settings):
    method: Literal["patients", "official", "leave_out", "published"] = "patients"
    folds: PositiveInt = 5
    validation_share: Annotated[float, Field(ge=0, le=0.5)] = 0.15
    seed: Seed = 0
    by: Literal["device", "corpus"] = "device"
    only: list[str] | None = None  # the official parts, devices or corpora to test on
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.2
    stratify: bool = True
    copies_first: bool = False
    train_patients: PositiveInt | None = None  # a limit on each training side, for learning curves
    rule_share: Annotated[float, Field(ge=0, le=0.5)] = 0.0  # of a fixed training part, to set thresholds
    drop_shared: bool = False  # patients of a fixed test part do not train
    whole_devices: bool = False  # recordings that name no patient go into folds by their device


class AugmentSettings(Settings):
    waveform: dict[str, dict[str, Any]] = Field(default_factory=dict)
    copies: Annotated[int, Field(ge=0, le=100)] = 0
    classes: list[str] | Literal["minority"] | None = None
    time_masks: Count = 0
    time_mask_share: Share = 0.1
    row_masks: Count = 0
    row_mask_share: Share = 0.15
    roll: bool = False
    mixup: Annotated[float, Field(ge=0)] = 0.0


class BalanceSettings(Settings):
    method: Literal[
        "none",
        "class_weights",
        "sampler",
        "oversample",
        "undersample",
        "over_under",
        "smote",
        "adasyn",
        "augmented",
    ] = "none"
    ratio: dict[str, PositiveFloat] | None = None
    counts: dict[str, Annotated[int, Field(gt=0, le=1_000_000)]] | None = None
    focal_gamma: Annotated[float, Field(ge=0)] = 0.0
    by_source: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _only_the_sampler_knows_sources(self) -> "BalanceSettings":
        if self.by_source is not None and self.method != "sampler":
            raise ValueError("balance.by_source needs balance=sampler")
        return self
