"""The gates of a model of findings or events. Each judges the finding that does worst."""

from collections.abc import Mapping
from typing import Any

from stetho.evaluation.finding_sections import TITLES
from stetho.evaluation.findings import show
from stetho.registry.policy import Policy

_ROUNDING = 1e-9


def finding_gates(metrics: dict[str, Any], policy: Policy) -> dict[str, tuple[bool, str]]:
    """By the policy's key: whether it passes, and what was found. A run of classes has none."""
    gates = {}
    if "findings" in metrics:
        gates["min_finding_auroc"] = _worst(metrics["findings"], "auroc", policy.min_finding_auroc)
    if "events" in metrics:
        rows = metrics["events"]["by_finding"]
        marked = {name: rows[name] for name in metrics["target"]["findings"] if rows[name]["marked"]}
        signs = {name: row for name, row in rows.items() if "false_alarms_a_minute" in row}
        gates["min_onset_f1"] = _worst(marked, "onset_f1", policy.min_onset_f1)
        gates["min_overlap_f1"] = _worst(marked, "overlap_f1", policy.min_overlap_f1)
        gates["max_false_alarms_a_minute"] = _worst(
            signs, "false_alarms_a_minute", policy.max_false_alarms_a_minute, at_least=False
        )
    return gates


def _worst(
    rows: Mapping[str, Mapping[str, Any]], key: str, bound: float | None, at_least: bool = True
) -> tuple[bool, str]:
    missing = [name for name, row in rows.items() if row[key]["value"] is None]
    if missing or not rows:
        return False, f"{TITLES[key]} was not measured for {', '.join(missing) or 'any finding'}"
    sign = 1 if at_least else -1
    name = min(rows, key=lambda name: sign * rows[name][key]["value"])
    text = f"{TITLES[key]} {show(rows[name][key])} for {name}{', the worst' * (len(rows) > 1)}"
    if bound is None:
        return True, text
    passed = sign * (rows[name][key]["value"] - bound) >= -_ROUNDING
    return passed, f"{text}; at {'least' if at_least else 'most'} {bound:g}"
