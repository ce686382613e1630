"""Which of a table's rows are its title, its header and its footnotes."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from balancing.files.margins import vocabulary
from balancing.files.margins.printed import MARKS, printed, stated_size
from balancing.files.margins.table import Row, Table, is_gap
from balancing.files.margins.vocabulary import name_key, word
from balancing.files.text.words import tidy

_FOOTNOTE = re.compile(rf"[{MARKS}]|(notes?|sources?|abbreviations?)\b|(\S+ ){{3}}", re.IGNORECASE)


def headed(table: Table, *, settled: bool) -> Table:
    """`settled` says that the header is known already."""
    table.rows = [row for row in table.rows if any(cell is not None for cell in row.cells)]
    _keep(table, [j for j in range(len(table.header)) if any(cell is not None for cell in table.column(j))])
    if not settled:
        _find_header(table)
    while table.rows and _continues_header(table.rows[0]) and any(each != "" for each in table.header):
        below = table.rows.pop(0).cells
        table.header = [f"{a} {'' if b is None else b}" for a, b in zip(table.header, below, strict=True)]
    table.header = [tidy(each) if isinstance(each, str) else each for each in table.header]
    while len(table.header) > 1 and table.rows and _is_footnote(table.rows[-1]):
        table.footnotes.append(str(table.rows[-1].cells[0]))
        table.note("This was taken for a footnote, and left out.", table.rows.pop())
    if not table.rows:
        raise table.error("There are no rows of figures.")
    _keep(table, [j for j in range(len(table.header)) if any(cell is not None for cell in table.column(j))])
    # R and pandas write row numbers in a first column with no name.
    counting = [[str(start + j) for j in range(len(table.rows))] for start in (0, 1)]
    numbered = table.header[0] == "" and list(map(str, table.column(0))) in counting
    named = all(each != "" and not printed(each) for each in table.header[1:])
    if numbered and named and (len(table.header) > 2 or len(table.rows) == 1):
        table.note("The first column was taken for row numbers, and left out.")
        _keep(table, range(1, len(table.header)))
    return table


def is_header(cells: Sequence[Any], name: str | None) -> bool:
    """A header may hold numbers too: a year, or a crosstab's codes."""
    figures = [cell for cell in cells[1:] if printed(cell)]
    if not figures:
        return printed(cells[0]) is None
    first = cells[0]
    if first is None or "\\" in str(first) or word(first) in vocabulary.VARIABLE | vocabulary.LEVEL:
        return True
    years = all(re.fullmatch(r"(19|20)\d\d", str(cell)) for cell in figures)
    return years and len(cells) == 2 and name_key(first) == name_key(name)


def _find_header(table: Table) -> None:
    rows = table.rows
    place = next((j for j, row in enumerate(rows) if any(cell is not None for cell in row.cells[1:])), 0)
    if rows and (is_header(rows[place].cells, table.name) or _is_numbered(rows[place:])):
        table.header = ["" if cell is None else cell for cell in rows[place].cells]
        table.titles, table.rows = [str(row.cells[0]) for row in rows[:place]], rows[place + 1 :]
        for row in rows[:place]:
            table.note("This was taken for a title.", row)
    elif len(table.header) == 2 and re.fullmatch(r"(19|20)\d\d", str(rows[place].cells[1])):
        raise table.error("This could be a header with a year, or a level. Head the figures count.", rows[place])


def _is_numbered(rows: Sequence[Row]) -> bool:
    """Whether the first row is as pandas writes it: 0 over a Series with no name, or a crosstab's codes."""
    cells = rows[0].cells
    names = list(takewhile(lambda cell: printed(cell) is None, cells))
    codes = list(map(str, cells[len(names) :]))
    counting = [[str(start + j) for j in range(len(codes))] for start in ((0, 1) if len(codes) > 1 else (0,))]
    below = {cell for row in rows[1:] for cell in row.cells[: len(names)]}
    return bool(names) and len(rows) > 2 and codes in counting and None not in below and below.isdisjoint(names)


def _continues_header(row: Row) -> bool:
    """As in "(N = 212)" below "Total"."""
    rest = [cell for cell in row.cells[1:] if not is_gap(cell)]
    unlabelled = row.cells[0] is None or word(row.cells[0]) in vocabulary.VARIABLE
    return unlabelled and bool(rest) and all(stated_size(cell) or vocabulary.measure(cell) for cell in rest)


def _is_footnote(row: Row) -> bool:
    alone = all(cell is None for cell in row.cells[1:])
    return alone and bool(_FOOTNOTE.match(tidy(row.cells[0]))) and not stated_size(row.cells[0])


def _keep(table: Table, places: Sequence[int]) -> None:
    table.header = [table.header[j] for j in places]
    table.rows = [Row(row.number, [row.cells[j] for j in places]) for row in table.rows]
