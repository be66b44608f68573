"""The tables of findings, events, uncut scores and fragility, for the terminal, the report and the card."""

from collections.abc import Iterator, Mapping
from typing import Any

from stetho.evaluation._sections import Section, show
from stetho.evaluation.fragility_words import fragility_sections
from stetho.evaluation.metrics import METRICS

TITLES = {
    "recordings": "Recordings",
    "with_it": "With it",
    "auroc": "AUROC",
    "average_precision": "Average precision",
    "marked": "Marked",
    "found": "Found",
    "onset_f1": "Onset F1",
    "collar_f1": "Onset and end F1",
    "overlap_f1": "Overlap F1",
    "marks_overlapped": "Marks overlapped",
    "normal_marks_overlapped": "Normal marks overlapped",
    "false_alarms_a_minute": "False alarms a minute",
    "without_a_rate": "Given no rate",
    "median_error": "Median error",
    "within_5": "Share within 5",
}


def finding_sections(metrics: dict[str, Any]) -> list[Section]:
    return [section for section in _sections(metrics) if len(section.rows) > 1]


def _sections(metrics: dict[str, Any]) -> Iterator[Section]:
    yield Section(
        "Findings",
        "How well each finding's probability tells the recordings that have it from those known not to. "
        "Guessing gives an AUROC of 0.5, and an average precision of the share that have it.",
        _rows(metrics.get("findings", {}), "recordings", "with_it", "auroc", "average_precision"),
    )
    if events := metrics.get("events"):
        collar = f"{1000 * events['collar']:g} ms"
        yield Section(
            f"Events, with a collar of {collar}",
            f"A mark is an event that the corpus gives. Onset F1 pairs found events with marks, one to one, "
            f"if they start within {collar}. The next also needs the ends within that, or within "
            f"{events['end_share']:.0%} of the mark's length. Overlap F1 needs only shared time. An event in "
            "time of which nothing is known counts neither way.",
            _rows(events["by_finding"], "marked", "found", "onset_f1", "collar_f1", "overlap_f1"),
        )
        signs = {name: of for name, of in events["by_finding"].items() if "false_alarms_a_minute" in of}
        yield Section(
            "Hits and false alarms",
            "The shares of its own marks, and of marks without a sign of disease, that a finding's events "
            "overlap. A false alarm is an event in a normal recording.",
            _rows(signs, "marks_overlapped", "normal_marks_overlapped", "false_alarms_a_minute"),
        )
    if rate := metrics.get("heart_rate"):
        yield Section(
            "Heart rate",
            "Against the rate of the marked beats. A recording that is given no rate counts as the worst.",
            _rows({"beats a minute": rate}, "recordings", "without_a_rate", "median_error", "within_5"),
        )
    if uncut := metrics.get("uncut"):
        title, whole = METRICS[metrics["headline"]["metric"]], uncut["recordings"] or {}
        cut = (metrics["per_recording"] or metrics)["headline"]
        rows = [
            [f"events as they were cut: {title}", show(cut)],
            [f"events in an uncut window: {title}", show(uncut["events"])],
        ]
        rows += [
            [f"whole recordings: {METRICS[key]}", show(of)] for key, of in whole.items() if key in METRICS
        ]
        yield Section(
            "Without the cuts",
            "The model learned from events that a person cut out, and in use nobody does. A whole recording "
            "is abnormal if any of its events is. Sensitivity and specificity are at the model's threshold.",
            [["", "Figure"], *rows],
        )
    yield from fragility_sections(metrics)


def _rows(figures: Mapping[str, Mapping[str, Any]], *columns: str) -> list[list[str]]:
    rows = [
        [name, *(f"{of[key]:,}" if isinstance(of[key], int) else show(of[key]) for key in columns)]
        for name, of in figures.items()
    ]
    return [["", *(TITLES[key] for key in columns)], *rows]
