"""Composes Hydra configs from overrides, and expands grids."""

import copy
import difflib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from stetho._paths import config_folders, options_in, own_config_folders, project_root, shipped
from stetho.edge.errors import StethoError
from stetho.runs.config.hydra_keys import preset_wishes, refuse_hydra_key
from stetho.runs.config.overrides import grid_axis, in_quotes, override_key, parse_override, refuse_interval
from stetho.runs.config.unmarked_presets import traced_tuning
from stetho.settings import (
    GROUPS,
    OPTIONAL_GROUPS,
    flatten,
    shown_key,
    with_stored_keys,
    with_validation_share,
)
from stetho.training.finetune.config import with_parent
from stetho.training.progress import say

_CHOSEN = (*GROUPS, *OPTIONAL_GROUPS, "recipe", "experiment")
_SIZED_GROUPS = ("features", "model", "split", "trainer")
_LEFT_OUT_OF_NAMES = {"dataset", "task", "experiment", "model", "features", "seed", "output_dir", "overwrite"}
_MOST_RUNS = 1000
_GROUP_REMOVED = f"A run needs each of {', '.join(GROUPS)} and recipe. Choose an option; do not remove one."
_TUNED_RATE = 4000  # Hz, at which the general recipe was tuned


def parse_overrides(overrides: Sequence[str]) -> list[Override]:
    return [parse_override(text) for text in overrides]


@contextmanager
def readable_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise StethoError(f"{str(error).splitlines()[0]}. Check the name.") from error
        raise StethoError(
            f"There is no {group} called {option!r}.{_suggestion(option, error.options)} "
            f"Choose from {', '.join(error.options)}."
        ) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error or error.__cause__).split("full_key")[0].split())
        raise StethoError(f"Cannot compose the config: {reason} Check the overrides and presets.") from error


