"""Writes docs/reference/ from the parsers and the docstrings: python -m tools.reference"""

from stetho.edge.files import write_text
from tools.reference.pages import PAGES

for path, make in PAGES.items():
    write_text(path, make())
    print(f"Wrote {path}")
