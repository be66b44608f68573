"""Writes a ready model's figures on corpora that were left out, from a run of experiment=ready_NAME.

python -m experiments.carry_over lungs RUN
"""

import argparse
from pathlib import Path

from experiments.carry_over.scores import ANY, Scores, read_scores
from experiments.carry_over.tune import TUNED_ON
from stetho import api
from stetho.edge.files import write_text
from stetho.evaluation.findings import show
from stetho.evaluation.tables import ITEMS_FILE, read_table

_NAMES = {
    "icbhi": "ICBHI's 133 recordings",
    "kauh": "KAUH",
    "pascal": "PASCAL",
    "physionet2016": "PhysioNet 2016",
}
_METHOD = {
    "lungs": """\
For each corpus, the same recipe was trained without it, with one seed. The shipped weights learnt from all
three corpora, so none is left to score them on. A breathing cycle is scored like a recording, by the tenth
of its time in which a finding is likeliest. KAUH's recordings of bronchial breathing alone are left out.
One patient has nearly half of ICBHI's abnormal cycles.""",
    "heart": """\
These are the shipped weights, which learnt from CirCor alone. The score is the probability of a murmur.
PASCAL sets murmurs against normal recordings. PhysioNet 2016 calls a recording abnormal for any heart
disease, and much of that, such as coronary disease, makes no murmur. It names no patients, so its intervals
are too narrow.""",
}


def _scores_in(run: Path) -> Scores:
    return read_scores(run, read_table(run / ITEMS_FILE))


def _page(model: str, scores: Scores) -> str:
    questions = list(next(iter(scores.values())))
    rows = [["left out", "judged", "used in tuning", *(f"AUROC, {name}" for name in questions)]]
    rows.append(["---"] * len(rows[0]))
    for (source, unit), own in scores.items():
        corpus, _, database = source.partition(" ")
        partly = "in part" if any(name.startswith(f"{source} ") for name in TUNED_ON[model]) else "no"
        name = _NAMES[corpus] + f", database {database}" * bool(database)
        rows.append([name, unit, "yes" if source in TUNED_ON[model] else partly, *map(show, own.values())])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows).replace(
        f", {ANY}" * (len(questions) == 1), ""
    )
    return (
        f"# With a whole corpus left out\n\n{table}\n\n{_METHOD[model]}\n\n"
        "Brackets hold 95% intervals over patients. A source that was used in tuning helped to choose the "
        f"settings, which flatters it. Written by `python -m experiments.carry_over {model} RUN`.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.carry_over", description=__doc__)
    parser.add_argument("model", choices=list(TUNED_ON))
    parser.add_argument("run", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    arguments = parser.parse_args()
    scores = _scores_in(arguments.run) if arguments.model == "lungs" else {}
    for corpus in ("physionet2016", "pascal") if arguments.model == "heart" else ():
        beside = f"output_dir={arguments.run}-on-{corpus}"
        scores |= _scores_in(api.evaluate(arguments.run, f"dataset={corpus}", beside).path)
    write_text(path := arguments.out / f"carry_over_{arguments.model}.md", _page(arguments.model, scores))
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
