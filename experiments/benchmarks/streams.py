"""Holds many real-time streams against one `stetho serve`, and measures loss and lag.

    python -m experiments.benchmarks.streams BUNDLE [--streams 32] [--seconds 30] [--corpus kauh]

Each stream plays its own recording at 8 kHz, a quarter of a second a request, as the ESP32 does. The
senders share the machine with the server. Lag is how old the newest sample in a stream's result is when
the result is read, so it includes the wait for the next request to fill. With a detector, one stream is
also watched as the page watches it, with its events and spectrogram.
"""

import argparse
import http.client
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import soundfile

from stetho.corpora.catalog import read_named
from stetho.edge.decode import decode, resample
from stetho.edge.files import write_text

RESULTS = Path(__file__).parents[1] / "results"
RATE, PIECE = 8000, 2000


class Client:
    def __init__(self, port: int) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)

    def ask(self, method: str, path: str, body: Any = None) -> bytes:
        headers = {"Content-Type": "application/json"} if isinstance(body, dict) else {}
        self._connection.request(method, path, json.dumps(body).encode() if headers else body, headers)
        answer = self._connection.getresponse()
        if answer.status != 200:
            raise RuntimeError(f"{method} {path}: {answer.status} {answer.read()!r}")
        return answer.read()


@dataclass(frozen=True)
class Stream:
    id: str
    samples: np.ndarray
    began: float

    def play(self, port: int) -> float:
        """Returns how long after the last sample the final result was stored."""
        client, address = Client(port), f"/stream/v1/{self.id}/{{}}?device=benchmark&rate={RATE}"
        for first in range(0, len(self.samples), PIECE):
            time.sleep(max(self.began + (first + PIECE) / RATE - time.monotonic(), 0))
            piece = self.samples[first : first + PIECE].tobytes()
            client.ask("POST", f"{address.format('samples')}&first={first}", piece)
        client.ask("POST", address.format("end"), {"samples": len(self.samples)})
        return time.monotonic() - self.began - len(self.samples) / RATE


def _sounds(corpus: str, count: int, seconds: int) -> list[np.ndarray]:
    paths = read_named(corpus).recordings["path"].dropna().unique()[:count]
    files = [decode(Path(path)) for path in paths]
    looped = [np.resize(resample(audio.samples, audio.rate, RATE), seconds * RATE) for audio in files]
    return [np.clip(samples * 32768, -32768, 32767).astype("<i2") for samples in looped]


def _samples_intact(client: Client, streams: list[Stream]) -> int:
    for stream in streams:
        client.ask("PATCH", f"/api/recordings/{stream.id}", {"patient": stream.id, "label": "benchmark"})
    archive = zipfile.ZipFile(io.BytesIO(client.ask("GET", "/api/export")))
    intact = 0
    for stream in streams:
        stored, _ = soundfile.read(io.BytesIO(archive.read(f"audio/{stream.id}.wav")), dtype="int16")
        intact += int(np.count_nonzero(stored == stream.samples[: len(stored)]))
    return intact


def _watch(port: int, stream: Stream) -> list[float]:
    """The lag of a stream's events, read as often as the page reads them."""
    client, lags = Client(port), []
    time.sleep(max(stream.began + 1 - time.monotonic(), 0))
    while time.monotonic() < stream.began + len(stream.samples) / RATE - 1:
        seen = json.loads(client.ask("GET", f"/api/streams/{stream.id}"))
        lags.append(time.monotonic() - stream.began - seen["result_seconds"])
        client.ask("GET", f"/api/recordings/{stream.id}/spectrogram?last_seconds=8")
        time.sleep(0.4)
    return lags


def _detector_lines(client: Client, lags: list[float]) -> str:
    results = [stored["result"] for stored in json.loads(client.ask("GET", "/api/recordings?limit=1000"))]
    events = sum(sum((result["event_counts"] or {}).values()) for result in results)
    return (
        f"watched stream behind    median {np.median(lags):.2f} s, worst {max(lags):.2f} s\n"
        f"events stored            {events:,}\n"
    )


def _measure(port: int, server: psutil.Process, sounds: list[np.ndarray]) -> tuple[str, str]:
    """The name of the result's file, and its text."""
    client, lags, memory = Client(port), [], 0
    model = json.loads(client.ask("GET", "/api/status"))["model"]
    starts = time.monotonic() + np.random.default_rng(0).uniform(0.2, 1.2, len(sounds))
    streams = {f"{n:032x}": Stream(f"{n:032x}", sound, starts[n]) for n, sound in enumerate(sounds)}
    server.cpu_percent()
    with ThreadPoolExecutor(len(streams) + 1) as pool:
        playing = [pool.submit(stream.play, port) for stream in streams.values()]
        watching = pool.submit(_watch, port, streams[f"{0:032x}"]) if model["kind"] == "events" else None
        while not all(future.done() for future in playing):
            live, now = json.loads(client.ask("GET", "/api/streams")), time.monotonic()
            lags += [now - streams[seen["id"]].began - seen["result_seconds"] for seen in live]
            memory = max(memory, server.memory_info().rss)
            time.sleep(0.1)
    finals, load = [future.result() for future in playing], server.cpu_percent()
    sent = sum(map(len, sounds))
    median, high, worst = np.quantile(lags, [0.5, 0.99, 1])
    text = (
        f"{len(sounds)} streams of {len(sounds[0]) // RATE} s at {RATE} Hz; "
        f"model {model['version']}; {os.cpu_count()} cores\n"
        f"samples lost or changed  {sent - _samples_intact(client, list(streams.values()))} of {sent:,}\n"
        f"live result behind       median {median:.2f} s, 99% {high:.2f} s, worst {worst:.2f} s"
        f" ({len(lags):,} readings)\n"
        f"final result behind      median {np.median(finals):.2f} s, worst {max(finals):.2f} s\n"
        f"server                   {load:.0f}% of one core, {memory / 1e6:.0f} MB at most\n"
    )
    if watching:
        return "streams_detector.txt", text + _detector_lines(client, watching.result())
    return "streams.txt", text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle")
    parser.add_argument("--streams", type=int, default=32)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--corpus", default="kauh", help="whose recordings to play; circor for a heart model")
    arguments = parser.parse_args()
    sounds = _sounds(arguments.corpus, arguments.streams, arguments.seconds)
    serve = [sys.executable, "-m", "stetho", "serve", arguments.bundle, "--port", "0", "--history"]
    with (
        tempfile.TemporaryDirectory() as history,
        subprocess.Popen([*serve, history], stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            announcement = next(line for line in server.stdout or () if line.startswith("Open "))
            port = int(announcement.split(":")[2].split("/")[0])
            name, text = _measure(port, psutil.Process(server.pid), sounds)
        finally:
            server.terminate()
    write_text(RESULTS / name, text)
    print(text)


if __name__ == "__main__":
    main()
