"""The command reference, read off the parsers.

argparse's own help is not used, since its layout changes with the terminal and with Python's version.
"""

import argparse
import importlib
from collections.abc import Iterator

from stetho.cli.main import _COMMANDS
from tools.reference.text import page, sentence


def _value(action: argparse.Action) -> str:
    if action.nargs == 0:
        return ""
    if action.choices:
        return "|".join(map(str, action.choices))
    name = str(action.metavar or action.dest.upper())
    return {"?": f"[{name}]", "*": f"[{name}...]", "+": f"{name}..."}.get(str(action.nargs), name)


def _spelling(action: argparse.Action) -> str:
    return f"{', '.join(action.option_strings)} {_value(action)}".strip()


def _argument(action: argparse.Action) -> str:
    spelling = _spelling(action) if action.option_strings else _value(action).strip("[].")
    return f"  {spelling:<20}  {(action.help or '') % vars(action)}".rstrip()


def describe(parser: argparse.ArgumentParser, name: str, summary: str) -> Iterator[str]:
    """The blocks of a command, or of each of its actions."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for choice in action._choices_actions:
                yield from describe(action.choices[choice.dest], f"{name} {choice.dest}", choice.help or "")
            return
    shown = [
        action
        for action in parser._actions
        if not isinstance(action, argparse._HelpAction) and action.help != argparse.SUPPRESS
    ]
    needed = [_spelling(action) for action in shown if action.required or not action.option_strings]
    yield f"## `{' '.join([name, *needed])}`"
    yield sentence(summary)
    explained = [action for action in shown if action.help or not action.required]
    yield "\n".join(["```text", *map(_argument, explained), "```"])


def commands_page() -> str:
    blocks = [
        "# Commands",
        "`stetho train --help` adds the config groups, and `stetho sweep --help` its settings.",
    ]
    for name, summary in _COMMANDS.items():
        parser = argparse.ArgumentParser()
        importlib.import_module(f"stetho.cli.{name}").add_arguments(parser)
        blocks += describe(parser, f"stetho {name}", summary)
    return page(*blocks)
