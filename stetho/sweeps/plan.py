"""From the command's overrides and a YAML space to a checked plan of what to search."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import BeforeValidator, Field, PositiveInt, ValidationError

from stetho._paths import own_config_folders, shipped
from stetho.data.settings import Settings
from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest
from stetho.runs.config.compose import compose_config, override_key, parse_overrides
from stetho.runs.preset_parent import with_trained_parent
from stetho.settings import RunSettings
from stetho.sweeps import algorithms
from stetho.sweeps import space as spaces
from stetho.sweeps.same_settings import deciding_values

_SHARED_BY_TRIALS = ("dataset", "task", "split", "seed")
_MAX_EXAMPLES = 300
# What studies of formats 1 and 2 began with, for dataset=custom and no experiment.
_EARLIER_FOR_CUSTOM = ("features=logmel_relative", "model=resnet", "trainer=fixed")
_HALVING_SCREENS = 0.25  # one over the reduction factor of Optuna's successive halving


def _as_mapping(spec: Any) -> Any:
    return {"_target_": spec} if isinstance(spec, str) else spec


_Algorithm = Annotated[dict[str, Any], BeforeValidator(_as_mapping)]


class SweepSettings(Settings):
    trials: Annotated[int, Field(ge=1, le=100_000)] = 30
    name: Annotated[str, Field(pattern=r"^\w[\w.-]*$", max_length=100)] | None = None
    objective: Literal["score", "score_and_size"] = "score"
    locked_share: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    prune_after: PositiveInt | None = 2  # folds
    storage: str | None = Field(default=None, repr=False)  # may hold a password
    ray: str | None = None
    workers: Annotated[int, Field(ge=1, le=1000)] = 1
    worker_cpus: PositiveInt = 1
    worker_gpus: Annotated[float, Field(ge=0)] = 0
    sampler: _Algorithm = algorithms.DEFAULTS["sampler"]
    pruner: _Algorithm = algorithms.DEFAULTS["pruner"]
    screening: Annotated[float, Field(ge=0.01, le=0.5)] | None = None  # the share of a fold's epochs

    def chosen_algorithms(self) -> dict[str, Any]:
        """The settings of the sampler and the pruner that are not at their default."""
        return self.model_dump(include={"sampler", "pruner", "screening"}, exclude_defaults=True)


@dataclass(frozen=True)
class SweepPlan:
    title: str  # the space's name
    sweep: SweepSettings
    space: spaces.Space
    config_dir: Path | None
    base: dict[str, Any]  # one config of the space
    shared: RunSettings  # its data, folds, seed and output; the other groups are defaults
    settings_digest: str
    _memo: dict[tuple[str, ...], Any] = field(default_factory=dict, init=False, repr=False)

    def compose(self, overrides: Sequence[str]) -> dict[str, Any]:
        # Naming the task spares the pass in which Hydra finds the dataset's default one.
        config = _compose([f"task={self.base['choices']['task']}", *overrides], self.config_dir, self._memo)
        _check_shared(config, self.base)
        return config

    def with_earlier_defaults(self) -> list["SweepPlan"]:
        """This plan with each default `split.validation_share` that studies of format 1 had."""
        key, plans = "split.validation_share", []
        if key in (override_key(entry.key) for entry in self.space):
            return []
        for share in {0.1, 0.15} - {self.base["split"].get("validation_share")}:
            plans.append(self._over(spaces.overridden(self.space, spaces.from_override(f"++{key}={share}"))))
        return plans

    def as_begun(self, identity_of: Callable[["SweepPlan"], Mapping[str, Any]]) -> "SweepPlan":
        """This plan, or its form with earlier defaults if a study began on those.

        `identity_of` gives the stored identity of the study that a plan names, and nothing if there is none.
        """
        for plan, formats in self._forms():
            identity = identity_of(plan)
            if identity.get("settings") == plan.settings_digest and (
                plan is self or identity["format_version"] in formats
            ):
                return plan
        return self

    def _forms(self) -> Iterator[tuple["SweepPlan", tuple[int, ...]]]:
        """This plan under each release's defaults, with the study formats that had those defaults."""
        yield self, ()
        if self.base["task"]["headline"] == "finding_auroc":  # such tasks were judged by normal or abnormal
            earlier = self._over((spaces.from_override("task.headline=auroc"), *self.space))
            if earlier.base["task"]["headline"] == "auroc":
                yield from ((plan, formats or (2, 3)) for plan, formats in earlier._forms())
        plain, choices = self, self.base["choices"]
        if "recipe" in choices and "experiment" not in choices:
            custom = _EARLIER_FOR_CUSTOM if choices["dataset"] == "custom" else ()
            # In front, so that whatever the command chooses comes later and wins.
            plain = self._over((*map(spaces.from_override, ("recipe=plain", *custom)), *self.space))
            yield plain, (1, 2)
            unaugmented = self._over((spaces.from_override("augment=specaugment"), *self.space))
            yield unaugmented, (3, 4)
            yield self._over((spaces.from_override("decision_rule=most_probable"), *unaugmented.space)), (3,)
        yield from ((plan, (1,)) for plan in plain.with_earlier_defaults())

    def _over(self, space: spaces.Space) -> "SweepPlan":
        configs = _example_configs(space, self.config_dir, self._memo)
        shared, digest = _shared_settings(configs[0]), _settings_digest(configs)
        return replace(self, space=space, base=configs[0], shared=shared, settings_digest=digest)


