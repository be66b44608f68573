"""registry/deploy.py, with only mlflow-skinny, against a real MLflow server."""

import subprocess

from stetho._paths import shipped
from stetho.edge.manifest import verify_bundle
from stetho.registry.bundles import attach_bundle
from tests.registry.processes import mlflow_serving, python_with_only
from tests.registry.runs import contents, make_bundle, registry


def test_the_script_does_what_pull_does(add, name, tmp_path, monkeypatch):
    python, out = python_with_only(["mlflow-skinny"], tmp_path / "site"), tmp_path / "device" / "model"
    assert not {"numpy", "pandas", "sqlalchemy", "stetho"} & {
        path.name for path in (tmp_path / "site").iterdir()
    }

    def deploy(*words):
        command = [*python, shipped("registry/deploy.py"), f"models:/{name}@champion", "--out", out, *words]
        done = subprocess.run(command, capture_output=True, text=True)
        assert "Traceback" not in done.stderr
        assert list(out.parent.iterdir()) == [out], done.stderr
        return done.returncode, done.stdout + done.stderr

    stores = [f"--backend-store-uri=sqlite:///{tmp_path}/db", f"--artifacts-destination={tmp_path}/artifacts"]
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with mlflow_serving(["server", *stores], tmp_path / "log", **quiet) as address:
        monkeypatch.setenv("MLFLOW_REGISTRY_URI", address)  # while runs are tracked in the embedded store
        run = add()
        attach_bundle(name, 1, make_bundle(run, tmp_path / "bundle"))
        registry("pull", f"models:/{name}/1", "--out", tmp_path / "pulled")
        registry("promote", name)
        assert deploy()[0] == 0
        assert contents(out) == contents(tmp_path / "pulled")

        monkeypatch.delenv("MLFLOW_REGISTRY_URI")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        assert "already registered" in registry("add", run, "--name", name)
        [stored] = (tmp_path / "artifacts").rglob("network.bin")
        whole = stored.read_bytes()
        stored.write_bytes(b"rot")
        code, said = deploy("--target", "pi")
        assert code == 1 and "network.bin" in said
        assert contents(out) == contents(tmp_path / "pulled")

        stored.write_bytes(whole)
        (out / "notes.txt").write_text("mine")
        code, said = deploy("--target", "pi")
        assert code == 1 and "notes.txt" in said

        (out / "notes.txt").unlink()
        assert f"now holds models:/{name}/1" in deploy("--target", "pi")[1]
        assert verify_bundle(out) == verify_bundle(tmp_path / "bundle")
        assert contents(out) == contents(tmp_path / "bundle")
