"""The catalog of datasets, read from conf/dataset, so that a corpus is one module plus one YAML file."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

import yaml

from stetho._paths import shipped
from stetho.corpora import custom
from stetho.corpora.corpus import Corpus
from stetho.corpora.folders import Source, list_files
from stetho.edge.decode import AUDIO_SUFFIXES
from stetho.edge.errors import StethoError

# The keys of a dataset's config that its reader does not take
NOT_ARGUMENTS = ("_target_", "name", "default_task", "default_recipe", "window_seconds", "exclude")


def dataset_names() -> list[str]:
    return sorted(file.stem for file in shipped("conf/dataset").glob("*.yaml"))


def public_sources() -> dict[str, Source]:
    modules = {name: _reader(name)[0] for name in dataset_names()}
    return {name: module.SOURCE for name, module in modules.items() if hasattr(module, "SOURCE")}


def read_named(name: str, **overrides: Any) -> Corpus:
    module, function, arguments = _reader(name)
    return getattr(module, function)(**(arguments | overrides))


def read_corpus(name_or_path: str, **table_options: Any) -> Corpus:
    """A dataset by name, a public corpus by its folder, or a user's table read with `table_options`."""
    if (name := name_or_path.lower().replace("-", "_")) in dataset_names():
        return read_named(name)
    path = Path(name_or_path).expanduser()
    if path.is_dir():
        return _read_folder(path, table_options)
    if not path.exists():
        raise StethoError(
            f"{name_or_path} is neither a file nor a dataset. Give the path of a table or of a corpus's "
            f"folder, or one of: {', '.join(name for name in dataset_names() if name != 'custom')}."
        )
    return custom.read(path, **table_options)


def _reader(name: str) -> tuple[ModuleType, str, dict[str, Any]]:
    config = yaml.safe_load(shipped(f"conf/dataset/{name}.yaml").read_text(encoding="utf-8"))
    module, _, function = config["_target_"].rpartition(".")
    arguments = {key: value for key, value in config.items() if key not in NOT_ARGUMENTS}
    return importlib.import_module(module), function, arguments


def _read_folder(folder: Path, table_options: dict[str, Any]) -> Corpus:
    if table_options.get("patient_from"):
        return custom.read(folder, **table_options)
    files = list_files(folder)
    stems = [file.stem for file in files if file.suffix.lower() in (*AUDIO_SUFFIXES, ".txt")]
    found = [name for name, source in public_sources().items() if any(map(source.file_name.fullmatch, stems))]
    if len(found) == 1:
        return read_named(found[0], path=folder)
    if found:
        raise StethoError(f"{folder} holds several corpora ({', '.join(found)}). Give the folder of one.")
    return custom.read(folder, **table_options)
