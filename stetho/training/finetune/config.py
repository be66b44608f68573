"""The config key `init`: a config takes its front end and network from the model that it starts from."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override

from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest
from stetho.edge.spec import WEIGHTS_FILE, ModelSpec
from stetho.registry.locate import locate_weights
from stetho.settings import RunSettings, parent_preset

FINE_TUNED = "stetho.models.fine_tuned.FineTuned"
DEFAULTS = {"init": None, "init_checksum": None, "freeze_encoder": False, "known_patients": "refuse"}
# For a config that names no trainer and no preset, by whether the encoder is frozen.
_TRAINERS = {
    False: {"max_epochs": 6, "patience": None, "windows_per_item": 3, "least_windows": 400, "lr": 0.002},
    True: {"max_epochs": 8, "patience": None, "windows_per_item": 4, "least_windows": 400, "lr": 0.005},
}
_NO_AUGMENTATION = {"waveform": {}, "copies": 0, "time_masks": 0, "row_masks": 0, "roll": False, "mixup": 0.0}


def weights_checksum(folder: Path) -> str:
    try:
        return f"sha256:{file_digest(folder / WEIGHTS_FILE)[:16]}"
    except OSError as error:
        raise StethoError(
            f"Cannot read {folder / WEIGHTS_FILE}: {error.strerror}. Copy the whole model folder again."
        ) from error


def network_under_new_head(spec: ModelSpec) -> dict[str, Any]:
    own = {key: value for key, value in spec.network.items() if key not in ("_target_", "single_output")}
    own = {"encoder": spec.network["_target_"], "detector": False, **own}
    own["detector"] = own["detector"] or spec.answers.per_frame
    return {"_target_": FINE_TUNED, **own, "ordinal": False}


def with_parent(
    config: dict[str, Any],
    choices: dict[str, str],
    values: Sequence[Override],
    chosen: Collection[str] | None,
    memo: dict[tuple[str, ...], Any] | None = None,
    preset: Callable[[str], Mapping[str, Any]] | None = None,
) -> tuple[dict[str, Any], dict[str, str], list[Override]]:
    """The config with its parent pinned and that model's parts in place, its choices, and other overrides.

    `values` are the overrides of single keys, and `chosen` the groups that the user named, or None for a
    saved config. Calls that share a `memo` get the same version for an alias, even if it moves meanwhile.
    `preset` composes the parent of `init=preset:NAME`, which is pinned only once it is trained.
    """
    given = {
        override.key_or_group: None if override.is_delete() else override.value()
        for override in values
        if override.key_or_group in DEFAULTS
    }
    rest = [override for override in values if override.key_or_group not in DEFAULTS]
    if not given and not config.get("init"):
        return config, choices, rest
    config = {**config, **{key: given.get(key, config.get(key, idle)) for key, idle in DEFAULTS.items()}}
    if config["init"] is None:
        return {**config, "init_checksum": None}, choices, rest
    if not isinstance(config["init"], str) or not config["init"].strip():
        raise StethoError(
            f"init is {config['init']!r}. Name a model, such as builtin:lungs or a run's folder."
        )
    if preset and (name := parent_preset(config["init"])) is not None:
        if "init" in given or config["model"].get("_target_") != FINE_TUNED:
            own = RunSettings.from_config(preset(name))
            spec = ModelSpec(name, [], own.audio_spec(), own.features, own.model, kind=own.task.kind)
            config, choices = _with_parents_parts(copy.deepcopy(config), dict(choices), spec, chosen)
        return {**config, "init_checksum": None}, choices, rest
    is_pinned = config["init_checksum"] and config["model"].get("_target_") == FINE_TUNED
    if "init" in given or not is_pinned:
        memo, key = {} if memo is None else memo, ("init", config["init"])
        memo[key] = memo.get(key) or locate_weights(config["init"])
        folder, config["init"] = memo[key]
        checksum = weights_checksum(folder)
        if not is_pinned or checksum != config["init_checksum"]:  # else the same weights, which have moved
            config, choices = _with_parents_parts(
                copy.deepcopy(config), dict(choices), ModelSpec.load(folder), chosen
            )
        config["init_checksum"] = given.get("init_checksum") or checksum
    return config, choices, rest


def _with_parents_parts(
    config: dict[str, Any], choices: dict[str, str], parent: ModelSpec, chosen: Collection[str] | None
) -> tuple[dict[str, Any], dict[str, str]]:
    is_new = chosen is not None and "experiment" not in choices  # a preset or a saved config has its recipe
    chosen = chosen or ()
    network = {**network_under_new_head(parent), "ordinal": bool(config["model"].get("ordinal"))}
    theirs = {"model": {**network, "_target_": network["encoder"]}, "features": parent.features}
    for group in ("model", "features"):
        if group in chosen and _family(config[group]) != _family(theirs[group]):
            raise StethoError(
                f"{group}={choices[group]} does not fit {config['init']}, whose weights are for a "
                f"{_family(theirs[group])}. Leave out {group}=, since it comes from that model, or leave out "
                "init= to train from scratch."
            )
    offered = {"features": parent.features, "preprocess": {"steps": parent.audio.preprocess}}
    parts = {"model": network, **{group: part for group, part in offered.items() if group not in chosen}}
    config |= parts
    choices = {group: option for group, option in choices.items() if group not in parts}
    audio = config["audio"]
    audio["sample_rate"] = parent.audio.sample_rate
    audio["window_seconds"] = parent.audio.seconds[0]
    frozen = config["freeze_encoder"] is True
    if is_new and "trainer" not in chosen:
        config["trainer"] |= _TRAINERS[frozen]
    if is_new and frozen and "augment" not in chosen:  # so that each window is encoded once
        config["augment"] |= _NO_AUGMENTATION
        choices["augment"] = "none"
    return config, choices


def _family(part: Mapping[str, Any]) -> str:
    """What tells one option of a group from another, whatever its sizes."""
    kinds = ["bidirectional"] * bool(part.get("bidirectional"))
    kinds += ["convolutional"] * bool(part.get("hidden") and part.get("channels"))
    return " ".join([*kinds, str(part.get("_target_"))])
