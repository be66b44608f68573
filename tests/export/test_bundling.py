"""`stetho export`, as a user runs it."""

import json
import shutil

import numpy as np
import onnxruntime
import pytest
import soundfile

from stetho.edge.bundle import open_bundle
from stetho.edge.manifest import Manifest, checksums_of, verify_bundle
from stetho.evaluation.tables import read_table
from stetho.export.pi import target
from stetho.export.pi.convert import convert_front_end, convert_network
from stetho.export.recordings import RunRecordings
from stetho.models.trained import TrainedModel
from tests.support import stetho


@pytest.fixture(scope="module")
def graphs(demo_run):
    model = TrainedModel.load(demo_run / "model")
    return convert_front_end(model), convert_network(model)


@pytest.fixture
def export(demo_run, graphs, monkeypatch):
    """Exports the demo run, without paying for its conversion each time."""
    monkeypatch.setattr(target, "convert_front_end", lambda model: graphs[0])
    monkeypatch.setattr(target, "convert_network", lambda model: graphs[1])
    return lambda out, *more, model=demo_run: stetho("export", model, "--target", "pi", "--out", out, *more)


def answers(model, files):
    outcome = stetho("predict", model, *files, "--json")
    assert outcome.code == 0, outcome.err
    return np.array([list(json.loads(line)["probabilities"].values()) for line in outcome.out.splitlines()])


def test_real_recordings_get_the_answers_of_training(real_corpus, tmp_path):
    files = sorted(real_corpus("kauh").rglob("*.flac")) or sorted(real_corpus("kauh").rglob("*.wav"))
    run, out = tmp_path / "run", tmp_path / "bundle"
    small = ("split.folds=2", "trainer.max_epochs=3", "audio.overlap=0", "model.channels=[8,16]")
    assert stetho("train", "dataset=kauh", *small, f"output_dir={run}").code == 0
    outcome = stetho("export", run, "--target", "pi", "--out", out)
    assert outcome.code == 0, outcome.err
    assert verify_bundle(out).figures["parity_items"] > 100

    files = files[::5]
    trained = answers(run, files)
    np.testing.assert_allclose(answers(out, files), trained, atol=1e-4)
    session = onnxruntime.InferenceSession(out / "model.int8.onnx")
    waveforms = (soundfile.read(file, dtype="float32")[0][None] for file in files)
    rounded = np.concatenate([session.run(["probabilities"], {"waveform": w})[0] for w in waveforms])
    assert np.mean(rounded.argmax(axis=1) == trained.argmax(axis=1)) >= 0.98


def test_a_registered_version_gets_its_bundle_and_the_bundle_can_run_int8(
    export, demo_run, demo_bundle, tmp_path, monkeypatch
):
    monkeypatch.setenv("STETHO_HOME", str(tmp_path / "home"))
    assert stetho("registry", "add", demo_run, "--name", "lungs").code == 0
    out = shutil.copytree(demo_bundle, tmp_path / "bundle")
    (out / "stetho_edge" / "__pycache__").mkdir(exist_ok=True)
    (out / "stetho_edge" / "__pycache__" / "bundle.pyc").write_text("")
    outcome = export(out, "--int8", model="models:/lungs/1")
    assert "Attached to models:/lungs/1" in outcome.out, outcome.err

    pulled = tmp_path / "pulled"
    assert stetho("registry", "pull", "models:/lungs/1", "--target", "pi", "--out", pulled).code == 0
    assert Manifest.load(pulled) == Manifest.load(out)
    assert open_bundle(pulled).version == "lungs version 1"
    files = read_table(demo_run / "items.csv")["path"][:6]
    assert 1e-5 < np.abs(answers(pulled, files) - answers(demo_run, files)).max() < 0.05


def test_a_recipe_that_strays_is_passed_over_and_an_export_with_no_other_fails(
    export, demo_run, demo_bundle, tmp_path, monkeypatch
):
    def spoilt(network):
        copy = type(network).FromString(network.SerializeToString())
        for tensor in copy.graph.initializer:
            if len(tensor.dims) > 1:
                tensor.raw_data = bytes(len(tensor.raw_data))
        return copy

    out = shutil.copytree(demo_bundle, tmp_path / "bundle")
    monkeypatch.setattr(target, "recipes", lambda network, *_: [("bad", spoilt(network))])
    outcome = export(out)
    assert outcome.code == 1
    # With no weights it gives every recording one class, and agrees wherever the trained model gives that.
    classes = TrainedModel.load(demo_run / "model").spec.classes
    files = RunRecordings.load(demo_run, classes).parity.items["path"]
    agreements = np.bincount(answers(demo_run, files).argmax(axis=1), minlength=len(classes))
    assert any(f"same class on {count} of 18 ({count / 18:.1%})" in outcome.err for count in agreements)
    assert checksums_of(out) == checksums_of(demo_bundle)
    assert [path.name for path in tmp_path.iterdir()] == ["bundle"]

    monkeypatch.setattr(target, "recipes", lambda network, *_: [("bad", spoilt(network)), ("good", network)])
    assert export(out).code == 0
    assert Manifest.load(out).details["int8_recipe"] == "good"


def test_a_float_model_that_differs_is_refused(export, tmp_path, monkeypatch):
    exact = TrainedModel.score_windows
    monkeypatch.setattr(TrainedModel, "score_windows", lambda self, windows: exact(self, windows) + 2e-4)
    outcome = export(tmp_path / "bundle")
    assert outcome.code == 1
    assert "up to 0.0002 on 18 recordings" in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("beside", ["nothing", "a bundle", "another program's bundle.json"])
def test_a_users_file_is_never_replaced(beside, export, demo_bundle, tmp_path):
    if beside == "a bundle":
        shutil.copytree(demo_bundle, tmp_path, dirs_exist_ok=True)
    elif beside != "nothing":
        (tmp_path / "bundle.json").write_text("{}")
    (tmp_path / "notes.txt").write_text("mine")
    before = checksums_of(tmp_path)
    for out in (tmp_path, tmp_path / "notes.txt"):
        outcome = export(out)
        assert (outcome.code, str(out) in outcome.err) == (1, True)
    assert checksums_of(tmp_path) == before


def test_only_a_whole_run_can_be_exported(export, demo_run, demo_bundle, tmp_path):
    alone = shutil.copytree(demo_run / "model", tmp_path / "alone")
    faults = {
        alone: "give the whole run folder",
        demo_bundle: "a bundle already",
        tmp_path / "no": "does not exist",
    }
    for model, fault in faults.items():
        outcome = export(tmp_path / "out", model=model)
        assert (outcome.code, fault in outcome.err) == (1, True), outcome.err
    assert not (tmp_path / "out").exists()
