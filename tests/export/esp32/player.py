"""Plays sound to a server on loopback through the firmware's own C, compiled for the host."""

import json
import subprocess
import tempfile

import numpy as np

from stetho._paths import shipped
from tests.export.esp32.tools import STRICT_C, need_compiler

RATE = 8000
_BIAS = 1437


def build_player(folder, sanitize=True):
    need_compiler()
    portable = shipped("export/esp32/components/stetho")
    sources = [portable / f"{name}.c" for name in ("ring", "recorder", "http", "result", "stream")]
    flags = ["-std=c11", "-O1", "-pthread", *(STRICT_C if sanitize else [])]
    main = shipped("export/esp32/host/player.c")
    subprocess.run(["cc", *flags, f"-I{portable}", main, *sources, "-o", folder / "player"], check=True)
    return folder / "player"


def as_sent(samples):
    """The int16 samples that the server should receive for float samples at 8 kHz: 12 bits of them."""
    return (np.clip(np.round(samples * 1365), -1365, 1365) * 24).astype("<i2")


def play(player, port, samples, *, token="", device="player", speed=0, result=None, **faults):
    """Stream float samples at 8 kHz, `speed` times as fast as real time (0: at once), and wait.

    `result` maps classes to probabilities. `faults` may hold ring (samples; by default nothing overflows),
    lose ("FIRST:COUNT" samples that the ADC drops), timeout_ms and patience_ms. Returns recording (its id),
    outcome ("ok", "refused" or "unreachable"), status, acknowledged, lost, retries and refusal.
    """
    letters = {"ring": "-r", "lose": "-l", "timeout_ms": "-w", "patience_ms": "-p"}
    options = {"-t": token, "-d": device, "-s": speed, **{letters[name]: faults[name] for name in faults}}
    with tempfile.NamedTemporaryFile(dir=player.parent) as codes:
        (np.concatenate([np.zeros(RATE), as_sent(samples) // 24]) + _BIAS).astype("<u2").tofile(codes.name)
        pairs = [*options.items(), ("127.0.0.1", port), (codes.name,), *(result or {}).items()]
        words = [str(word) for pair in pairs for word in pair]
        ran = subprocess.run([player, *words], capture_output=True, text=True, timeout=600)
    assert ran.stdout and "Sanitizer" not in ran.stderr, ran.stderr
    return {**json.loads(ran.stdout), "refusal": ran.stderr.strip()}
