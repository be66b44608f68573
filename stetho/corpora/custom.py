"""The user's own recordings: a table of file, patient and label, or a folder with one for each class."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from stetho.corpora._class_folders import PATIENT_FROM, folder_rows, name_patients
from stetho.corpora._columns import check_chosen
from stetho.corpora._header import NoHeader, find_header
from stetho.corpora._locate import Locator, is_absolute, normalise
from stetho.corpora._own_findings import attach_marks
from stetho.corpora._rows import Entry, Log
from stetho.corpora._table_rows import read_times, table_rows
from stetho.corpora._values import (
    merge_labels,
    merge_patients,
    merge_spellings,
    read_ages,
    read_sexes,
    without_repeats,
)
from stetho.corpora.table import Corpus, make_table
from stetho.edge.errors import StethoError


def read(
    path: str | Path | None = None,
    each_file_is_a_patient: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    same_ids_same_patients: bool = True,
    audio_folder: str | Path | None = None,
    patient_from: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> Corpus:
    """conf/dataset/custom.yaml describes each argument."""
    if path is None:
        raise StethoError(
            "dataset=custom needs a table. Add dataset.path=TABLE, a CSV, TSV or XLSX file with the columns "
            "file, patient and label, or a folder with one subfolder for each class."
        )
    source, chosen = _table_or_folder(Path(str(path)).expanduser().absolute()), check_chosen(columns)
    log, header, start, unlabelled = Log(source), None, source, None
    if not source.is_dir():
        find = partial(
            find_header, source, encoding and str(encoding), sheet if sheet is None else str(sheet), chosen
        )
        try:
            header = find()
        except NoHeader as error:  # the labels may be in a column for each finding, or in files of marks
            header, unlabelled = find(needed=["file"]), error
        start = source.parent if audio_folder is None else Path(str(audio_folder)).expanduser()
    rows = table_rows(header, chosen, log) if header else folder_rows(source, log)
    if not header or "patient" not in header.columns:
        if patient_from:
            rows = name_patients(rows, str(patient_from), log)
        elif not each_file_is_a_patient:
            raise _without_patients(source)
    elif patient_from:
        log.understood.append("dataset.patient_from is not used, as the table has a patient column.")

    rows = _filled(rows, ["file"] if each_file_is_a_patient else ["file", "patient"], log)
    _find_files(rows, start, log)
    read_marks = attach_marks(rows, start, log)
    if unlabelled and rows and not any(row["label"] or row["marks"] for row in rows):
        raise unlabelled
    rows = _filled(rows, ["label"], log)
    rows = read_times(rows, header, log) if header else [row | {"start": None, "end": None} for row in rows]
    read_ages(rows, log)
    read_sexes(rows, log)
    for column in ("device", "site", "visit"):
        merge_spellings(rows, column)
    merge_labels(rows, log)
    merge_patients(rows, log)
    if not (patients_known := all(row["patient"] for row in rows)):
        log.notes.append(
            "Each file without an id counts as a patient. If one person has several, results are too high."
        )
    if not same_ids_same_patients:
        log.notes.append(
            "An id that another table also has counts as another person (same_ids_same_patients)."
        )
    for row in rows:
        row.update(corpus="custom", patient=row["patient"] or row["recording"])
    # Raven lists each selection once for each of its views.
    has_views = header is not None and "View" in header.cells
    return Corpus(
        "custom",
        make_table(without_repeats(rows, Log(source) if has_views else log)),
        patients_known=patients_known,
        notes=log.notes,
        problems=log.problems,
        understood=log.understood,
        read_marks=read_marks,
        parts_advice=f"Give {source.name} {'a column called split' if header else 'subfolders'} with train "
        f"and test{', or one called fold' if header else ' as their names'}",
    )


def _table_or_folder(path: Path) -> Path:
    """A folder stands for the one table of recordings in it, if it has any."""
    entries = sorted(path.glob("[!.~]*")) if path.is_dir() else []
    tables = [entry for entry in entries if entry.suffix.lower() in (".csv", ".tsv", ".xlsx")]
    if sum(entry.is_dir() for entry in entries) > 1:  # perhaps classes, with some other table beside them
        tables = list(filter(_lists_recordings, tables))
    if len(tables) > 1:
        names = ", ".join(table.name for table in tables[:5])
        raise StethoError(f"{path} has {len(tables)} tables ({names}). Give the path of one.")
    return tables[0] if tables else path


def _lists_recordings(table: Path) -> bool:
    try:
        find_header(table, None, None, {})
    except NoHeader:
        return False
    except StethoError:  # reading it says what is wrong
        pass
    return True


def _without_patients(source: Path) -> StethoError:
    lack, fix = (
        ("names no patients", "Set") if source.is_dir() else ("has no patient column", "Add it, or set")
    )
    return StethoError(
        f"{source} {lack}, so one patient could be on both sides of a split and flatter the result. "
        f"{fix} {PATIENT_FROM}. If every file is from a different patient, set "
        "dataset.each_file_is_a_patient=true (--each-file-is-a-patient)."
    )


def _filled(rows: list[Entry], required: list[str], log: Log) -> list[Entry]:
    complete = []
    for row in rows:
        if blank := [column for column in required if not row[column]]:
            advice = "Fill it in on every row, without merged cells, or remove the row."
            log.add("blank_cell", f"it has no {' or '.join(blank)}. {advice}", row, fatal=True)
        else:
            complete.append(row)
    return complete


def _find_files(rows: list[Entry], folder: Path, log: Log) -> None:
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
