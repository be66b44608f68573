"""Published encoders, against transformers' own feature extractors and models."""

import json
import re
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
import soxr
import torch
import yaml

from stetho.data.cache import FeatureCache
from stetho.edge.errors import StethoError
from stetho.edge.spec import AudioSpec
from stetho.evaluation.tables import read_table
from stetho.features import encoder_source
from stetho.features.encoder import Encoder
from stetho.features.encoder_source import find_source, pinned
from stetho.registry.card import render_card
from tests.support import need, stetho

WHISPER = "openai/whisper-tiny"
TARGET = {"_target_": "stetho.features.encoder.Encoder"}
SMALL = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 32}


@pytest.fixture(scope="module", autouse=True)
def transformers():
    need(find_spec("transformers"), "needs the extra `transformers`: ./run --extra transformers pytest")
    import transformers

    return transformers


@pytest.fixture(scope="module")
def whisper(transformers):
    try:
        source = find_source(WHISPER)
    except StethoError as error:
        need(False, f"needs {WHISPER} from Hugging Face: {error}")
    folder = source.config.parent
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(folder)
    return extractor, transformers.WhisperModel.from_pretrained(folder).encoder.eval()


def save_ast(transformers, folder, seed=0, **options):
    torch.manual_seed(seed)
    model = transformers.ASTForAudioClassification(transformers.ASTConfig(max_length=256, **SMALL)).eval()
    torch.nn.init.normal_(model.base_model.embeddings.position_embeddings)
    model.save_pretrained(folder, **options)
    transformers.ASTFeatureExtractor(max_length=256).save_pretrained(folder)
    return model.base_model


@pytest.fixture
def ast(transformers, tmp_path):
    save_ast(transformers, tmp_path / "ast")
    return tmp_path / "ast"


def sounds(seconds, rate=16_000):
    time = np.arange(round(seconds * rate)) / rate
    noise = np.random.default_rng(0).normal(0, 0.02, (2, len(time)))
    return (noise + np.outer([0.3, 0.01], np.sin(2 * np.pi * (200 + 100 * time) * time))).astype(np.float32)


def encoded(name, windows, rate=16_000, frame_seconds=None, **settings):
    front_end = Encoder(rate, str(name), frame_seconds=frame_seconds, **settings)
    return front_end.train()(torch.tensor(windows)).transpose(1, 2)


def close(found, expected):
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)


@torch.no_grad()
def test_padded_whisper_is_the_published_one(whisper):
    extractor, model = whisper
    mel = extractor(sounds(2)[0], sampling_rate=16_000, return_tensors="pt").input_features
    close(encoded(WHISPER, sounds(2)[:1], pad=True), model(mel).last_hidden_state[:, :100])


@torch.no_grad()
def test_unpadded_whisper_is_the_published_one_with_fewer_positions(whisper, monkeypatch):
    extractor, model = whisper
    monkeypatch.setattr(model.config, "max_source_positions", 100)
    positions = torch.nn.Embedding.from_pretrained(model.embed_positions.weight[:100])
    monkeypatch.setattr(model, "embed_positions", positions)
    low = sounds(2, 4000)
    high = [soxr.resample(sound, 4000, 16_000) for sound in low]
    mel = extractor(high, sampling_rate=16_000, max_length=32_000, return_tensors="pt").input_features
    expected = model(mel, output_hidden_states=True)
    close(encoded(WHISPER, low, 4000), expected.last_hidden_state)
    close(encoded(WHISPER, low[1:], 4000, layer=2), expected.hidden_states[2][1:])
    close(encoded(WHISPER, low, 4000, 0.2), expected.last_hidden_state.unflatten(1, (10, 10)).mean(2))


def test_a_name_is_pinned_to_its_commit_and_a_copy_stands_alone(whisper, tmp_path):
    revision = pinned({**TARGET, "name": WHISPER})["revision"]
    assert re.fullmatch("[0-9a-f]{40}", revision)
    Encoder(16_000, WHISPER, revision).save_within(tmp_path)
    copy = {"revision": revision, "copy": str(tmp_path / "encoder")}
    assert torch.equal(encoded("gone/away", sounds(1), **copy), encoded(WHISPER, sounds(1)))
    assert (tmp_path / "encoder/model.safetensors").stat().st_size < 35e6  # without the decoder
    with pytest.raises(StethoError, match="not those of revision"):
        Encoder(16_000, WHISPER, "0" * 40, copy=copy["copy"])


@torch.no_grad()
def test_ast_gives_the_mean_of_the_patches_at_each_time_that_has_sound(transformers, tmp_path):
    model = save_ast(transformers, tmp_path, max_shard_size="20KB")
    assert len(find_source(str(tmp_path)).weights) > 1
    extractor = transformers.ASTFeatureExtractor.from_pretrained(tmp_path)
    tokens = model(**extractor(list(sounds(2)), sampling_rate=16_000, return_tensors="pt")).last_hidden_state
    # 12 bands by 25 times, of which 19 lie within the 198 frames of sound.
    expected = torch.stack([tokens[:, 2 + time :: 25].mean(1) for time in range(19)], 1)
    close(encoded(tmp_path, sounds(2)), expected)
    with pytest.raises(StethoError, match=r"hears 2\.58 s at most.*audio.window_seconds"):
        encoded(tmp_path, sounds(3))


