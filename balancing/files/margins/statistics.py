"""Tables with a column for each variable: rows of statistics, or one row of means."""

import re
from collections.abc import Sequence

from balancing.errors import listing
from balancing.files.margins import vocabulary
from balancing.files.margins.labels import label
from balancing.files.margins.printed import printed
from balancing.files.margins.result import add
from balancing.files.margins.table import Row, Table, is_default_name, is_gap
from balancing.files.margins.vocabulary import STATISTICS, statistic, word


def are_statistics(cells: Sequence[object]) -> bool:
    """Whether these labels are the names of statistics, and not levels such as "low", "average" and "high"."""
    kinds = [statistic(cell) for cell in cells]
    percentiles = sum(kind is None and str(cell).endswith("%") for kind, cell in zip(kinds, cells, strict=True))
    spelled = any(kind in STATISTICS and word(cell) != "50 %" for kind, cell in zip(kinds, cells, strict=True))
    return spelled and kinds.count(None) == percentiles


def add_statistics(table: Table, name: str, cells: Sequence[tuple[object, Row, int]]) -> None:
    """Each of `cells` is a statistic's name, and the row and the column that hold it."""
    others = []
    for written, row, place in cells:
        kind = statistic(written)
        if is_gap(row.cells[place]):
            continue
        if kind in STATISTICS:
            add(table.found, name, {kind: table.value(row, place)}, table.at(row))
        elif kind == "size":
            table.set_size(table.value(row, place))
        else:
            others.append(repr(str(written)))
    if others:
        table.note(f"Only means, SDs and medians are matched, not {listing(others)}.")


def read_statistics(table: Table) -> None:
    for place, name in enumerate(table.header[1:], start=1):
        if len(table.header) == 2 and word(name) in {"", *vocabulary.VALUE}:
            name = table.header[0] if word(table.header[0]) not in vocabulary.LEVEL else ""
            name = name or ("" if is_default_name(table.name) else table.name)
        if name == "":
            raise table.error(f"Column {place + 1} has no name. Head it with the name of its variable.")
        if any(statistic(row.cells[0]) in STATISTICS and not is_gap(row.cells[place]) for row in table.rows):
            add_statistics(table, name, [(row.cells[0], row, place) for row in table.rows])
        else:
            table.note(f"{name!r} has no mean, SD or median, and was left out.")


def is_row_of_means(table: Table) -> bool:
    """Text, such as the study's name, may stand beside columns that name their statistics."""
    named = any((own := label(_spaced(name))).name and own.kind in STATISTICS for name in table.header)
    return len(table.rows) == 1 and (named or all(map(table.is_numeric, range(len(table.header)))))


def read_means(table: Table) -> None:
    (row,) = table.rows
    sizes = [place for place, name in enumerate(table.header) if word(name) in vocabulary.SIZE]
    size = table.value(row, sizes[0]) if sizes else None
    for place, name in enumerate(table.header):
        if isinstance(row.cells[place], str) and not re.search(r"^\W*\d", row.cells[place]):
            table.note(f"{name!r} holds no figure, and was left out.")
            continue
        if name == "":
            raise table.error(f"Column {place + 1} has no name. Head it with the name of its variable.")
        value, own, figure = table.value(row, place), label(_spaced(name)), printed(row.cells[place])
        if word(name) in vocabulary.SIZE:
            table.set_size(value)
        elif own.kind in STATISTICS and own.name:
            add(table.found, own.name, {own.kind: value}, table.where)
        elif size and (counted := re.fullmatch(r"(?i)(.+)_count", _spaced(name))) and value in range(int(size) + 1):
            if f"{counted[1]}_prop" in map(_spaced, table.header):
                continue
            add(table.found, counted[1], value / size, table.where)
            table.note(f"{name!r} was read as a number of people, out of {size:,.0f}.")
        else:
            share = value / 100 if own.kind == "percent" or (figure and figure.percent) else value
            add(table.found, own.name if own.kind in ("share", "percent") else name, share, table.where)
            table.note("The one row was read as each column's mean.")


def _spaced(name: object) -> str:
    """R writes age.mean, prop.male and N.male."""
    name = re.sub(r"^N\.(.+)", r"\1_count", re.sub(r"^prop\.(.+)", r"\1_prop", str(name)))
    return re.sub(r"(?i)\.(mean|sd|median|prop)$", r"_\1", name)
