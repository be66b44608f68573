"""Learning curves with and without a model to start from: experiments/results/learning_curves.md.

    python -m experiments.learning_curves [--runs DIR] [--lungs MODEL] [--heart MODEL]

Needs the public corpora under STETHO_DATA. Finished points are kept, so it can be stopped and repeated.
"""

import argparse
from pathlib import Path

import stetho
from experiments.learning_curves import plan
from experiments.learning_curves.page import write_page
from experiments.learning_curves.scores import cross_validate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=Path, default=Path("runs/learning_curves"), help="for predictions")
    parser.add_argument(
        "--lungs", metavar="MODEL", help="one that never heard KAUH or TR; else it is trained"
    )
    parser.add_argument("--heart", metavar="MODEL", default=plan.HEART_ENCODER, help="never heard PASCAL")
    arguments = parser.parse_args()
    runs = arguments.runs
    lungs = arguments.lungs or str(stetho.train(*plan.LUNG_ENCODER, f"output_dir={runs / 'lungs'}").path)
    encoders = {"lungs": lungs, "heart": arguments.heart}
    points = {
        (curve, arm, size): cross_validate(curve.overrides(arm, size, encoders[curve.organ]), runs)
        for arm in plan.ARMS
        for curve in plan.CURVES
        for size in plan.SIZES
    }
    write_page(points)


if __name__ == "__main__":
    main()
