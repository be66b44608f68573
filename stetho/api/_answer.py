"""A model's answers, for one recording and for a patient."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stetho.api._display import Summarised
from stetho.edge.predictor import JoinedPrediction, Prediction

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Answer(Summarised, Prediction):
    """`Model.predict` describes its fields."""

    notes: list[str] = field(default_factory=list, kw_only=True)

    def _lines(self) -> list[str]:
        return _answer_lines(self, "")


@dataclass(frozen=True, repr=False)
class PatientAnswer(Summarised, JoinedPrediction):
    """`Model.predict_patient` describes its fields."""

    notes: list[str] = field(default_factory=list, kw_only=True)

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(
            {
                "label": own.label,
                **{f"p_{name}": p for name, p in own.probabilities.items()},
                "warnings": own.warnings,
            }
            for own in self.recordings
        )

    def _lines(self) -> list[str]:
        count = len(self.recordings)
        return _answer_lines(self, f", by the {self.rule} of {count} recording{'s' * (count > 1)}")


def _answer_lines(answer: Answer | PatientAnswer, how: str) -> list[str]:
    ranked = sorted(answer.probabilities.items(), key=lambda pair: -pair[1])
    lines = ["Record again" if answer.warnings else answer.label + how]
    lines += [f"  {probability:.2f}  {name}" for name, probability in ranked]
    if (point := answer.operating_point) and not answer.warnings:
        lines.append(
            f"{'Flagged' if point['flagged'] else 'Not flagged'}: {point['score']:.2f} not normal, "
            f"against a threshold of {point['threshold']:.2f}"
        )
    lines += [f"Warning: {text}" for text in answer.warnings]
    return lines + [f"Note: {text}" for text in answer.notes]
