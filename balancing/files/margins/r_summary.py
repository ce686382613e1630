"""R's summary() of a data frame, whose every cell holds a label and a figure, as in "Mean   :631.9"."""

import re
from dataclasses import replace

from balancing.files.margins.counts import read_counts
from balancing.files.margins.statistics import are_statistics, read_statistics
from balancing.files.margins.table import Row, Table, is_gap

_ENTRY = re.compile(r"\s*(.+?)\s*:\s*(\S+)\s*")


def is_summary(table: Table) -> bool:
    cells = [cell for row in table.rows for cell in row.cells if not is_gap(cell)]
    return len(table.rows) > 1 and all(isinstance(cell, str) and _ENTRY.fullmatch(cell) for cell in cells)


def read_summary(table: Table) -> None:
    for place, name in enumerate(table.header):
        entries = [(row.number, _ENTRY.fullmatch(str(row.cells[place]))) for row in table.rows]
        rows = [Row(number, list(entry.groups())) for number, entry in entries if entry and entry[1] != "NA's"]
        labels = [row.cells[0] for row in rows]
        if are_statistics(labels):
            read_statistics(replace(table, header=["", name], rows=rows))
        elif not rows or {"(Other)", "Class", "Mode"} & set(labels):
            table.note(f"Not all the levels of {name!r} are counted, so it was left out.")
        else:
            read_counts(replace(table, header=[name, "count"], rows=rows), [0], 1)
