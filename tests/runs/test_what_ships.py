"""The saved model, its threshold and its aggregation of sites are those that the run scored."""

import json

import numpy as np
import pytest
import soundfile
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from stetho.edge.decode import decode
from stetho.evaluation.tables import read_table
from stetho.registry.locate import load_predictor
from tests.runs.test_honesty import RATE, ringing
from tests.support import stetho

QUICK = ("audio.window_seconds=1", "model=cnn", "model.channels=[8,16]", "split.folds=2", "trainer.lr=0.02")
QUICK += ("recipe=plain", "features=logmel_relative", "trainer=fixed")  # the ringing fills a whole window
SITES = ("AV", "MV", "PV")


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    """Odd patients ring at one of three sites, in its last second. Patients 0 and 1 come twice."""
    folder, sites, events = tmp_path_factory.mktemp("sites"), [], []
    for visit, patient in enumerate([*range(16), 0, 1]):
        for at, site in enumerate(SITES):
            sound = np.random.default_rng([visit, at]).normal(0, 0.02, 5 * RATE)
            label = "present" if patient % 2 and at == patient % 3 else "absent"
            if label == "present":
                sound[-RATE:] = ringing(sound[-RATE:], 400)
            soundfile.write(folder / (name := f"{visit}_{site}.wav"), sound, RATE)
            soundfile.write(folder / f"last_{name}", sound[-RATE:], RATE)
            sites.append(f"last_{name},{patient},{visit // 16},{site},{label}")
            events += [f"{name},{patient},0,1,absent", f"{name},{patient},4,5,{label}"]
    (folder / "sites.csv").write_text("\n".join(["file,patient,visit,site,label", *sites]))
    (folder / "events.csv").write_text("\n".join(["file,patient,start,end,label", *events]))
    return folder


def train(table, folder, *overrides):
    return stetho(
        "train", "dataset=custom", f"dataset.path={table}", *QUICK, *overrides, f"output_dir={folder}"
    )


@pytest.fixture(scope="module")
def joined_run(sounds):
    outcome = train(sounds / "sites.csv", sounds / "run", "task.join=max", "task.headline=weighted_accuracy")
    assert outcome.code == 0, outcome.err
    return sounds / "run"


def test_the_model_stores_the_rules_and_figures_that_were_reported(joined_run):
    metrics, spec = (
        json.loads((joined_run / "metrics.json").read_text()),
        load_predictor(str(joined_run)).spec,
    )
    assert vars(spec.join) == metrics["join"]
    assert sorted(spec.sites) == list(SITES)
    for stored, reported in (
        (spec.joined_operating_point, metrics["operating_point"]),
        (spec.operating_point, metrics["per_recording"]["operating_point"]),
    ):
        assert vars(stored) == {key: {"correction": None, **reported}[key] for key in vars(stored)}
    examinations = read_table(joined_run / "examinations.csv")
    assert (len(examinations), examinations["patient"].nunique()) == (18, 16)
    assert examinations.groupby("patient")["fold"].nunique().max() == 1


def test_predict_and_evaluate_join_sites_alike(joined_run, sounds, tmp_path):
    files = [sounds / f"last_1_{site}.wav" for site in SITES]
    answer = json.loads(stetho("predict", joined_run, *files, "--patient", "--json").out)
    assert (answer["label"], answer["decided_by"]) == ("present", str(files[1]))
    assert answer["probabilities"]["present"] == max(
        r["probabilities"]["present"] for r in answer["recordings"]
    )

    table = f"dataset.path={sounds / 'sites.csv'}"
    words = ("dataset=custom", table, f"output_dir={tmp_path}", "--known-patients", "keep")
    assert (outcome := stetho("evaluate", joined_run, *words)).code == 0, outcome.err
    scored = read_table(tmp_path / "examinations.csv").set_index("examination").loc["1/0"]
    assert (scored["answer"], scored["p_present"]) == (
        "present",
        pytest.approx(answer["probabilities"]["present"]),
    )


def test_a_patient_gets_no_answer_without_one_of_their_files(joined_run, sounds):
    outcome = stetho("predict", joined_run, sounds / "last_1_AV.wav", sounds / "gone.wav", "--patient")
    assert (outcome.code, outcome.out) == (1, "") and "gone.wav" in outcome.err


def test_the_mean_is_refused_before_training_where_sites_differ(sounds, tmp_path):
    outcome = train(sounds / "sites.csv", tmp_path / "run", "task.join=mean")
    assert outcome.code == 1 and "task.aggregate=max" in outcome.err and not (tmp_path / "run").exists()


def test_a_model_that_saving_changes_is_not_kept(sounds, tmp_path):
    network = "model._target_=tests.training.own_parts.Forgetful"
    outcome = stetho(
        *("train", "dataset=custom", f"dataset.path={sounds / 'sites.csv'}", network),
        *("split.folds=2", "trainer.max_epochs=1", f"output_dir={tmp_path}"),
    )
    assert outcome.code == 1 and "does not answer as the trained one did" in outcome.err
    assert stetho("predict", tmp_path, sounds / "0_AV.wav").code == 1


def test_a_model_of_cut_events_is_scored_uncut_and_says_so(sounds, tmp_path):
    assert (outcome := train(sounds / "events.csv", tmp_path, "trainer.max_epochs=6")).code == 0, outcome.err
    uncut, cut = (read_table(tmp_path / name) for name in ("uncut.csv", "predictions.csv"))
    # Each event here is one window of its recording, but for a zero at its edge.
    np.testing.assert_allclose(uncut["window:p_present"], cut["p_present"], atol=2e-3)
    whole = uncut.groupby("recording").agg(ill=("label", "max"), score=("recording:p_present", "first"))
    reported = json.loads((tmp_path / "metrics.json").read_text())["uncut"]["recordings"]["auroc"]["value"]
    assert reported == pytest.approx(roc_auc_score(whole["ill"] == "present", whole["score"]))

    model = load_predictor(str(tmp_path))
    notes = [
        model.predict(decode(sounds / name).samples, RATE).notes for name in ("0_AV.wav", "last_0_AV.wav")
    ]
    assert "cut out by hand" in notes[0][0] and notes[1] == []


def test_whole_recordings_are_judged_by_their_score_under_a_fitted_rule(sounds, tmp_path):
    table = read_table(sounds / "events.csv")
    table.loc[(table["label"] == "present") & (table["patient"].astype(int) % 4 == 1), "label"] = "loud"
    table.to_csv(sounds / "three.csv", index=False)
    words = "decision_rule=fitted", "task.headline=balanced_accuracy", "trainer.final_model=false"
    assert (outcome := train(sounds / "three.csv", tmp_path, *words, "trainer.max_epochs=6")).code == 0, (
        outcome.err
    )
    by_recording = read_table(tmp_path / "uncut.csv").groupby("recording")
    ill, score = by_recording["label"].max() != "absent", 1 - by_recording["recording:p_absent"].first()
    reported = json.loads((tmp_path / "metrics.json").read_text())["uncut"]["recordings"]["balanced_accuracy"]
    assert reported["value"] == pytest.approx(balanced_accuracy_score(ill, score > 0.5))
