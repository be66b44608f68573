"""Which examination a recording belongs to. All the recordings of one have its patient, and a site."""

import json
import sqlite3

from ._schemas import Changes
from ._settings import Refusal


def examination_row(sql: sqlite3.Connection, examination: str) -> sqlite3.Row:
    if row := sql.execute("SELECT * FROM examinations WHERE id = ?", (examination,)).fetchone():
        return row
    raise Refusal(404, "There is no such examination. It may have been deleted.")


def place_in_examination(sql: sqlite3.Connection, before: sqlite3.Row, changes: Changes) -> None:
    """Follows up `changes` to a recording that was as `before`. Given to another patient, it leaves."""
    leaves = changes.examination == "" or (
        changes.examination is None and changes.patient not in (None, before["patient"])
    )
    examination = None if leaves else changes.examination or before["examination"]
    site = before["site"] if changes.site is None else changes.site
    if examination is None:
        sql.execute("UPDATE recordings SET examination = NULL, place = NULL WHERE id = ?", (before["id"],))
        return
    row = examination_row(sql, examination)
    if not site:
        raise Refusal(422, "A recording in an examination needs a chest site. Give one.")
    if (before["patient"] if changes.patient is None else changes.patient) not in ("", row["patient"]):
        raise Refusal(409, "The examination is of another patient. Leave the patient out, or start another.")
    sql.execute("UPDATE recordings SET patient = ? WHERE id = ?", (row["patient"], before["id"]))
    if (examination, site) != (before["examination"], before["site"]):
        sql.execute(
            """UPDATE recordings SET examination = :examination,
            place = (SELECT coalesce(max(place), 0) + 1 FROM recordings WHERE examination = :examination)
            WHERE id = :id""",
            {"examination": examination, "id": before["id"]},
        )
        skipped = [other for other in json.loads(row["skipped"]) if other != site]
        sql.execute("UPDATE examinations SET skipped = ? WHERE id = ?", (json.dumps(skipped), examination))
