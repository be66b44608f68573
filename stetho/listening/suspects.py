"""Ranks a run's errors. Only its out-of-fold predictions count, since a model learns its own labels."""

from pathlib import Path

import numpy as np
import pandas as pd

from stetho.evaluation.scored_run import ScoredRun

LEAST_ITEMS = 2  # one error does not make a patient always wrong


def judged_items(folder: Path) -> pd.DataFrame:
    """Each tested item once, with `answer`, `answer_probability`, `label_probability` and `wrong`."""
    run = ScoredRun.load(folder)
    run = run.recordings or run  # an examination cannot be played, and its recordings can
    # A leaky protocol may test copies of one item.
    same = run.items.groupby(["recording", "start", "end", "label"], dropna=False, sort=False).ngroup()
    items = run.items[~same.duplicated()].reset_index(drop=True)
    probabilities = pd.DataFrame(run.model.probabilities).groupby(same).mean().to_numpy()
    labels = pd.Index(run.info.classes).get_indexer(items["label"])
    own, highest = probabilities[np.arange(len(items)), labels], probabilities.max(axis=1)
    return items.assign(
        answer=np.array(run.info.classes)[probabilities.argmax(axis=1)],
        answer_probability=highest,
        label_probability=own,
        wrong=own < highest,
    )


def confident_errors(items: pd.DataFrame) -> pd.DataFrame:
    """The errors, from the one whose label the model found least probable."""
    return items[items["wrong"]].sort_values("label_probability", kind="stable")


def always_wrong(items: pd.DataFrame) -> pd.DataFrame:
    """`patient`, `items` and mean `label_probability` of those with no right answer; most items first."""
    patients = items.groupby("patient", as_index=False).agg(
        items=("wrong", "size"), wrong=("wrong", "all"), label_probability=("label_probability", "mean")
    )
    patients = patients[patients.pop("wrong") & (patients["items"] >= LEAST_ITEMS)]
    return patients.sort_values(["items", "label_probability"], ascending=[False, True], ignore_index=True)
