"""`stetho export --target esp32`, from a run to the answers of the bundle's own firmware."""

import json
import re

import numpy as np
import pytest

from stetho.edge.decode import decode
from stetho.edge.manifest import verify_bundle
from stetho.export.esp32 import adc, firmware
from stetho.export.esp32.chain import PORTABLE, HostChain
from stetho.export.esp32.convert import quantise
from stetho.export.esp32.micro import MicroNetwork
from tests.export.esp32.tools import STRICT_C, need_converter
from tests.support import stetho


@pytest.fixture(scope="module")
def kauh_export(real_corpus, tmp_path_factory):
    """tiny_kauh, whose export checks the C under the sanitizers."""
    real_corpus("kauh")
    need_converter()
    run, bundle = (tmp_path_factory.mktemp("kauh") / name for name in ("run", "bundle"))
    # A half-trained model answers near 0.5, where any rounding changes the class.
    trained = stetho("train", "experiment=tiny_kauh", "split.folds=2", f"output_dir={run}")
    assert trained.code == 0, trained.err
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", " ".join(["cc", *STRICT_C]))
        exported = stetho("export", run, "--target", "esp32", "--out", bundle)
    assert exported.code == 0, exported.err
    return run, bundle


def test_real_recordings_meet_the_int8_bounds_within_the_budget(kauh_export):
    figures = verify_bundle(kauh_export[1]).figures

    assert figures["parity_items"] > 100
    assert figures["int8_agreement"] >= 0.98 and figures["int8_score_loss"] <= 0.01
    assert 0 < figures["int8_mean_difference"] < 0.01
    assert max(figures["model_bytes"], figures["ram_bytes"]) <= 128 * 1024
    assert 0 < figures["real_time_share"] <= 0.5


def test_the_flag_mostly_survives_noise_and_a_wrong_gain(kauh_export):
    """Under the targets, as two folds set a rough threshold. A model trained on files alone gets 0.75."""
    figures = verify_bundle(kauh_export[1]).figures
    assert min(figures["noise_agreement"], figures["gain_agreement"]) >= 0.9


def test_the_bundles_firmware_answers_as_stetho_predict_does(kauh_export, real_corpus, tmp_path):
    run, bundle = kauh_export
    files = sorted(real_corpus("kauh").rglob("?P1?_*"))[::3]
    predicted = [json.loads(line) for line in stetho("predict", run, *files, "--json").out.splitlines()]
    generated = bundle / "firmware" / PORTABLE / "generated"
    array = re.search(r"stetho_network\[\] = \{(.*?)\}", (generated / "model.c").read_text(), re.DOTALL)[1]
    network = MicroNetwork(bytes(map(int, array.split(","))))
    chain = HostChain(generated, tmp_path, ["-O0"])
    codes = [adc.to_codes(audio.samples, audio.rate) for audio in map(decode, files)]

    assert network.flatbuffer == (bundle / "model.int8.tflite").read_bytes()
    assert chain.passes_start_up_test(network.run)
    assert np.ptp([line["probabilities"]["normal"] for line in predicted]) > 0.15
    for answer, line in zip(chain.classify(codes, network.run), predicted, strict=True):
        assert answer.probabilities == pytest.approx(line["probabilities"], abs=0.03)


def test_the_project_defines_every_setting_and_constant_that_it_uses(kauh_export):
    project = kauh_export[1] / "firmware"
    source = "".join(path.read_text() for path in project.rglob("*.[ch]*"))
    settings = re.findall(r"config (\w+)", (project / "main" / "Kconfig.projbuild").read_text())
    listed = re.findall(r'"(\w+\.cc?)"', (project / "main" / "CMakeLists.txt").read_text())
    defined = re.findall(r"#define (STETHO_\w+)", source) + re.findall(
        r"^    (STETHO_\w+),", source, re.MULTILINE
    )

    assert set(re.findall(r"CONFIG_(STETHO_\w+)", source)) == set(settings)
    assert set(re.findall(r"\bSTETHO_\w+", source)) == set(defined)
    assert set(listed) == {path.name for path in (project / "main").glob("*.c*")}


def test_an_export_that_misses_the_bounds_fails_with_the_figures(demo_run, tmp_path, monkeypatch):
    need_converter()
    monkeypatch.setattr(firmware, "quantise", lambda model, features: quantise(model, features[:2] * 1000))
    exported = stetho("export", demo_run, "--target", "esp32", "--out", tmp_path / "bundle")

    assert exported.code == 1 and re.search(r"too far .* same class on \d+ of \d+", exported.err)
    assert not (tmp_path / "bundle").exists()
