"""Column names with dots, as R writes them. Within a formula's calls, Python would read those as attributes."""

import re
from collections.abc import Container

# Strings and backticked names come first, so that nothing within them is touched. A method has a bracket after it.
_DOTTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|(?<![\w.])([^\W\d]\w*\.[\w.]*)(?![\w.]|\s*\()""")
_MODULES = ("np.", "contr.")


def with_backticks(text: str, columns: Container[object]) -> str:
    """The formula with each dotted column in backticks."""

    def quoted(found: re.Match[str]) -> str:
        name = found[1]
        return f"`{name}`" if name and name in columns and not name.startswith(_MODULES) else found[0]

    return _DOTTED.sub(quoted, text)
