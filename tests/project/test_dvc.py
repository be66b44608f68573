"""A new project's pipeline, on a stetho that was installed from its wheel, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from stetho.runs.config.compose import compose_config
from stetho.settings import with_validation_share
from tests.support import need

need(find_spec("dvc"), "needs the dvc extra: ./run --extra dvc pytest")
need(shutil.which("git"), "needs git: apt-get install git")

CHECKOUT = Path(__file__).parents[2]
COMPOSE = """
import json, sys
from dvc.utils.hydra import compose_and_dump
root, files = sys.argv[1:]
for path, overrides in json.loads(files).items():
    compose_and_dump(path, f"{root}/conf", None, "pipeline", f"{root}/experiments/pipeline", overrides)
"""
CASES = [
    [],
    ["dataset=kauh"],
    ["dataset=kauh", "task=labels"],
    ["dataset=sprsound", "task.headline=accuracy", "model=bilstm"],
    ["dataset=custom", "dataset.path=data/table.csv", "model=cnn"],
    ["dataset=physionet2016"],
    ["dataset=physionet2016", "experiment=debug"],
    ["dataset=sprsound", "task=lung_events", "model=resnet"],
    ["experiment=tiny_kauh"],
    ["experiment=lung_cnn", "trainer.max_epochs=2"],
    ["recipe=plain", "model=lstm"],
    ["features=mfcc_mean", "balance=smote"],
    ["features=logmel"],
    ["recipe=general", "experiment=debug"],
    ["optimizer=sgd", "scheduler=one_cycle", "+callbacks.own._target_=my.Callback"],
]


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def composed(tmp_path_factory):
    """DVC's params file for each case. In a process of its own, since Hydra loads plugins only once."""
    folder = tmp_path_factory.mktemp("params")
    files = {str(folder / f"{number}.yaml"): overrides for number, overrides in enumerate(CASES)}
    run(sys.executable, "-c", COMPOSE, CHECKOUT, json.dumps(files), cwd=CHECKOUT)
    return {tuple(overrides): Path(path) for path, overrides in files.items()}


@pytest.mark.parametrize("overrides", CASES, ids=" ".join)
def test_dvc_composes_what_stetho_train_does(composed, overrides):
    params, config = yaml.safe_load(composed[tuple(overrides)].read_text()), compose_config(overrides)
    own = params.pop("pipeline")
    del config["choices"]
    params = with_validation_share(params)  # as `stetho train --config` reads it
    assert {**params, "name": None} == {**config, "name": None}
    assert own["name"] == f"{config['dataset']['name']}-{config['task']['name']}"
    assert own["watch"] == (config["dataset"]["path"] or "conf/dataset")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The wheel alone goes into a folder, ahead of the checkout; its dependencies are this environment's."""
    uv, site = os.environ.get("UV") or shutil.which("uv"), tmp_path / "site"
    need(uv, "needs uv to build the wheel: run the tests with ./run pytest")
    run(uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, CHECKOUT)
    [wheel] = tmp_path.glob("*.whl")
    run(uv, "pip", "install", "--quiet", "--no-deps", "--python", sys.executable, "--target", site, wheel)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site))
    for folder in (Path(sys.executable).parent, site / "bin"):
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("STETHO_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "dvc"))
    for role in ("AUTHOR", "COMMITTER"):
        monkeypatch.setenv(f"GIT_{role}_NAME", "test")
        monkeypatch.setenv(f"GIT_{role}_EMAIL", "test@example.invalid")
    for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE"):  # set when a hook runs the tests
        monkeypatch.delenv(name, raising=False)
    assert run(sys.executable, "-c", "import stetho; print(stetho.__file__)").startswith(str(site))


def commit():
    run("git", "add", "--all")
    run("git", "commit", "--no-gpg-sign", "--message", "Keep the state")


def stages_run(*command):
    return [line.split("'")[1] for line in run(*command).splitlines() if line.startswith("Running stage")]


def stale_after_adding(text, file):
    kept = file.read_bytes()
    file.write_bytes(kept + text)
    stale = list(json.loads(run("dvc", "status", "--json")))
    file.write_bytes(kept)
    return stale


def test_a_project_reproduces_compares_and_goes_on_in_a_second_clone(installed, tmp_path, monkeypatch):
    run("stetho", "new", "our lungs")
    monkeypatch.chdir("our lungs")
    assert stages_run("./ci.sh") == ["check", "features", "train", "evaluate", "register", "export"]
    before = json.loads(Path("pipeline/metrics.json").read_text())
    assert before["synthetic"] is True and before["headline"] > 0.8
    assert str(tmp_path) not in Path("dvc.lock").read_text()
    run("dvc", "remote", "add", "--default", "store", tmp_path / "remote")
    commit()
    assert not [name for name in run("git", "ls-files").split() if name.endswith((".wav", ".safetensors"))]
    run("dvc", "push")
    assert stale_after_adding(b"# edited\n", Path("our_lungs/networks.py")) == ["train"]
    assert stale_after_adding(b"# edited\n", Path("our_lungs/readers.py")) == ["check", "train"]

    run("git", "clone", "--quiet", ".", tmp_path / "clone")
    monkeypatch.chdir(tmp_path / "clone")
    shutil.rmtree(tmp_path / "our lungs")
    run("dvc", "pull")
    assert stages_run("dvc", "repro") == []
    assert Path("pipeline/bundle/bundle.json").exists()

    changes = ("-S", "model.channels=8", "-S", "trainer.max_epochs=1")
    assert stages_run("dvc", "exp", "run", "evaluate", *changes) == ["train", "evaluate"]
    assert json.loads(Path("pipeline/run/model/model.json").read_text())["network"]["channels"] == 8
    after = json.loads(Path("pipeline/run/metrics.json").read_text())
    change = json.loads(run("dvc", "metrics", "diff", "--json"))["pipeline/metrics.json"]["calibration_error"]
    assert change["old"] == before["calibration_error"]
    assert change["new"] == pytest.approx(after["calibration"]["expected_error"], abs=1e-4)
    run("dvc", "plots", "diff")
    page = Path("dvc_plots/index.html").read_text()
    assert all(word in page for word in ("false_positive_rate", "train_loss", '"HEAD"', '"workspace"'))

    labels = Path("data/example/labels.csv")
    labels.write_text("".join(labels.read_text().splitlines(keepends=True)[:-1]))
    assert stages_run("dvc", "repro", "check") == ["check"]
    assert {"features", "train"} <= set(json.loads(run("dvc", "status", "--json")))
