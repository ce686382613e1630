"""How small results show themselves in a terminal and in a notebook."""

import html
import unicodedata

from balancing.pickles import ByFields

# These reorder the text that follows them.
_DIRECTIONS = frozenset(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))


class Record(ByFields):
    """A result that prints as a title over labelled lines."""

    def _lines(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines = self._lines()
        width = max(map(len, lines))
        return "\n".join([plain(title), *(plain(f"  {label:<{width}}  {text}") for label, text in lines.items())])

    def _repr_html_(self) -> str:
        title, lines = self._lines()
        rows = "".join(f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in lines.items())
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(title)}</caption>{rows}</table>'


def plain(text: object) -> str:
    """The text with its control characters spelled out, so that a label cannot steer a terminal."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" or c in _DIRECTIONS else c for c in str(text))
