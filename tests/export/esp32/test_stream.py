"""The firmware's stream against a small server that follows docs/reference/streaming.md and fails on cue."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from tests.export.esp32.player import RATE, as_sent, build_player, play

SOUND = np.random.default_rng(0).uniform(-0.9, 0.9, 3 * RATE + 123)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        server, address = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers["Content-Length"]))
        query = dict(parse_qsl(address.query))
        server.requests.append((address.path, query, self.headers))
        fault = server.faults.get(len(server.requests), server.faults.get("all"))
        if isinstance(fault, tuple):
            return self.answer(*fault)
        if fault == "stall":
            self.rfile.read(1)  # until the device gives up on this connection
        elif address.path.endswith("/end"):
            server.ends.append(json.loads(body))
            server.append(server.ends[-1]["samples"], [])
        else:
            server.append(int(query["first"]), np.frombuffer(body, "<i2").tolist())
        if fault:
            self.close_connection = True
        else:
            self.answer(200, json.dumps({"next": len(server.samples)}))

    def answer(self, status, text):
        self.send_response(status)
        self.send_header("content-LENGTH", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests, self.faults, self.ends = [], {}, []
        self.samples = []  # NaN in a gap

    def append(self, first, samples):
        self.samples += [np.nan] * (first - len(self.samples))
        self.samples += samples[len(self.samples) - first :]


@pytest.fixture(scope="module")
def player(tmp_path_factory):
    return build_player(tmp_path_factory.mktemp("player"))


@pytest.fixture
def server():
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def test_every_sample_arrives_with_the_token_and_the_result(player, server):
    result = {'say "ah"\\\n': 0.25, "sibilância %s": 0.75}
    played = play(player, server.server_port, SOUND, token="s3cret", device="ward-2", speed=10, result=result)

    assert (played["outcome"], played["lost"]) == ("ok", 0)
    assert server.samples == as_sent(SOUND).tolist()
    assert server.ends == [
        {"samples": len(SOUND), "result": {"model": "player", "windows": 1, "probabilities": result}}
    ]
    for path, query, headers in server.requests:
        assert re.fullmatch("/stream/v1/[0-9a-f]{32}/(samples|end)", path) and played["recording"] in path
        assert (query["device"], query["rate"]) == ("ward-2", "8000")
        assert headers["Authorization"] == "Bearer s3cret"


@pytest.mark.parametrize(
    "fault", ["hang up", "stall", (503, "busy"), (429, "x" * 5000)], ids=lambda f: str(f)[:7]
)
def test_a_short_outage_loses_nothing(player, server, fault):
    server.faults = {2: fault, 9: fault}  # in the middle, and at the end
    played = play(player, server.server_port, SOUND, timeout_ms=400)

    assert played["outcome"] == "ok" and played["retries"] >= 2
    assert server.samples == as_sent(SOUND).tolist()
    assert server.ends[-1] == {"samples": len(SOUND), "result": None}


def test_an_outage_longer_than_the_ring_is_a_gap_in_the_right_place(player, server):
    server.faults = {2: (503, ""), 3: (503, "")}
    played = play(player, server.server_port, SOUND, speed=3, ring=RATE)

    missing = np.isnan(server.samples)
    assert played["outcome"] == "ok" and played["lost"] == missing.sum() > RATE
    assert np.array_equal(np.array(server.samples)[~missing], as_sent(SOUND)[~missing])


@pytest.mark.parametrize("first", [RATE, len(SOUND) - 500])
def test_samples_that_the_adc_dropped_are_a_gap(player, server, first):
    played = play(player, server.server_port, SOUND, speed=10, lose=f"{first}:500")

    missing = np.isnan(server.samples)
    assert missing[first : first + 500].all() and not missing[first + 500 :].any()
    assert played["lost"] == missing.sum()
    assert np.array_equal(np.array(server.samples)[~missing], as_sent(SOUND)[~missing])


@pytest.mark.parametrize(
    "answer",
    [(401, "Wrong token."), (200, "<h1>Guest Wi-Fi</h1>"), (200, '{"next": 0}'), (200, '{"next": 999999}')],
)
def test_a_refusal_or_a_senseless_answer_stops_the_stream_and_is_shown(player, server, answer):
    server.faults = {"all": answer}
    played = play(player, server.server_port, SOUND)

    assert (played["outcome"], played["status"], played["refusal"]) == ("refused", *answer)
    assert len(server.requests) == 1


def test_the_device_gives_up_on_a_server_that_stays_down(player, server):
    server.faults = {"all": "hang up"}
    played = play(player, server.server_port, SOUND, patience_ms=200)

    assert (played["outcome"], played["acknowledged"]) == ("unreachable", 0)
