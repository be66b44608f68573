"""One answer for an examination: the recordings of one patient at one visit, from any number of sites."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_UNDECIDED = ("unknown", "poorquality", "artifact", "artefact", "unsure")


@dataclass(frozen=True)
class JoinRule:
    """How recordings' probabilities are joined, and how the answer is read from the result.

    A class other than the normal one is a *finding*, unless its name says that nothing could be heard, as
    `unknown` does. `mean` averages the sites. `max` takes the findings from the site where they are
    strongest, so that quiet sites cannot outvote it; the other classes share the rest by their means.

    The answer is the finding that exceeds its threshold most, else such an undecided class, else the normal
    one. Without thresholds it is the most probable class.
    """

    method: str  # "mean" or "max"
    classes: list[str]
    normal_class: str | None = None
    thresholds: dict[str, float] = field(default_factory=dict)

    def join(self, by_site: np.ndarray) -> np.ndarray:
        """Probabilities (classes,) from (sites, classes). One site is left as it is."""
        by_site = np.asarray(by_site, dtype=np.float64)
        joined = by_site.mean(axis=0)
        if self.method == "max":
            found, share = self.findings, min(1.0, by_site[:, self.findings].sum(axis=1).max())
            joined[found] = _scaled(by_site[:, found].max(axis=0), share)
            joined[~found] = _scaled(joined[~found], 1 - share)
        return joined

    def answers(self, joined: np.ndarray) -> np.ndarray:
        """Class numbers (...) for joined probabilities (..., classes)."""
        if not self.thresholds or self.normal_class is None:
            return joined.argmax(axis=-1)
        return self.answers_at(joined, np.array([self.thresholds.get(c, np.inf) for c in self.classes]))

    def answers_at(self, joined: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The same for other thresholds (..., classes), infinite for the normal class."""
        excess = joined / thresholds
        answers = np.full(excess.shape[:-1], self.classes.index(str(self.normal_class)))
        for among in (~self.findings, self.findings):
            own = np.where(among, excess, 0)
            answers = np.where(own.max(axis=-1) >= 1, own.argmax(axis=-1), answers)
        return answers

    def deciding_site(self, by_site: np.ndarray, answer: int) -> int | None:
        """The site whose finding gave the answer. None where all sites have a say."""
        decided_alone = self.method == "max" and self.findings[answer]
        return int(np.asarray(by_site)[:, answer].argmax()) if decided_alone else None

    def label_of(self, labels: Sequence[int]) -> int:
        """An examination's true class from its recordings': a finding at one site is a finding."""
        counts = np.bincount(labels, minlength=len(self.classes))
        rank = self.findings.astype(int) + [name != self.normal_class for name in self.classes]
        return max(np.flatnonzero(counts).tolist(), key=lambda label: (rank[label], counts[label]))

    @cached_property
    def findings(self) -> np.ndarray:
        """For each class, whether it is a finding."""
        others = np.array([name != self.normal_class for name in self.classes])
        decided = np.array([_letters(name) not in _UNDECIDED for name in self.classes])
        return others & decided if (others & decided).any() else others


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name)).lower()


def _scaled(values: np.ndarray, total: float) -> np.ndarray:
    return values * total / values.sum() if values.sum() else values
