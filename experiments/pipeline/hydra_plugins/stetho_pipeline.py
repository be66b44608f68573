"""Lets DVC compose params.yaml as `stetho train` composes a config. DVC loads this Hydra plugin.

Plain Hydra would find no presets, and would not give a dataset its default task and recipe.
"""

from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

_EXPERIMENTS = Path(__file__).resolve().parents[2]
_CONF = _EXPERIMENTS.parent / "conf"
_FOLLOW_THE_DATASET = {"task", "split", "features", "model", "trainer"}
# Hydra lets no computed option override a group, so this is the general recipe without its overrides.
_IMPLIED = "general_implied"


def _read(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_bytes())


def _watched(path: Any, dataset: str) -> str:
    """DVC needs a path that exists, and the demo's `path` is only where to generate it."""
    return "conf/dataset" if path is None or dataset == "demo" else str(path)


def _option(group: str, usual: str, dataset: str, preset: str | None, recipe: str | None) -> str:
    """What a group that was left open takes: the dataset's own option, else the general recipe's."""
    read = _read(_CONF / "dataset" / f"{dataset}.yaml")
    own = {**read.get("default_recipe", {}), "task": read.get("default_task")}
    if own.get(group) and (preset is None or group in ("task", "split")):
        return own[group]
    overrides = [] if preset or recipe else _read(_CONF / "recipe" / "general.yaml")["defaults"]
    return next((entry[key] for entry in overrides if (key := f"override /{group}") in entry), usual)


def _computed(defaults: list[Any]) -> list[Any]:
    """The defaults list, with options that follow what is chosen. Hydra knows no computed choice by name."""
    usual = {group: option for entry in defaults[1:] for group, option in entry.items()}
    chosen = "${dataset},${experiment},${oc.select:recipe,null}"
    options = {group: f"${{option:{group},{usual[group]},{chosen}}}" for group in _FOLLOW_THE_DATASET}
    options["recipe"] = f"${{unless_preset:{_IMPLIED},${{experiment}}}}"
    recipe = "${oc.select:recipe,${unless_preset:general,${experiment}}}"
    options["optional recipe@model"] = f"{recipe}/${{oc.select:model,{options['model']}}}"
    return [defaults[0], *({group: option} for group, option in (usual | options).items())]


class PipelineConfig(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.append("stetho", f"file://{_EXPERIMENTS.as_posix()}")
        resolvers: dict[str, Any] = {
            "watched": _watched,
            "option": _option,
            "unless_preset": lambda recipe, preset: "plain" if preset else recipe,
        }
        for name, resolver in resolvers.items():
            OmegaConf.register_new_resolver(name, resolver, replace=True)
        general = _read(_CONF / "recipe" / "general.yaml")
        del general["defaults"]
        ConfigStore.instance().store(_IMPLIED, general, group="recipe", package="_global_")
        config = _read(_CONF / "config.yaml") | _read(_EXPERIMENTS / "pipeline" / "settings.yaml")
        config["defaults"] = _computed(config["defaults"])
        ConfigStore.instance().store("pipeline", config)
