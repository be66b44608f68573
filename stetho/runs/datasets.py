"""Reads the corpus that the `dataset` group describes."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.utils import get_method

from stetho.corpora.catalog import NOT_ARGUMENTS
from stetho.corpora.corpus import Corpus, Problem, make_table
from stetho.corpora.exclude import without_patients
from stetho.data.confounders import with_confounders
from stetho.data.tasks import TaskData
from stetho.edge.errors import StethoError
from stetho.settings import RunSettings
from stetho.targets import load_task


def read_dataset(dataset: Mapping[str, Any]) -> Corpus:
    arguments = {key: value for key, value in dataset.items() if key not in NOT_ARGUMENTS}
    try:
        reader = get_method(dataset["_target_"])
        inspect.signature(reader).bind(**arguments)
    except (KeyError, ImportError, ValueError, TypeError) as error:
        raise StethoError(
            f"Cannot use the reader {dataset.get('_target_')}: {error}. Check the `dataset` settings."
        ) from error
    corpus = reader(**arguments)
    if not dataset["_target_"].startswith("stetho."):
        corpus = _completed(corpus, dataset["_target_"])
    return without_patients(corpus, dataset.get("exclude"))


def _completed(corpus: Any, reader: str) -> Corpus:
    """What a user's reader returned, with its corpus named, its paths absolute and its gaps reported."""
    if not isinstance(corpus, Corpus):
        raise StethoError(
            f"{reader} returned a {type(corpus).__name__}. Return Corpus(name, make_table(rows)), with both "
            "from stetho.corpora.corpus."
        )
    tables: dict[str, Any] = {}
    problems = list(corpus.problems)
    for name, table in (("recordings", corpus.recordings), ("events", corpus.events)):
        if table is None and name == "events":
            continue
        if not isinstance(table, pd.DataFrame) or set(make_table([])) - set(table):
            raise StethoError(f"The {name} of {reader} lack columns. Build them with make_table(rows).")
        tables[name] = table.assign(
            corpus=table["corpus"].replace("", corpus.name),
            path=table["path"].map(lambda path: path and str(Path(path).absolute())).astype(str),
        )
        for column in ("recording", "patient"):
            if empty := int((table[column] == "").sum()):
                message = f"{empty:,} of its {name} have no `{column}`. Have {reader} give every row one."
                problems.append(Problem(f"no_{column}", corpus.name, message, fatal=True))
    return replace(corpus, **tables, problems=problems)


def load_data(settings: RunSettings) -> TaskData:
    folds = settings.split.folds if settings.split.method in ("patients", "published") else 2
    return with_confounders(
        load_task(read_dataset(settings.dataset), settings.task, folds), settings.confounders
    )
