"""Lets DVC compose params.yaml as `stetho train` composes a config. DVC loads this Hydra plugin.

Plain Hydra would find no presets, and would not give a dataset its default task and recipe.
"""

from functools import cache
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


def _read(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_bytes())


@cache
def _datasets() -> dict[str, dict[str, Any]]:
    return {path.stem: _read(path) for path in _CONF.glob("dataset/*.yaml")}


def _watched(path: Any, dataset: str) -> str:
    """DVC needs a path that exists, and the demo's `path` is only where to generate it."""
    return "conf/dataset" if path is None or dataset == "demo" else str(path)


def _by_dataset(entry: Any) -> Any:
    """An entry of the defaults list, whose option now follows the dataset and the preset that are chosen."""
    if not isinstance(entry, dict) or not _FOLLOW_THE_DATASET & entry.keys():
        return entry
    [(group, usual)] = entry.items()
    presets = [path.stem for path in _EXPERIMENTS.glob("experiment/*.yaml")]
    for name, dataset in _datasets().items():
        for preset in (None, *presets):
            recipe = dataset.get("default_recipe", {})
            own = {
                "task": dataset.get("default_task"),
                "split": recipe.get("split"),
                **({} if preset else recipe),
            }
            option = {"defaults": [own.get(group) or usual]}
            ConfigStore.instance().store(f"default_of_{name}_{preset}", option, group=group)
    return {group: "default_of_${dataset}_${experiment}"}


class PipelineConfig(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.append("stetho", f"file://{_EXPERIMENTS.as_posix()}")
        OmegaConf.register_new_resolver("watched", _watched, replace=True)
        config = _read(_CONF / "config.yaml") | _read(_EXPERIMENTS / "pipeline" / "settings.yaml")
        config["defaults"] = [_by_dataset(entry) for entry in config["defaults"]]
        ConfigStore.instance().store("pipeline", config)