def _suggestion(given: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(given, known, n=1) or [k for k in known if k.endswith(f".{given}")]
    return f" Did you mean {close[0]}?" if close else ""


def search_path_override(config_dir: Path | None) -> str:
    """Tells Hydra of the folders besides the shipped conf/."""
    if config_dir is not None and not config_dir.is_dir():
        raise StethoError(f"--config-dir {config_dir} is not a folder. Give the one that holds experiment/.")
    folders = (in_quotes(f"file://{folder.as_posix()}") for folder in config_folders(config_dir)[1:])
    return f"hydra.searchpath=[{','.join(folders)}]"


def _hydra(overrides: Sequence[str], config_dir: Path | None) -> tuple[dict[str, Any], dict[str, str]]:
    """The config, with interpolations unresolved, and the option taken from each group.

    Its key `hydra` holds only what a preset asked of Hydra.
    """
    search_path = search_path_override(config_dir)
    with readable_errors(), initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        config = compose("config", [search_path, *overrides], return_hydra_config=True)
        plain: Any = OmegaConf.to_container(config)
    choices, plain["hydra"] = plain["hydra"]["runtime"]["choices"], preset_wishes(plain["hydra"])
    for group, idle in (("recipe", "plain"), ("optimizer", "adamw")):  # these change nothing
        if choices.get(group) == idle:
            del choices[group]
    return with_stored_keys(plain), {group: choices[group] for group in _CHOSEN if choices.get(group)}


def _is_choice(override: str) -> bool:
    return override_key(override) in _CHOSEN or "/" in override_key(override)


def _with_dataset_defaults(
    chosen: dict[str, str], config_dir: Path | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Compose, with the dataset's default task and, without a preset, its recipe for the unchosen groups."""
    config, choices = _hydra(list(chosen.values()), config_dir)
    dataset = config.get("dataset", {})
    defaults = dict(dataset.get("default_recipe", {}))
    if "experiment" in choices:  # the split belongs to the data, unless the preset has its own
        defaults = (
            {"split": defaults["split"]} if "split" in defaults and choices["split"] == "patients" else {}
        )
    if choices.get("task") == "labels":
        defaults["task"] = dataset.get("default_task", "labels")
    added = [
        f"{group}={option}"
        for group, option in defaults.items()
        if group not in chosen and choices.get(group) != option
    ]
    return _hydra([*added, *chosen.values()], config_dir) if added else (config, choices)


def _compose_groups(chosen: dict[str, str], config_dir: Path | None) -> tuple[dict[str, Any], dict[str, str]]:
    """Compose the groups. Where the user replaces a part of a preset, what no longer fits is dropped."""
    config, choices = _with_dataset_defaults(chosen, config_dir)
    of_preset = {key: line for key, line in chosen.items() if key in ("recipe", "experiment")}
    if "experiment" not in choices or chosen == of_preset:
        return config, choices
    _, preset = _with_dataset_defaults(of_preset, config_dir)
    if choices.get("dataset") != preset["dataset"] and "task" not in chosen:
        chosen = {**chosen, "task": f"task={config['dataset'].get('default_task', 'labels')}"}
        config, choices = _with_dataset_defaults(chosen, config_dir)
    replaced = [group for group in GROUPS if group in choices and choices[group] != preset[group]]
    if replaced:
        new, _ = _hydra([f"{group}={choices[group]}" for group in replaced], config_dir)
        for group in replaced:
            # A size that the preset sets, such as features.rows, carries over if the new option has it too.
            kept = config[group] if group in _SIZED_GROUPS else {}
            config[group] = {key: kept.get(key, value) for key, value in new[group].items()}
    if named := [group for group in OPTIONAL_GROUPS if group in chosen and group in config]:
        new, _ = _hydra([chosen[group] for group in named], config_dir)
        config |= {group: new[group] for group in named}
    if {"dataset", "task"} & set(replaced):  # the preset's class names no longer apply
        config["balance"].update(ratio=None, counts=None)
        if isinstance(config["augment"].get("classes"), list):
            config["augment"]["classes"] = "minority"
    return config, choices


def _apply(config: dict[str, Any], overrides: Sequence[Override]) -> dict[str, Any]:
    """Set values by Hydra's rules, except that a mapping replaces the old one instead of merging."""
    for override in overrides:
        group, _, rest = override.key_or_group.partition(".")
        is_class = rest == "_target_" and group in ("model", "features", *OPTIONAL_GROUPS)
        if is_class and override.value() != config.get(group, {}).get(rest):
            config[group] = {"_target_": override.value()}  # the old class's settings are not the new one's
    with readable_errors():
        tree = OmegaConf.create(config)
        for override in overrides:
            key = override.key_or_group
            parent_key, _, last = key.rpartition(".")
            parent = OmegaConf.select(tree, parent_key) if parent_key else tree
            known = OmegaConf.is_list(parent) or (OmegaConf.is_dict(parent) and last in parent)
            if not (known or override.is_add() or override.is_force_add()):
                key = shown_key(key)
                suggestion = _suggestion(key, [*map(shown_key, flatten(config)), *_CHOSEN])
                raise StethoError(
                    f"There is no setting {key}.{suggestion} "
                    f"`stetho train --show` lists the settings; +{key}=... adds a new one."
                )
            if override.is_delete():
                del parent[int(last) if OmegaConf.is_list(parent) else last]
            else:
                OmegaConf.update(tree, key, override.value(), merge=False)
        resolved: Any = OmegaConf.to_container(tree, resolve=True)
    return resolved


def with_overrides(config: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A composed config, with single keys set."""
    return _apply(copy.deepcopy(dict(config)), parse_overrides(overrides))


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise StethoError(f"Cannot read {path}: {error}. Give a run's config.yaml.") from error
    if not isinstance(config, dict) or not all(isinstance(config.get(group), dict) for group in GROUPS):
        raise StethoError(f"{path} is not a whole config. Give a run's config.yaml.")
    return with_stored_keys(config)


def compose_config(
    overrides: Sequence[str],
    config_dir: Path | None = None,
    saved: Path | None = None,
    memo: dict[tuple[str, ...], Any] | None = None,
) -> dict[str, Any]:
    """One resolved config, from the shipped groups or from a `saved` whole config.

    Calls that share a `memo` and a `config_dir` run Hydra once for each combination of groups.
    """
    return _compose(overrides, config_dir, saved, memo)[0]


def parent_config(name: str, config_dir: Path | None, children: tuple[str, ...] = ()) -> dict[str, Any]:
    """The config of `init=preset:NAME`. `children` are the presets that are waiting for it."""
    if name in children:
        raise StethoError(f"The preset {name} starts from itself. Change the `init` of {children[-1]}.")
    overrides = [f"experiment={name}", "trainer.final_model=true"]
    return _compose(overrides, config_dir, None, None, (*children, name))[0]


def _from_project_root(dataset: Any, config_dir: Path | None) -> None:
    """In a project's files a relative path starts at its top, wherever the command is run."""
    root = project_root()
    if (
        root in (None, Path.cwd())
        or not isinstance(dataset, dict)
        or len(own_config_folders(config_dir)) != 1
    ):
        return
    assert root is not None

    def moved(path: Any) -> Any:
        return str(root / path) if isinstance(path, str) and path and (root / path).exists() else path

    dataset |= {key: moved(dataset[key]) for key in ("path", "audio_folder") if key in dataset}


def _compose(
    overrides: Sequence[str],
    config_dir: Path | None,
    saved: Path | None,
    memo: dict[tuple[str, ...], Any] | None,
    children: tuple[str, ...] = (),
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The config, and what its preset asked of Hydra."""
    parsed = parse_overrides(overrides)
    for override in parsed:
        refuse_hydra_key(override.key_or_group)
        refuse_interval(override)
        if override.is_sweep_override():
            raise StethoError(
                f"{override.input_line} lists several values. Add -m to run each, or put the value in "
                "quotes if the comma is part of it."
            )
    lines = [str(override.input_line) for override in parsed]
    # `+experiment=NAME` is how many Hydra projects spell it.
    chosen = {
        override_key(line): line if "/" in override_key(line) else line.lstrip("+")
        for line in lines
        if _is_choice(line)
    }
    values = [override for override, line in zip(parsed, lines, strict=True) if not _is_choice(line)]
    if saved is None:
        if any(line.startswith("~") and key in (*GROUPS, "recipe") for key, line in chosen.items()):
            raise StethoError(_GROUP_REMOVED)
        chosen = with_recipe(chosen, values)
        memo, groups = {} if memo is None else memo, tuple(chosen.values())
        memo[groups] = memo.get(groups) or _compose_groups(chosen, config_dir)
        config, choices = copy.deepcopy(memo[groups])
        wishes = config.pop("hydra")
        _from_project_root(config.get("dataset"), config_dir)
    elif chosen:
        raise StethoError(
            f"{saved} has its groups chosen already. Override single keys, not {', '.join(chosen)}."
        )
    else:
        config = {**read_config(saved), "output_dir": None, "overwrite": False, "grid": []}
        choices, wishes = config.get("choices", {}), {}
        if overrides:
            config["name"] = None
    preset = partial(parent_config, config_dir=config_dir, children=children)
    config, choices, values = with_parent(config, choices, values, None if saved else chosen, memo, preset)
    config = with_validation_share(_apply(config, values))
    if not all(isinstance(config.get(group), dict) for group in GROUPS):
        raise StethoError(_GROUP_REMOVED)
    own_classes = {
        override_key(line).removesuffix("._target_")
        for line in lines
        if override_key(line).endswith("._target_")
    }
    config["choices"] = {group: option for group, option in choices.items() if group not in own_classes}
    if saved is None:
        give_way(config, [override_key(line) for line in lines])
    config["tuned_on"] = traced_tuning(config, config_dir, saved)
    config["name"] = config.get("name") or _describe(config, lines)
    return config, wishes


def _describe(config: Mapping[str, Any], overrides: Sequence[str]) -> str:
    """A run's default name: its preset or its model and features, then its overrides and seed."""
    choices = config["choices"]
    words = [choices["experiment"]] if "experiment" in choices else []
    asked = {override_key(override).removesuffix("._target_") for override in overrides}
    for group in ("model", "features"):
        if not config.get("init") and ("experiment" not in choices or group in asked):
            words.append(choices.get(group) or str(config[group].get("_target_")).rpartition(".")[2].lower())
    for override in overrides:
        key = override_key(override)
        if key == "init" and (parent := config.get("init")):
            words.append(f"init={Path(parent).name if Path(parent).is_absolute() else parent}")
        elif key not in _LEFT_OUT_OF_NAMES and not key.endswith(
            ("_target_", ".path", "_folder", ".experiment")
        ):
            words.append(override.lstrip("+").removeprefix("trainer."))
    return " ".join([*words, f"seed={config.get('seed')}"])


def compose_jobs(
    overrides: Sequence[str], multirun: bool, config_dir: Path | None = None, saved: Path | None = None
) -> list[dict[str, Any]]:
    """Every config that a command asks for: `-m`'s grid times the preset's own."""
    memo: dict[tuple[str, ...], Any] = {}
    jobs, grid, notes = [], [], []
    for job in _grid(overrides, config_dir) if multirun else [tuple(overrides)]:
        wishes = _compose(job, config_dir, saved, memo)[1]
        axes = [axis for axis in wishes.get("axes", ()) if override_key(axis) not in map(override_key, job)]
        notes += wishes.get("notes", ())
        if axes and not (multirun or wishes["multirun"]):
            notes.append("The preset's hydra.sweeper.params count only with -m, so this is one run.")
            axes = []
        grid += [(*job, *cell) for cell in _grid(axes, config_dir)]
        _check_size(len(grid))
    for note in dict.fromkeys(notes):
        say(f"Note: {note}")
    for job in grid:
        config = compose_config(job, config_dir, saved, memo)
        given = {override_key(override) for override in job}
        # An override that the user gives pins that axis of the preset's grid.
        variants = dict.fromkeys(
            tuple(word for word in " ".join(cell).split() if override_key(word) not in given)
            for cell in itertools.product(*config["grid"])
        )
        jobs += [compose_config([*job, *more], config_dir, saved) if more else config for more in variants]
    return [{**config, "grid": []} for config in jobs]


def _grid(overrides: Sequence[str], config_dir: Path | None) -> list[tuple[str, ...]]:
    options = partial(options_in, config_folders(config_dir))
    with readable_errors():
        axes = [list(itertools.islice(grid_axis(line, options), _MOST_RUNS + 1)) for line in overrides]
    _check_size(math.prod(map(len, axes)))
    return list(itertools.product(*axes))


def _check_size(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise StethoError(f"This grid has more than {_MOST_RUNS} runs. Narrow it, or use `stetho sweep`.")


def with_recipe(chosen: Mapping[str, str], values: Sequence[Override]) -> dict[str, str]:
    """The groups to compose. A preset, or a model to start from, is a recipe of its own."""
    has_parent = any(override.key_or_group == "init" and override.value() for override in values)
    if "experiment" in chosen or has_parent:
        return dict(chosen)
    return {"recipe": "recipe=general", **chosen}


def give_way(config: dict[str, Any], given: Sequence[str]) -> None:
    """Drop what the general recipe sets and the rest of the config cannot take, unless it is `given`."""
    features, audio, choices = config["features"], config.get("audio"), config["choices"]
    if choices.get("recipe") != "general":
        return
    other_rate = isinstance(audio, Mapping) and audio.get("sample_rate") != _TUNED_RATE
    if (
        other_rate
        and choices.get("features") == "logmel_band"
        and not {"features", "features.fmax"} & {*given}
    ):
        features["fmax"] = None
    is_named = any(key == "augment" or key.startswith("augment.waveform.electronics") for key in given)
    if choices.get("augment") == "steady" and not suits_default_noise(features) and not is_named:
        config["augment"].get("waveform", {}).pop("electronics", None)
        choices["augment"] = "specaugment"


def suits_default_noise(features: Mapping[str, Any]) -> bool:
    """With noise, each batch needs its own features, and only log-mel ones are quick enough."""
    return features.get("_target_") == "stetho.features.mel.LogMel" and not features.get("time_average")
