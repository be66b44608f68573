import io

import numpy as np
import pytest
import soundfile

from experiments.benchmarks.synthetic_sounds import RATE, breathing, white_noise
from tests.edge.server.harness import Device, encoded, eventually, serving, upload

SOUND = np.round(breathing(1, 8) * 32768) / 32768


def answer_for(client, samples):
    return upload(client, encoded(samples, subtype="FLOAT")).json()["result"]


def test_repeated_and_overlapping_requests_store_each_sample_once(client):
    device = Device(client)
    requests = [(0, 9000), (0, 9000), (5000, 20000), (100, 200), (20000, 32000)]
    acknowledged = [device.send(first, SOUND[first:end]).json()["next"] for first, end in requests]
    assert acknowledged == [9000, 9000, 20000, 20000, 32000]
    assert device.end(32000).json() == device.end(32000).json() == {"next": 32000}
    recording = device.recording()
    assert (recording["state"], recording["seconds"], recording["gaps"]) == ("complete", 8, [])
    assert recording["result"] == answer_for(client, SOUND)


def test_gaps_keep_their_place_and_the_model_hears_no_invented_silence(client):
    device = Device(client)
    device.send(0, SOUND[:8000])
    device.send(10000, SOUND[10000:])
    device.end(33000)
    recording = device.recording()
    assert recording["gaps"] == [{"start": 2, "end": 2.5}, {"start": 8, "end": 8.25}]
    assert (recording["seconds"], recording["lost_seconds"]) == (8.25, 0.75)
    assert [window["start"] for window in recording["timeline"]] == [0, 1, 2.5, 3.5, 4.5, 5.5, 6]
    assert recording["result"] == answer_for(client, np.delete(SOUND, np.s_[8000:10000]))
    played, rate = soundfile.read(io.BytesIO(client.get(f"/api/recordings/{device.id}/audio").content))
    assert len(played) == 8.25 * rate
    assert np.abs(played[int(2.1 * rate) : int(2.4 * rate)]).max() < 1e-3


def test_a_recording_that_is_largely_gap_gets_record_again(client):
    device, empty = Device(client), Device(client)
    device.send(0, SOUND)
    device.end(2 * len(SOUND))
    empty.end(0)
    assert "50% of the sound was lost" in device.recording()["result"]["warnings"][0]
    assert empty.recording()["result"]["warnings"] == ["No sound arrived. Record again."]
    for view in ("audio", "spectrogram"):
        assert client.get(f"/api/recordings/{empty.id}/{view}").status_code == 200


def test_the_live_result_follows_the_sound(client):
    def live_at(seconds):
        return eventually(
            lambda: [s for s in client.get("/api/streams").json() if s["result_seconds"] == seconds]
        )

    device, breath = Device(client), SOUND[: 3 * RATE]
    quiet = answer_for(client, breath)["probabilities"]["loud"]
    device.send(0, breath)
    assert live_at(3)[0]["result"]["probabilities"]["loud"] == pytest.approx(quiet, rel=0.01)
    device.send(3 * RATE, white_noise(0, RATE, 3))
    assert "hiss" in live_at(6)[0]["result"]["warnings"][0]
    device.send(6 * RATE, 2 * breath)
    assert live_at(9)[0]["result"]["probabilities"]["loud"] == pytest.approx(1.5 * quiet, rel=0.01)
    device.end(9 * RATE)
    assert client.get("/api/streams").json() == []


def test_a_dropped_stream_is_kept_and_classified_and_can_resume(tmp_path):
    with serving(tmp_path, idle_seconds=0.2) as client:
        device = Device(client)
        device.send(0, SOUND[:20000])
        assert eventually(lambda: device.recording()["result"]) == answer_for(client, SOUND[:20000])
        assert device.recording()["state"] == "interrupted"
        device.send(20000, SOUND[20000:])
        device.end(len(SOUND))
        assert device.recording()["result"] == answer_for(client, SOUND)


def test_streams_past_the_limit_wait_for_a_free_place(tmp_path):
    with serving(tmp_path, max_streams=2, idle_seconds=1000) as client:
        first, second, third = (Device(client) for _ in range(3))
        assert [device.send(0, SOUND).status_code for device in (first, second, third)] == [200, 200, 503]
        assert second.send(len(SOUND), SOUND).status_code == 200
        first.end(len(SOUND))
        assert third.send(0, SOUND).status_code == 200


def test_requests_that_contradict_the_recording_are_refused(client):
    device = Device(client)
    device.send(0, SOUND)
    assert device.send(len(SOUND), SOUND[:0]).status_code == 400
    assert device.send(-1, SOUND).status_code == 422
    assert device.send(len(SOUND), np.zeros(48001)).status_code == 413
    assert device.end(5).status_code == 409
    other_rate = Device(client, rate=8000)
    other_rate.id = device.id
    assert other_rate.send(len(SOUND), SOUND).status_code == 409
    device.end(len(SOUND))
    assert device.send(len(SOUND), SOUND).status_code == device.end(len(SOUND) + 1).status_code == 409
    assert device.recording()["seconds"] == 8
    client.delete(f"/api/recordings/{device.id}")
    assert device.send(0, SOUND).status_code == 409