def _compose(
    overrides: Sequence[str], config_dir: Path | None, memo: dict[tuple[str, ...], Any]
) -> dict[str, Any]:
    config = with_trained_parent(compose_config(overrides, config_dir, memo=memo), config_dir, memo)
    config["grid"] = []
    path = Path(str(config["dataset"].get("path"))).expanduser()
    if config["dataset"].get("path") and path.exists():  # a worker, or the preset's user, is elsewhere
        config["dataset"]["path"] = str(path.absolute())
    return config


def _check_shared(config: dict[str, Any], base: dict[str, Any]) -> None:
    for key in _SHARED_BY_TRIALS:
        if config[key] != base[key]:
            raise StethoError(f"Trials would differ in `{key}`, which they must share. Give it one value.")


def _find_space(name: str, config_dir: Path | None) -> Path:
    if name.lower().endswith((".yaml", ".yml")):
        return Path(name).expanduser()
    folders = [shipped("experiments/sweep"), *(own / "sweep" for own in own_config_folders(config_dir)[::-1])]
    known = {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}
    if name not in known:
        raise StethoError(
            f"There is no sweep called {name!r}. Choose from {', '.join(known)}, or give a YAML file's path."
        )
    return known[name]


def _read_space(path: Path) -> tuple[dict[str, Any], spaces.Space]:
    try:
        stored = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise StethoError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except yaml.YAMLError as error:
        place = getattr(error, "problem_mark", None)  # not the line itself, which may hold a password
        fault = f"has a fault on line {place.line + 1}" if place else "is not UTF-8 or UTF-16 text"
        raise StethoError(f"{path} {fault}. Correct it, and save it as YAML in UTF-8.") from None
    if not isinstance(stored, dict) or "space" not in stored:
        raise StethoError(f"{path} has no `space:`. Put the keys to search under that heading.")
    try:
        space = spaces.from_yaml(stored.pop("space"))
    except (StethoError, RecursionError) as error:
        raise StethoError(f"{path}: {error}") from error
    return {str(key): value for key, value in stored.items()}, space


