"""The page of the default recipe: each network beside the linear baseline, from the runs that finished."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.best.plan import DEFAULTS, Row
from experiments.best.table import EXPLAINED, RESULTS, cells_of, is_finished, markdown
from stetho.edge.files import write_text
from stetho.evaluation.baselines import LINEAR_BASELINE
from stetho.evaluation.scored_run import ScoredRun
from stetho.evaluation.sections import show

_HEAD = f"""# The default recipe

Written by `python -m experiments.best defaults`. {EXPLAINED}

The lead is the network's figure minus the linear baseline's, on the same folds. A run has five folds unless
it says otherwise, and no final model. The demo is synthetic. The recipe was chosen in 41 runs with seed 0,
which never saw the locked patients.
"""


def _beside_the_baseline(row: Row, runs: Path) -> dict[str, str]:
    scored = [ScoredRun.load(runs / f"{row.name}-{seed}") for seed in row.seeds]
    metric, cells = scored[0].info.headline, cells_of(row, runs)
    rivals = [
        run.model.with_probabilities(
            run.baselines[LINEAR_BASELINE], run.baseline_answers.get(LINEAR_BASELINE)
        )
        for run in scored
    ]
    own = np.mean([run.model.draws(metric) for run in scored], axis=0)
    lead = scored[0].model.difference(own, np.mean([rival.draws(metric) for rival in rivals], axis=0))
    cells |= {"seeds": ", ".join(map(str, row.seeds)), "lead": show(lead)}
    columns = "run|metric|seeds|all patients|each seed|linear baseline|lead|locked patients|no audio"
    return {name: cells[name] for name in columns.split("|")}


def write_defaults(runs: Path) -> None:
    sections = [_HEAD]
    for dataset, planned in DEFAULTS.items():
        rows = [
            replace(row, seeds=tuple(seed for seed in row.seeds if is_finished(runs / f"{row.name}-{seed}")))
            for row in planned
        ]
        if cells := [_beside_the_baseline(row, runs) for row in rows if row.seeds]:
            sections.append(markdown(f"`{dataset}`", cells))
        if missing := [f"`{' '.join(row.overrides)}`" for row in rows if not row.seeds]:
            sections.append(f"Not measured: {', '.join(missing)}.\n")
    write_text(RESULTS / "defaults.md", text := "\n".join(sections))
    print(text)
