"""The corpora that a ready model may learn from: those whose terms are known."""

from collections.abc import Iterable, Mapping
from typing import Any

from stetho.edge.errors import StethoError

TERMS = {
    "circor": "Open Data Commons Attribution License 1.0 (ODC-By)",
    "icbhi": "offered as free for research, at https://bhichallenge.med.auth.gr",
    "kauh": "CC BY 4.0",
    "physionet2016": "Open Data Commons Attribution License 1.0 (ODC-By)",
    "respiratory_tr": "CC BY 4.0",
    "sprsound": "its 2022 release carries the GPL-3.0 as its licence file, at "
    "https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound",
}


def corpora_of(dataset: Mapping[str, Any]) -> list[str]:
    """Those that a config's `dataset` names."""
    return [str(name) for name in dataset.get("corpora") or [dataset["name"]]]


def require_known_terms(corpora: Iterable[str]) -> None:
    if unknown := sorted(set(corpora) - set(TERMS)):
        raise StethoError(
            f"The terms of {', '.join(unknown)} are not known, so no ready model may learn from it. Train on "
            f"{', '.join(TERMS)} only, or record the terms in experiments/ready/sources.py."
        )
