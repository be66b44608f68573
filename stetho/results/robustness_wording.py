"""The robustness metrics in words, for the terminal, the report, the card and the gates."""

from collections.abc import Iterator, Mapping
from typing import Any

from stetho.evaluation.metrics import METRICS
from stetho.evaluation.sections import Section, show

DISTURBED_BY = {
    "colour": "another stethoscope's response",
    "louder": "12 dB more gain",
    "quieter": "12 dB less gain",
    "noise": "noise 20 dB below the sound",
    "band_limit": "a 1 kHz band limit",
    "hum": "mains hum 18 dB below the sound",
    "eight_bits": "rounding to 8 bits",
}
NOT_MEASURED = (
    "Robustness was not measured: it was off, or one item would have taken more than its share of this run. "
    "Repeat the run with robustness=all to measure it."
)
ENOUGH_PATIENTS = 10
_WARNING_SHARE = 0.2
_DETAILS = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "finding_auroc": "Findings' AUROC",
    "overlap_f1": "Overlap F1",
}


def worst(fragility: Mapping[str, Any], key: str, sign: int = 1) -> tuple[str, dict[str, Any]]:
    """The disturbance with the highest `key`, or with the lowest if `sign` is -1; and that estimate."""
    rows = fragility["disturbances"]
    name = max(rows, key=lambda name: sign * (rows[name][key]["value"] or 0))
    return DISTURBED_BY.get(name, name), rows[name][key]


def robustness_warning(metrics: Mapping[str, Any]) -> str:
    if not (robustness := metrics.get("fragility")) or robustness["patients"] < ENOUGH_PATIENTS:
        return ""
    name, changed = worst(robustness, "answers_changed")
    if (changed["low"] or 0) <= _WARNING_SHARE:
        return ""
    return (
        f"The model is not robust: {name} changes {changed['value']:.0%} of its answers "
        f"({changed['low']:.0%} to {changed['high']:.0%})."
    )


def robustness_sections(metrics: Mapping[str, Any]) -> Iterator[Section]:
    if not (robustness := metrics.get("fragility")):
        return
    unit, title = metrics["unit"], METRICS[metrics["headline"]["metric"]]
    rows = {"as recorded": robustness["clean"]}
    rows |= {DISTURBED_BY.get(name, name): of for name, of in robustness["disturbances"].items()}

    def table(columns: Mapping[str, str]) -> list[list[str]]:
        body = [
            [name, *(show(of[key], "+" * (key == "score_change")) if key in of else "" for key in columns)]
            for name, of in rows.items()
        ]
        return [["", *columns.values()], *body]

    columns = {"score": title, "score_change": "Change", "answers_changed": "Answers changed"}
    meaning = (
        "Each model answered its own test patients again, with the raw sound disturbed in synthetic ways. "
        "The response is a fixed filter of +6 to -9 dB, the noise is white to 2 kHz, and nothing clips."
    )
    if robustness["at_threshold"]:
        columns["labels_changed"] = "Labels changed"
        meaning += (
            f" An answer is whether the threshold flags the {unit}"
            f"{', and as which class' * (len(metrics['classes']) > 2)}. A label is the class that "
            f"{'the aggregation rule gives' if metrics.get('join') else 'is most probable'}."
        )
    count = f"all {metrics['items']:,}"
    if robustness["items"] < metrics["items"]:
        count = f"{robustness['items']:,} of the {metrics['items']:,}"
        meaning += (
            " To bound the work this is a sample, so compare with its own first row and not with the "
            "headline. robustness=all takes every one."
        )
    few = ", too few to judge by" * (robustness["patients"] < ENOUGH_PATIENTS)
    few += "; set robustness=all" * bool(few and robustness["items"] < metrics["items"])
    people = f"{robustness['patients']:,} patient{'s' * (robustness['patients'] > 1)}"
    yield Section(f"Robustness, on {count} {unit}s ({people}{few})", meaning, table(columns), not few)

    if details := {key: name for key, name in _DETAILS.items() if key in robustness["clean"]}:
        meaning = f"On the same {unit}s."
        meaning += " Sensitivity and specificity are at the threshold." * ("sensitivity" in details)
        meaning += " A metric of findings is their mean, over single recordings." * (
            "finding_auroc" in details
        )
        meaning += " Events are found by the rule that the saved model has." * ("overlap_f1" in details)
        yield Section("Robustness in detail", meaning, table(details), in_terminal=False)
