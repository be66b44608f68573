"""The corpora that a ready model may learn from, and the patients whom its tuning leaves out."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from stetho.corpora.catalog import public_sources
from stetho.edge.errors import StethoError

TERMS = {
    "circor": "Open Data Commons Attribution License 1.0 (ODC-By)",
    "cries": "Open Database License 1.0 (ODbL), with its contents under the Database Contents License",
    "esc10": "CC BY 3.0",
    "icbhi": "offered as free for research, at https://bhichallenge.med.auth.gr",
    "kauh": "CC BY 4.0",
    "physionet2016": "Open Data Commons Attribution License 1.0 (ODC-By)",
    "respiratory_tr": "CC BY 4.0",
    "sprsound": "its 2022 release carries the GPL-3.0 as its licence file, at "
    "https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound",
}
# Folders under STETHO_DATA. A fifth of each lies in NOISE_TEST instead, and nothing learns from that.
NOISE = {
    "cries": "The Donate-a-cry corpus, https://github.com/gveres/donateacry-corpus.",
    "esc10": "Piczak, ESC: Dataset for Environmental Sound Classification, 2015; clips from Freesound.",
}
NOISE_TEST = "noise-test"
# Rules of dataset.exclude
LOCKED: dict[str, dict[str, Any]] = {
    "circor": {"corpus": "circor", "patient": "*[05]"},
    "icbhi": {"corpus": "icbhi", "part": "test"},
    "sprsound": {"corpus": "sprsound", "patient": "*[05]"},
}


def is_locked(patients: pd.Series, corpus: str) -> pd.Series:
    """For SPRSound's or CirCor's patients."""
    return patients.map(lambda patient: fnmatchcase(patient, LOCKED[corpus]["patient"])).astype(bool)


def corpora_of(config: Mapping[str, Any]) -> list[str]:
    """Those that a config trains on, and those that give it background sound."""
    dataset, ambient = config["dataset"], config["augment"]["waveform"].get("ambient", {})
    names = [
        *(dataset.get("corpora") or [dataset["name"]]),
        *(ambient["folders"] if ambient.get("p") else ()),
    ]
    return [str(name).replace("-", "_") for name in names]


def credit_of(name: str) -> str:
    return NOISE.get(name) or public_sources()[name].citation


def require_known_terms(corpora: Iterable[str]) -> None:
    if unknown := sorted(set(corpora) - set(TERMS)):
        raise StethoError(
            f"The terms of {', '.join(unknown)} are not known, so no ready model may learn from it. Train on "
            f"{', '.join(TERMS)} only, or record the terms in experiments/ready/sources.py."
        )
