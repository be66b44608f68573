"""Turns a RUN argument into a run folder: a folder, an MLflow run, or a registered version."""

import re
from pathlib import Path

from stetho.edge.errors import StethoError
from stetho.evaluation.run_info import RUN_CONTENTS, RUN_FILE
from stetho.registry.locate import locate_model
from stetho.registry.store import open_client, store_errors, tracking_uri, without_passwords

# An id, alone, as runs:/ID, or in the address of its page in the UI. Only the id is used.
_MLFLOW_RUN = re.compile(r"(?:runs:/|https?://\S*/runs/)?([0-9a-f]{32})(?:[/?]\S*)?")
_NOT_NEEDED = ("model", "plots", "report.html")


def run_folder(reference: str, scratch: Path) -> Path:
    """An MLflow run's tables are fetched into `scratch`."""
    if reference.startswith("models:"):
        return locate_model(reference).parent
    path = Path(reference).expanduser()
    if not path.exists():
        if tracked := _MLFLOW_RUN.fullmatch(reference):
            return _fetch(tracked[1], scratch / tracked[1])
        raise StethoError(
            f"{reference} is neither a folder nor an MLflow run's id. Give a run's folder, "
            "runs:/ID, or models:/NAME@ALIAS."
        )
    if (path / ".progress").exists():
        raise StethoError(f"The run in {path} did not finish. Repeat its command to resume it.")
    if (path / "sweep.json").exists():
        raise StethoError(f"{path} is a sweep's folder. Give its winner's run, such as {path / 'winner'}.")
    return path


def _fetch(run_id: str, folder: Path) -> Path:
    from mlflow.exceptions import MlflowException

    client = open_client()
    with store_errors():
        try:
            run = client.get_run(run_id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            raise StethoError(
                f"There is no MLflow run {run_id} in {without_passwords(tracking_uri())}. "
                "Check the id, STETHO_HOME and MLFLOW_TRACKING_URI."
            ) from error
        stored = {artifact.path for artifact in client.list_artifacts(run_id)}
        if RUN_FILE not in stored:
            parent = run.data.tags.get("mlflow.parentRunId")
            fold = parent and "fold" in run.data.tags
            raise StethoError(
                f"The MLflow run {run_id} ({run.info.run_name}) holds no predictions. "
                + (f"It is one fold; give its parent, {parent}." if fold else "")
                + ("" if fold else "Give a finished training, an evaluation or a sweep's winner.")
            )
        folder.mkdir(exist_ok=True)
        for name in stored.intersection(RUN_CONTENTS).difference(_NOT_NEEDED):
            client.download_artifacts(run_id, name, str(folder))
    return folder
