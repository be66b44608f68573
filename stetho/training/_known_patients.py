"""Finds the patients of a corpus that a finished model was trained on."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from stetho.corpora.catalog import dataset_names
from stetho.corpora.patient_ids import (
    CHECKSUM_LENGTH,
    OWN_TABLES,
    SAY_THEY_DIFFER,
    id_key,
    ids_of,
    patient_checksum,
)
from stetho.data.tasks import TaskData
from stetho.edge.errors import StethoError
from stetho.edge.spec import ModelSpec
from stetho.evaluation.tables import ITEMS_FILE, read_table
from stetho.registry.locate import locate_model

_UNCHECKED = (
    "The model does not record the names of the tables that were pooled to train it, so their patients may "
    "be recognised only by identical audio. Give its run folder to have their ids checked too."
)


def apply_policy(
    data: TaskData, spec: ModelSpec, reference: str, policy: str, same_ids: bool
) -> tuple[TaskData, np.ndarray, np.ndarray]:
    """The items to score, and masks of those whose patient, and whose very sound, trained the model."""
    items = data.items
    tables = _pooled_tables(spec, reference)
    ids = ids_of(items)
    own = np.array([space == OWN_TABLES for space, _ in ids])
    if tables is None and same_ids and own.any():
        data = replace(data, notes=[*data.notes, _UNCHECKED])
    own_spaces = {OWN_TABLES, *(tables or ()), *items["corpus"][own]} if same_ids else set()
    trained = set(spec.trained_on.get("patients", []))
    is_trained = {
        (space, patient): any(
            patient_checksum(name, spelling) in trained
            for name in (own_spaces if space == OWN_TABLES else [space])
            for spelling in (patient, id_key(patient))
        )
        for space, patient in set(ids)
    }
    # A file's name that stands in for a missing id names nobody in another table.
    by_id = np.array([is_trained[key] for key in ids]) & ~(own & (items["patient"] == items["recording"]))
    heard = items["fingerprint"].str[:CHECKSUM_LENGTH].isin(spec.trained_on.get("sounds", []))
    known = items["group"].isin(items["group"][by_id | heard]).to_numpy()
    if not known.any() or policy == "keep":
        return data, known, heard.to_numpy()
    advice = f" {SAY_THEY_DIFFER}" if (own & by_id & ~heard).any() else ""
    if policy != "drop" or known.all():
        raise StethoError(_refusal(data.corpus.name, items["patient"], known) + advice)
    note = f"Left out {items['patient'][known].nunique()} patients that the model was trained on.{advice}"
    data = replace(data.subset(np.flatnonzero(~known)), notes=[*data.notes, note])
    return data, known[~known], known[~known]


def _refusal(corpus: str, patients: pd.Series, known: np.ndarray) -> str:
    names = sorted(set(patients[known]))
    way_out = "--known-patients drop to leave them out, or " if not known.all() else ""
    return (
        f"The model was trained on {len(names)} of the {patients.nunique()} patients of {corpus}, going by "
        f"id or by identical audio ({', '.join(names[:5])}{', ...' * (len(names) > 5)}), so the figures "
        f"would flatter it. Use another corpus, or {way_out}--known-patients keep to score them in a run "
        "marked leaky."
    )


def _pooled_tables(spec: ModelSpec, reference: str) -> set[str] | None:
    """A model without `id_spaces` has each pooled table's name in its checksums. None if they are lost."""
    if "id_spaces" in spec.trained_on or not spec.name.startswith("pooled "):
        return set()
    with suppress(StethoError, KeyError):  # a bundle has no run folder
        return set(read_table(locate_model(reference).parent / ITEMS_FILE)["corpus"]) - set(dataset_names())
    if listed := re.search(r"dataset\.corpora=\[(.*)\]", spec.name):
        # This kind of path reads both kinds of slash.
        paths = [PureWindowsPath(entry.strip(" '\"]")) for entry in listed[1].partition("] ")[0].split(",")]
        names = {name for path in paths for name in (path.stem, f"{path.parent.name}-{path.stem}")}
        return names - set(dataset_names())
    return None
