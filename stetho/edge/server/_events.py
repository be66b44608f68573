"""A recording's events in the history, each with the clinician's review."""

import sqlite3

from ._schemas import Event, Review
from ._settings import Refusal


def overlap(one: Event, other: Event) -> float:
    """In seconds; negative if they lie apart."""
    return min(one.end, other.end) - max(one.start, other.start)


def read_events(sql: sqlite3.Connection, recording: str) -> list[Event]:
    rows = sql.execute("SELECT * FROM events WHERE recording = ? ORDER BY start, id", (recording,))
    return [Event(**row) for row in rows]


def save_events(sql: sqlite3.Connection, recording: str, events: list[Event]) -> None:
    """A stream that resumes is classified again, and keeps the events that a clinician has reviewed."""
    sql.execute("DELETE FROM events WHERE recording = ? AND review IS NULL", (recording,))
    reviewed = read_events(sql, recording)
    sql.executemany(
        """INSERT INTO events (recording, label, start, end, probability, normal, model)
        VALUES (:recording, :label, :start, :end, :probability, :normal, :model)""",
        (
            {**event.model_dump(), "recording": recording}
            for event in events
            if not any(kept.label == event.label and overlap(kept, event) > 0 for kept in reviewed)
        ),
    )


def review_event(sql: sqlite3.Connection, recording: str, event: int, review: Review | None) -> None:
    query = "UPDATE events SET review = ? WHERE id = ? AND recording = ?"
    if not sql.execute(query, (review, event, recording)).rowcount:
        raise Refusal(404, "The recording has no such event. Open the recording again.")
