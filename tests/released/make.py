"""Wrote this folder's data, with the code of commit 5684add. Never run it with later code.

    git clone . /tmp/released && git -C /tmp/released checkout 5684add
    /tmp/released/run python -m tests.released.make    # after copying this folder into that clone

All of the sound is synthetic.
"""

import json
import os
import shutil
import socket
import sys
import tarfile
from pathlib import Path

import soundfile
import soxr
from fastapi.testclient import TestClient

from stetho.corpora import demo
from tests.released import names
from tests.released.stored import ARCHIVE, HEART_WEIGHTS, PROBES, SWEEP, TINY, WRITTEN_IN, bedside_app
from tests.support import stetho

HERE = Path(__file__).resolve().parent


def command(*words):
    outcome = stetho(*words)
    assert outcome.code == 0, outcome.err
    return outcome.out


def write_sounds():
    table = demo.read("scratch", patients=15, recordings_per_patient=1, seconds=2).recordings
    Path("sounds").mkdir()
    for name, path in zip(table["recording"], table["path"], strict=True):
        samples, rate = soundfile.read(path)
        soundfile.write(f"sounds/{name}", soxr.resample(samples, rate, 2000), 2000, "PCM_16")
    shutil.copyfile(Path(path).with_name("recordings.csv"), "sounds/synthetic.csv")
    shutil.rmtree("scratch")


def write_history():
    with TestClient(bedside_app(Path("bundle"), Path("history")), "http://localhost") as client:
        details = {"patient": "s001", "site": "left upper", "label": "normal", "note": "synthetic"}
        sent = client.post("/api/recordings", files={"file": Path(PROBES[0]).read_bytes()}, data=details)
        samples = soundfile.read(PROBES[1], dtype="int16")[0]
        stream, query = "/stream/v1/" + "a" * 32, {"device": "bed-3", "rate": 2000}
        for first, last in ((0, 2000), (2200, 4000)):  # with a gap
            body = samples[first:last].astype("<i2").tobytes()
            client.post(f"{stream}/samples", params={**query, "first": first}, content=body)
        client.post(f"{stream}/end", params=query, json={"samples": 4000, "result": None})
        routes = [f"/api/recordings/{name}" for name in (sent.json()["id"], "a" * 32)]
        answers = {route: client.get(route).raise_for_status().json() for route in (*routes, "/api/patients")}
        paths = client.get("/openapi.json").json()["paths"]
    return answers, [f"{method} {path}" for path, methods in paths.items() for method in methods]


def predictions(model):
    return [json.loads(line) for line in command("predict", model, *PROBES, "--json").splitlines()]


def without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def pack():
    for leftover in ("home/cache", *Path().rglob("__pycache__")):
        shutil.rmtree(leftover)
    local = [str(Path.home()), sys.prefix, str(HERE.parents[1]), f'"{socket.gethostname()}"']
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        for path in sorted(path for path in Path().rglob("*") if path.is_file()):
            assert not [text for text in local if text.encode() in path.read_bytes()], path
            spare_picture = path.suffix in (".png", ".html") and {"run", "models", "static"}.isdisjoint(
                path.parts
            )
            if not (spare_picture or path.match(HEART_WEIGHTS)):
                archive.add(path, filter=without_owner)


if __name__ == "__main__":
    WRITTEN_IN.mkdir()
    os.chdir(WRITTEN_IN)
    os.environ.update(STETHO_HOME=str(WRITTEN_IN / "home"), LOGNAME="user")
    write_sounds()
    command("train", *TINY, "trainer.max_epochs=20", "trainer.lr=0.02", "name=synthetic", "output_dir=run")
    command("registry", "add", "run", "--name", "lungs")
    command("export", "run", "--target", "pi", "--out", "bundle")
    command("registry", "promote", "lungs", "--force", "--reason", "a test")
    command("sweep", *SWEEP, "sweep.trials=2")
    history, routes = write_history()
    answers = {
        "run": predictions("run"),
        "bundle": predictions("bundle"),
        "versions": json.loads(command("registry", "list", "--json")),
        "history": history,
        "routes": routes,
        "commands": names.commands(),
    }
    Path("answers.json").write_text(json.dumps(answers, indent=1))
    pack()
    (HERE / "names.txt").write_text("".join(f"{line}\n" for line in names.public_names()))
    shutil.rmtree(WRITTEN_IN)
