"""Quotes in delimited text: the spaces round them, and those that swallow rows."""

import re

_INSIDE = '(?:[^"]++|"")*+'


def unpadded(text: str, separator: str) -> str:
    """Without the spaces round a quoted cell, as in `1, "a, b"`. All other spaces are part of their cells."""
    ends = re.escape(separator) + r"\r\n"
    if separator == " " or ' "' not in text or not re.search(f'[{ends}] +"', text):
        return text
    # The first alternative passes over quoted cells, so that nothing inside them is touched.
    cell = rf'(?<![^{ends}])(?:("{_INSIDE}"?)| +("{_INSIDE}(?:"|\Z)) *(?![^{ends}]))'
    return re.sub(cell, r"\1\2", text)


def holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether the lines in a cell look like rows of a table of this width."""
    breaks = len(cell.splitlines()) - 1
    return breaks > 0 and cell.count(separator) == breaks * (width - 1)
