"""The typed, checked settings of one run, made from a composed config."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, ValidationError

from stetho.data.settings import (
    AugmentSettings,
    BalanceSettings,
    Count,
    Seed,
    Settings,
    Share,
    SplitSettings,
    TaskSettings,
)
from stetho.edge.errors import StethoError
from stetho.edge.preprocess import check_steps
from stetho.edge.spec import AudioSpec
from stetho.evaluation.metrics import check_metric
from stetho.features.encoder_source import encoder_choice, pinned
from stetho.models.backbone_source import pinned_backbone

GROUPS = ("dataset", "task", "split", "preprocess", "features", "augment", "balance", "model", "trainer")
OPTIONAL_GROUPS = ("optimizer", "scheduler")  # configs from before them lack them
LOGGED_LOSSES = ("train_loss", "val_loss")
DEFAULT_BUDGET = 0.1  # the share of a run's time that the robustness test may add
# Either spelling of a key is accepted. Configs store the second, since programs read it.
_STORED_KEYS = {"robustness": "fragility", "task.aggregate": "task.join", "task.unannotated": "task.unmarked"}
PRESET_PREFIX = "preset:"  # of an `init` that is yet to be trained
_DEFAULT_WINDOW_SECONDS = 4.0
_EARLY_STOPPING_SHARE = 0.15
_WINDOW_LIMITS = (0.1, 120.0)


def stored_key(key: str) -> str:
    """The spelling under which a config stores a dotted key."""
    return _STORED_KEYS.get(key, key)


def shown_key(key: str) -> str:
    """The spelling of a dotted key in messages."""
    return next((shown for shown, stored in _STORED_KEYS.items() if stored == key), key)


def with_stored_keys(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The config in the stored spellings. Of two spellings the other one wins, as defaults never use it."""
    result: dict[str, Any] = {}
    for key, value in config.items():
        path = f"{prefix}{key}"
        if path in _STORED_KEYS:
            result[stored_key(path).removeprefix(prefix)] = value
        else:
            result.setdefault(
                key, with_stored_keys(value, f"{path}.") if isinstance(value, Mapping) else value
            )
    return result


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def watches_validation(part: Any) -> bool:
    """Whether the settings of a callback or a scheduler have it monitor the validation patients."""
    return isinstance(part, Mapping) and str(part.get("monitor")).startswith("val_")


def _validation_watchers(config: Mapping[str, Any]) -> list[str]:
    parts = {"scheduler": config.get("scheduler")}
    if isinstance(callbacks := config.get("callbacks"), Mapping):
        parts |= {f"callbacks.{name}": own for name, own in callbacks.items()}
    return [key for key, part in parts.items() if watches_validation(part)]


def with_validation_share(config: Mapping[str, Any]) -> dict[str, Any]:
    """A null `split.validation_share` holds patients back only if the training watches their loss."""
    split, trainer = config.get("split"), config.get("trainer")
    if not isinstance(split, Mapping) or not isinstance(trainer, Mapping):
        return dict(config)
    if split.get("validation_share", 0) is None:
        watched = trainer.get("patience") or _validation_watchers(config)
        split = {**split, "validation_share": _EARLY_STOPPING_SHARE if watched else 0.0}
    return {**config, "split": split}


def parent_preset(init: Any) -> str | None:
    """The NAME of `init=preset:NAME`, and None for any other value."""
    is_preset = isinstance(init, str) and init.startswith(PRESET_PREFIX)
    return init.removeprefix(PRESET_PREFIX) if is_preset else None


def has_same_ids(dataset: Mapping[str, Any]) -> bool:
    """Whether an id in one of the user's tables means the same patient in another."""
    return bool(dataset.get("same_ids_same_patients", True))


def _checked_budget(value: Any) -> Any:
    if value is False or value == "off":
        return 0.0
    is_share = isinstance(value, int | float) and value is not True and 0 <= value < math.inf
    if not is_share and value != "all":
        raise ValueError("give the share of a run that it may add, such as 0.1, or off, or all")
    return value


_NonNegative = Annotated[float, Field(ge=0)]
_RobustnessBudget = Annotated[float | Literal["all"], BeforeValidator(_checked_budget)]


