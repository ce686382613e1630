"""A paper's table of baseline characteristics."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from balancing.errors import listing
from balancing.files.margins import vocabulary
from balancing.files.margins.baseline_columns import PAIRED, Line, lines_of
from balancing.files.margins.counts import are_sexes
from balancing.files.margins.labels import Label, label
from balancing.files.margins.printed import Printed, half_unit, printed, stated_size, unmarked
from balancing.files.margins.result import add
from balancing.files.margins.table import Row, Table, is_gap
from balancing.files.margins.vocabulary import name_key, word
from balancing.files.text.words import quoted

_OF_NUMBERS = ("mean", "median", "sd", "other")
_UNKNOWN = vocabulary.ABSENT | {"unknown"}
_FEWEST_IN_CENSUS = 150  # fewer could be taken for percentages


class Part(NamedTuple):
    """A row's share of the people, and the most that rounding can have moved it."""

    row: Row
    name: str
    share: float
    slack: float
    indent: int


@dataclass
class Group:
    """A heading and the levels below it. `indented` is None until the first of them shows it."""

    line: Line
    label: Label
    parts: list[Part] = field(default_factory=list)
    indented: bool | None = None

    def is_whole(self) -> bool:
        gap = abs(sum(part.share for part in self.parts) - 1)
        return len(self.parts) > 1 and gap <= sum(part.slack for part in self.parts) + 1e-9

    def holds(self, line: Line, own: Label) -> bool:
        deeper = line.indent > self.line.indent
        if self.indented is None:
            self.indented = deeper
        if deeper or self.indented or not own.name:
            return deeper or not own.name
        # With no indents to go by, levels end at a row that says what it is, or once they add up.
        alike = own.kind in (None, "count", "percent") and (own.kind is None or self.label.kind is None)
        alike = alike and not (own.kind and self.parts and label(self.parts[-1].row.cells[0]).kind is None)
        full = self.is_whole() and word(line.text) not in _UNKNOWN | vocabulary.TOTAL
        return self.line.cell is None and alike and not (full and not _is_zero(line.cell))


def read_baseline(table: Table) -> None:
    heading, lines = lines_of(table)
    size, lines = _size(table, heading, lines)
    default = label(re.sub(r"(?i)\(?\bn ?=[\d ,.]+\)?", "", heading))
    groups: list[Group] = []
    group = None
    if _is_one_variable(table, lines):
        group = Group(Line(lines[0].row, str(table.header[0]), -1, None), label(table.header[0]))
        groups.append(group)
    for line, below in zip(lines, [*lines[1:], *lines[-1:]], strict=True):
        own = label(line.text)
        if group and not group.holds(line, own):
            group = None
        if line.cell is None and (own.name or not group):
            if group and group.parts and below.indent <= line.indent > group.line.indent:
                raise table.error("This level has no figure. Write one, or remove the row.", line.row)
            groups.append(group := Group(line, own))
            continue
        if not group and _add_pair(table, line, own, size):
            continue
        if group and group.parts and line.indent > group.parts[0].indent > group.line.indent:
            table.note(f"This is a part of {group.parts[-1].name!r}, and was left out.", line.row)
            continue
        part = _read_line(table, line, own, group, default, size)
        if group:
            group.parts += [part] if part else []
        else:
            groups.append(group := Group(line, own))
            if part:
                _add_lone(table, part)
    for each in groups:
        # A census has columns of counts and percentages, and its counts give the total.
        _add_levels(table, each, size if heading == PAIRED and size and size > _FEWEST_IN_CENSUS else 1)


