"""`stetho serve` as its own process, with a real bundle and the firmware's own C."""

import io
import json
import shutil
import socket
import ssl
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from experiments.benchmarks.synthetic_sounds import breathing, white_noise
from stetho.edge.decode import decode, resample
from tests.edge.server.harness import TOKEN, connect, encoded, eventually, upload
from tests.export.esp32.player import RATE, as_sent, build_player, play
from tests.support import need, stetho


@pytest.fixture(autouse=True)
def no_token_in_the_environment(monkeypatch):
    monkeypatch.delenv("STETHO_TOKEN", raising=False)


@contextmanager
def served(bundle, history, *options, port=0, verify=False):
    """Yields a client; leaving the block is `kill -9`."""
    words = ["serve", bundle, "--port", port, "--history", history, "--token", TOKEN, *options]
    with subprocess.Popen(
        [sys.executable, "-m", "stetho", *map(str, words)], stdout=subprocess.PIPE
    ) as server:
        try:
            address = next(line.split()[1] for line in server.stdout if line.startswith(b"Open "))
            with connect(address.decode(), verify) as client:
                client.headers["Authorization"] = f"Bearer {TOKEN}"
                yield client
        finally:
            server.kill()


def assert_matches_predict(result, bundle, file):
    predicted = json.loads(stetho("predict", bundle, file, "--json").out)
    assert result["probabilities"] == pytest.approx(predicted["probabilities"], abs=1e-6)
    assert result["warnings"] == predicted["warnings"]


def test_the_firmwares_stream_survives_kill_9_and_matches_predict(demo_bundle, real_corpus, tmp_path):
    audio = decode(min(real_corpus("kauh").rglob("DP101_*")))
    samples, player = resample(audio.samples, audio.rate, RATE), build_player(tmp_path)
    sent = tmp_path / "sent.wav"
    sent.write_bytes(encoded(as_sent(samples), RATE))
    history, on_chip = tmp_path / "history", {"normal": 0.25, "wheeze": 0.75}

    with ThreadPoolExecutor() as pool:
        with served(demo_bundle, history) as client:
            port, uploaded = client.base_url.port, upload(client, sent.read_bytes()).json()
            options = {"token": TOKEN, "speed": 4, "result": on_chip, "patience_ms": 200_000}
            playing = pool.submit(play, player, port, samples, **options)
            eventually(lambda: [s for s in client.get("/api/streams").json() if s["seconds"] >= 1])
        with served(demo_bundle, history, port=port) as client:
            played = playing.result()
            address = f"/api/recordings/{played['recording']}"
            recording = client.patch(address, json={"patient": "P", "label": "asthma"}).json()
            archive = zipfile.ZipFile(io.BytesIO(client.get("/api/export").content))
            assert client.get(f"/api/recordings/{uploaded['id']}").json() == uploaded
            stranger = play(player, port, samples, token="not-the-token-at-all")
            lossy = play(player, port, samples[: 2 * RATE], token=TOKEN, speed=4, lose="8000:4000")
            gaps = client.get(f"/api/recordings/{lossy['recording']}").json()["gaps"]

    assert played["outcome"] == "ok" and played["retries"] > 0
    assert archive.read(f"audio/{played['recording']}.wav") == sent.read_bytes()
    assert recording["device_result"]["probabilities"] == on_chip
    assert_matches_predict(recording["result"], demo_bundle, sent)
    assert (stranger["outcome"], stranger["status"]) == ("refused", 401)
    assert sum(gap["end"] - gap["start"] for gap in gaps) == pytest.approx(lossy["lost"] / RATE)
    assert lossy["lost"] >= 4000


def test_https_warnings_and_a_damaged_pull(demo_bundle, tmp_path):
    need(shutil.which("openssl"), "needs openssl: apt-get install openssl")
    bundle, pem, noise = (
        shutil.copytree(demo_bundle, tmp_path / "bundle"),
        tmp_path / "a.pem",
        tmp_path / "n.wav",
    )
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*make.split(), "-keyout", tmp_path / "key.pem", "-out", pem], check=True, capture_output=True
    )
    noise.write_bytes(encoded(white_noise(0, 4000, 5)))
    options = ("--tls-cert", pem, "--tls-key", tmp_path / "key.pem")
    with served(
        bundle, tmp_path / "history", *options, verify=ssl.create_default_context(cafile=pem)
    ) as client:
        assert client.base_url.scheme == "https"
        result = upload(client, noise.read_bytes()).json()["result"]
        assert result["warnings"]
        assert_matches_predict(result, demo_bundle, noise)

        before = upload(client, breathing(1)).json()["result"]
        (bundle / "model.onnx").write_bytes(b"damaged")
        assert ".onnx" in eventually(lambda: client.get("/api/status").json()["bundle_problem"])
        assert upload(client, breathing(1)).json()["result"] == before


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--host", "0.0.0.0"], "needs a token"),
        (["--host", ""], "needs a token"),
        (["--allow-host", "ward.example"], "needs a token"),
        (["--token", "short"], "16 or more"),
        (["--history", "no-bundle/history"], "inside the bundle"),
        ([], "no-bundle"),
    ],
)
def test_unsafe_or_wrong_options_are_refused_before_listening(options, reason):
    outcome = stetho("serve", "no-bundle", *options)
    assert outcome.code == 1
    assert reason in outcome.err


def test_a_taken_port_and_a_missing_certificate_are_explained(demo_bundle):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another --port" in stetho("serve", demo_bundle, "--port", port).err
        assert "none.pem" in stetho("serve", demo_bundle, "--port", port, "--tls-cert", "none.pem").err
