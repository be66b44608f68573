"""The gates on fragility. Each judges the disturbance that does most harm."""

from typing import Any

from stetho.evaluation.findings import show
from stetho.evaluation.fragility_words import ENOUGH_PATIENTS, worst
from stetho.evaluation.metrics import METRICS
from stetho.registry.policy import Policy

_ROUNDING = 1e-9


def fragility_gates(metrics: dict[str, Any], policy: Policy) -> dict[str, tuple[bool, str]]:
    """By the policy's key: whether it passes, and what was found."""
    title = METRICS[metrics["headline"]["metric"]]
    return {
        "max_answers_changed": _within(metrics, "answers_changed", 1, "share", policy.max_answers_changed),
        "max_score_drop": _within(metrics, "score_change", -1, title, policy.max_score_drop),
    }


def _within(
    metrics: dict[str, Any], key: str, sign: int, title: str, bound: float | None
) -> tuple[bool, str]:
    advice = "" if bound is None else "; train it again with fragility=all"
    if not (fragility := metrics.get("fragility")):
        return False, f"fragility was not measured in this run{advice}"
    name, figure = worst(fragility, key, sign)
    if fragility["patients"] < ENOUGH_PATIENTS or figure["value"] is None:
        need = f"{ENOUGH_PATIENTS} are needed" if figure["value"] is not None else f"{title} is undefined"
        more = advice * (fragility["items"] < metrics["items"])
        return False, f"not judged: {fragility['patients']} patients' sound was disturbed, and {need}{more}"
    text = f"{title} {show(figure, '+' * (sign < 0))} under {name}, the worst"
    text += f", on {fragility['patients']} patients"
    if bound is None:
        return True, text
    return sign * figure[
        "value"
    ] <= bound + _ROUNDING, f"{text}; {'a drop of ' * (sign < 0)}at most {bound:g}"
