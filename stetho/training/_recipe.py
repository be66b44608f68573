"""When the general recipe applies, and where it gives way to what the user has set."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.types import Override

_TUNED_RATE = 4000


def with_recipe(chosen: Mapping[str, str], values: Sequence[Override]) -> dict[str, str]:
    """The groups to compose. A preset, or a model to start from, is a recipe of its own."""
    has_parent = any(override.key_or_group == "init" and override.value() for override in values)
    if "experiment" in chosen or has_parent:
        return dict(chosen)
    return {"recipe": "recipe=general", **chosen}


def give_way(config: dict[str, Any], given: Sequence[str]) -> None:
    """At another sample rate the recipe's front end hears all that the rate holds, unless fmax is `given`."""
    features, audio, choices = config["features"], config.get("audio"), config["choices"]
    if choices.get("recipe") != "general" or choices.get("features") != "logmel_band" or "features" in given:
        return
    other_rate = isinstance(audio, Mapping) and audio.get("sample_rate") != _TUNED_RATE
    if other_rate and "features.fmax" not in given:
        features["fmax"] = None
