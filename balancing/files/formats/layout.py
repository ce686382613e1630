"""Where in a sheet's rows the table is: its header, and which rows are not data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from balancing.errors import counted, listing
from balancing.files.settings import Settings
from balancing.files.text import numerals
from balancing.files.text.words import MISSING_AMONG_NUMBERS, is_blank, key, matches, quoted

# A row's number as a spreadsheet shows it, and its cells
Row = tuple[int, list[Any]]
HEAD = 100
_BATCH = 20_000
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|sum|summe|gesamt|mean|average|合计|合計|итого")


def table(
    rows: Iterable[Row], settings: Settings, wanted: Sequence[str], dtype: str
) -> tuple[list[str], pd.DataFrame, bool]:
    """The header, the cells by row number and column place, and whether those are all that the sheet holds."""
    first = settings.header_row or 1
    remaining = filled(row for row in rows if row[0] >= first and row[0] not in settings.skip_rows)
    head = list(islice(remaining, HEAD))
    if not head:
        raise settings.error("The file is empty." if first == 1 else f"There is nothing in row {first} or below it.")
    place = 0 if settings.header_row else header_place(head, wanted)
    if place:
        settings.note(
            f"Row {head[place][0]} was taken as the header, and the {counted(place, 'row')} above it left out."
        )
    if not wanted and not settings.header_row:
        _refuse_numbers_as_names(head[place], settings)
    names = head[place][1]
    body = _squared(chain(head[place + 1 :], remaining), head[place], settings)
    batches = []
    while batch := list(islice(body, _BATCH)):
        batches.append(pd.DataFrame([row for _, row in batch], index=[number for number, _ in batch], dtype=dtype))
    if not batches:
        raise settings.error("There is a header, but no rows of data below it.")
    cells = pd.concat(batches)
    used = [j for j, name in enumerate(names) if not is_blank(name) or not all(map(is_blank, cells[j]))]
    cells = cells[used].set_axis(range(len(used)), axis=1)
    _refuse_units(cells, settings)
    data = _without_totals(cells, settings)
    whole = place == 0 and first == 1 and not settings.skip_rows and len(data) == len(cells)
    return ["" if names[j] is None else str(names[j]) for j in used], data, whole


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Without empty rows. A lone Ctrl-Z is how DOS programs end a file."""
    return ((number, row) for number, row in rows if not all(map(is_blank, row)) and row != ["\x1a"])


def width(row: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in row)


def header_place(head: Sequence[Row], wanted: Sequence[str]) -> int:
    """The first row with the most wanted names; failing that, the first that is nearly as wide as the table."""
    found = [matches(row, wanted) for _, row in head]
    widths = [width(row) for _, row in head]
    usual = np.median(widths)
    if max(found):
        # A line such as "Outcome, re78" above the table may name a column too.
        return max(range(len(head)), key=lambda place: (found[place], widths[place] > 0.7 * usual))
    return next(place for place, each in enumerate(widths) if each > 0.7 * usual)


def _refuse_numbers_as_names(header: Row, settings: Settings) -> None:
    """With no names to look for, a table without a header would quietly lose its first row."""
    number, names = header
    if 2 * numerals.either_way(pd.Series(names, dtype=object)).count() >= width(names):
        raise settings.error(
            f"Row {number} would be the header, but it holds numbers. If they do name the columns, pass "
            f"{settings.option('header_row', number)}; otherwise give the row that does, or add one to the file."
        )


def _squared(rows: Iterable[Row], header: Row, settings: Settings) -> Iterator[Row]:
    """Rows as long as the header. Only empty cells at the end are forgiven, since others could be shifted."""
    header_number, names = header
    needed = max(j for j, name in enumerate(names) if not is_blank(name)) + 1
    for number, row in rows:
        if row == names and number not in settings.keep_rows:
            raise settings.error(
                f"Row {number} repeats the header. Leave it out with {settings.with_row('skip_rows', number)}."
            )
        short = len(row) < needed and number not in settings.keep_rows
        if short or (len(row) > len(names) and width(row[len(names) :])):
            cause = (
                "The file may be cut short. If the absent cells are empty, pass "
                + settings.with_row("keep_rows", number)
                if short
                else "A value may lack its quotes. If the separator is the wrong one, pass "
                + settings.option("separator")
            )
            raise settings.error(
                f"Row {number} has {counted(len(row), 'cell')}, but the header (row {header_number}) has {needed}. "
                f"{cause}; to leave the row out, {settings.with_row('skip_rows', number)}."
            )
        yield number, row if len(row) == len(names) else (row + [""] * len(names))[: len(names)]


def _refuse_units(cells: pd.DataFrame, settings: Settings) -> None:
    """A first row with a word, or a dash, over every column of numbers."""
    number = cells.index[0]
    if len(cells) < 4 or number in settings.keep_rows:
        return
    top = _as_numbers(cells.iloc[:6])
    numeric = ~np.isnan(top[1:]).any(axis=0)
    first = cells.iloc[0][numeric]
    words = [cell for cell in first if not is_blank(cell) and key(cell) not in MISSING_AMONG_NUMBERS - {"-"}]
    if len(words) > 1 and np.isnan(top[0, numeric]).all():
        raise settings.error(
            f"Row {number} looks like units or a second header ({listing(map(quoted, words[:3]))}). "
            + _skip_or_keep(number, settings)
        )


def _without_totals(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A last row that is called a total and adds up is one. With only one of those signs, the user must say."""
    number, last = cells.index[-1], cells.iloc[-1]
    if len(cells) < 4 or number in settings.keep_rows:
        return cells
    place = next(j for j in cells.columns if not is_blank(last[j]))
    called = bool(_SUMMARY.fullmatch(key(last[place]))) and (cells[place] == last[place]).sum() == 1
    bottom = _as_numbers(cells.iloc[-HEAD:])
    largest = bottom[-1] > np.nan_to_num(bottom[:-1], nan=-np.inf).max(axis=0)
    sums = sum(_adds_up(cells[j]) for j in cells.columns[largest])
    if called and sums:
        settings.note(f"Row {number} holds the totals of the rows above it, and was left out.")
        return cells.iloc[:-1]
    if called or sums > 1:
        sign = f"it starts with {quoted(last[place])}" if called else "its numbers are the sums of those above"
        raise settings.error(f"Row {number} looks like a summary: {sign}. {_skip_or_keep(number, settings)}")
    return cells


def _as_numbers(cells: pd.DataFrame) -> np.ndarray:
    return numerals.either_way(pd.Series(cells.to_numpy().ravel())).to_numpy().reshape(cells.shape)


def _adds_up(column: pd.Series) -> bool:
    readings = numerals.both_ways(column).values()
    return any(
        each.iloc[:-1].abs().gt(0).sum() > 2 and np.isclose(each.iloc[-1], each.iloc[:-1].sum()) for each in readings
    )


def _skip_or_keep(number: int, settings: Settings) -> str:
    skip, keep = settings.with_row("skip_rows", number), settings.with_row("keep_rows", number)
    return f"Leave it out with {skip}, or read it as data with {keep}."
