"""Which items are disturbed, and that their answers are those of the model in use."""

import numpy as np
import pandas as pd
import pytest

from stetho.data.disturbances import DISTURBANCES, disturb
from stetho.data.folds import Fold
from stetho.edge.answers import ClassAnswers
from stetho.edge.decode import decode
from stetho.edge.errors import StethoError
from stetho.evaluation.tables import read_table
from stetho.models.classifier import Classifier
from stetho.registry.card import render_card
from stetho.registry.locate import load_predictor
from stetho.results.metrics import read_metrics
from stetho.runs.config.compose import compose_config
from stetho.runs.folder import RunFolder
from stetho.settings import RunSettings
from stetho.training.cost_model import Work
from stetho.training.robustness import choose_sample, disturb_fold, training_work
from tests.evaluation.runs import folds_of, make_items
from tests.support import SMALL_DEMO, stetho
from tests.targets.test_events import QUICK, table  # noqa: F401 (a fixture)

CLASSES = ["normal", "ill", "rare"]
ITEMS = make_items(CLASSES, 400, shares=[0.7, 0.28, 0.02]).assign(
    path=lambda own: own["recording"], end=np.nan
)
FOLDS = [Fold("", train, train[:0], test) for train, test in folds_of(ITEMS)]


def settings_of(*overrides):
    return RunSettings.from_config(compose_config(list(overrides)))


def sample_of(*overrides, join=None):
    settings, parts = settings_of(*overrides), [fold.test for fold in FOLDS]
    work = Work.of(settings.audio_spec(), None)
    training = training_work(work, settings, ITEMS, CLASSES, FOLDS)
    masks = choose_sample(work, settings, ITEMS, parts, ClassAnswers(CLASSES, "normal"), join, training)
    return ITEMS.iloc[np.concatenate(parts)[np.concatenate(masks)]]


def test_the_sample_keeps_the_classes_shares_and_spreads_over_patients():
    sample = sample_of()
    assert 20 < len(sample) < 390 and sample["patient"].is_unique
    expected = ITEMS["label"].value_counts(normalize=True) * len(sample)
    assert (abs(sample["label"].value_counts() - expected) < 2).all()
    assert sample_of("seed=5").equals(sample)
    assert (sample_of(join="max").groupby("patient").size() == 3).all()


def test_the_sample_follows_the_work_and_the_budget():
    usual = set(sample_of()["item"])
    for less in (
        "trainer.max_epochs=1",
        "balance=undersample",
        "preprocess=heart_eemd_fft",
        "robustness=0.05",
    ):
        assert set() < set(sample_of(less)["item"]) < usual
    assert len(sample_of("robustness=all")) == len(ITEMS)
    assert disturb_fold(None, None, None, settings_of("robustness=off"), ITEMS, FOLDS, 0) == {}


def test_a_larger_network_is_more_work():
    audio, features = settings_of().audio_spec(), settings_of().features
    small, large = (
        Work.of(audio, Classifier(audio, features, settings_of(*words).model, 2))
        for words in (["model=cnn", "model.channels=[8]"], ["model=bilstm", "recipe=plain"])
    )
    assert large.network > 2 * small.network and large.front_end == small.front_end


@pytest.mark.parametrize("value", ["-1", "true", "most", "null"])
def test_a_budget_that_is_none_is_refused(value):
    with pytest.raises(StethoError, match=r"robustness=.*or off, or all"):
        settings_of(f"robustness={value}")


def test_clean_rows_are_the_runs_predictions_and_the_card_has_the_table(demo_run):
    disturbed, predicted = (read_table(demo_run / name) for name in ("fragility.csv", "predictions.csv"))
    clean = disturbed[disturbed["disturbance"] == "none"].set_index("item")
    pd.testing.assert_frame_equal(
        clean[predicted.columns], predicted.loc[clean.index], check_names=False, atol=1e-5
    )
    assert "| a 1 kHz band limit |" in render_card(demo_run, "demo")