def _add_pair(table: Table, line: Line, own: Label, size: float | None) -> bool:
    """As in "Sex (M/F)" and 110/90, which is not 110 of 90."""
    figure = printed(line.cell)
    found = re.fullmatch(r"(?:(.+?)(?: ?\(|[,:] ?))?([^\W\d]+) ?/ ?([^\W\d]+)\)?", own.name)
    if not (found and figure and figure.base) or figure.second:
        return False
    counts = [table.number(each, line.row) for each in (figure.first, figure.base)]
    name = found[1] or ("sex" if are_sexes(found.groups()[1:]) else None)
    if not name or counts[1] == size or not sum(counts):
        return False
    shares = {level: count / sum(counts) for level, count in zip(found.groups()[1:], counts, strict=True)}
    add(table.found, name, shares, table.at(line.row))
    return True


def _is_zero(cell: Any) -> bool:
    figure = printed(cell)
    return figure is not None and figure.first == "0"


def _is_one_variable(table: Table, lines: list[Line]) -> bool:
    named = word(table.header[0]) not in {"", *vocabulary.VARIABLE, *vocabulary.LEVEL}
    figures = [printed(line.cell) for line in lines]
    bare = all(label(line.text).kind is None for line in lines)
    return named and bare and bool(lines) and all(each and each.second for each in figures)


def _size(table: Table, heading: str, lines: list[Line]) -> tuple[float | None, list[Line]]:
    """N, and the other lines. An n below a variable's heading is that variable's alone."""
    stated = stated_size(heading)
    size, rest = table.number(stated) if stated else None, list[Line]()
    for line in lines:
        figure, name = printed(line.cell), word(line.text)
        numeral = None
        if figure and (name in vocabulary.SIZE or name in vocabulary.TOTAL):
            below_heading = any(each.cell is None for each in rest)
            if below_heading and (line.indent or name in ("n", "count") or name in vocabulary.TOTAL):
                rest.append(line)
                continue
            numeral = figure.first
        elif figure is None and stated_size(line.cell):
            numeral = stated_size(line.cell)
        elif line.cell is None and word(label(line.text).name).partition(" ")[0] in {"n", "", *vocabulary.TOTAL}:
            numeral = stated_size(line.text)
        if numeral is None:
            rest.append(line)
        elif size is None or table.number(numeral, line.row) == size:
            size = table.number(numeral, line.row)
        else:
            raise table.error(f"This gives N as {numeral}, but it is {size:,.0f} above. Keep one.", line.row)
    # A title's N is that of everyone, which is this column's only if the column has none.
    if size is None and (stated := next(filter(None, map(stated_size, [table.header[0], *table.titles])), None)):
        size = table.number(stated)
    if size is None:
        table.note("No N was found, so the figures count as exact. To give one, add a row such as N = 212.")
    else:
        table.set_size(size)
    return size, rest


def _read_line(
    table: Table, line: Line, own: Label, group: Group | None, default: Label, size: float | None
) -> Part | None:
    """Statistics are added at once. A share comes back, since its meaning depends on the rows beside it."""
    row, figure, name = line.row, printed(line.cell), word(line.text)
    if is_gap(line.cell):
        table.note("This has no figure, and was left out.", row)
        return None
    if figure is None and own.kind == "other":
        table.note("Only means, SDs and medians are matched, so this was left out.", row)
        return None
    if figure is None:
        raise table.error(f"{quoted(line.cell)} cannot be read. Write it as 61.2 (9.4), 90 (42.5%) or 61.2.", row)
    if group and own.kind == "sd" and group.label.kind in ("count", "percent"):
        own = Label(unmarked(line.text), None, None)  # stable disease
    said = own if own.kind else group.label if group and group.label.kind else default
    if group and (name in ("n", "count") or name in vocabulary.TOTAL):
        if name in vocabulary.TOTAL and group.parts and not group.is_whole():
            raise table.error("The levels above this total do not add up to 100%. Correct them.", row)
        return None
    after_number = group is not None and not group.parts and not (group.line.cell is None and group.label.kind)
    if name in _UNKNOWN and (not group or group.is_whole() or (after_number and _is_given(table, group.label.name))):
        table.note("People with no value were left out.", row)
        return None
    inherited = group is not None and group.line.cell is not None and own.kind is None
    if inherited and said.kind in _OF_NUMBERS:  # age groups below a mean age
        said = Label("", None, None)
    if own.kind is None and (spread := re.fullmatch(r"(?i)(.+) sd", own.name)) and _is_given(table, spread[1]):
        own = said = Label(spread[1], "sd", "sd")
    if (said.kind is None and not inherited) or (figure.spread and said.kind != "median" and not said.spread):
        said = _by_footnote(table, line, figure) or said
    signed = figure.second_percent or figure.base or (figure.percent and not figure.spread)
    if (said.kind in _OF_NUMBERS and (own.kind or not signed)) or figure.spread:
        variable = own.name or (group.label.name if group else "")
        if not variable:
            raise table.error('Nothing names this variable. Label it as in "Age, mean (SD)".', row)
        _add_statistics(table, line, variable, figure, said)
        return None
    share, slack = _share(table, line, figure, said.kind, size, own.kind is not None)
    level = own.name if own.kind or not group else unmarked(line.text)
    if not level and not group:
        raise table.error('Nothing names this share. Label it as in "Female, n (%)".', row)
    return Part(row, level or "yes", share, slack, line.indent)


