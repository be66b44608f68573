"""The generated pages, each with the function that gives its text."""

from pathlib import Path

from tools.reference.commands import commands_page
from tools.reference.python import python_page

_FOLDER = Path(__file__).parents[2] / "docs" / "reference"

PAGES = {_FOLDER / "commands.md": commands_page, _FOLDER / "python.md": python_page}
