"""stetho.train"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, overload

from stetho.api._calls import PathLike, as_overrides, exclusive, optional_path
from stetho.api._run import Run
from stetho.api._table import Table, table_overrides
from stetho.edge.errors import StethoError
from stetho.training.startup import quick_imports


@dataclass(frozen=True)
class Job:
    """One run that is composed and checked, and not yet trained."""

    config: dict[str, Any]
    shares_output_dir: bool
    config_dir: Path | None = None

    @exclusive
    def train(self) -> Run:
        from stetho.runs.background import background_worker
        from stetho.runs.preset_parent import with_trained_parent
        from stetho.settings import RunSettings

        config = with_trained_parent(self.config, self.config_dir)
        with background_worker(RunSettings.from_config(config)) as worker:
            with quick_imports():
                from stetho.runs.train import train

            return Run(train(config, self.shares_output_dir, worker))


@exclusive
def plan_training(
    overrides: Sequence[str], multirun: bool, config: PathLike | None, config_dir: PathLike | None
) -> list[Job]:
    """The runs that `train` would make. A wrong setting in any of them is refused before one starts."""
    from stetho.registry.locate import is_fetched, locate_run
    from stetho.runs.config.compose import compose_jobs
    from stetho.settings import RunSettings

    saved = optional_path(config, "config")
    if saved and (is_fetched(str(saved)) or (saved / "sweep.json").is_file()):
        saved = locate_run(str(saved), whole=False)
    if saved and saved.is_dir():
        saved /= "config.yaml"
    own_folder = optional_path(config_dir, "config_dir")
    configs = compose_jobs(overrides, multirun, own_folder, saved)
    for one in configs:
        RunSettings.from_config(one)
    places = [one["output_dir"] for one in configs]
    return [Job(one, places.count(one["output_dir"]) > 1, own_folder) for one in configs]


@overload
def train(
    *overrides: str,
    table: "Table | None" = None,
    audio_folder: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    multirun: Literal[False] = False,
) -> Run: ...


@overload
def train(
    *overrides: str,
    table: "Table | None" = None,
    audio_folder: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    multirun: Literal[True],
) -> list[Run]: ...


@exclusive
def train(
    *overrides: str,
    table: "Table | None" = None,
    audio_folder: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    multirun: bool = False,
) -> Run | list[Run]:
    """Cross-validate a classifier with patients kept apart, then fit a final model on all of them.

    The same call again returns the finished run, or resumes an interrupted one.

    Args:
        overrides: Settings as `stetho train` takes them, such as "dataset=kauh" or "model=bilstm".
        table: Your own data: a DataFrame or the path of a table, with the columns file, patient and label,
            and optionally start and end in seconds. A DataFrame is kept in STETHO_HOME/tables, so that
            the run's config.yaml can be trained again.
        audio_folder: Where the table's relative file names start. By default the working folder for a
            DataFrame, and a file's own folder.
        config: A run, or its config.yaml, to start from.
        config_dir: A folder of your own options, such as config_dir/experiment/.
        multirun: Run a grid, such as "model=cnn,lstm" or a preset's own, and return a list. If some runs
            fail, the others are finished before the error is raised.

    Returns:
        A `Run`, or with `multirun` a list of them.

    Example:
        >>> run = stetho.train("experiment=debug", table=frame)
        >>> run.metrics["headline"]["metric"], len(run.predictions) == len(frame)
        ('auroc', True)
    """
    words = table_overrides(as_overrides(overrides), table, audio_folder, choose_dataset=config is None)
    jobs = plan_training(words, multirun, config, config_dir)
    if table is not None and (name := jobs[0].config["dataset"].get("name")) != "custom":
        raise StethoError(f"That config reads {name}, not a table. Leave out table= or config=.")
    if multirun:
        return _train_all(jobs)
    if len(jobs) > 1:
        raise StethoError(f"This preset is a grid of {len(jobs)} runs. Add multirun=True to get them all.")
    return jobs[0].train()


def _train_all(jobs: list[Job]) -> list[Run]:
    runs, failures = [], []
    for job in jobs:
        try:
            runs.append(job.train())
        except StethoError as error:
            failures.append(f"{job.config['name']}: {error}")
    if failures:
        kept = [f"finished: {run.path}" for run in runs]
        raise StethoError("\n  ".join([f"{len(failures)} of {len(jobs)} runs failed.", *failures, *kept]))
    return runs