def _by_footnote(table: Table, line: Line, figure: Printed) -> Label | None:
    """As "Data are n (%), mean (SD) or median (IQR)" has it, where the cell can be only one of those."""
    legend = " ".join(map(str, [*table.titles, *table.header, *table.footnotes])).casefold()
    means = set(re.findall(r"\bmeans? ?[(\[] ?([^)\]]*)", legend))
    after_sign = re.search(r"\b(mean|median)s? ?(?:±|\+/?-) ?(sd|standard dev|se\b|sem\b|standard err|iqr)", legend)
    if figure.spread:
        is_sd = after_sign and after_sign[2] in ("sd", "standard dev")
        found = Label("", after_sign[1], "sd" if is_sd else "other") if after_sign else None
    elif figure.interval:
        found = Label("", "median", "other") if "median" in legend and means <= {"sd"} else None
    elif figure.second and means == {"sd"} and not (figure.percent or figure.second_percent or figure.base):
        could_count = table.number(figure.first, line.row) % 1 == 0 and "%" in legend
        found = None if could_count else Label("", "mean", "sd")
    else:
        found = None
    if found:
        table.note(f"The table's legend was taken to say which figures are {found.kind}s.")
    return found


def _first(table: Table, line: Line, figure: Printed) -> float:
    return table.number(figure.first, line.row) if isinstance(line.cell, str) else float(line.cell)


def _add_statistics(table: Table, line: Line, name: str, figure: Printed, said: Label) -> None:
    row, kind = line.row, said.kind if said.kind in _OF_NUMBERS else "mean"
    if kind == "other":
        table.note("Only means, SDs and medians are matched, so this was left out.", row)
        return
    found = {kind: _first(table, line, figure)}
    spread = figure.spread or (figure.second if said.spread == "sd" else None)
    if kind == "mean" and spread and said.spread != "other":
        found["sd"] = table.number(spread, row)
        if said.spread is None:
            table.note("Figures such as 61.2 ± 9.4 were read as a mean and an SD, not a standard error.")
    elif kind == "mean" and not figure.plain:
        table.note("Only the mean was taken, since the label does not call the other figure an SD.", row)
    add(table.found, name, found, table.at(row))


