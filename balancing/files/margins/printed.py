"""A cell as a paper prints it: 212, 42.5%, 61.2 (9.4), 61.2 ± 9.4, 60 (52-68) or 90/212 (42.5)."""

import re
from typing import NamedTuple

from balancing.files.text.numerals import is_stored_number
from balancing.files.text.words import tidy

MARKS = "*†‡§¶‖#¹²³⁴⁵⁶⁷⁸⁹⁰ᵃᵇᶜᵈᵉᶠᵍʰ"
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+|[ '\u2019]\d{3}(?!\d))*|[.,]\d+)(?:[eE][+-]?\d+)?"
_CELL = re.compile(
    rf"[$€£]?(?P<first>{_NUMBER})(?: ?/ ?(?P<base>{_NUMBER}))? ?(?P<percent>%)? ?"
    rf"(?:(?:±|\+/?-) ?(?P<spread>{_NUMBER})%?)? ?"
    rf"(?:[(\[] ?(?:(?P<sd>(?i:sd)[ :=]*|± ?)?(?P<second>{_NUMBER}) ?(?P<second_percent>%)?"
    rf"|(?P<interval>(?:(?i:iqr|range)[ ,:]*)?{_NUMBER} ?(?:[-\u2013\u2014,;]|to) ?{_NUMBER})) ?[)\]])?"
    r"(?:(?<=[)\]]) ?[a-h])?"
)
_SIZE = re.compile(rf"\bn ?= ?({_NUMBER})", re.IGNORECASE)


class Printed(NamedTuple):
    """Numerals stay text, since only the whole table shows its decimal mark."""

    first: str
    percent: bool = False
    base: str | None = None
    spread: str | None = None
    second: str | None = None
    second_percent: bool = False
    interval: bool = False

    @property
    def plain(self) -> bool:
        return not (self.base or self.spread or self.second or self.interval)


def unmarked(cell: object) -> str:
    """Without footnote marks, and with a plain decimal point for a raised one."""
    text = re.sub(rf"[{MARKS}]|\[[a-h]\]|\^[a-h]\b", "", tidy(cell))
    return re.sub(r"(?<=\d)·(?=\d)", ".", text).strip()


def printed(cell: object) -> Printed | None:
    if is_stored_number(cell):
        return Printed(str(cell))
    found = _CELL.fullmatch(unmarked(cell)) if isinstance(cell, str) else None
    if not found:
        return None
    spread, second = (found["second"], None) if found["sd"] else (found["spread"], found["second"])
    signs = bool(found["second_percent"]), bool(found["interval"])
    return Printed(found["first"], bool(found["percent"]), found["base"], spread, second, *signs)


def is_compound(cell: object) -> bool:
    """A bare 1/2 is not one, since it may be a level."""
    figure = printed(cell)
    return figure is not None and not figure._replace(base=None).plain


def stated_size(cell: object) -> str | None:
    """The numeral in "Total (N = 212)"."""
    found = _SIZE.search(unmarked(cell))
    return found[1] if found else None


def half_unit(numeral: str) -> float:
    """The most by which rounding can have moved it."""
    return 0.5 * 10.0 ** -len(re.sub(r"^[^.,]*[.,]?", "", numeral))
