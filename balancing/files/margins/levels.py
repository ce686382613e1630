"""One margin's cells, with its totals checked and dropped."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from balancing.files.margins import vocabulary
from balancing.files.margins.printed import printed
from balancing.files.margins.table import Row, Table
from balancing.files.margins.vocabulary import measure, word
from balancing.files.text.words import key, tidy

_BASE = re.compile(r"((un)?weighted )?(bases?( .+)?|sample( size)?|total n)|(un)?weighted n")
_MOST_ROUNDING = 0.03  # of the whole
_MOST_DISAGREEMENT = 0.015  # between a level's share of the counts and its percentage


class Cell(NamedTuple):
    """`place` is the column that holds its figure."""

    row: Row
    levels: tuple[Any, ...]
    value: float
    place: int

    @classmethod
    def of(cls, table: Table, row: Row, levels: Sequence[Any], place: int) -> "Cell":
        return cls(row, tuple(levels), table.value(row, place), place)


def margin(table: Table, cells: Sequence[Cell]) -> dict[Any, float]:
    bases = [cell for cell in cells if len(cell.levels) == 1 and _BASE.fullmatch(word(cell.levels[0]))]
    rest = [cell for cell in cells if cell not in bases]
    if bases and not is_whole(_sum(cells)) and is_whole(_sum([cell for cell in rest if not is_total(cell.levels[0])])):
        cells = rest
        table.note("This is the number behind the percentages, and was left out.", bases[0].row)
    totals = [cell for cell in cells if any(map(is_total, cell.levels))]
    parts = [cell for cell in cells if not any(map(is_total, cell.levels))]
    if len(parts) > 2 and set(parts[-1].levels) == {None} and _adds_up(parts[-1].value, parts[:-1]):
        table.note("This has no label and is the sum of those above, so it was left out.", parts.pop().row)
    for total in totals:
        fixed = [(j, key(level)) for j, level in enumerate(total.levels) if level is not None and not is_total(level)]
        under = [cell for cell in parts if all(key(cell.levels[j]) == level for j, level in fixed)]
        if not _adds_up(total.value, under):
            raise table.error(
                f"This total is {total.value:,.10g}, but its levels add up to {_sum(under):,.10g}. "
                "Correct them, or if it is a level of its own, give it another name.",
                total.row,
            )
    if totals:
        table.note("Totals were checked and left out.")
    known = [cell for cell in parts if None not in cell.levels]
    if not _sum(known) > 0:
        raise table.error("No level has a figure above 0.", cells[0].row)
    scale = _unit(table, parts)
    for cell in parts:
        if cell.value < 0:
            raise table.error(f"{cell.value:g} is negative, so it is not a count or a share. Correct it.", cell.row)
        if None in cell.levels:
            table.note("This has no level, so its people are taken to be spread like the rest.", cell.row)
    scale *= _sum(parts) / _sum(known)
    found: dict[Any, float] = {}
    for cell in known:
        levels = tuple(tidy(level) if isinstance(level, str) else level for level in cell.levels)
        level = levels if len(levels) > 1 else levels[0]
        if level in found:
            raise table.error(
                f"{level!r} is given twice. A table of margins has each level once; "
                "if these rows are people, make them the target as they are.",
                cell.row,
            )
        found[level] = cell.value if scale == 1 else cell.value * scale
    return found


def _unit(table: Table, cells: Sequence[Cell]) -> float:
    """How many people a figure stands for, once the figures are seen to be what their heading says."""
    heading = table.header[cells[0].place] if len({cell.place for cell in cells}) == 1 else ""  # else it is a level
    signed = all((figure := printed(cell.row.cells[cell.place])) and figure.percent for cell in cells)
    if signed or measure(heading) in ("percent", "share"):
        if not is_whole(_sum(cells)):
            raise table.error(
                f"These are shares or percentages, but add up to {_sum(cells):,.6g}. Add the levels that are missing.",
                cells[0].row,
            )
        return 1
    if measure(heading) == "count" and len(cells[0].levels) == 1:
        _refuse_other_shares(table, cells)
    for cell in cells if not is_whole(_sum(cells)) and isinstance(cells[0].row.cells[cells[0].place], str) else ():
        table.refuse_if_unclear(tidy(cell.row.cells[cell.place]), cell.row)
    uneven = any(cell.value % 1 for cell in cells) and not is_whole(_sum(cells))
    if uneven and measure(heading) != "count" and not vocabulary.is_of_target(heading):
        table.note("The figures are not whole, and were taken for weighted counts. Means within groups are no target.")
    unit = max(map(vocabulary.unit, [heading, *table.titles]))
    if unit == 1 or (measure(heading) != "count" and is_whole(_sum(cells))):
        return 1
    table.note(f"The counts are in units of {unit:,.0f}.")
    return unit


def is_whole(total: float) -> bool:
    return any(abs(total / whole - 1) <= _MOST_ROUNDING + 1e-9 for whole in (1, 100))


def _refuse_other_shares(table: Table, cells: Sequence[Cell]) -> None:
    """Pollsters print the respondents' number beside the population's percentage."""
    for place, heading in enumerate(table.header):
        figures = [printed(cell.row.cells[place]) for cell in cells]
        if measure(heading) not in ("percent", "share") or not all(each and each.plain for each in figures):
            continue
        shares = [table.value(cell.row, place) for cell in cells]
        if not is_whole(whole := sum(shares)) or vocabulary.is_of_sample(heading):
            continue
        counted = _sum(cells)
        for cell, share in zip(cells, shares, strict=True):
            if abs(cell.value / counted - share / whole) > _MOST_DISAGREEMENT:
                raise table.error(
                    f"This is {cell.value / counted:.1%} of {table.header[cell.place]!r}, but {heading!r} gives it "
                    f"{share / whole:.1%}. Keep only the column that is the target.",
                    cell.row,
                )


def against_the_rest(level: object, share: float) -> dict[object, float]:
    """For a column of two levels, of which a table names one."""
    return {level: share, f"not {level}": 1 - share}


def is_total(level: object) -> bool:
    return word(level) in vocabulary.TOTAL


def _sum(cells: Sequence[Cell]) -> float:
    return sum(cell.value for cell in cells)


def _adds_up(total: float, cells: Sequence[Cell]) -> bool:
    """To the last digit that the figures show, be that a decimal or the thousands."""
    units = (10.0**power for power in range(3, -7, -1))
    unit = next((each for each in units if all(round(cell.value / each, 6) % 1 == 0 for cell in cells)), 1e-6)
    return abs(_sum(cells) - total) <= min(unit * (len(cells) + 1) / 2, 0.02 * abs(total)) + 1e-9