@pytest.mark.parametrize("kind", ["events", "findings"])
def test_training_and_evaluation_give_what_the_model_says_of_disturbed_files(table, tmp_path, kind):  # noqa: F811
    run, scored = tmp_path / "run", tmp_path / "scored"
    task = {"events": "task=detect", "findings": "task=findings"}[kind]
    words = (task, *QUICK, "trainer.max_epochs=2", "features=logmel_relative", "preprocess=remove_dc")
    for outcome in (
        stetho("train", *table, *words, "robustness=all", f"output_dir={run}"),
        stetho("evaluate", run, *table, "--known-patients", "keep", f"output_dir={scored}"),
    ):
        assert outcome.code == 0, outcome.err
    metrics = read_metrics(run)
    found = metrics["fragility"]
    assert found["clean"]["score"] == {key: metrics["headline"][key] for key in ("value", "low", "high")}
    assert found["clean"]["specificity"] == metrics["operating_point"]["specificity"]
    by_gain = read_table(run / "fragility.csv").pivot(index="item", columns="disturbance", values="p_normal")
    moved = by_gain.sub(by_gain["none"], axis=0).abs().max()
    assert moved[["louder", "quieter"]].max() < 1e-4 < moved[["colour", "band_limit"]].min()

    model, rows = load_predictor(str(run)), read_table(scored / "fragility.csv")[-len(DISTURBANCES) :]
    item = rows["item"].iloc[0]
    audio = decode(read_table(scored / "items.csv")["path"][item])
    for (_, row), sound in zip(rows.iterrows(), disturb(audio.samples, audio.rate), strict=True):
        said = model.predict(np.pad(sound, (len(audio.samples) - len(sound), 0)), audio.rate)
        assert row["finding:p_wheeze"] == pytest.approx(said.findings["wheeze"])
        if kind == "events":
            events = read_table(scored / "fragility_events.csv")
            own = events[(events["item"] == item) & (events["disturbance"] == row["disturbance"])]
            assert own["start"].tolist() == pytest.approx([event.start for event in said.events])


def test_a_resumed_run_of_examinations_equals_an_unbroken_one(tmp_path, monkeypatch):
    words = (
        "train",
        *SMALL_DEMO,
        "experiment=debug",
        "task.join=max",
        "trainer.workers=1",
        "trainer.final_model=false",
    )
    save_fold = RunFolder.save_fold

    def save_and_stop(*arguments):
        save_fold(*arguments)
        raise StethoError("Stopped.")

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "save_fold", save_and_stop)
        assert stetho(*words, f"output_dir={tmp_path / 'broken'}").code == 1
    assert "resumed" in stetho(*words, f"output_dir={tmp_path / 'broken'}").err
    assert stetho(*words, f"output_dir={tmp_path / 'whole'}").code == 0
    assert "examinations (" in (tmp_path / "whole/report.html").read_text()
    broken, whole = (read_table(tmp_path / name / "fragility.csv") for name in ("broken", "whole"))
    assert broken.equals(whole) and set(whole["fold"]) == {0, 1}
    assert 2 * read_metrics(tmp_path / "whole")["fragility"]["items"] == whole["item"].nunique() < 36


def test_a_sweep_disturbs_the_locked_patients_and_no_others(table, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr("stetho.training.cross_validation.disturb_fold", None)
    search = ("sweep.trials=1", "trainer.lr=0.01,0.02", "trainer.max_epochs=1", "robustness=all")
    outcome = stetho("sweep", *table, "task=detect", *QUICK, *search, f"output_dir={tmp_path}")
    assert outcome.code == 0, outcome.err
    disturbed, locked = (
        read_table(tmp_path / "winner" / name) for name in ("fragility.csv", "predictions.csv")
    )
    clean = disturbed[disturbed["disturbance"] == "none"]
    assert clean["p_normal"].tolist() == pytest.approx(locked["p_normal"].tolist(), abs=1e-5)
    assert "overlap_f1" in read_metrics(tmp_path / "winner")["fragility"]["clean"]