@torch.no_grad()
@pytest.mark.parametrize("kind", ["wav2vec2", "hubert", "wavlm"])
def test_encoders_of_waveforms(transformers, tmp_path, kind):
    config = transformers.AutoConfig.for_model(kind, conv_dim=[8] * 7, **SMALL)
    model, extractor = (
        transformers.AutoModelForCTC.from_config(config),
        transformers.Wav2Vec2FeatureExtractor(),
    )
    for part in (model.eval(), extractor):
        part.save_pretrained(tmp_path)
    inputs = extractor(list(sounds(1)), sampling_rate=16_000, return_tensors="pt")
    expected = model.base_model(**inputs, output_hidden_states=True)
    close(encoded(tmp_path, sounds(1)), expected.last_hidden_state)
    close(encoded(tmp_path, sounds(1), layer=1), expected.hidden_states[1])


def test_other_weights_in_a_folder_are_another_revision_and_fill_another_cache(transformers, ast):
    settings, audio = {**TARGET, "name": str(ast)}, AudioSpec(4000, 4000, 2000)
    first = pinned(settings)
    key = FeatureCache(audio, first).key
    assert FeatureCache(audio, pinned(settings)).key == key
    save_ast(transformers, ast, seed=1)
    assert pinned(settings)["revision"] != first["revision"]
    assert FeatureCache(audio, pinned(settings)).key != key
    with pytest.raises(StethoError, match=r"not those of features\.revision"):
        pinned(first)


def edit_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_code_that_comes_with_a_model_is_not_run(ast):
    expected = encoded(ast, sounds(1))
    (ast / "own.py").write_text("raise SystemExit('it ran')")
    edit_config(ast, auto_map={"AutoModel": "own.Model", "AutoConfig": "own.Config"})
    assert torch.equal(encoded(ast, sounds(1)), expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ast: edit_config(ast, model_type="bert"), "type 'bert', which is not an audio encoder"),
        (lambda ast: (ast / "model.safetensors").rename(ast / "pytorch_model.bin"), "pickles"),
        (lambda ast: (ast / "preprocessor_config.json").unlink(), "Save its feature extractor"),
        (lambda ast: (ast / "model.safetensors").write_bytes(b"cut"), "damaged"),
        (lambda ast: (ast / "config.json").write_text("{"), "config.json is missing or damaged"),
        (lambda ast: edit_config(ast, num_hidden_layers=3), "they lack"),
        (lambda ast: edit_config(ast, hidden_size=32), "do not belong together"),
        (lambda ast: edit_config(ast, hidden_size="wide"), "do not belong together"),
        (shutil.rmtree, "is not a folder"),
    ],
)
def test_a_folder_that_is_no_encoder_is_refused(ast, spoil, message):
    spoil(ast)
    with pytest.raises(StethoError, match=message):
        Encoder(4000, str(ast))


def test_no_extra_no_network_and_an_unknown_name(monkeypatch):
    import huggingface_hub

    with pytest.raises(StethoError, match="neither a folder nor a model"):
        find_source("not a/valid/name")
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(StethoError, match=r"Cannot download config\.json.*give its folder"):
        find_source("stetho/never-downloaded")
    monkeypatch.setattr(encoder_source, "find_spec", lambda name: None)
    with pytest.raises(StethoError, match="needs the extra `transformers`"):
        find_source(WHISPER)


def test_a_model_records_its_encoder_and_answers_without_it(ast, tmp_path):
    data = ("dataset=demo", "dataset.patients=12", "dataset.recordings_per_patient=1", "dataset.seconds=2")
    words = ("experiment=debug", "model=cnn1d", "audio.window_seconds=1", "features=encoder")
    run, scored, revision = tmp_path / "run", tmp_path / "scored", find_source(str(ast)).revision
    outcome = stetho("train", *data, *words, f"features.name={ast}", f"output_dir={run}")
    assert outcome.code == 0, outcome.err
    for name in ("config.yaml", "model/model.json"):
        assert yaml.safe_load((run / name).read_text())["features"]["revision"] == revision
    assert f"ast@{revision}" in (run / "report.html").read_text() and revision in render_card(run, "a")

    shutil.rmtree(ast)
    outcome = stetho("evaluate", run, *data, "--known-patients", "keep", f"output_dir={scored}")
    assert outcome.code == 0, outcome.err
    outcome = stetho("predict", run, read_table(scored / "items.csv")["path"][0], "--json")
    assert f"{read_table(scored / 'predictions.csv')['p_normal'][0]:.6f}"[:5] in outcome.out
    for target in ("pi", "esp32"):
        outcome = stetho("export", run, "--target", target, "--out", tmp_path / target)
        assert outcome.code == 1 and "encoder" in outcome.err.lower() and "features=logmel" in outcome.err
