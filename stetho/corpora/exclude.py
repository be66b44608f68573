"""The config key `dataset.exclude`: patients whom a run leaves out altogether."""

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from stetho.corpora.corpus import USER_COLUMN, Corpus, user_headings
from stetho.edge.errors import StethoError

_COLUMNS = ("corpus", "patient", "recording", "label", "device", "site", "sex", "part", "visit")


def without_patients(corpus: Corpus, rules: Any) -> Corpus:
    """The corpus without each patient who has a recording that matches one of the rules.

    A rule maps columns to a pattern or a list of patterns, and matches where all its columns do.
    """
    if not rules:
        return corpus
    rules = [rules] if isinstance(rules, Mapping) else rules
    if not isinstance(rules, list) or not all(isinstance(rule, Mapping) and rule for rule in rules):
        raise StethoError(
            f"dataset.exclude is {rules!r}. List columns with their values, as in "
            "'+dataset.exclude=[{part: test}, {patient: [12, 40]}]'."
        )
    table, left_out = corpus.recordings, set[str]()
    for rule in rules:
        matches = pd.concat([_matches(table, *pair) for pair in rule.items()], axis=1).all(axis=1)
        # A mistyped rule must not let the patients in. One for a corpus that is not read is harmless.
        if not matches.any() and ("corpus" not in rule or _matches(table, "corpus", rule["corpus"]).any()):
            raise StethoError(
                f"No recording of {corpus.name} matches {dict(rule)} in dataset.exclude. Correct that rule, "
                "or remove it."
            )
        left_out |= set(table["patient"][matches])
    if left_out == set(table["patient"]):
        raise StethoError(f"dataset.exclude leaves out every patient of {corpus.name}. Narrow its rules.")

    def kept(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[~rows["patient"].isin(left_out)].reset_index(drop=True)

    return replace(
        corpus,
        recordings=kept(table),
        events=None if corpus.events is None else kept(corpus.events),
        notes=[*corpus.notes, *[f"dataset.exclude leaves out {len(left_out):,} patients."] * bool(left_out)],
    )


def _matches(table: pd.DataFrame, column: str, wanted: Any) -> pd.Series:
    if column not in (known := [*_COLUMNS, *user_headings(table)]):
        raise StethoError(f"dataset.exclude names the column {column!r}. Choose from {', '.join(known)}.")
    cells = table[column if column in _COLUMNS else USER_COLUMN + column]
    patterns = [str(own).casefold() for own in (wanted if isinstance(wanted, list) else [wanted])]

    def fits(cell: str) -> bool:
        # A pool puts the corpus before each id.
        spellings = {cell, cell.partition(":")[2] or cell} if column in ("patient", "recording") else {cell}
        return any(
            text.casefold() == own or fnmatchcase(text.casefold(), own)
            for text in spellings
            for own in patterns
        )

    return cells.map({cell: fits(cell) for cell in cells.unique()}).astype(bool)
