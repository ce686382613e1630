"""When two pieces of text mean the same."""

import re
import shlex
import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\xad\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\ufeff"))
# Not NFKC, which would read the footnote in "12¹" as a digit
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TIDY = _INVISIBLE | _FULL_WIDTH | {ord("\N{MINUS SIGN}"): "-"}
# A tab or a line break as a workbook stores it, which many programs copy into what they export
ESCAPED_SPACE = "_x000[9ADad]_"

MISSING = frozenset(
    {"", ".", "?", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "n.a", "<na>", "nan", "-nan", "nat"}
    | {"null", "(null)", "\\n", "missing", "#n/a", "#na", "#null!", "..", "..."}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # Stata's and SAS's codes
)
# Among labels these are answers, as in "insurance: none".
MISSING_AMONG_NUMBERS = MISSING | {"none", "nil"}
SPREADSHEET_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#spill!", "#calc!", "#error!"})

_TRUE = ("1", "1.0", "yes", "true", "wahr", "vrai", "verdadero", "ja", "oui")
_FALSE = ("0", "0.0", "no", "false", "falsch", "faux", "falso", "nein", "non")
_WORDS = dict.fromkeys(_TRUE, 1) | dict.fromkeys(_FALSE, 0)
# The letters go in pairs, since "f" beside "n" may well be two labels.
TRUTHS = (_WORDS | {"y": 1, "n": 0}, _WORDS | {"t": 1, "f": 0})


def tidy(text: object) -> str:
    """Without stray spaces and invisible characters, and in one Unicode form."""
    plain = unicodedata.normalize("NFC", str(text)).translate(_TIDY)
    return " ".join((re.sub(ESCAPED_SPACE, " ", plain) if "_x000" in plain else plain).split())


def key(text: object) -> str:
    """The same for names or labels that differ only in that, in letter case, or by a final full stop."""
    folded = tidy(text).casefold()
    return folded.rstrip(".") or folded


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def matches(row: Iterable[object], wanted: Iterable[str]) -> int:
    """How many of the wanted names are in the row."""
    return len({key(cell) for cell in row if not is_blank(cell)} & set(map(key, wanted)))


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def typed(argument: object) -> str:
    """As it would be typed in a shell."""
    return shlex.quote(str(argument)[:60])
