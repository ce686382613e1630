"""Rows at either end of a table that are not people: further headers, summaries and notes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from balancing.errors import InputError, listing
from balancing.files.formats.row_signs import Signs, summary_name
from balancing.files.settings import Settings
from balancing.files.text.words import key, quoted
from balancing.wording import Message, option

_TOP, _BOTTOM, _FEWEST = 3, 15, 4
_NOTE = re.compile(
    r"(notes?|sources?|footnotes?|abbreviations|quelle|anmerkung|fuente|nota|注|资料来源) ?:|[*†‡©]+ ?\w+ "
)


def only_people(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Leaves out, with a note, what is certainly not a person. Where a row only looks so, the user must say."""
    cells = _without_import_ids(cells, settings)
    if len(cells) < _FEWEST:
        return cells
    signs = Signs(cells, settings)
    _refuse_headers(signs, settings)
    return cells.iloc[: _end_of_people(signs, settings)]


def _without_import_ids(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Qualtrics puts a row of questions and a row of identifiers below the header."""
    for at in range(min(2, len(cells))):
        numbers = cells.index[: at + 1].tolist()
        marked = sum(bool(re.match(r"""\{\s*["']ImportId["']""", str(cell))) for cell in cells.iloc[at])
        if 2 * marked >= cells.shape[1] and not settings.keep_rows.intersection(numbers):
            if len(cells) == at + 1:
                raise settings.error("There is a header, but no rows of data below it.")
            settings.note(f"The further headers that Qualtrics writes were left out ({_rows(numbers).lower()}).")
            return cells.iloc[at + 1 :]
    return cells


def _refuse_headers(signs: Signs, settings: Settings) -> None:
    numbers = signs.cells.index
    top = [at for at in range(min(_TOP, len(numbers) - _TOP)) if numbers[at] not in settings.keep_rows]
    if found := list(takewhile(lambda at: _header_words(signs, at), top)):
        words = listing(map(quoted, _header_words(signs, found[0])[:3]))
        raise _doubt(numbers[found].tolist(), f"units or a second header ({words})", settings)


def _header_words(signs: Signs, at: int) -> list[object]:
    """The row's cells that no person has, if it has none that a person has: no number, and no usual label."""
    over_numbers, over_labels = [], []
    for j in signs.filled(at):
        cell = signs.cells.iat[at, j]
        if signs.numeric[j]:
            if not signs.is_word(at, j):
                return []
            over_numbers += [cell] if cell == "-" or not signs.is_gap(cell) else []
        elif j in signs.levels and not signs.is_gap(cell):
            over_labels.append(j)
    if len(over_numbers) > 1:
        return over_numbers
    if any(key(signs.cells.iat[at, j]) in signs.levels[j] or not signs.is_alone(at, j) for j in over_labels):
        return []
    words = over_numbers + [signs.cells.iat[at, j] for j in over_labels]
    return words if len(words) > 1 or any(str(word).rstrip().endswith("?") for word in words) else []


def _end_of_people(signs: Signs, settings: Settings) -> int:
    numbers, count = signs.cells.index, len(signs.cells)
    bottom = [at for at in range(max(count - _BOTTOM, _FEWEST - 1), count) if numbers[at] not in settings.keep_rows]
    notes = list(takewhile(lambda at: _is_note(signs, at), reversed(bottom)))[::-1]
    bottom = [at for at in bottom if at not in notes]
    top = [at for at in range(_TOP) if numbers[at] not in settings.keep_rows]
    named = {at: j for at in (*top, *bottom) if (j := _label(signs, at)) is not None}
    above = min((at for at in named if at in bottom and all(k in named for k in bottom if k > at)), default=count)
    found = [at for at, j in named.items() if _is_summary(signs, at, j, min(at, above))]
    if found:
        at, label = found[0], signs.cells.iat[found[0], named[found[0]]]
        sign = f"row {numbers[at]} is called {quoted(label)}"
    elif start := _unnamed_start(signs, bottom):
        found = [at for at in bottom if at >= start[0]]
        sign = f"row {numbers[start[1]]} holds the sums or the means of those above"
    if not found and not notes:
        return count
    if found:
        # Beside a summary, a name such as SD is no longer in doubt, and a lone cell below it is a note.
        last = max(found)
        found += [at for at in named if at >= above and last >= above and signs.is_alone(at, named[at])]
        notes += [at for at in bottom if at > last >= bottom[0] and _are_lone(signs, range(at, count))]
        found += _subtotals(signs, {named[at] for at in found if at in named}, settings)
    found = sorted(set(found))
    stray = sorted({*found, *notes})
    plain_notes = not notes or _NOTE.match(key(signs.row(min(notes))[signs.filled(min(notes))[0]]))
    is_total = len(found) == 1 and found[0] in named and summary_name(signs.row(found[0])[named[found[0]]]) == "total"
    if stray == list(range(stray[0], count)):
        if is_total and signs.sums(found[0], stray[0]):
            settings.note(f"Row {numbers[found[0]]} holds the totals of the rows above it, and was left out.")
        elif found or not plain_notes:
            raise _doubt(numbers[stray].tolist(), f"a summary: {sign}" if found else "a note", settings)
        if notes := sorted(set(notes) - set(found)):
            settings.note(f"The text below the table was left out ({_rows(numbers[notes].tolist()).lower()}).")
        return stray[0]
    raise _doubt(numbers[stray].tolist(), f"a summary: {sign}" if found else "a note", settings)


def _label(signs: Signs, at: int) -> int | None:
    """The column in which the row is called by a summary's name. Only numbers and gaps may come before it."""
    row = signs.row(at)
    j = next((j for j in signs.filled(at) if signs.is_word(at, j) and not signs.is_gap(row[j])), None)
    return j if j is not None and summary_name(row[j]) else None


def _is_summary(signs: Signs, at: int, j: int, above: int) -> bool:
    is_plain = summary_name(signs.cells.iat[at, j]) != "ambiguous"
    is_first = j == signs.filled(at)[0]
    if signs.numeric[j]:  # elsewhere in a row, it is a stray word that its column will report
        return is_first or is_plain
    if not signs.is_alone(at, j):
        return _is_subtotal(signs, at, j)
    if is_plain and is_first and (at >= _TOP or summary_name(signs.cells.iat[at, j]) == "total"):
        return True
    return signs.is_unlike(at, j) or signs.is_named_well(at, above) or bool(is_plain and signs.sums(at, above))


def _is_subtotal(signs: Signs, at: int, j: int) -> bool:
    """A name that several rows share may be an answer, such as Average. Then none of those rows is unusual."""
    label = signs.cells.iat[at, j]
    if key(label).startswith("sub") and summary_name(label) == "total":
        return True
    same = np.flatnonzero((signs.cells[j] == label).to_numpy(dtype=bool))
    return summary_name(label) != "ambiguous" and all(signs.is_unlike(each, j) for each in same[:_BOTTOM])


def _subtotals(signs: Signs, columns: set[int], settings: Settings) -> list[int]:
    """A table that ends in a summary may have one below each group."""
    found: list[int] = []
    for j in columns:
        column = signs.cells[j]
        suspects = column.astype(str).str.contains("total|sum|mean|average|gesamt", case=False).to_numpy(dtype=bool)
        for label in filter(summary_name, column[suspects].unique()[:200]):
            same = np.flatnonzero((column == label).to_numpy(dtype=bool)).tolist()
            if _is_summary(signs, same[0], j, same[0]):
                found += [at for at in same if column.index[at] not in settings.keep_rows]
    return found


def _unnamed_start(signs: Signs, bottom: Sequence[int]) -> tuple[int, int] | None:
    """Where the summaries start, and the row that shows it. A count or a deviation may come before the mean."""
    pairs = ((at - before, at) for before in range(3) for at in bottom[-8:] if at - before in bottom)
    return next(((start, at) for start, at in pairs if signs.is_unnamed_summary(at, start)), None)


def _are_lone(signs: Signs, rows: Sequence[int]) -> bool:
    return signs.cells.shape[1] > 1 and all(len(signs.filled(at)) == 1 for at in rows)


def _is_note(signs: Signs, at: int) -> bool:
    """One cell of prose. A person of whom only a name or an identifier is known has one cell too."""
    filled = signs.filled(at)
    if len(filled) != 1 or not signs.is_word(at, j := filled[0]):
        return False
    text = key(signs.cells.iat[at, j])
    if _NOTE.match(text):
        return signs.is_alone(at, j)
    if not _are_lone(signs, [at]) or j > 1 or signs.is_gap(text):
        return False
    longest = max(len(str(cell).split()) for cell in signs.cells[j].iloc[: min(at, len(signs.cells) // 2, 200)])
    return bool(signs.numeric[j] and not summary_name(text)) or (
        len(text.split()) > longest + 1 and signs.is_alone(at, j)
    )


def _runs(numbers: Sequence[int]) -> list[str]:
    """As in 2-3 and 9."""
    starts = [each for each in numbers if each - 1 not in numbers]
    ends = [each for each in numbers if each + 1 not in numbers]
    return [str(start) if start == end else f"{start}-{end}" for start, end in zip(starts, ends, strict=True)]


def _rows(numbers: Sequence[int]) -> str:
    return f"Row {numbers[0]}" if len(numbers) == 1 else f"Rows {listing(_runs(numbers))}"


def _doubt(numbers: list[int], what: str, settings: Settings) -> InputError:
    def advice(name: str) -> str:
        earlier = replace(settings, **{name: getattr(settings, name) | set(numbers)})
        flag = Message(option(settings.prefix + name, tuple(_runs(numbers)))).in_command()
        return option(settings.prefix + name, numbers, python=Message(earlier.with_row(name, numbers[0])), command=flag)

    looks, them = ("looks", "it") if len(numbers) == 1 else ("look", "them")
    return settings.error(
        f"{_rows(numbers)} {looks} like {what}. "
        f"Leave {them} out with {advice('skip_rows')}, or read {them} as data with {advice('keep_rows')}."
    )
