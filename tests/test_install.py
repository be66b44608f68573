import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd

from tests.support import SMALL_DEMO, need

CHECKOUT = Path(__file__).parents[1]


def run_installed(folder, *words):
    program = "import sys, stetho.cli.main as cli; print(cli.__file__); sys.exit(cli.main())"
    done = subprocess.run(
        [sys.executable, "-c", program, *words],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    module, _, output = done.stdout.partition("\n")
    assert module.startswith(str(folder / "site"))
    return output


def test_a_wheel_holds_what_ships_and_trains_from_any_folder(tmp_path):
    uv = os.environ.get("UV") or shutil.which("uv")
    need(uv, "needs uv to build the wheel: run the tests with ./run pytest")
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, CHECKOUT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    shipped = tmp_path / "site/stetho/_shipped"
    for folder in ("conf", "experiments/experiment", "experiments/sweep", "registry", "export"):
        assert {p.name for p in (shipped / folder).iterdir()} >= {
            p.name for p in (CHECKOUT / folder).glob("[!_]*")
        }

    for path in (CHECKOUT / "stetho").rglob("*"):  # also the ready models, the weights and the pages
        if path.is_file() and "__pycache__" not in path.parts:
            assert (tmp_path / "site" / path.relative_to(CHECKOUT)).is_file()

    run_installed(tmp_path, "train", "experiment=debug", *SMALL_DEMO)
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1
    recording = pd.read_csv(next(tmp_path.glob("runs/*/items.csv")))["path"][0]
    for model, finding in (("builtin:lungs", "wheeze"), ("builtin:heart", "murmur")):
        assert (
            finding in json.loads(run_installed(tmp_path, "predict", model, recording, "--json"))["findings"]
        )
