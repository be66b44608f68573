"""Trains a ready model, checks it, and writes it with its card into stetho/ready/NAME/VERSION.

    python -m experiments.ready lungs [OVERRIDE ...]
    python -m experiments.ready heart --run FOLDER

Needs the corpora of experiment=ready_NAME and of its checks under STETHO_DATA. New weights become the next
version. The same weights keep theirs, so repeat the command with --run to refresh a card.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.ready.sources import corpora_of, require_known_terms
from stetho import api
from stetho.edge.errors import StethoError

_RESULTS = Path(__file__).parents[1] / "results"


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m experiments.ready", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("name", choices=("lungs", "heart"))
    add("overrides", nargs="*", metavar="OVERRIDE", help="for `stetho train`, such as output_dir=DIR")
    add("--run", type=Path, metavar="FOLDER", help="pack this finished run, and train nothing")
    add("--figures", type=Path, metavar="FILE", help="default: experiments/results/carry_over_NAME.md")
    add("--also", nargs="+", default=[], metavar="CORPUS", help="credit these too, as for a teacher")
    add("--no-checks", action="store_true", help="fit no checks of the sound")
    add("--replace", action="store_true", help="overwrite the newest version, which must not be released")
    arguments = parser.parse_intermixed_args(words)
    if arguments.run and arguments.overrides:
        parser.error("--run trains nothing, so it takes no overrides")
    return arguments


def _train(name: str, overrides: Sequence[str]) -> Path:
    (job,) = api.plan_training([f"experiment=ready_{name}", *overrides], False, None, None)
    require_known_terms(corpora_of(job.config))
    return job.train().path


def main(words: Sequence[str] | None = None) -> None:
    arguments = _parse(words)
    figures = arguments.figures or _RESULTS / f"carry_over_{arguments.name}.md"
    if not figures.is_file() or not (text := figures.read_text(encoding="utf-8")).strip():
        raise StethoError(
            f"{figures} is missing or empty, and the card needs its figures for corpora that were left out. "
            "Measure them first, or give --figures."
        )
    require_known_terms(arguments.also)
    run = arguments.run or _train(arguments.name, arguments.overrides)

    from experiments.ready.pack import pack

    ready = pack(run, arguments.name, text, arguments.also, arguments.replace, not arguments.no_checks)
    size = sum(path.stat().st_size for path in ready.folder.iterdir())
    print(f"Wrote {ready} to {ready.folder}: {size / 1e6:.2f} MB. Read {ready.card.name} before you commit.")


if __name__ == "__main__":
    try:
        main()
    except StethoError as error:
        sys.exit(f"Error: {error}")
