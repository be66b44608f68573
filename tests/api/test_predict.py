import io
import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch

import stetho
from stetho.cli.main import main
from stetho.edge.spec import ModelSpec
from tests import support

RATE = 8000
PCM = np.random.default_rng(0).integers(-100, 100, 5 * RATE).astype(np.int16) * 256
FLOATS = PCM / 32768


@pytest.fixture(scope="module")
def model(demo_run):
    return stetho.load(demo_run)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", PCM, RATE)
    return tmp_path / "a.wav"


def test_every_form_of_a_sound_gets_the_commands_answer(model, demo_run, wav):
    expected = json.loads(support.stetho("predict", demo_run, wav, "--json").out)
    forms = [
        *(PCM, PCM.astype(np.int32) << 16, (PCM // 256 + 128).astype(np.uint8), PCM.astype(">i2")),
        *(FLOATS, FLOATS.tolist(), torch.tensor(FLOATS, requires_grad=True)),
        *(np.stack([PCM, PCM]), np.stack([FLOATS, -FLOATS], axis=1), np.stack([PCM * 0, PCM], axis=1)),
    ]
    answers = [model.predict(form, RATE) for form in forms]
    answers += [model.predict(one) for one in (wav, str(wav), io.BytesIO(wav.read_bytes()), (PCM, 8000.0))]
    for answer in answers:
        assert answer.probabilities == pytest.approx(expected["probabilities"], abs=1e-7)
        assert (answer.label, answer.warnings) == (expected["label"], expected["warnings"])
    assert "synthetic" in repr(answers[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FLOATS,), "need their rate"),
        (("a.wav", RATE), "its own sample rate"),
        (("nowhere.wav",), "does not exist"),
        ((RATE, FLOATS), "samples first"),
        ((FLOATS, 44.1), "whole number of Hz"),
        ((FLOATS, float("nan")), "whole number of Hz"),
        ((FLOATS, 100), "sample rate of 100 Hz"),
        ((FLOATS, 8), "rate is in Hz"),
        ((PCM.tolist(), RATE), "unknown full scale"),
        ((PCM.astype(float), RATE), "divide them by 32768"),
        ((np.append(FLOATS, np.nan), RATE), "NaN or infinite, first at index 40,000"),
        (([], RATE), "no samples"),
        ((np.zeros((32, 4000)), RATE), "shape"),
        (([[0.1], [0.1, 0.2]], RATE), "do not form an array"),
        ((["a.wav", "b.wav"],), "predict_patient"),
        ((None,), "is None"),
    ],
)
def test_what_is_no_sound_is_refused(model, arguments, message):
    with pytest.raises(stetho.StethoError, match=message):
        model.predict(*arguments)


def test_silence_and_a_blip_ask_for_a_new_recording(model):
    for samples in (np.zeros(RATE * 5), FLOATS[:10], FLOATS[:1]):
        assert repr(model.predict(samples, RATE)).startswith("Record again")


def test_a_patient_gets_the_commands_answer(model, demo_run, wav, frame):
    other = frame["file"][0]
    printed = json.loads(support.stetho("predict", demo_run, wav, other, "--patient", "--json").out)
    answer = model.predict_patient([(PCM, RATE), other])
    assert (answer.label, answer.probabilities) == (printed["label"], pytest.approx(printed["probabilities"]))
    assert answer.probabilities["wheeze"] == pytest.approx(answer.table["p_wheeze"].mean())
    for wrong, message in [
        (other, "Give a list"),
        ([], "at least one"),
        ([other, PCM], "Recording 2: .* rate"),
    ]:
        with pytest.raises(stetho.StethoError, match=message):
            model.predict_patient(wrong)


def test_a_western_console_prints_a_chinese_class(demo_run, wav, tmp_path, monkeypatch):
    folder = shutil.copytree(demo_run / "model", tmp_path / "model")
    replace(ModelSpec.load(folder), classes=["normal", "é", "哮"]).save(folder)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["predict", str(folder), str(wav)]) == 0
    printed = console.buffer.getvalue().decode("cp1252")
    assert "\\u54ee" in printed and "é" in printed
