"""The committed weights. No test depends on an exact probability, so a new version passes them too."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import soundfile

import stetho as api
from experiments.benchmarks.cold_start import HEAVY, heavy_imports
from experiments.benchmarks.synthetic_sounds import RATE, breathing
from experiments.ready.sources import TERMS
from stetho.edge.bundle import open_session
from stetho.edge.decode import decode, resample
from stetho.edge.manifest import verify_bundle
from stetho.models.trained import TrainedModel
from stetho.registry import ready
from stetho.registry.locate import load_predictor, locate_weights, pinned_name
from stetho.runs.evaluate import _tuned_on
from tests.edge.server.harness import Examining, connect, serving, upload
from tests.support import stetho

LUNGS, HEART = "builtin:lungs", "builtin:heart"


@pytest.fixture(scope="module")
def breath(tmp_path_factory):
    file = tmp_path_factory.mktemp("sound") / "breath.wav"
    soundfile.write(file, breathing(6), RATE)
    return file


def test_each_version_is_intact_small_and_credits_its_sources():
    assert {model.name for model in ready.ready_models()} == {"lungs", "heart"}
    for model in ready.ready_models():
        spec, card = load_predictor(str(model)).spec, stetho("card", model).out
        assert verify_bundle(model.folder).version == spec.name == str(model)
        assert sum(path.stat().st_size for path in model.folder.iterdir()) <= 3_000_000
        assert spec.trained_on["patients"] and spec.trained_on["sounds"] and not spec.synthetic
        assert "no diagnosis" in card and all(TERMS[name] in card for name in spec.trained_on["id_spaces"])
        assert f"{model}: finds" in stetho("card").out


@pytest.mark.parametrize("name", [LUNGS, HEART])
@pytest.mark.parametrize("seconds", [1, 7.3])
def test_onnx_equals_torch(name, seconds):
    folder, sound = locate_weights(name)[0], breathing(0, seconds)
    exported, trained = (own.answer(sound, RATE) for own in (load_predictor(name), TrainedModel.load(folder)))
    assert exported.along_time == pytest.approx(trained.along_time, abs=1e-4)


def test_damaged_weights_are_refused(tmp_path, monkeypatch, breath):
    shutil.copytree(ready.FOLDER, tmp_path / "ready")
    monkeypatch.setattr(ready, "FOLDER", tmp_path / "ready")
    (ready.ready_model(LUNGS).folder / "weights.safetensors").write_bytes(b"cut short")
    with pytest.raises(api.StethoError, match="damaged"):
        locate_weights(LUNGS)


def test_a_loud_wheeze_is_marked_in_a_phones_file_too(real_corpus, tmp_path):
    wheeze, clear = (min(real_corpus("kauh").rglob(f"{name}_*")) for name in ("DP9", "DP70"))
    audio = decode(wheeze)
    sound = resample(audio.samples, audio.rate, 44_100)
    soundfile.write(tmp_path / "phone.wav", np.stack([sound, 0.8 * sound], axis=1), 44_100)
    outcome = stetho(
        "predict", LUNGS, wheeze, tmp_path / "phone.wav", clear, "--json", "--audacity", tmp_path
    )
    original, phone, healthy = map(json.loads, outcome.out.splitlines())
    for answer in (original, phone):
        assert answer["operating_point"]["flagged"] and not answer["warnings"]
        assert answer["findings"]["wheeze"] > answer["findings"]["crackle"]
        assert answer["model"] == pinned_name(LUNGS)
    assert phone["findings"] == pytest.approx(original["findings"], abs=0.05)
    assert not healthy["operating_point"]["flagged"]
    assert "wheeze" in (tmp_path / "phone.labels.txt").read_text()


def circor_file(real_corpus, name):
    return next(path for path in real_corpus("circor").rglob(f"{name}.*") if path.suffix in (".wav", ".flac"))


def test_a_loud_murmur_is_marked(real_corpus):
    file = circor_file(real_corpus, "49821_MV")
    outcome = stetho("predict", HEART, file)
    assert outcome.out.startswith(f"{file}: flagged (murmur") and "murmur: no events" not in outcome.out
    assert "no diagnosis" in outcome.err and f"stetho card {pinned_name(HEART)}" in outcome.err


def test_a_healthy_heart_is_not_flagged_for_being_long(real_corpus):
    audio, model = decode(circor_file(real_corpus, "40058_TV")), api.load(HEART)
    once, looped = (model.predict(np.tile(audio.samples, times), audio.rate) for times in (1, 10))
    assert (once.flagged, looped.flagged) == (False, False)


def test_the_heart_rate_follows_pascals_marked_beats(real_corpus):
    folder, model, close = real_corpus("pascal"), api.load(HEART), []
    marks = pd.read_csv(folder / "set_a_timing.csv").query("sound == 'S1'")
    for name, beats in marks.groupby("fname")["location"]:
        file = next(folder.glob(name.replace(".wav", ".*")))
        marked = 60 * 44_100 / beats.diff().median()
        close.append(model.predict(file).heart_rate == pytest.approx(marked, rel=0.1))
    assert len(close) == 21 and np.mean(close) >= 0.75


def test_no_heavy_library_is_loaded_to_predict(breath):
    assert heavy_imports("-m", "stetho", "predict", HEART, str(breath)) == []
    program = f"import stetho, sys; print(stetho.load('{LUNGS}').predict(sys.argv[1]))"
    assert heavy_imports("-c", program, str(breath)) == []
    assert heavy_imports("-c", "import scipy") == ["scipy"]


def test_the_server_keeps_the_pinned_name_and_loads_no_heavy_library(breath, tmp_path):
    words = [
        "-X",
        "importtime",
        "-m",
        "stetho",
        "serve",
        LUNGS,
        "--port",
        "0",
        "--history",
        tmp_path / "kept",
    ]
    with (
        (tmp_path / "imports").open("w") as log,
        subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, stderr=log, text=True) as server,
    ):
        try:
            with connect(
                next(line.split()[1] for line in server.stdout if line.startswith("Open "))
            ) as client:
                address = f"/api/recordings/{upload(client, breath.read_bytes()).json()['id']}"
                assert client.get(address).json()["result"]["model"]["version"] == pinned_name(LUNGS)
        finally:
            server.kill()
    loaded = {line.rpartition("|")[2].strip() for line in (tmp_path / "imports").read_text().splitlines()}
    assert "onnxruntime" in loaded and not HEAVY & loaded


def test_a_bundle_is_exported_without_a_corpus(breath, tmp_path, monkeypatch):
    monkeypatch.setenv("STETHO_DATA", str(tmp_path / "nothing"))
    bundle = api.export(HEART, "pi", tmp_path / "pi")
    assert bundle.version == api.load(HEART).reference == pinned_name(HEART)
    assert "model_card.md" in verify_bundle(bundle.path).checksums
    assert api.load(bundle).predict(breath).findings == api.load(HEART).predict(breath).findings
    assert heavy_imports("-m", "stetho", "predict", str(bundle.path), str(breath)) == []
    session, answer = open_session((bundle.path / "model.onnx").read_bytes()), api.load(HEART).predict(breath)
    audio = decode(breath)
    (score,) = session.run(["score"], {"waveform": resample(audio.samples, audio.rate, 4000)[None]})
    assert score == pytest.approx([answer.operating_point["score"]], abs=1e-5)
    program = "from stetho_edge.bundle import Bundle; assert Bundle.join is Bundle.aggregate"
    subprocess.run([sys.executable, "-B", "-c", program], cwd=bundle.path, check=True)


def test_an_evaluation_records_the_version_and_can_be_reviewed(tmp_path):
    small = ("dataset.patients=9", "dataset.recordings_per_patient=1", "dataset.seconds=4")
    run = api.evaluate(LUNGS, "dataset=demo", *small, f"output_dir={tmp_path}")
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["evaluated"] == pinned_name(LUNGS)
    assert api.review(run, top=1).notes == []


def test_a_corpus_that_trained_the_model_is_refused(real_corpus):
    real_corpus("circor")
    outcome = stetho("evaluate", HEART, "dataset=circor")
    assert outcome.code == 1 and "The model was trained on" in outcome.err


def test_the_first_versions_stay_and_keep_their_own_tuning():
    assert pinned_name("builtin:lungs@1") != pinned_name(LUNGS)
    for name in ("builtin:lungs@1", "builtin:heart@1"):
        spec = load_predictor(name).spec
        assert not spec.sound_checks and not any("ready" in own for own in _tuned_on(name, spec))


@pytest.mark.parametrize("name", [LUNGS, HEART])
def test_a_model_holds_all_that_an_examination_and_drift_need(name):
    spec = load_predictor(name).spec
    assert (
        spec.join and spec.joined_operating_point and spec.patient_finding_thresholds and spec.sound_summary
    )
    places = (ready.FOLDER.parent / "edge/server/static/pictures/chest.js").read_text()
    assert spec.sites and all(f'["{site}",' in places for site in spec.sites)


def some_predictions(model, files, spoil=lambda sound: sound):
    audios = [decode(file) for file in files if file.suffix in (".wav", ".flac")]
    assert len(audios) >= 20
    return [model.predict(spoil(audio.samples), audio.rate) for audio in audios]


def test_eight_bits_seldom_change_a_flag_unwarned(real_corpus):
    model, files = load_predictor(LUNGS), sorted(real_corpus("respiratory-tr").rglob("H*"))[::11]
    clean = some_predictions(model, files)
    rounded = some_predictions(model, files, lambda sound: np.rint(sound * 128) / 128)
    unwarned = [
        one.flagged != other.flagged and not other.warnings for one, other in zip(clean, rounded, strict=True)
    ]
    assert np.mean(unwarned) <= 0.15 and np.mean([bool(own.warnings) for own in clean]) <= 0.05


def test_the_heart_model_seldom_finds_a_murmur_in_lungs_unwarned(real_corpus):
    answers = some_predictions(load_predictor(HEART), sorted(real_corpus("kauh").rglob("EP*"))[::3])
    assert np.mean([own.flagged and not own.warnings for own in answers]) <= 0.15


def test_the_murmurs_of_slow_clean_hearts_are_found(real_corpus):
    """PhysioNet's normal recordings sound like these, and must not teach that such sound is healthy."""
    answers = some_predictions(load_predictor(HEART), sorted(real_corpus("pascal").glob("set_a/murmur*")))
    assert np.mean([own.flagged for own in answers]) >= 0.6


def test_a_site_is_also_recorded_or_skipped_under_its_code(tmp_path):
    with serving(tmp_path, others=[ready.ready_model(HEART).folder]) as client:
        examination = Examining(client, model=HEART, skipped=["AV"])
        for site in ("TV", "Mitral"):
            examination.record(site, breathing(0))
        sites = examination.read()["sites"]
    assert [own["site"] for own in sites] == ["AV", "Pulmonary", "TV", "Mitral"]
    assert [own["state"] for own in sites[:2]] == ["skipped", "waiting"]