class TrainerSettings(Settings):
    max_epochs: PositiveInt
    patience: PositiveInt | None
    min_epochs: Count
    batch_size: Annotated[int, Field(ge=2)]
    windows_per_item: PositiveInt | None
    lr: PositiveFloat
    schedule: Literal["cosine", "constant"]
    weight_decay: _NonNegative
    label_smoothing: Share
    gradient_clip: PositiveFloat | None
    precision: Literal["32-true", "bf16-mixed"]
    accelerator: Literal["auto", "cpu", "gpu"]
    final_model: bool
    workers: PositiveInt | None = None
    epoch_windows: PositiveInt | None = None
    least_windows: PositiveInt | None = None
    accumulate_grad_batches: PositiveInt = 1
    average_epochs: PositiveInt = 1
    checkpoint_minutes: _NonNegative | None = 2


class _Audio(Settings):
    sample_rate: Annotated[int, Field(ge=1000, le=48_000)]
    window_seconds: PositiveFloat | None
    overlap: Annotated[float, Field(ge=0, le=0.95)]


class _Preprocess(Settings):
    steps: list[dict[str, Any]]


class _OperatingPoint(Settings):
    sensitivity: Annotated[float, Field(gt=0, le=1)] | None
    specificity: Annotated[float, Field(gt=0, le=1)] | None = None
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None

    @property
    def wanted_sensitivity(self) -> float | None:
        """One threshold meets one aim, and the sensitivity has a default that a specificity replaces."""
        return None if self.specificity else self.sensitivity


class _Tracking(Settings):
    experiment: str | None


