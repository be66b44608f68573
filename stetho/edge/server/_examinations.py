"""Examinations: one patient's recordings at several chest sites, and their aggregated answer."""

import json
import sqlite3
import statistics
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from pydantic import TypeAdapter

from ..spec import ModelSpec
from ._history import History, check_revision, examination_row, matching, put_last, select
from ._model import Models
from ._results import describe, with_metrics
from ._schemas import Examination, ExaminationChanges, NewExamination, Site, Summary
from ._settings import Refusal
from ._verdicts import JoinedResult, ModelInfo, Result, model_name

_SPEC = TypeAdapter(ModelSpec)
# The first ready models asked for their sites by these codes, and programs still send them.
_CODES = {
    "Aortic": ["AV"],
    "Pulmonary": ["PV"],
    "Tricuspid": ["TV"],
    "Mitral": ["MV"],
    "Anterior left": ["Al"],
    "Anterior right": ["Ar"],
    "Lateral left": ["p2", "Ll"],
    "Lateral right": ["p4", "Lr"],
    "Posterior left": ["p1", "Pl"],
    "Posterior right": ["p3", "Pr"],
}


class Examinations:
    """The stored examinations. Each is aggregated when it is read, by the rules of the model that heard it.

    The history keeps those rules, so the answer does not depend on which models are served now.
    """

    def __init__(self, history: History, models: Models) -> None:
        self._database, self._models = history.database, models
        with self._database.transaction() as sql:
            rows = sql.execute("SELECT key, spec FROM models").fetchall()
        self._specs = {key: _SPEC.validate_python(json.loads(spec)) for key, spec in rows}
        self.keep_rules()

    def keep_rules(self) -> None:
        """Store the rules of the served models, where they are new."""
        for model in self._models.current:
            key, spec = (
                describe(model).key,
                replace(model.spec, trained_on={}, sound_profile=None, sound_checks=[]),
            )
            if self._specs.get(key) != spec:
                # On a full disk, the server must still start, for recordings to be deleted.
                with suppress(sqlite3.OperationalError):
                    with self._database.transaction(write=True) as sql:
                        sql.execute("REPLACE INTO models VALUES (?, ?)", (key, json.dumps(asdict(spec))))
                    self._specs[key] = spec

    def start(self, details: NewExamination) -> str:
        examination, model = uuid.uuid4().hex, self._models.named(details.model)
        with self._database.transaction(write=True) as sql:
            sql.execute(
                "INSERT INTO examinations (id, started_at, sites, model) VALUES (?, ?, ?, ?)",
                (examination, time.time(), json.dumps(model.spec.sites), model_name(model.version)),
            )
            self._change(sql, examination, details)
        return examination

    def change(self, examination: str, changes: ExaminationChanges) -> None:
        with self._database.transaction(write=True) as sql:
            self._change(sql, examination, changes)

    def one(self, examination: str) -> Examination:
        with self._database.transaction() as sql:
            return self._read(sql, examination)

    def latest(
        self, patient: str | None = None, limit: int = -1, offset: int = 0, model: str | None = None
    ) -> list[Examination]:
        where, values = matching(patient=patient, model=model)
        with self._database.transaction() as sql:
            query = f"SELECT id FROM examinations WHERE {where} ORDER BY started_at DESC LIMIT ? OFFSET ?"
            rows = sql.execute(query, (*values, limit, offset)).fetchall()
        found = []
        for row in rows:  # each in a transaction of its own, so that streams never wait for a long list
            with suppress(Refusal):  # deleted just now
                found.append(self.one(row["id"]))
        return found

    def aggregate(self, by_site: list[tuple[str, Result]]) -> JoinedResult | None:
        """One result for those of several sites, the newest last. None if its model's rules are not known.

        No site is dropped unasked, since it may be the one with the finding.
        """
        model, results = by_site[-1][1].model, [result for _, result in by_site]
        if warnings := [f"{site}: {why}" for site, own in by_site for why in _faults(own, model)]:
            return JoinedResult(model=model, warnings=warnings)
        served = {describe(own).key: own.spec for own in self._models.current}
        if (spec := served.get(model.key) or self._specs.get(model.key)) is None:
            return None
        decision, predictions = spec.decision, []
        for own in results:
            stored = decision.from_stored(own.probabilities, own.findings)
            present = own.present
            if present is None and own.event_counts is not None:  # an earlier stetho stored only the events
                present = [name for name in decision.signs if name in own.event_counts]
            predictions.append(replace(stored, notes=own.notes, present=present))
        patient = decision.for_patient(predictions)
        # What was measured on single recordings does not describe several together.
        point = spec.joined_operating_point or spec.operating_point
        if point and not spec.joined_operating_point and len(results) > 1:
            point = replace(point, sensitivity=None, specificity=None)
        rates = [own.heart_rate for own in results if own.heart_rate]
        counts = [Counter(own.event_counts) for own in results if own.event_counts is not None]
        return JoinedResult(
            model=model,
            label=patient.label,
            probabilities=patient.probabilities,
            notes=patient.notes,
            operating_point=with_metrics(patient.operating_point, point),
            findings=patient.findings,
            present=patient.present,
            deciding_finding=patient.deciding_finding,
            event_counts=sum(counts, Counter()) if counts else None,
            heart_rate=statistics.median(rates) if rates else None,
            rule=patient.rule,
            scored=patient.scored,
            decided_by=None if patient.decided_by is None else by_site[patient.decided_by][0],
        )

    def _change(self, sql: sqlite3.Connection, examination: str, changes: ExaminationChanges) -> None:
        check_revision(examination_row(sql, examination), changes.revision)
        before, values = self._read(sql, examination), dict(changes)
        if changes.skipped is not None:
            values["skipped"] = [site for site in changes.skipped if not _restore(sql, before, site)]
        values |= {name: json.dumps(value) for name, value in values.items() if isinstance(value, list)}
        sql.execute(
            """UPDATE examinations SET patient = coalesce(:patient, patient), label = coalesce(:label, label),
            note = coalesce(:note, note), sites = coalesce(:sites, sites),
            skipped = coalesce(:skipped, skipped) WHERE id = :id""",
            {**values, "id": examination},
        )
        if changes.patient is not None:
            query = "UPDATE recordings SET patient = ? WHERE examination = ?"
            sql.execute(query, (changes.patient, examination))
        after = self._read(sql, examination)
        if {own.id for own in before.counted()} != {own.id for own in after.counted()}:
            sql.execute("UPDATE examinations SET stale = 1 WHERE id = ?", (examination,))

    def _read(self, sql: sqlite3.Connection, examination: str) -> Examination:
        row = examination_row(sql, examination)
        recordings = select(sql, "examination = ? ORDER BY place", examination)
        newest, skipped = {own.site: own for own in recordings}, json.loads(row["skipped"])
        counted = [own for own in recordings if own is newest[own.site] and own.site not in skipped]
        by_site = [(own.site, own.result) for own in counted if own.result]

        def site(name: str) -> Site:
            recording = newest.get(name)
            if name in skipped or recording is None:
                return Site(site=name, state="skipped" if name in skipped else "waiting", recording=recording)
            if recording.result is None:
                return Site(site=name, state="listening", recording=recording)
            faults = _faults(recording.result, by_site[-1][1].model)
            return Site(site=name, state="record_again" if faults else "recorded", recording=recording)

        planned = [_as_used(name, [*newest, *skipped]) for name in json.loads(row["sites"])]
        parts: dict[str, Any] = {
            "sites": [site(name) for name in dict.fromkeys([*planned, *newest])],
            "replaced": [own for own in recordings if own is not newest[own.site]],
            "result": _with_stored(self.aggregate(by_site), row, by_site[-1][1].model) if by_site else None,
        }
        return Examination(**{**row} | parts)


