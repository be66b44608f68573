"""CirCor's .tsv files, which cut a recording into the four states of each heartbeat."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from stetho.corpora.marks import marks_table
from stetho.corpora.table import Problem

_STATES = {0: "", 1: "s1", 2: "systole", 3: "s2", 4: "diastole"}  # 0 is not annotated


def read_states(
    files: Mapping[str, Path], murmur_in: Mapping[str, Sequence[str]]
) -> tuple[pd.DataFrame, list[Problem]]:
    """`murmur_in` gives, for a recording, the states that hold its murmur."""
    rows, problems = [], []
    for recording, file in files.items():
        murmur = murmur_in.get(recording, ())
        names = {code: f"{name}+murmur" if name in murmur else name for code, name in _STATES.items()}
        try:
            lines = filter(None, map(str.split, file.read_text("utf-8-sig").splitlines()))
            states = [(float(start), float(end), names[int(float(code))]) for start, end, code in lines]
        except (OSError, ValueError, KeyError, OverflowError):
            message = "It is not start, end and a state from 0 to 4, so its recording has no marks."
            problems.append(Problem("bad_marks", file.name, message))
            continue
        rows += [
            (recording, start, end, name)
            for start, end, name in states
            if name and 0 <= start < end < math.inf
        ]
    return marks_table(rows), problems
