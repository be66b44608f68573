"""Composes DVC's params.yaml as `stetho train` composes a config.

DVC calls plain Hydra, which would find no presets, and would not give a dataset its default task and recipe.
"""

import copy
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from omegaconf import OmegaConf

from stetho._paths import PROJECT_FILE, config_folders, project_root, shipped
from stetho.edge.errors import StethoError
from stetho.edge.files import write_text
from stetho.runs.config.compose import readable_errors, search_path_override, suits_default_noise

PARAMS_FILE = "params.yaml"
_FORMAT_VERSION = 1
_FOLLOW_THE_DATASET = {"task", "split", "features", "augment", "model", "trainer"}
# Hydra lets no computed option override a group, so this is the general recipe without its overrides.
_IMPLIED = "general_implied"
# What params.yaml has besides the config of `stetho train`.
_PIPELINE = {
    "name": "${dataset.name}-${task.name}",
    "target": "pi",
    "watch": "${watched:${oc.select:dataset.path,null},${dataset.name}}",
}


def _read(path: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise StethoError(f"Cannot read {path}: {' '.join(str(error).split())}. Correct its YAML.") from error
    if not isinstance(values, dict):
        raise StethoError(f"{path} is not a mapping. Write it as `key: value` lines.")
    return values


def _own_settings() -> dict[str, Any]:
    """The `pipeline` section of the project's stetho.yaml."""
    if (root := project_root()) is None:
        return {}
    stored = _read(root / PROJECT_FILE)
    if stored.get("format_version", _FORMAT_VERSION) != _FORMAT_VERSION:
        raise StethoError(f"{root / PROJECT_FILE} is of another format_version. Upgrade stetho.")
    own, known = stored.get("pipeline") or {}, ["experiment", *_PIPELINE]
    if not isinstance(own, dict) or own.keys() - known:
        raise StethoError(f"`pipeline` in {root / PROJECT_FILE} is {own}. It takes {', '.join(known)}.")
    return {key: value for key, value in own.items() if value is not None}


def _watched(path: Any, dataset: str) -> str:
    """DVC needs a path that exists, and the demo's `path` is only where to generate it."""
    return "conf/dataset" if path is None or dataset == "demo" else str(path)


def _file(folders: list[Path], group: str, name: str) -> dict[str, Any]:
    files = (folder / group / f"{name}.yaml" for folder in folders)
    return next((_read(file) for file in files if file.is_file()), {})


def _dataset(folders: list[Path], name: str) -> dict[str, Any]:
    """A dataset's file, over those that it extends. Hydra reports one that is missing."""
    own = _file(folders, "dataset", name)
    merged: dict[str, Any] = {}
    for parent in own.get("defaults", []):
        if isinstance(parent, str) and parent not in ("_self_", name):
            merged |= _dataset(folders, parent)
    return merged | own


def _option(
    folders: list[Path],
    group: str,
    usual: str,
    dataset: str,
    preset: str | None,
    recipe: str | None,
    features: str | None,
) -> str:
    """What a group that was left open takes: the dataset's own option, else the general recipe's."""
    read = _dataset(folders, dataset)
    own = {**read.get("default_recipe", {}), "task": read.get("default_task")}
    if own.get(group) and (preset is None or group in ("task", "split")):
        return own[group]
    if group == "augment" and features and not suits_default_noise(_file(folders, "features", features)):
        return usual
    overrides = [] if preset or recipe else _read(shipped("conf/recipe/general.yaml"))["defaults"]
    return next((entry[key] for entry in overrides if (key := f"override /{group}") in entry), usual)


def _computed(defaults: list[Any], experiment: str | None) -> list[Any]:
    """The defaults list, with options that follow what is chosen. Hydra knows no computed choice by name."""
    usual = {group: option for entry in defaults[1:] for group, option in entry.items()}
    chosen = "${dataset},${experiment},${oc.select:recipe,null},${oc.select:features,null}"
    options: dict[str, Any] = {
        group: f"${{option:{group},{usual[group]},{chosen}}}" for group in _FOLLOW_THE_DATASET
    }
    options["recipe"] = f"${{unless_preset:{_IMPLIED},${{experiment}}}}"
    recipe = "${oc.select:recipe,${unless_preset:general,${experiment}}}"
    options["optional recipe@model"] = f"{recipe}/${{oc.select:model,{options['model']}}}"
    options["experiment"] = experiment
    return [defaults[0], *({group: option} for group, option in (usual | options).items())]


def _store_config() -> None:
    """Give Hydra the config `pipeline`."""
    resolvers: dict[str, Any] = {
        "watched": _watched,
        "option": partial(_option, config_folders()),
        "unless_preset": lambda recipe, preset: "plain" if preset else recipe,
    }
    for name, resolver in resolvers.items():
        OmegaConf.register_new_resolver(name, resolver, replace=True)
    general = _read(shipped("conf/recipe/general.yaml"))
    del general["defaults"]
    ConfigStore.instance().store(_IMPLIED, general, group="recipe", package="_global_")
    own, config = _own_settings(), _read(shipped("conf/config.yaml"))
    config["defaults"] = _computed(config["defaults"], own.pop("experiment", None))
    ConfigStore.instance().store("pipeline", config | {"pipeline": _PIPELINE | own})


def extend(search_path: ConfigSearchPath) -> None:
    """What a project's Hydra plugin does. The folders take the order that `stetho train` gives them."""
    for folder in reversed(config_folders()):
        search_path.prepend("stetho", f"file://{folder.as_posix()}")
    _store_config()


def write_params() -> None:
    """Write params.yaml in the working folder, as `dvc exp run` does without overrides. It needs no DVC."""
    Plugins.instance()  # first, as it adds Hydra's own configs to the store
    store = ConfigStore.instance()
    before = copy.deepcopy(store.repo)
    try:
        _store_config()
        with readable_errors(), initialize_config_dir(str(shipped("conf")), version_base="1.3"):
            text = OmegaConf.to_yaml(compose("pipeline", [search_path_override(None)]), resolve=True)
    finally:
        store.repo = before
    write_text(Path(PARAMS_FILE), text)
