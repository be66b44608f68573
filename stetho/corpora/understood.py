"""Says in plain lines how a corpus was read, for `stetho data check` and the start of a run."""

import re
from collections.abc import Iterable

import pandas as pd

from stetho.corpora.classes import listing
from stetho.corpora.labels import natural_order
from stetho.corpora.table import Corpus


def describe_rows(corpus: Corpus, rows: pd.DataFrame) -> list[str]:
    """`rows` are those of the corpus that are used."""
    timed = int(rows["start"].notna().sum())
    if not timed:
        unit = "Each row is a whole file."
    elif timed < len(rows):
        unit = f"{timed:,} rows are events, stretches of a file, and {len(rows) - timed:,} are whole files."
    else:
        first = rows.iloc[0]
        unit = (
            f"Each row is an event, a stretch of a file: {timed:,} events, "
            f"the first from {first['start']:g} s to {first['end']:g} s."
        )
    return [*corpus.understood, unit, *describe_parts(rows)]


def describe_parts(rows: pd.DataFrame) -> list[str]:
    patients = rows[rows["part"] != ""].groupby("part")["patient"].nunique()
    parts = [f"{part} ({patients[part]:,})" for part in natural_order(patients.index)]
    return [f"Parts, with their patients: {listing(parts)}. Only split=official follows them."] * bool(parts)


def printable(lines: Iterable[str]) -> list[str]:
    """A cell of the user's table must not steer the terminal."""
    return [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines]
