"""The templates of stetho's HTML pages. Every value is escaped, so that users' text stays text."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template


def page_template(name: str, beside: str = __file__) -> Template:
    """From the folder `templates` beside a module. It can include the report's style."""
    environment = Environment(
        loader=FileSystemLoader([Path(file).parent / "templates" for file in (beside, __file__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)