class RunSettings(Settings):
    dataset: dict[str, Any]
    task: TaskSettings
    split: SplitSettings
    audio: _Audio
    preprocess: _Preprocess
    features: dict[str, Any]
    augment: AugmentSettings
    balance: BalanceSettings
    model: dict[str, Any]
    trainer: TrainerSettings
    operating_point: _OperatingPoint
    seed: Seed
    tuned_on: list[Any] = Field(default_factory=list)
    fragility: _RobustnessBudget = DEFAULT_BUDGET  # the robustness budget, under its stored key
    init: str | None = None  # the pinned name of the model to start from
    init_checksum: str | None = None  # of its weights
    freeze_encoder: bool = False
    known_patients: Literal["refuse", "drop", "keep"] = "refuse"  # those that it was trained on, in the tests
    # From here to `choices`, none has an effect on the result.
    name: str | None = None
    output_dir: str | None = None
    overwrite: bool = False
    tracking: _Tracking
    choices: dict[str, str] = Field(default_factory=dict)  # the option taken from each config group
    decision_rule: Literal["most_probable", "fitted"] = "most_probable"
    optimizer: dict[str, Any] = Field(default_factory=lambda: {"_target_": "torch.optim.AdamW"})
    scheduler: dict[str, Any] = Field(default_factory=lambda: {"_target_": None})
    callbacks: dict[str, dict[str, Any]] = Field(default_factory=dict)
    loggers: dict[str, dict[str, Any]] = Field(default_factory=dict)  # no effect on the result
    metrics: dict[str, dict[str, Any]] = Field(default_factory=dict)  # the user's own, by name
    confounders: list[str] = Field(default_factory=list)  # further columns, for baselines and subgroups

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "RunSettings":
        config = with_validation_share(with_stored_keys(config))
        try:
            settings = cls(**{key: value for key, value in config.items() if key in cls.model_fields})
        except ValidationError as error:
            faults = [
                f"{shown_key('.'.join(map(str, fault['loc'])))}"
                f"{'' if fault['type'] == 'missing' else '=' + repr(fault['input'])}: {fault['msg']}."
                for fault in error.errors()
            ]
            raise StethoError("\n  ".join(["Correct these settings:", *faults])) from error
        if not (settings.operating_point.sensitivity or settings.operating_point.specificity):
            raise StethoError("Set operating_point.sensitivity or operating_point.specificity, such as 0.9.")
        if settings.freeze_encoder and settings.init is None:
            raise StethoError("freeze_encoder=true needs a trained encoder. Add init=MODEL, or leave it out.")
        if settings.init is not None and settings.init_checksum is None and not parent_preset(settings.init):
            raise StethoError(
                f"init is {settings.init}, but this config has not taken that model's settings. Train it "
                "with `stetho train --config FILE`, which does."
            )
        if settings.split.train_patients and settings.split.method == "published":
            raise StethoError(
                "split=published ignores patients, so it cannot limit them. Use split=patients."
            )
        if (watchers := _validation_watchers(config)) and not settings.split.validation_share:
            raise StethoError(
                f"{watchers[0]} monitors validation patients, and none are held back. Add "
                f"split.validation_share={_EARLY_STOPPING_SHARE}."
            )
        if settings.scheduler.get("monitor", "train_loss") not in LOGGED_LOSSES:
            raise StethoError(
                f"scheduler.monitor is {settings.scheduler['monitor']}. Use val_loss or train_loss."
            )
        check_metric(settings.task.headline, further=settings.metrics)
        check_steps(settings.preprocess.steps, settings.audio_spec().sample_rate)
        return settings.model_copy(
            update={"features": pinned(settings.features), "model": pinned_backbone(settings.model)}
        )

    @property
    def same_ids(self) -> bool:
        return has_same_ids(self.dataset)

    def audio_spec(self) -> AudioSpec:
        seconds = self.audio.window_seconds or self.task.window_seconds
        seconds = seconds or self.dataset.get("window_seconds") or _DEFAULT_WINDOW_SECONDS
        shortest, longest = _WINDOW_LIMITS
        if not isinstance(seconds, int | float) or not shortest <= seconds <= longest:
            raise StethoError(f"window_seconds is {seconds}. Use {shortest} to {longest:.0f}.")
        window = round(seconds * self.audio.sample_rate)
        hop = round(window * (1 - self.audio.overlap))
        return AudioSpec(self.audio.sample_rate, window, hop, self.preprocess.steps)

    def is_default(self, key: str) -> bool:
        return getattr(self, key) == type(self).model_fields[key].get_default(call_default_factory=True)

    def deciding(self) -> dict[str, Any]:
        """The settings on which the result depends. The data itself stands in for `dataset`."""
        ignored = {"name", "output_dir", "overwrite", "tracking", "choices", "dataset"}
        ignored |= {"loggers", *filter(self.is_default, (*OPTIONAL_GROUPS, "callbacks"))}
        if self.init is None:
            ignored |= {"init", "init_checksum", "freeze_encoder", "known_patients"}
        if self.fragility == DEFAULT_BUDGET:
            ignored.add("fragility")
        ignored |= {key for key in ("metrics", "confounders") if not getattr(self, key)}
        deciding = self.model_dump(exclude=ignored)
        if self.split.train_patients is None:
            del deciding["split"]["train_patients"]
        if not self.split.whole_devices:
            del deciding["split"]["whole_devices"]
        del deciding["trainer"]["workers"], deciding["trainer"]["checkpoint_minutes"]
        for key in ("epoch_windows", "least_windows", "accumulate_grad_batches", "average_epochs"):
            if deciding["trainer"][key] == TrainerSettings.model_fields[key].default:
                del deciding["trainer"][key]
        deciding["operating_point"] = self.operating_point.model_dump(exclude_none=True)
        return {**deciding, "window": self.audio_spec().window}

    def main_choices(self) -> dict[str, str]:
        """Short names for the main stages. A config that Hydra composed elsewhere has no `choices`."""
        augment = [*self.augment.waveform]
        augment += ["specaugment"] * bool(self.augment.time_masks or self.augment.row_masks)
        augment += ["mixup"] * bool(self.augment.mixup)
        network = self.model.get("encoder" if self.init else "_target_")
        derived = {
            "model": str(network).rpartition(".")[2].lower(),
            "features": str(self.features.get("_target_")).rpartition(".")[2].lower(),
            "preprocess": "+".join(step["name"] for step in self.preprocess.steps) or "none",
            "augment": "+".join(augment) or "none",
            "balance": self.balance.method,
            "split": self.split.method,
        }
        named = {group: self.choices.get(group, name) for group, name in derived.items()}
        return named | encoder_choice(self.features)