def _as_used(site: str, used: list[str]) -> str:
    """The name under which a planned site was recorded or skipped: its own, or a corpus's code for it."""
    return next((name for name in (site, *_CODES.get(site, ())) if name in used), site)


def _faults(result: Result, model: ModelInfo) -> list[str]:
    if result.model.key != model.key:
        return [f"It was heard by another model, {result.model.version}. Record again."]
    return result.warnings


def _restore(sql: sqlite3.Connection, examination: Examination, name: str) -> bool:
    """If a site's last try is bad and an earlier one is good, let that one count again."""
    if not any(site.site == name and site.state == "record_again" for site in examination.sites):
        return False
    others: list[Summary] = [own for own in examination.counted() if own.site != name]
    models = [own.result.model for own in others if own.result]
    for own in reversed(examination.replaced):
        if own.site == name and own.result and not _faults(own.result, (models or [own.result.model])[0]):
            put_last(sql, own.id, examination.id)
            return True
    return False


def _with_stored(result: JoinedResult | None, row: sqlite3.Row, model: ModelInfo) -> JoinedResult:
    """Sets today's result against the one that an earlier stetho stored, which stands in if there is none."""
    stored = JoinedResult.model_validate_json(row["result"]) if row["result"] else None
    if stored and (stored.label is None or stored.model.key != model.key):
        stored = None
    if result:
        if stored and result.label and not row["stale"] and stored.rule != result.rule:
            result.notes.append(
                f"Corrected: this was first answered {stored.label}, by the {stored.rule} over the sites."
            )
        return result
    advice = f"Serve {model.version} once, to"
    if stored is None:
        return JoinedResult(model=model, warnings=[f"{advice} aggregate these sites."])
    if row["stale"]:
        stored.notes.append(f"Its sites have changed since this answer. {advice} bring it up to date.")
    elif not stored.scored and stored.model.kind != "class":
        stored.notes.append(f"The mean can hide a finding at one site. {advice} correct this answer.")
    return stored