def _with_algorithms(stored: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The file's and the command's settings, with keys such as `pruner.n_min_trials` put in their place."""
    values = stored | {
        key: value for key, value in own.items() if key.partition(".")[0] not in algorithms.DEFAULTS
    }
    for kind, default in algorithms.DEFAULTS.items():
        given = {key[len(kind) + 1 :]: value for key, value in own.items() if key.startswith(f"{kind}.")}
        # Another class does not take the arguments that the file has for its own.
        spec = _as_mapping(own.get(kind, {} if "_target_" in given else stored.get(kind, default)))
        if spec is None and kind == "pruner":
            values["prune_after"] = None
        spec = default if spec is None else spec
        values[kind] = default | spec | given if isinstance(spec, dict) else spec
    if values["pruner"] != algorithms.DEFAULTS["pruner"]:
        if own.get("prune_after") is not None:
            raise StethoError("sweep.prune_after is for sweep.pruner=median. Leave one of them out.")
        if "prune_after" not in own:
            values.pop("prune_after", None)  # the file's is for the median rule
        if isinstance(values["pruner"], dict) and values["pruner"]["_target_"] == "halving":
            values.setdefault("screening", _HALVING_SCREENS)
    return values


def _check_algorithms(settings: SweepSettings) -> None:
    algorithms.new_sampler(settings.sampler, 0, 0)
    if "pruner" in settings.chosen_algorithms():
        algorithms.new_pruner(settings.pruner)
    elif settings.screening:
        raise StethoError(
            "The median rule prunes between folds only. Add sweep.pruner=halving to screen trials."
        )


def _sweep_settings(values: dict[str, Any]) -> SweepSettings:
    try:
        settings = SweepSettings(**values)
    except ValidationError as error:
        faults = [
            f"There is no sweep.{fault['loc'][0]}. Choose from {', '.join(SweepSettings.model_fields)}."
            if fault["type"] == "extra_forbidden"
            else f"sweep.{fault['loc'][0]}: {fault['msg']}."
            for fault in error.errors()
        ]
        raise StethoError("\n  ".join(["Correct these settings:", *faults])) from None
    if settings.ray in ("", "local"):
        raise StethoError(
            "sweep.ray is the address of a Ray cluster that is already up. Start one with `ray start --head` "
            "and give sweep.ray=auto, or leave it out to use this machine's cores."
        )
    _check_algorithms(settings)
    return settings


def _shared_settings(config: dict[str, Any]) -> RunSettings:
    """The settings that all trials share. Searched groups get defaults, so a bad value fails one trial."""
    shared = {key: config[key] for key in (*_SHARED_BY_TRIALS, "output_dir", "overwrite", "tracking")}
    shared |= {key: config[key] for key in ("metrics", "confounders") if key in config}
    settings = RunSettings.from_config({**compose_config([]), **shared})
    if settings.split.method == "published":
        raise StethoError(
            "split=published is leaky, so the search would reward models that recognise patients. "
            "Sweep with split=patients."
        )
    return settings


def _one_value(text: str) -> Any:
    (override,) = parse_overrides([text])
    if override.is_sweep_override():
        raise StethoError(
            f"{text} gives several values, and a sweep has one sampler and one pruner. Give one."
        )
    return json.loads(json.dumps(override.value(), default=lambda quoted: quoted.text))


def plan_sweep(overrides: Sequence[str], config_dir: Path | None = None) -> SweepPlan:
    own: dict[str, Any] = {}
    others = []
    for text in overrides:
        key, value = override_key(text), text.partition("=")[2]
        if key.startswith(("sweep.sampler", "sweep.pruner")):
            own[key.removeprefix("sweep.")] = _one_value(text)
        elif key.partition(".")[0] == "sweep":  # kept from Hydra, whose messages repeat what they are given
            own[key.removeprefix("sweep.")] = None if value == "null" else value.strip("'\"")
        else:
            others.append(text)
    name = own.pop("sweep", None)
    path = None if name is None else _find_space(name, config_dir)
    stored, space = _read_space(path) if path else ({}, ())
    sweep = _sweep_settings(_with_algorithms(stored, own))
    for text in others:
        space = spaces.overridden(space, spaces.from_override(text))
    if not any(spaces.searched_keys(space)):
        raise StethoError(
            "There is nothing to search. Name a space, such as sweep=quick, or give ranges, such as "
            "'trainer.lr=tag(log,interval(1e-4,1e-2))' model=cnn,dscnn."
        )
    spaces.check_searchable(space)
    configs = _example_configs(space, config_dir, {})
    title, digest = path.stem if path else "sweep", _settings_digest(configs)
    shared = _shared_settings(configs[0])
    if shared.split.method == "official" and "locked_share" in own:
        raise StethoError(
            "With split=official, the test part is what is locked. Leave sweep.locked_share out."
        )
    return SweepPlan(title, sweep, space, config_dir, configs[0], shared, digest)


def _settings_digest(configs: Sequence[dict[str, Any]]) -> str:
    return value_digest([deciding_values(config) for config in configs])[:16]


def _example_configs(
    space: spaces.Space, config_dir: Path | None, memo: dict[tuple[str, ...], Any]
) -> list[dict[str, Any]]:
    examples = spaces.examples(space)
    if len(examples) > _MAX_EXAMPLES:
        raise StethoError(f"A choice has more than {_MAX_EXAMPLES} options. Use range() or interval().")
    # Composing them finds a misspelt key now, and shows when a group's file was edited since.
    configs = []
    for example in examples:
        try:
            configs.append(_compose(example, config_dir, memo))
        except StethoError as error:
            raise StethoError(f"{error}\nThe trial would be: {' '.join(example)}") from error
        _check_shared(configs[-1], configs[0])
    return configs
