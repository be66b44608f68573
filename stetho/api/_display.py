"""How a result shows itself: as text at a prompt, and as the same text in a notebook."""

import html
import re

# Users' text must not steer a terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# These classes keep a notebook from typesetting what stands between two dollar signs.
_BOX = '<div class="tex2jax_ignore mathjax_ignore"><b>{}</b><pre style="white-space:pre-wrap">{}</pre></div>'


class Summarised:
    def _lines(self) -> list[str]:
        """A title, then the details."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return _CONTROL.sub(" ", "\n".join(self._lines()))

    def _repr_html_(self) -> str:
        title, _, details = repr(self).partition("\n")
        return _BOX.format(html.escape(title), html.escape(details))
