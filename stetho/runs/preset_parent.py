"""`init=preset:NAME`: trains that preset's model once, under STETHO_HOME, for other runs to start from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stetho._paths import home
from stetho.edge.errors import StethoError
from stetho.runs.config.compose import parent_config
from stetho.settings import PRESET_PREFIX, parent_preset
from stetho.training.finetune.config import weights_checksum
from stetho.training.progress import say
from stetho.training.startup import quick_imports


def with_trained_parent(
    config: Mapping[str, Any], config_dir: Path | None, memo: dict[tuple[str, ...], Any] | None = None
) -> dict[str, Any]:
    """The config, with a preset in `init` replaced by its finished run. Calls that share `memo` look once."""
    if (name := parent_preset(config.get("init"))) is None:
        return dict(config)
    memo, key = {} if memo is None else memo, (PRESET_PREFIX, name)
    memo[key] = memo.get(key) or _train(name, config_dir)
    return {**config, "init": str(memo[key]), "init_checksum": weights_checksum(memo[key] / "model")}


def _train(name: str, config_dir: Path | None) -> Path:
    with quick_imports():
        from stetho.runs.train import train

    say(f"This run starts from the preset {name}. That is trained first, and kept for later runs.")
    try:
        config = with_trained_parent(parent_config(name, config_dir), config_dir)
        return train(config | {"output_dir": str(home() / "parents")}, in_grid=True)
    except StethoError as error:
        raise StethoError(
            f"Cannot train init={PRESET_PREFIX}{name}. {error} Or add init=null to train from scratch."
        ) from error
