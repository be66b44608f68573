"""Findings in a user's table that are not in its label column: a column for each, or files of marks."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from stetho.corpora._columns import heading_key
from stetho.corpora._locate import Locator, normalise
from stetho.corpora._rows import UNKNOWN, Entry, Log
from stetho.corpora._tracks import TrackFinder, read_track, read_tracks
from stetho.corpora.labels import findings_of, means_normal
from stetho.corpora.table import BY_MARKS, MarkReader
from stetho.edge.errors import StethoError

_YES = {"1", "1.0", "yes", "y", "true", "t", "x", "present", "+", "✓"}
_NO = {"0", "0.0", "no", "n", "false", "f", "absent", "-"}
_SOUNDS = re.compile(r"wheez|crackl|crepit|rales|rh?onch|stridor|squawk|rub$|murmur|gallop|click|^s[34]$")


def flag_columns(others: Mapping[str, list[str]], has_label: bool) -> list[str]:
    """Columns of yes and no. Beside a label, only those named after a sound: `smoker` is no finding."""
    flags = [
        heading
        for heading, cells in others.items()
        if any(cell.casefold() in _YES | _NO for cell in cells)
        and all(cell.casefold() in _YES | _NO | UNKNOWN for cell in cells)
    ]
    if has_label:
        return [heading for heading in flags if _SOUNDS.search(heading_key(heading))]
    return flags


def read_flags(rows: list[Entry], columns: Mapping[str, Sequence[str]], log: Log) -> None:
    """Gives each row its `findings`, and a label if it has none."""
    entries: list[list[str]] = [[] for _ in rows]
    for heading, cells in columns.items():
        name = " ".join(re.sub(r"^(has|is)[ _]|[,;|+&?]", " ", heading, flags=re.IGNORECASE).split())
        blank_is_no = not any(cell.casefold() in _NO for cell in cells)  # only the findings were ticked
        for row, listed, cell in zip(rows, entries, map(str.casefold, cells), strict=True):
            if cell in _YES:
                listed.append(name)
            elif cell not in _NO | UNKNOWN:
                log.add(
                    "bad_value", f"its {heading} is {cell!r}, which counts as not known. Write 1 or 0.", row
                )
            if cell not in _YES | _NO and not (blank_is_no and not cell) and not means_normal(name):
                listed.append(f"{name}?")
    for row, listed in zip(rows, entries, strict=True):
        sure = [name for name in listed if not name.endswith("?")]
        doubted = [name for name in listed if name.endswith("?")]
        sure = sure or ["unknown" if len(doubted) == len(columns) else "normal"]
        row.update(findings="+".join(sure + doubted), label=row["label"] or "+".join(sure))


def attach_marks(rows: list[Entry], folder: Path, log: Log) -> MarkReader | None:
    """Finds each recording's files of marks. A row with no label gets the labels of its marks."""
    locator, finder = Locator(folder), TrackFinder()
    is_named = any(row["marks"] for row in rows)
    tracks: dict[str, tuple[Path, list[Path]]] = {}
    for row in rows:
        if not row["path"]:
            continue
        files = (
            [] if is_named else [file for file in finder.beside(row["path"]) if file != log.table.resolve()]
        )
        if name := row["marks"] and normalise(row["marks"]):
            if (file := locator.exactly(name) or locator.loosely(name)) and file != row["path"]:
                files = [file]
            else:
                advice = f"Correct the name, which starts from {folder}, or leave the cell blank."
                log.add("missing", f"there is no file of marks {name}. {advice}", row, fatal=True)
        if files:
            tracks.setdefault(row["recording"], (row["path"], []))[1].extend(files)
        if files and not row["label"]:
            row["label"] = _label_of_marks(files, row, log)
    if not tracks:
        return None
    example = next(iter(tracks.values()))[1][0].name
    log.understood.append(
        f"{len(tracks):,} recordings have a file of marks, such as {example}, for task=detect."
    )
    return partial(read_tracks, tracks, is_named)


def _label_of_marks(files: list[Path], row: Entry, log: Log) -> str:
    try:
        labels = {label for file in files for _, _, label in read_track(file, row["path"])}
    except StethoError as error:
        log.add("bad_marks", str(error), row | {"line": None}, fatal=True)
        return "unknown"
    row["findings"] = row["findings"] or BY_MARKS
    found = {entry for label in labels for entry in findings_of(label) if not means_normal(entry)}
    return "+".join(sorted(found)) or "normal"
