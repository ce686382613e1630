"""Which columns of a baseline table hold the labels, and which one holds the figures."""

import re
from typing import Any, NamedTuple

from balancing.errors import listing
from balancing.files.margins import vocabulary
from balancing.files.margins.printed import printed, stated_size
from balancing.files.margins.table import Row, Table
from balancing.files.margins.vocabulary import measure, word
from balancing.files.text.words import tidy
from balancing.wording import either

_EVERYONE = re.compile(
    r"(.+ )?(total|overall)( (n|no|mean|cohort|population|sample|patients|participants)\b.*)?"
    r"|all( (n|patients|participants|subjects)\b.*)?"
)
PAIRED = "n, %"  # the heading of a column of counts joined with one of percentages
_INDENT = re.compile(r"\s*(?:[-•·\u2013\u2014]\s+)?")


class Line(NamedTuple):
    row: Row
    text: str
    indent: int
    cell: Any


def lines_of(table: Table) -> tuple[str, list[Line]]:
    """The heading of the column of figures, and each label with its cell."""
    header = table.header
    places = [j for j in range(1, len(header)) if word(header[j]) not in vocabulary.ASIDE | {"missing"}]
    levels = None
    if len(places) > 1 and (word(header[places[0]]) in vocabulary.LEVEL or not _has_figures(table, places[0])):
        levels = places.pop(0)
    paired = [measure(header[j]) for j in places] == ["count", "percent"]
    place = places[0] if paired else _chosen(table, places)
    fractions = paired and table.holds_fractions(places[1])
    lines, above = [], None
    for row in table.rows:
        first, cell = row.cells[0], row.cells[place]
        if paired and cell is not None and row.cells[places[1]] is not None:
            percent = f"{100 * table.value(row, places[1]):.4g}" if fractions else str(row.cells[places[1]])
            cell = f"{str(cell).removesuffix('.0')} ({percent.rstrip('% ')}%)"
        if levels is not None and row.cells[levels] is not None:
            if first is not None and first != above:
                lines.append(_line(row, first, None))
            lines.append(_line(row, row.cells[levels], cell)._replace(indent=100))
        elif first is not None:
            lines.append(_line(row, first, cell))
        elif cell is not None:
            if not stated_size(cell):
                raise table.error("This figure has no label. Add one, or remove the row.", row)
            lines.append(_line(row, "", cell))
        above = above if first is None else first
    return PAIRED if paired else str(header[place]), lines


def _has_figures(table: Table, place: int) -> bool:
    return table.is_numeric(place) or any(stated_size(cell) for cell in [table.header[place], *table.column(place)])


def _line(row: Row, first: Any, cell: Any) -> Line:
    text = str(int(first)) if isinstance(first, float) and first.is_integer() else str(first)
    bare = _INDENT.sub("", text, count=1)
    return Line(row, tidy(bare), len(text) - len(bare), cell)


def _chosen(table: Table, places: list[int]) -> int:
    places = [j for j in places if any(map(printed, table.column(j)))]
    if len(places) > 1:  # a column of how many have a value
        places = [j for j in places if word(table.header[j]) != "n"] or places
    if not places:
        raise table.error("No column holds figures. Put them beside the labels, as in Age, mean (SD) | 61.2 (9.4).")
    if len(places) == 1:
        return places[0]
    everyone = [j for j in places if _EVERYONE.fullmatch(word(table.header[j]))]
    if len(everyone) == 1:
        table.note(f"The figures are those under {table.header[everyone[0]]!r}.")
        return everyone[0]
    names = listing(repr(table.header[j]) if table.header[j] != "" else f"column {j + 1}" for j in places)
    how = either(f", as in table.iloc[:, [0, {places[0]}]]", "")
    raise table.error(
        f"{names} each hold figures, and no one of them is called Total or Overall. "
        f"Keep only the labels and the column that you want{how}."
    )
