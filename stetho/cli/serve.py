"""stetho serve: the bedside page. The command lives in stetho.edge, so that a bundle has it too."""

import argparse

from stetho.edge import server


def add_arguments(parser: argparse.ArgumentParser) -> None:
    server.add_arguments(
        parser, "builtin:lungs, builtin:heart, or a folder from `stetho export` or `registry pull`"
    )


def run(arguments: argparse.Namespace) -> None:
    from stetho.registry.ready import ready_model

    if ready := ready_model(str(arguments.bundle)):
        arguments.bundle = ready.folder
    server.run(arguments)
