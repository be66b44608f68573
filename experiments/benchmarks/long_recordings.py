"""Time and peak memory of a Pi bundle's `predict`, from a cold start, as recordings get longer.

    python -m experiments.benchmarks.long_recordings BUNDLE ...

The sound is the bundle's own synthetic one, repeated, at the model's rate.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from stetho.edge.files import write_text

RESULT = Path(__file__).parents[1] / "results" / "long_recordings.txt"
_MINUTES = (0.5, 5, 30)
# In a process of its own: on Linux, a child's peak memory starts at its parent's.
_WRITE_SOUND = """
import json, sys, numpy, soundfile, soxr
bundle, file, minutes = sys.argv[1:]
rate = json.load(open(f"{bundle}/model.json"))["audio"]["sample_rate"]
sound = soxr.resample(*soundfile.read(f"{bundle}/synthetic.wav"), rate)
soundfile.write(file, numpy.resize(sound, int(float(minutes) * 60 * rate)), rate)
"""


def _measure(bundle: str, minutes: float) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        file = f"{scratch}/long.wav"
        subprocess.run([sys.executable, "-c", _WRITE_SOUND, bundle, file, str(minutes)], check=True)
        command = [sys.executable, "-B", bundle, "predict", file, "--json"]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{bundle} failed on {minutes:g} minutes of sound.")
    speed = 60 * minutes / (usage.ru_utime + usage.ru_stime)
    return f"{Path(bundle).name:<16}{minutes:>8g}{speed:>18,.0f}{usage.ru_maxrss / 1024:>9.0f}"


if __name__ == "__main__":
    rows = [_measure(bundle, minutes) for bundle in sys.argv[1:] or sys.exit(__doc__) for minutes in _MINUTES]
    head = f"{'bundle':<16}{'minutes':>8}{'times real time':>18}{'peak MB':>9}"
    write_text(RESULT, text := "\n".join([head, *rows]) + "\n")
    print(text)
