"""A ready model's card."""

import re
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from experiments.ready.sources import TERMS, credit_of
from stetho.edge.spec import ModelSpec
from stetho.evaluation.metrics import METRICS
from stetho.evaluation.run_info import RunInfo
from stetho.evaluation.sections import show
from stetho.evaluation.tables import ITEMS_FILE, read_table
from stetho.registry.ready import ReadyModel
from stetho.results.metrics import read_metrics

_TEMPLATE = Path(__file__).with_name("card.md.jinja")


def render_card(ready: ReadyModel, run: Path, spec: ModelSpec, corpora: Sequence[str], figures: str) -> str:
    """`figures` is Markdown: what was measured with whole corpora left out."""
    info, items = RunInfo.load(run), read_table(run / ITEMS_FILE)
    recordings = items.groupby("corpus")["path"].nunique()
    sources = [
        {
            "name": name,
            "recordings": recordings.get(name),
            "credit": credit_of(name),
            "terms": TERMS[name],
        }
        for name in corpora
    ]
    pages = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    pages.filters["show"] = show
    return pages.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        ready=ready,
        info=info,
        spec=spec,
        metric=METRICS[info.headline],
        headline=read_metrics(run)["headline"],
        sources=sources,
        figures=_as_section(figures.strip()),
    )


def _as_section(text: str) -> str:
    if text.startswith("# "):
        return re.sub(r"^(?=#+ )", "#", text, flags=re.MULTILINE)
    return text if text.startswith("#") else f"## With a whole corpus left out\n\n{text}"