def _share(
    table: Table, line: Line, figure: Printed, kind: str | None, size: float | None, is_own: bool
) -> tuple[float, float]:
    """`is_own` says that the row's label gives the `kind`, and not a heading, which may not reach this far."""
    row, first = line.row, _first(table, line, figure)
    base = table.number(figure.base, row) if figure.base else size
    unclear = table.error(
        f"Nothing says what {quoted(line.cell)} is. End the label with "
        + ('"median (IQR)" or "mean (range)".' if figure.interval else '"mean (SD)", "median" or "n (%)".'),
        row,
    )
    if figure.interval:
        raise unclear
    if figure.second:
        second = table.number(figure.second, row)
        backwards = figure.percent or bool(re.search(r"% ?\(n", line.text, re.IGNORECASE))
        count, percent, numeral = (second, first, figure.first) if backwards else (first, second, figure.second)
        whole = count == int(count)
        if base and whole and abs(100 * count / base - percent) <= half_unit(numeral) + 1e-9:
            if not (kind == "count" or figure.second_percent or figure.percent or figure.base):
                table.note(f"This was read as n (%), since {count:g} of {base:g} is {percent:g}%.", row)
            share, slack = count / base, 0.0
        elif (
            (kind == "count" and whole and (is_own or line.indent or not base or 50 * count / base < percent))
            or figure.second_percent
            or figure.percent
        ):
            if base:
                table.note(f"{count:g} of {base:g} is not {percent:g}%. The percentage was taken.", row)
            share, slack = percent / 100, half_unit(numeral) / 100
        else:
            raise unclear
    elif figure.percent or (kind == "percent" and not figure.base):
        if not figure.percent and 0 < first < 1 and not isinstance(line.cell, str):
            raise table.error(f"{first:g} could be {first:g}% or {100 * first:g}%. Write it as text, with %.", row)
        if not figure.percent:
            table.note('Percentages were read as shares of people. Label any that is an average with "mean".')
        share, slack = first / 100, half_unit(figure.first) / 100
    elif kind == "share":
        share, slack = first, half_unit(figure.first)
    elif first == 0 and line.indent:
        share, slack = 0.0, 0.0
    elif kind == "count" or figure.base:
        if not base:
            raise table.error("A count needs the number of people. Add a row such as N = 212.", row)
        share, slack = first / base, 0.0
    else:
        raise unclear
    if not 0 <= share <= 1:
        raise table.error(f"This is {share:.0%} of the people. Correct it, or N.", row)
    return share, slack


def _is_given(table: Table, name: str) -> bool:
    return name_key(name) in map(name_key, table.found)


def _add_lone(table: Table, part: Part) -> None:
    add(table.found, part.name, part.share, table.at(part.row))


def _add_levels(table: Table, group: Group, people: float) -> None:
    name, parts, row = group.label.name, group.parts, group.line.row
    if not parts:
        if group.line.cell is None and not _is_given(table, name):
            table.note("This has no figure of its own, and was taken for a heading.", row)
        return
    if len({name_key(part.name) for part in parts}) < len(parts):
        raise table.error("A level below this is given twice. Keep one, or add the heading that is missing.", row)
    if _is_given(table, name):
        table.note(f"These groups were left out, since {name!r} has a figure already.", row)
    elif group.is_whole():
        if not group.indented:
            table.note(f"Nothing is indented, so its levels were taken to end at {parts[-1].name!r}.", row)
        known = [part for part in parts if word(part.name) not in vocabulary.ABSENT]
        total = sum(part.share for part in known) if len(known) < len(parts) or people > 1 else 1
        if not total:
            raise table.error("Nobody has a known level. Remove these rows.", row)
        if len(known) < len(parts):
            table.note("People with no value were left out, and the shares are of the rest.", row)
        add(table.found, name, {part.name: people * part.share / total for part in known}, table.at(row))
    elif len(parts) == 1 and word(parts[0].name) == "yes":
        _add_lone(table, parts[0]._replace(name=name))
    elif any(not part.name[:1].isalpha() or word(part.name) in ("yes", "no") for part in parts):
        total = sum(part.share for part in parts)
        raise table.error(f"The levels below this add up to {total:.1%}. Add those that are missing.", row)
    else:
        names = listing(repr(part.name) for part in parts)
        table.note(f"The shares below this do not add up to 100%, so each is for a 0/1 column: {names}.", row)
        for part in parts:
            _add_lone(table, part)
