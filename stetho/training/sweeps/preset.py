"""Writes a trial's config as an experiment preset."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from stetho._paths import shipped
from stetho.edge.files import write_text
from stetho.training.compose import GROUPS, compose_config, flatten
from stetho.training.sweeps._same_settings import later_settings


@cache
def _keys_of(group: str, option: str) -> frozenset[str]:
    return frozenset(flatten(compose_config([f"{group}={option}"])[group]))


def _option(config: Mapping[str, Any], group: str) -> str | None:
    """The shipped option to build on. There is none if it would bring back a key that the config lacks."""
    option = config["choices"].get(group)
    if not option or not (shipped("conf") / group / f"{option}.yaml").is_file():
        return None
    own = [f"{key}." for key in flatten(config[group])]
    kept = all(any(name.startswith(f"{key}.") for name in own) for key in _keys_of(group, option))
    return option if kept else None


def write_preset(path: Path, config: Mapping[str, Any], comment: str) -> None:
    """Every value is spelt out, so the preset keeps its meaning when stetho's defaults change."""
    preset = {
        "defaults": [{f"override /{group}": _option(config, group)} for group in GROUPS],
        **{key: config[key] for key in ("seed", "audio", "operating_point", *GROUPS)},
        **later_settings(config),
    }
    if config.get("tuned_on"):
        preset["tuned_on"] = config["tuned_on"]
    if config["split"].get("seed") == config["seed"]:
        preset["split"] = {**config["split"], "seed": "${seed}"}
    text = yaml.safe_dump(preset, sort_keys=False, allow_unicode=True)
    heading = "".join(f"# {line}\n" for line in ["@package _global_", *comment.splitlines()])
    write_text(path, heading + text)
