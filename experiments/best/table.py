"""From the finished runs to the tables of experiments/results/best.md."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from experiments.best import plan
from experiments.best.plan import Row
from stetho.data.folds import hold_out_patients
from stetho.edge.files import write_text
from stetho.evaluation.findings import show
from stetho.evaluation.intervals import Resampled
from stetho.evaluation.metrics import METRICS
from stetho.evaluation.results import read_metrics
from stetho.evaluation.run_info import RUN_FILE
from stetho.evaluation.scored_run import ScoredRun
from stetho.training.compose import compose_config
from stetho.training.run import load_data
from stetho.training.settings import RunSettings

RESULT = Path(__file__).parents[1] / "results" / "best.md"
SECONDS_FILE = "seconds.txt"


def is_finished(folder: Path) -> bool:
    return (folder / RUN_FILE).exists() and not (folder / ".progress").exists()


@cache
def locked_patients(dataset: str) -> frozenset[str]:
    """Those that `stetho sweep` locks away by default. No tuning saw them."""
    data = load_data(RunSettings.from_config(compose_config([f"dataset={dataset}"])))
    _, locked = hold_out_patients(data, np.arange(len(data.items)), plan.LOCKED_SHARE, plan.LOCK_SEED)
    return frozenset(data.items["patient"].iloc[locked])


def _mean_of_seeds(seeds: Sequence[Resampled], metric: str) -> str:
    """Every seed gets the same resamples of patients, so the interval is that of their mean."""
    return show(seeds[0].estimate(np.mean([seed.draws(metric) for seed in seeds], axis=0)))


def _cells(row: Row, runs: Path) -> dict[str, str]:
    folders = [runs / f"{row.name}-{seed}" for seed in row.seeds]
    scored, metrics = [ScoredRun.load(f) for f in folders], [read_metrics(f) for f in folders]
    info, patients = scored[0].info, scored[0].items["patient"]
    locked, metric = patients.isin(locked_patients(info.dataset)).to_numpy(), info.headline
    timed = folders[0] / SECONDS_FILE

    def mean(figures: Iterable[dict]) -> str:
        return f"{np.mean([figure['value'] for figure in figures]):.3f}"

    return {
        "run": f"`{' '.join(row.overrides).removeprefix('experiment=')}`",
        "metric": METRICS[metric],
        "all patients": _mean_of_seeds([run.model for run in scored], metric),
        "each seed": ", ".join(mean([own["headline"]]) for own in metrics),
        "locked patients": f"{_mean_of_seeds([run.model.subset(locked) for run in scored], metric)}, "
        f"{patients[locked].nunique()} of {patients.nunique()}",
        "per patient": mean(own["per_patient"]["metrics"][metric] for own in metrics),
        "floor": mean(own["baselines"]["floor"] for own in metrics),
        "no audio": mean(own["baselines"][own["verdict"]["best_no_audio"]] for own in metrics),
        "minutes": f"{float(timed.read_text()) / 60:.1f}" if timed.exists() else "",
    }


def _transfer(name: str, runs: Path) -> dict[str, str]:
    row, corpus = plan.TRANSFERS[name]
    home = runs / f"{row.name}-{row.seeds[0]}"
    away = read_metrics(runs / name)
    return {
        "trained on": ScoredRun.load(home).info.dataset,
        "AUROC in its own folds": show(read_metrics(home)["headline"]),
        "scored on": f"{corpus}, {away['patients']} patients",
        "AUROC there": show(away["headline"]),
        "balanced accuracy there": show(away["per_item"]["balanced_accuracy"]),
    }


def _markdown(title: str, rows: list[dict[str, str]], without: Sequence[str] = ()) -> str:
    columns = [name for name in rows[0] if name not in without]
    lines = [columns, ["---"] * len(columns), *([row[name] for name in columns] for row in rows)]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def write_table(runs: Path) -> str:
    def cells(rows: list[Row]) -> list[dict[str, str]]:
        return [_cells(row, runs) for row in rows]

    one_seed, brief = f"seed {plan.SEEDS[0]}", ("each seed", "per patient", "minutes")
    sections = [
        "# The best and tiny presets\n\nWritten by `python -m experiments.best`. "
        "[docs/best-models.md](../../docs/best-models.md) explains the columns.\n",
        _markdown(f"Mean of seeds {', '.join(map(str, plan.SEEDS))}", cells([*plan.BEST, *plan.TINY])),
        _markdown(f"SPRSound's other tasks, {one_seed}", cells(plan.OTHER_TASKS), brief),
        _markdown(f"The general recipe and the plain defaults, {one_seed}", cells(plan.RECIPES), brief),
        _markdown(
            f"The recipe of `best_kauh` on another corpus, {one_seed}",
            [_transfer(name, runs) for name in plan.TRANSFERS],
        ),
    ]
    write_text(RESULT, text := "\n".join(sections))
    return text
