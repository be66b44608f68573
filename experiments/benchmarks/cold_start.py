"""How long `stetho predict` takes for one file in a new process, and which heavy libraries it loads.

    python -m experiments.benchmarks.cold_start [BUNDLE ...]

Times the ready models, and any bundles given, in turns. The sound is 20 s of synthetic breathing, saved as
a phone would: stereo at 44.1 kHz. The files are in the system's cache, so this is not a start after a reboot.
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from experiments.benchmarks.synthetic_sounds import RATE, breathing
from stetho.edge.decode import resample
from stetho.edge.files import write_text

RESULT = Path(__file__).parents[1] / "results" / "cold_start.txt"
HEAVY = {"torch", "lightning", "mlflow", "pandas", "scipy", "sklearn", "matplotlib", "hydra", "numba"}
_READY = ("builtin:lungs", "builtin:heart")
_ROUNDS, _SECONDS, _PHONE_RATE = 9, 20, 44_100


def heavy_imports(*words: str) -> list[str]:
    """Those that `python WORDS` loads."""
    command = [sys.executable, "-X", "importtime", *words]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return sorted(HEAVY & {line.rpartition("|")[2].strip() for line in lines})


def _seconds(words: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *words], capture_output=True, check=True)
    return time.perf_counter() - started


def measure(bundles: list[str], rounds: int = _ROUNDS) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        file, sound = f"{scratch}/phone.wav", resample(breathing(0, _SECONDS), RATE, _PHONE_RATE)
        soundfile.write(file, np.stack([sound, sound], axis=1), _PHONE_RATE)
        models = {name: name for name in _READY} | {f"bundle {Path(own).name}": own for own in bundles}
        commands = {name: ["-m", "stetho", "predict", model, file] for name, model in models.items()}
        commands["only importing numpy and ONNX Runtime"] = ["-c", "import numpy, onnxruntime"]
        heavy = {name: heavy_imports(*words) for name, words in commands.items()}
        times = [[_seconds(words) for words in commands.values()] for _ in range(rounds)]
    lines = [
        f"stetho predict of {_SECONDS} s of stereo at 44.1 kHz: seconds in {rounds} new processes",
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}",
        "",
        f"{'':<40}{'median':>8}{'slowest':>9}  heavy libraries",
    ]
    for name, own in zip(commands, zip(*times, strict=True), strict=True):
        lines.append(
            f"{name:<40}{statistics.median(own):>8.2f}{max(own):>9.2f}  {', '.join(heavy[name]) or 'none'}"
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    write_text(RESULT, text := measure(sys.argv[1:]))
    print(text)
