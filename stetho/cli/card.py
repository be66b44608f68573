"""stetho card"""

import argparse

from stetho.edge.errors import StethoError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", nargs="?", metavar="MODEL", help="builtin:lungs or builtin:heart; leave it out for a list"
    )


def run(arguments: argparse.Namespace) -> None:
    from stetho.edge.spec import ModelSpec
    from stetho.registry.ready import ready_model, ready_models

    if arguments.model is None:
        for model in ready_models():
            print(f"{model}: finds {', '.join(ModelSpec.load(model.folder).findings)}. Card: {model.card}")
    elif ready := ready_model(arguments.model):
        print(ready.card.read_text(encoding="utf-8"), end="")
    else:
        raise StethoError(
            f"{arguments.model} is not a ready model, such as builtin:lungs. A registered version's card is "
            "in `stetho registry show`, and a run has its report.html."
        )
