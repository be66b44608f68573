"""The user's own table of recordings: file, patient, label, and what else is known."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stetho.corpora._header import Header, find_header
from stetho.corpora._locate import Locator, is_absolute, normalise
from stetho.corpora.patient_ids import id_key
from stetho.corpora.table import Corpus, Problem, make_table
from stetho.edge.errors import StethoError

_OPT_IN = "dataset.each_file_is_a_patient=true (for `data check`, --each-file-is-a-patient)"
_UNKNOWN = {"", "na", "n/a", "#n/a", "nan", "none", "null", "unknown", "-", "?"}
_SEXES = {"f": "female", "female": "female", "woman": "female", "m": "male", "male": "male", "man": "male"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_OLDEST = 130


@dataclass
class _Log:
    table: Path
    problems: list[Problem] = field(default_factory=list)

    def add(self, kind: str, message: str, row: dict[str, Any] | None = None, *, fatal: bool = False) -> None:
        where = f"Line {row['line']} of {self.table.name}: " if row else ""
        self.problems.append(Problem(kind, (row and row["file"]) or self.table.name, where + message, fatal))


def read(
    path: str | Path | None = None,
    each_file_is_a_patient: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    same_ids_same_patients: bool = True,
    audio_folder: str | Path | None = None,
) -> Corpus:
    if path is None:
        raise StethoError(
            "dataset=custom needs a table. Add dataset.path=TABLE, "
            "a CSV, TSV or XLSX file with the columns file, patient and label."
        )
    table = Path(str(path)).expanduser().absolute()
    header = find_header(table, encoding and str(encoding), None if sheet is None else str(sheet))
    if "patient" not in header.columns and not each_file_is_a_patient:
        raise StethoError(
            f"{table} has no patient column, so one patient could be on both sides of a split and flatter "
            f"the result. Add the column or, if every file is from a different patient, "
            f"set {_OPT_IN}."
        )
    log = _Log(table)
    rows = _complete_rows(header, each_file_is_a_patient, log)
    if not rows and not log.problems:
        raise StethoError(f"{table} has a header and no rows. Add a row for each recording.")
    if header.sheet.guessed_encoding:
        advice = "If names look wrong, save it as UTF-8 or set dataset.encoding."
        log.add("encoding", f"It is not UTF-8, so it was read as Windows-1252. {advice}")

    _find_files(rows, table.parent if audio_folder is None else Path(str(audio_folder)).expanduser(), log)
    _read_numbers(rows, log)
    _read_sexes(rows, log)
    for column in ("label", "device", "site"):
        _merge_spellings(rows, column)
    _merge_patients(rows, log)
    patients_known = all(row["patient"] for row in rows)
    for row in rows:
        row.update(corpus="custom", patient=row["patient"] or row["recording"])
    caveat = "Each file without an id counts as a patient. If one person has several, results are too high."
    notes = [] if patients_known else [caveat]
    if not same_ids_same_patients:
        notes.append("An id that another table also has counts as another person (same_ids_same_patients).")
    return Corpus(
        "custom",
        make_table(_without_repeats(rows, log)),
        patients_known=patients_known,
        notes=notes,
        problems=log.problems,
    )


def _complete_rows(header: Header, each_file_is_a_patient: bool, log: _Log) -> list[dict[str, Any]]:
    required = ("file", "label") if each_file_is_a_patient else ("file", "patient", "label")
    rows = []
    for line, cells in header.sheet.rows:
        row: dict[str, Any] = {**header.name(cells), "line": line}
        is_comment = cells[0].startswith(("#", "```")) and not any(cells[1:])
        if is_comment or header.is_repeated_by(cells):
            continue
        if header.is_overrun_by(cells):
            advice = "Put quotation marks around a cell that holds the separator, such as a decimal comma."
            log.add("bad_row", f"it has more cells than the header. {advice}", row, fatal=True)
        elif blank := [column for column in required if not row[column]]:
            advice = "Fill it in on every row, without merged cells, or remove the row."
            log.add("blank_cell", f"it has no {' or '.join(blank)}. {advice}", row, fatal=True)
        else:
            rows.append(row)
    return rows


def _find_files(rows: list[dict[str, Any]], folder: Path, log: _Log) -> None:
    locator = Locator(folder)
    paths: dict[str, Path | None] = {}
    first_name: dict[Path, str] = {}
    for row in rows:
        name = normalise(row["file"])
        if name not in paths:
            path = paths[name] = locator.exactly(name) or locator.loosely(name)
            if path is None:
                advice = f"Correct the name, which starts from {folder}, or remove the row."
                log.add("missing", f"there is no such file. {advice}", row, fatal=True)
            elif _differ_by_folder(first := first_name.setdefault(path, name), name, locator):
                advice = "Copy the folders as they were, or give paths that start from the table's folder."
                log.add("missing", f"both this and {first} lead to {path}. {advice}", row, fatal=True)
        path = paths[name]
        row.update(recording=first_name[path] if path else name, path=path)


def _differ_by_folder(one: str, other: str, locator: Locator) -> bool:
    """Two paths of another computer, such as C:/ann/1.wav and C:/bob/1.wav, that only end alike."""
    foreign = all(is_absolute(name) and not locator.exactly(name) for name in (one, other))
    return foreign and Path(one.casefold()).parent != Path(other.casefold()).parent


def _number(text: str) -> float:
    text = unicodedata.normalize("NFKC", text)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def _read_numbers(rows: list[dict[str, Any]], log: _Log) -> None:
    has_decimal_points = any("." in row["start"] + row["end"] for row in rows)
    for row in rows:
        age = _number(row["age"])
        if not 0 <= age <= _OLDEST:
            if row["age"].casefold() not in _UNKNOWN:
                log.add("bad_value", f"the age {row['age']!r} counts as unknown. Give it in years.", row)
            age = math.nan
        times = row["start"], row["end"]
        start, end = map(_number, times)
        unclear = has_decimal_points and any(re.fullmatch(r"[1-9],\d{3}", time) for time in times)
        if any(time.casefold() not in _UNKNOWN for time in times) and (
            unclear or not 0 <= start < end < math.inf
        ):
            advice = "Give both in seconds, such as 1.5, with the end after the start, or leave both blank."
            log.add("bad_event", f"it runs from {times[0]!r} to {times[1]!r}. {advice}", row, fatal=True)
            row["unusable"] = True
        row.update(age=age, start=start, end=end)
    rows[:] = [row for row in rows if "unusable" not in row]


def _read_sexes(rows: list[dict[str, Any]], log: _Log) -> None:
    unread = {row["sex"] for row in rows if row["sex"].casefold() not in _UNKNOWN | _SEXES.keys()}
    if unread:
        log.add(
            "bad_value", f"A sex of {sorted(unread)[:5]} counts as unknown. Write female or male, F or M."
        )
    for row in rows:
        row["sex"] = _SEXES.get(row["sex"].casefold(), "")


def _merge_spellings(rows: list[dict[str, Any]], column: str) -> list[list[str]]:
    """Give values that differ only in case or spaces their commonest spelling; return those sets."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    keys = [id_key(row[column]) for row in rows]
    for key, row in zip(keys, rows, strict=True):
        spellings[key][" ".join(row[column].split())] += 1
    ranked = {key: [text for text, _ in counts.most_common()] for key, counts in spellings.items()}
    for key, row in zip(keys, rows, strict=True):
        row[column] = ranked[key][0]
    return [texts for texts in ranked.values() if len(texts) > 1]


def _merge_patients(rows: list[dict[str, Any]], log: _Log) -> None:
    for spellings in _merge_spellings(rows, "patient"):
        log.add("patient_spelling", f"{spellings} count as one patient. If they are not, change an id.")
    by_number = defaultdict(set)
    for row in rows:
        if number := re.fullmatch(r"0*(\d+)(\.0+)?", row["patient"]):
            by_number[number[1]].add(row["patient"])
    for ids in by_number.values():
        if len(ids) > 1:
            advice = "If a spreadsheet dropped the zeros of one id, put them back."
            log.add("patient_spelling", f"{sorted(ids)} count as different patients. {advice}")


def _without_repeats(rows: list[dict[str, Any]], log: _Log) -> list[dict[str, Any]]:
    kept: dict[tuple[str, ...], dict[str, Any]] = {}
    for row in rows:
        key = tuple(str(row[column]) for column in ("recording", "patient", "label", "start", "end"))
        if (first := kept.setdefault(key, row)) is not row:
            log.add("repeated_row", f"it repeats line {first['line']}, and counts once. Remove it.", row)
    return list(kept.values())
