"""Calibration, drift and the order of labelling: python -m experiments.benchmarks.field WHOLE FOLDER

STETHO_DATA holds the corpora that the ready models were trained on. WHOLE holds all of physionet2016/ and
icbhi/. FOLDER keeps each recording's score and embedding, and one small model, for the next time.
"""

import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

import stetho
from experiments.ready.summary import corpus_items
from stetho.api._field import embedding_model
from stetho.edge.field.drift import Batch, find_drift
from stetho.edge.field.recordings import Recording, in_parallel, predict_and_embed
from stetho.edge.field.summary import aspects_of, summarise
from stetho.edge.files import write_text
from stetho.evaluation.operating_point import specific_threshold
from stetho.registry.ready import ready_model
from stetho.reports.review.selection import uncertainty, worth_labelling
from stetho.runs.config.compose import compose_config
from stetho.runs.datasets import load_data
from stetho.runs.sound_summary import sample_of_patients
from stetho.settings import RunSettings

RESULTS = Path(__file__).parents[1] / "results"
LUNGS, HEART = "builtin:lungs@1", "builtin:heart@1"  # the later ones have heard the sites that stand in here
AIM, NORMALS, PATIENTS, DRAWS = 0.9, 40, 20, 200
BUDGETS, SPLITS = (25, 50, 100, 200), 30
SMALL_MODEL = (
    "split.folds=2",
    "trainer.max_epochs=8",
    "trainer.windows_per_item=1",
    "robustness=off",
    "recipe=plain",
)


def measured(folder: Path, model: str, name: str, items: pd.DataFrame) -> pd.DataFrame:
    """The items with their `prediction` and `aspects`, computed once."""
    path = folder / f"{Path(model).name.replace(':', '-')} {name}.pickle"
    if not path.exists():
        predictor = embedding_model(stetho.load(model))

        def measure(samples: np.ndarray, rate: int) -> tuple[Any, ...]:
            prediction, embedding = predict_and_embed(predictor, samples, rate)
            return prediction, aspects_of(samples, rate, prediction, embedding)

        recordings = [Recording(file, Path(file)) for file in items["path"]]
        predictions, aspects = zip(*(found for _, found in in_parallel(measure, recordings, 1)), strict=True)
        items.assign(prediction=predictions, aspects=aspects).reset_index(drop=True).to_pickle(path)
    return pd.read_pickle(path)


def task_items(*overrides: str) -> pd.DataFrame:
    return load_data(RunSettings.from_config(compose_config(overrides))).items


