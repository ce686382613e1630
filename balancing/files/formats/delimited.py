"""CSV and its kin: text to rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from balancing.errors import InputError
from balancing.files.formats import layout
from balancing.files.formats.long_delimited import read_long
from balancing.files.raw_table import RawTable
from balancing.files.settings import Settings
from balancing.files.text.blocks import Irregular, row_end
from balancing.files.text.decoding import as_utf8, decode
from balancing.files.text.quoting import holds_rows, unpadded
from balancing.files.text.words import key, matches

_SEPARATORS = (",", ";", "\t", "|", " ")
_DECLARED = re.compile(r'\A"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_END = "\uffff"  # not a character, so no file holds it
_PROBE = 1_000_000
_IDENTIFIER = re.compile(r"(.*[ _.])?(id|no|nr|number|name|key|code)|subject|patient|person|participant|case|row|index")
# From this size on, Arrow parses all but the first rows, which are enough to show the separator and the decimal mark.
LONG_BYTES, FIRST_BYTES, FIRST_LINES = 2_000_000, 250_000, 2_200


def read_delimited(content: bytes, settings: Settings, wanted: Sequence[str]) -> RawTable:
    settings.refuse("a text file", "sheet")
    if len(content) >= LONG_BYTES:
        earlier_notes = len(settings.notes)
        with suppress(Irregular, InputError):
            return _read_long(content, settings, wanted)
        del settings.notes[earlier_notes:]
    text, encoding = decode(content, settings, wanted)
    rows, separator = _rows(text, settings, wanted)
    header, cells, whole = layout.table(rows, settings, wanted, "str")
    return RawTable(settings, header, cells, whole=whole, separator=separator, encoding=encoding)


def _read_long(content: bytes, settings: Settings, wanted: Sequence[str]) -> RawTable:
    content, encoding = as_utf8(content, settings, wanted)
    least = 0
    for _ in range(FIRST_LINES):
        least = content.find(b"\n", least) + 1 or len(content)
    start = row_end(content, 0, max(least, FIRST_BYTES))
    if start == len(content):
        raise Irregular
    rows, separator = _rows(content[:start].removeprefix(codecs.BOM_UTF8).decode(), settings, wanted)
    if not separator.isascii():
        raise Irregular
    return replace(read_long(content, start, list(rows), separator, settings, wanted), encoding=encoding)


def _rows(text: str, settings: Settings, wanted: Sequence[str]) -> tuple[Iterator[layout.Row], str]:
    """The rows, and the separator."""
    if kind := re.match(r'\s*(?:(<[!?]|<html|<table)|(%PDF)|[{\[]\s*["{\[])', text[:200], re.IGNORECASE):
        name = "HTML or XML" if kind[1] else "a PDF" if kind[2] else "JSON"
        raise settings.error(f"This is {name}, not a table. Save the table as CSV or as an Excel workbook.")
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 2, 2**31 - 1)))
    separator = settings.separator or (declared[1] if declared else _separator(text[:_PROBE], wanted))
    return _with_row_names(_checked_rows(text, separator, settings), text[:_PROBE], separator, settings), separator


def _records(text: str, separator: str) -> Iterator[list[str]]:
    lines = chain(io.StringIO(unpadded(text, separator), newline=""), [_END])
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator == " ")


def _separator(text: str, wanted: Sequence[str]) -> str:
    """The one under which a header holds most of the wanted names, and then most rows are as long as it."""

    def merit(separator: str) -> tuple[int, float, float, int]:
        head = list(islice(layout.filled(enumerate(_records(text, separator), start=1)), layout.HEAD))[:-1]
        if not head:
            return 0, False, 0, 0
        place = layout.header_place(head, wanted)
        header, below = head[place][1], [row for _, row in head[place:]]
        found = matches(header, wanted)
        # With no names to go by, decimal commas would cut as evenly, but only by passing over the true header.
        even = sum(len(row) == len(header) for row in below) / len(below if wanted else head)
        if separator != " " or found > 1:
            return found, len(header) > 1, even, len(header)
        # Labels hold spaces too. Without names, it takes rows of one length with several numbers in them.
        rows = [row for _, row in head[place + 1 :]]
        plain = len(wanted) < 2 and len(header) > 1 and len(set(map(len, rows))) == 1
        return (found, 0.5, even, len(header)) if plain and max(map(_bare_numbers, rows)) > 1 else (-1, 0, 0, 0)

    return max(_SEPARATORS, key=merit)


def _bare_numbers(row: Sequence[str]) -> int:
    return sum(bool(re.fullmatch("-?[0-9]+([.,][0-9]+)?", cell)) for cell in row)


def _checked_rows(text: str, separator: str, settings: Settings) -> Iterator[layout.Row]:
    """A quote that is never closed, or closed by chance much later, would swallow whole rows."""
    records, lines = _records(text, separator), 0
    for number, row in enumerate(records, start=1):
        if row == [_END]:
            return
        spanned, lines = records.line_num - lines, records.line_num  # type: ignore[attr-defined]
        if spanned > 1 and row[-1].endswith(_END):
            raise settings.error(
                f'A quote (") in row {number} is never closed. The file is cut short, or it is a stray.'
            )
        swallows = spanned > 1 and len(row) > 2 and any(holds_rows(cell, separator, len(row)) for cell in row)
        if swallows and number not in settings.keep_rows:
            raise settings.error(
                f'A quote (") in row {number} joins {spanned} lines that look like rows of their own. '
                f"Remove it, or if they are one cell pass {settings.with_row('keep_rows', number)}."
            )
        yield number, row


def _with_row_names(rows: Iterator[layout.Row], text: str, separator: str, settings: Settings) -> Iterator[layout.Row]:
    """R's write.table starts each row with a name, for which the header has no cell."""
    head = list(islice(rows, layout.HEAD))
    body = [row for _, row in head[1:] if row]
    longer = body and all(len(row) == len(head[0][1]) + 1 for row in body) and any(row[-1] for row in body)
    if longer and head[0][1] and len({row[0] for row in body}) == len(body):
        if re.match(r'".*"\r?\n"', text):
            head[0] = 1, ["", *head[0][1]]
        elif _are_row_names(head[0][1], body, separator):
            settings.note(
                "Each row has one cell more than the header, so its first was taken as a row name, as R writes them. "
                "If it is the last column that lacks a name, add that to the file."
            )
            head[0] = 1, ["", *head[0][1]]
    return chain(head, rows)


def _are_row_names(header: list[str], body: list[list[str]], separator: str) -> bool:
    """Without quotes, the extra cell could as well be a last column with no name, or half of a decimal number."""
    names = [row[0] for row in body]
    if len(header) < 2 or len(body) < 3 or any(re.fullmatch(r"\s*|-?[0-9]*[.,][0-9]{2,}", name) for name in names):
        return False
    if _IDENTIFIER.fullmatch(key(header[0])) and len({row[1] for row in body}) < len(body):
        # The name fits the first cells and not the second, unless those repeat as a panel's do.
        return [row[1] for row in body] == sorted((row[1] for row in body), key=lambda cell: (len(cell), cell))
    return separator != "," or names == [str(number) for number in range(1, len(body) + 1)]
