"""Works out `tuned_on` for presets and saved configs from before that key, by the other traces of tuning."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

_CORPORA = ("kauh", "pascal", "respiratory_tr", "sprsound")
_TUNED_PRESETS = {"tiny", *(f"{size}_{corpus}" for size in ("best", "tiny") for corpus in _CORPORA)}
FIRST_READY_MODELS = {
    "heart": ["circor", *_CORPORA],
    "lungs": ["circor", *_CORPORA, "sprsound_recordings", "icbhi"],
}
_SWEEP_HEADING = re.compile(r"^# Trial \d+ of the sweep (\S+)\.\r?$", re.MULTILINE)
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, yaml.YAMLError)


def own_presets(config: Mapping[str, Any]) -> list[str]:
    return list(_CORPORA) if config.get("choices", {}).get("experiment") in _TUNED_PRESETS else []


def traced_tuning(config: Mapping[str, Any], config_dir: Path | None, saved: Path | None) -> list[Any]:
    """The config's own `tuned_on` if it has one. `saved` is the file of a whole config."""
    if config.get("tuned_on") or (saved and "tuned_on" in config):
        return config["tuned_on"]
    if saved:
        return [*own_presets(config), *_searched_by(saved.parent)]
    preset = config.get("choices", {}).get("experiment")
    if not (config_dir and preset):
        return []
    with suppress(*_UNREADABLE):
        text = (config_dir / "experiment" / f"{preset}.yaml").read_text(encoding="utf-8-sig")
        written = yaml.safe_load(text)
        if (heading := _SWEEP_HEADING.search(text)) and "tuned_on" not in written:
            source = f"the sweep {heading[1]}"
            winners = (entry for path in config_dir.glob("winner*") for entry in _searched_by(path))
            if found := next((entry for entry in winners if entry["source"] == source), None):
                return [found]
            if written["dataset"]["name"] == config["dataset"]["name"]:
                return [
                    {"source": f"{source} (whose patients are not known, so all count)", "patients": None}
                ]
    return []


def _searched_by(winner: Path) -> list[dict[str, str]]:
    """A winner's model was trained on the very patients that its sweep searched."""
    with suppress(*_UNREADABLE):
        name = json.loads((winner / "run.json").read_bytes())["provenance"]["sweep"]["study"]
        trained_on = json.loads((winner / "model" / "model.json").read_bytes())["trained_on"]
        checksums = {kind: " ".join(trained_on[kind]) for kind in ("patients", "sounds")}
        return [{"source": f"the sweep {name}", **checksums}]
    return []