def some_patients(items: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.Series:
    return items["group"].isin(rng.choice(items["group"].unique(), count, replace=False))


def calibration_rows(title: str, normal: pd.DataFrame) -> Iterator[tuple[str, float | None]]:
    """Half of the patients, or as many more as it takes, give the 40 recordings. The others are tested."""
    scores = np.array([own.operating_point["score"] for own in normal["prediction"]])
    before, groups = np.mean([not own.flagged for own in normal["prediction"]]), normal["group"].unique()
    start = f"{title:<22}{len(normal):>8}{len(groups):>9}{before:>8.2f}"
    rng, reached = np.random.default_rng(0), []
    for _ in range(DRAWS):
        shuffled = normal.reset_index(drop=True).sample(frac=1, random_state=rng)
        order = rng.permutation(groups)
        enough = np.searchsorted(shuffled["group"].value_counts()[order].cumsum(), NORMALS) + 1
        side = shuffled["group"].isin(order[: max(enough, min(NORMALS, len(groups) // 2))])
        if (~side).sum() >= NORMALS // 2:
            chosen = sample_of_patients(shuffled[side], NORMALS).index
            reached.append(np.mean(scores[shuffled.index[~side]] < specific_threshold(scores[chosen], AIM)))
    if len(reached) < DRAWS // 2:
        yield f"{start}   too few normal recordings", None
    else:
        error = float(np.mean(np.abs(np.array(reached) - AIM)))
        yield f"{start}{np.mean(reached):>8.3f}{error:>12.3f}", error


def calibration(hearts: pd.DataFrame, lungs: pd.DataFrame) -> list[str]:
    parts = [
        (f"{corpus} {name}", own)
        for corpus, items in (("PhysioNet", hearts), ("ICBHI", lungs))
        for name, own in items[items["label"] == "normal"].groupby("device")
    ]
    rows = [row for title, own in parts for row in calibration_rows(title, own)]
    return [
        f"A threshold for specificity {AIM}, set on {NORMALS} normal recordings, tested on other patients.",
        f"{HEART} on PhysioNet 2016 (up to 300 normal recordings a database; it names no patients, so one",
        f"person may be on both sides). {LUNGS} on the filtered copy of ICBHI; it was trained on unfiltered",
        f"recordings of 48 of those patients. Means over {DRAWS} draws; the error includes the test's noise.",
        "",
        f"{'':<22}{'normal':>8}{'patients':>9}{'before':>8}{'after':>8}{'mean |error|':>13}",
        *(line for line, _ in rows),
        "",
        f"Mean absolute error over these: {np.mean([error for _, error in rows if error is not None]):.3f}",
    ]


def drift_row(title: str, items: pd.DataFrame, summary: dict[str, Any] | None) -> str:
    """Without a summary, each draw makes one of half the patients, and takes its batch from the others."""
    rng, reports = np.random.default_rng(0), []
    for draw in range(DRAWS):
        if summary is not None:
            used, pool = summary, items
        elif draw % 10 == 0:
            half = some_patients(items, items["group"].nunique() // 2, rng)
            known, pool = items[half], items[~half]
            used = summarise(known["aspects"].tolist(), known["group"].tolist(), [""] * len(known), "half")
        batch = pool[some_patients(pool, PATIENTS, rng)]
        classes = list(batch["prediction"].iloc[0].probabilities)
        reports.append(find_drift(Batch(batch["aspects"].tolist(), batch["group"].tolist()), used, classes))
    shares = [np.mean([own.aspects[key].drifted for own in reports]) for key in reports[0].aspects]
    overall = np.mean([own.drifted for own in reports])
    return f"  {title:<34}{items['group'].nunique():>9}" + "".join(
        f"{share:>10.2f}" for share in (overall, *shares)
    )


def label_order(title: str, items: pd.DataFrame) -> list[str]:
    truth, embeddings = (
        (items["label"] != "normal").to_numpy(),
        np.stack([own["embedding"] for own in items["aspects"]]),
    )
    rng, scores, found = np.random.default_rng(0), [], []
    for _ in range(SPLITS):
        tested = some_patients(items, items["group"].nunique() // 3, rng).to_numpy()
        pool, values = (
            np.flatnonzero(~tested),
            StandardScaler().fit(embeddings[~tested]).transform(embeddings),
        )

        def auroc(rows: np.ndarray, values: np.ndarray = values, tested: np.ndarray = tested) -> float:
            if truth[rows].all() or not truth[rows].any():
                return 0.5
            fitted = LogisticRegression(C=0.1, class_weight="balanced").fit(values[rows], truth[rows])
            return roc_auc_score(truth[tested], fitted.decision_function(values[tested]))

        doubt, shuffled = uncertainty(items["prediction"].iloc[pool].tolist()), rng.permutation(pool)
        chosen = [(pool[worth_labelling(embeddings[pool], doubt, n)], shuffled[:n]) for n in BUDGETS]
        scores.append([[auroc(rows) for rows in pair] for pair in chosen])
        found.append([[truth[rows].mean() for rows in pair] for pair in chosen])
    by_budget, gains = np.mean(scores, axis=0), -np.diff(scores, axis=2)[..., 0]
    return [
        "",
        f"{title}: {len(items):,} recordings of {items['group'].nunique()} patients",
        f"{'labels':>7}{'review':>8}{'random':>8}{'difference':>12}{'its SD':>8}"
        f"{'review wins':>13}{'abnormal':>10}{'at random':>11}",
        *(
            f"{budget:>7}{own:>8.3f}{random:>8.3f}{gain.mean():>+12.3f}{gain.std():>8.3f}"
            f"{np.mean(gain > 0):>13.0%}{shares[0]:>10.0%}{shares[1]:>11.0%}"
            for budget, (own, random), gain, shares in zip(
                BUDGETS, by_budget, gains.T, np.mean(found, axis=0), strict=True
            )
        ),
    ]


def small_model(folder: Path, children: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """A model of 100 of SPRSound's patients, and the recordings of those that it never heard."""
    heard, run = some_patients(children, 100, np.random.default_rng(0)), folder / "small"
    if not (run / "model").exists():
        table = sample_of_patients(children[heard], 400)[["path", "patient", "label"]]
        stetho.train(*SMALL_MODEL, f"output_dir={run}", table=table)
    return str(run), sample_of_patients(children[~heard], 700)


def save(name: str, lines: list[str]) -> None:
    write_text(RESULTS / name, "\n".join(lines) + "\n")
    print(*lines, "", sep="\n", flush=True)


def main(whole: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    of, physionet = (
        partial(measured, folder),
        corpus_items("physionet2016", f"dataset.path={whole / 'physionet2016'}"),
    )
    physionet = physionet.sample(frac=1, random_state=0)
    turn = physionet.groupby(["device", "label"]).cumcount()
    physionet = physionet[turn < np.where(physionet["label"] == "normal", 300, 30)]
    icbhi = task_items("dataset=icbhi", f"dataset.path={whole / 'icbhi'}", "task=lung_findings")
    hearts, lungs = of(HEART, "physionet2016", physionet), of(LUNGS, "icbhi", icbhi)
    save("field_calibration.txt", calibration(hearts, lungs))

    corpora = {
        name: sample_of_patients(corpus_items(name), 150)
        for name in ("respiratory_tr", "pascal", "kauh", "circor")
    }
    small, unheard = small_model(folder, task_items("dataset=sprsound", "task=lung_findings"))
    children = {model: of(model, "sprsound", unheard) for model in (small, LUNGS)}
    summaries = {name: json.loads(ready_model(name).summary.read_bytes()) for name in (LUNGS, HEART)}
    summaries[small] = stetho.load(small).predictor.spec.sound_summary

    def others(model: str, *names: str) -> list[str]:
        return [drift_row(name, of(model, name, corpora[name]), summaries[model]) for name in names]

    def own(model: str, name: str) -> str:
        return drift_row(f"own: {name}, other half", of(model, name, corpora[name]), None)

    save(
        "field_drift.txt",
        [
            f"The share of {DRAWS} batches of {PATIENTS} patients in which drift is found, and in what.",
            "Rows marked own are false alarms. The ready networks were trained on their own rows' patients,",
            "and only the summary is of others. The small model never heard its own row's patients at all.",
            "PhysioNet and PASCAL's set A name no patients, so each recording counts as one.",
            "",
            f"{'patients':>45}" + "".join(f"{name:>10}" for name in ("drifted", *hearts["aspects"][0])),
            LUNGS,
            *others(LUNGS, "respiratory_tr", "pascal", "circor"),
            drift_row("icbhi, filtered copy", lungs, summaries[LUNGS]),
            own(LUNGS, "kauh"),
            drift_row("own: sprsound, other half", children[LUNGS], None),
            HEART,
            *(
                drift_row(f"physionet2016 {name}", part, summaries[HEART])
                for name, part in hearts.groupby("device")
            ),
            *others(HEART, "pascal", "kauh"),
            own(HEART, "circor"),
            f"A small CNN of 100 of SPRSound's patients ({' '.join(SMALL_MODEL)})",
            *others(small, "respiratory_tr", "kauh", "circor"),
            drift_row("own: sprsound, new patients", children[small], summaries[small]),
        ],
    )
    save(
        "field_label_order.txt",
        [
            "SPRSound's recordings, normal or not. A logistic regression on fixed embeddings learns from the",
            "N recordings that `stetho review` chooses, or from N at random, and is scored by AUROC on a",
            f"third of the patients. Means over {SPLITS} splits, which share patients. The last columns are",
            "the share of abnormal recordings among those labelled. This is the second way of choosing that",
            "was tried on these splits: the first, farthest-first by cosine distance, lost to random.",
            *label_order(
                "The small CNN of field_drift.txt, which never heard these patients", children[small]
            ),
            *label_order(f"{LUNGS}, which was trained on these very labels", children[LUNGS]),
        ],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
