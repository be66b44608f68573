"""Tidies what people type into the cells of a table."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable

from stetho.corpora._rows import UNKNOWN, Entry, Log
from stetho.corpora._times import number
from stetho.corpora.labels import findings_of, label_key
from stetho.corpora.patient_ids import id_key

_SEXES = {"f": "female", "female": "female", "woman": "female", "m": "male", "male": "male", "man": "male"}
_OLDEST = 130


def read_ages(rows: list[Entry], log: Log) -> None:
    for row in rows:
        age = number(row["age"])
        if not 0 <= age <= _OLDEST:
            if row["age"].casefold() not in UNKNOWN:
                log.add("bad_value", f"the age {row['age']!r} counts as unknown. Give it in years.", row)
            age = math.nan
        row["age"] = age


def read_sexes(rows: list[Entry], log: Log) -> None:
    unread = {row["sex"] for row in rows if row["sex"].casefold() not in UNKNOWN | _SEXES.keys()}
    if unread:
        log.add(
            "bad_value", f"A sex of {sorted(unread)[:5]} counts as unknown. Write female or male, F or M."
        )
    for row in rows:
        row["sex"] = _SEXES.get(row["sex"].casefold(), "")


def merge_spellings(
    rows: list[Entry], column: str, key_of: Callable[[str], Hashable] = id_key
) -> list[list[str]]:
    """Give values that differ only in case or spaces their commonest spelling; return those sets."""
    spellings: dict[Hashable, Counter[str]] = defaultdict(Counter)
    keys = [key_of(row[column]) for row in rows]
    for key, row in zip(keys, rows, strict=True):
        spellings[key][" ".join(row[column].split())] += 1
    ranked = {key: [text for text, _ in counts.most_common()] for key, counts in spellings.items()}
    for key, row in zip(keys, rows, strict=True):
        row[column] = ranked[key][0]
    return [texts for texts in ranked.values() if len(texts) > 1]


def merge_labels(rows: list[Entry], log: Log) -> None:
    for first, *others in merge_spellings(rows, "label", label_key):
        kind = "the same findings" if len(findings_of(first)) > 1 else "the same label"
        log.understood.append(
            f'Read as "{first}", {kind}: ' + ", ".join(f'"{text}"' for text in others) + "."
        )


def merge_patients(rows: list[Entry], log: Log) -> None:
    for spellings in merge_spellings(rows, "patient"):
        log.add("patient_spelling", f"{spellings} count as one patient. If they are not, change an id.")
    by_number = defaultdict(set)
    for row in rows:
        if digits := re.fullmatch(r"0*(\d+)(\.0+)?", row["patient"]):
            by_number[digits[1]].add(row["patient"])
    for ids in by_number.values():
        if len(ids) > 1:
            advice = "If a spreadsheet dropped the zeros of one id, put them back."
            log.add("patient_spelling", f"{sorted(ids)} count as different patients. {advice}")


def without_repeats(rows: list[Entry], log: Log) -> list[Entry]:
    kept: dict[tuple[str, ...], Entry] = {}
    for row in rows:
        key = tuple(
            str(row[column]) for column in ("recording", "patient", "label", "findings", "start", "end")
        )
        if (first := kept.setdefault(key, row)) is not row:
            where = f", in the part {first['part'] or 'of none'}" if first["part"] != row["part"] else ""
            log.add(
                "repeated_row", f"it repeats line {first['line']}, and counts once{where}. Remove it.", row
            )
    return list(kept.values())
