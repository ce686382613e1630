"""Excel: a workbook to rows."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from balancing.errors import listing, unknown
from balancing.files.formats import layout
from balancing.files.raw_table import RawTable
from balancing.files.settings import Settings
from balancing.files.text.words import key, matches


@dataclass(frozen=True)
class _Sheet:
    name: str
    visible: bool
    rows: Callable[[], Iterator[list[Any]]]


def read_workbook(content: bytes, settings: Settings, wanted: Sequence[str]) -> RawTable:
    settings.refuse("a workbook", "separator", "encoding")
    sheets = _modern_sheets(content) if content.startswith(b"PK") else _old_sheets(content)
    sheet = _chosen(sheets, settings, wanted)
    if len(sheets) > 1 and settings.sheet is None:
        settings.note(f"The sheet {sheet.name!r} was read.")
    rows = list(layout.filled(enumerate(sheet.rows(), start=1)))
    width = max((len(row) for _, row in rows), default=0)
    padded = ((number, row + [None] * (width - len(row))) for number, row in rows)
    header, cells, _ = layout.table(padded, settings, wanted, "object")
    return RawTable(settings, header, cells, whole=False)


def _chosen(sheets: list[_Sheet], settings: Settings, wanted: Sequence[str]) -> _Sheet:
    if settings.sheet is not None:
        named = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
        named |= {key(sheet.name): sheet for sheet in sheets}
        if key(settings.sheet) not in named:
            raise settings.error(str(unknown("sheet", settings.sheet, [sheet.name for sheet in sheets])))
        return named[key(settings.sheet)]

    def merit(sheet: _Sheet) -> tuple[int, bool, bool]:
        head = [row for _, row in islice(layout.filled(enumerate(sheet.rows())), layout.HEAD)]
        found = max((matches(row, wanted) for row in head[:-1]), default=0)
        return found, sum(layout.width(row) > 1 for row in head) > 1, sheet.visible

    merits = [merit(sheet) for sheet in sheets]
    best = [sheet for sheet, each in zip(sheets, merits, strict=True) if each == max(merits)]
    if len(best) > 1 and any(max(merits)[:2]):
        raise settings.error(
            f"The sheets {listing(repr(sheet.name) for sheet in best)} could each be the data. "
            f"Choose one, as in {settings.option('sheet', best[0].name)}."
        )
    return best[0]


def _modern_sheets(content: bytes) -> list[_Sheet]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [
        _Sheet(sheet.title, sheet.sheet_state == "visible", partial(_modern_rows, sheet, content))
        for sheet in book.worksheets
    ]


def _modern_rows(sheet: Any, content: bytes) -> Iterator[list[Any]]:
    """A formula that was saved without its result is given as its text, so that it cannot pass for a gap."""
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # some programs state them wrongly
    formulas, reached = _formula_rows(sheet.title, content), 0
    with closing(formulas):
        for number, row in enumerate(sheet.iter_rows(), start=1):
            values = [_shown(cell) for cell in row]
            gaps = [j for j, c in enumerate(row) if c is not EMPTY_CELL and c.value is None and c.data_type == "n"]
            if gaps:
                written, reached = next(islice(formulas, number - reached - 1, None)), number
                for j in gaps:
                    values[j] = getattr(written[j], "text", written[j])
            while values and values[-1] is None:
                values.pop()
            yield values


def _formula_rows(title: str, content: bytes) -> Any:
    from openpyxl import load_workbook

    sheet = load_workbook(io.BytesIO(content), read_only=True)[title]
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _shown(cell: Any) -> Any:
    """The number 7 under the format 000 is the identifier 007."""
    if type(cell.value) is int and cell.value >= 0 and set(cell.number_format or "") == {"0"}:
        padded = str(cell.value).zfill(len(cell.number_format))
        return cell.value if padded == str(cell.value) else padded
    return cell.value


def _old_sheets(content: bytes) -> list[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_TEXT: str,
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield [convert[cell.ctype](cell.value) if cell.ctype in convert else None for cell in row]

    return [_Sheet(sheet.name, not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()]
