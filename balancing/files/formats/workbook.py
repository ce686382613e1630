"""A workbook to a table: which sheet it is on, and which of its columns cannot be trusted."""

from collections.abc import Sequence
from itertools import islice

import pandas as pd

from balancing.errors import listing, unknown
from balancing.files.formats import layout
from balancing.files.formats.sheets.merged import Covered, unmerge
from balancing.files.formats.sheets.ods import ods_sheets
from balancing.files.formats.sheets.package import Package
from balancing.files.formats.sheets.sheet import RareError, Sheet, Unsaved
from balancing.files.formats.sheets.xls import xls_sheets
from balancing.files.formats.sheets.xlsb import xlsb_sheets
from balancing.files.formats.sheets.xlsx import xlsx_sheets
from balancing.files.raw_table import RawTable
from balancing.files.settings import Settings
from balancing.files.text.words import key, matches, quoted, typed


def read_workbook(content: bytes, settings: Settings, wanted: Sequence[str]) -> RawTable:
    sheets = _sheets(content, settings)
    settings.refuse("a workbook", "separator", "encoding")
    if not sheets:
        raise settings.error("The workbook has no sheet of cells.")
    sheet = _chosen(sheets, settings, wanted)
    grid = sheet.read(None)
    if len(sheets) > 1 and settings.sheet is None:
        settings.note(f"The sheet {sheet.name!r} was read.")
    placed = unmerge(grid, settings, wanted)
    width = max(map(len, grid.rows.values()), default=0)
    padded = ((number, row + [None] * (width - len(row))) for number, row in sorted(grid.rows.items()))
    header, cells, _ = layout.table(padded, placed, wanted, "object")
    faults = {j: fault for j, name in enumerate(header) if (fault := _fault(name, cells[j], settings))}
    return RawTable(settings, header, cells, whole=False, faults=faults)


def _sheets(content: bytes, settings: Settings) -> list[Sheet]:
    locked = "This workbook is protected by a password. Save a copy without one."
    if not content.startswith(b"PK"):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise settings.error(locked)
        return xls_sheets(content)
    package = Package(content)
    if package.main.lower().startswith("xl/") or "workbook" in package.main.lower():
        return xlsb_sheets(content, package) if package.main.lower().endswith(".bin") else xlsx_sheets(package)
    if "mimetype" in package and b"opendocument.spreadsheet" in package.open("mimetype").read():
        if "META-INF/manifest.xml" in package and b"encryption-data" in package.open("META-INF/manifest.xml").read():
            raise settings.error(locked)
        return ods_sheets(package)
    raise settings.error("This is an archive or a kind of document that is not read. Save the table as .xlsx or CSV.")


def _chosen(sheets: list[Sheet], settings: Settings, wanted: Sequence[str]) -> Sheet:
    if settings.sheet is not None:
        named = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
        named |= {key(sheet.name): sheet for sheet in sheets}
        if key(settings.sheet) not in named:
            raise settings.error(str(unknown("sheet", settings.sheet, [sheet.name for sheet in sheets])))
        return named[key(settings.sheet)]
    if len(sheets) == 1:
        return sheets[0]

    def merit(sheet: Sheet) -> tuple[int, bool, bool]:
        head = [row for _, row in islice(layout.filled(sheet.read(layout.HEAD).rows.items()), layout.HEAD)]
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


def _fault(name: str, cells: pd.Series, settings: Settings) -> str | None:
    """Why the column cannot be used, if one of its cells would pass for a label or a gap and is neither."""
    if not {Unsaved, RareError, Covered} & set(map(type, cells.to_numpy())):
        return None
    for number, cell in cells.items():
        where = f"Row {number} of {name!r}"
        if isinstance(cell, Unsaved):
            return (
                f"{where} holds {quoted(cell)}, a formula without its result. "
                "Open the file in Excel or LibreOffice, recalculate it and save it."
            )
        if isinstance(cell, RareError) and key(cell) not in map(key, settings.na):
            as_missing = settings.with_words("na", str(cell), command=f"--na={typed(cell)}")
            return (
                f"{where} holds {quoted(cell)}, which is a spreadsheet's error. "
                f"Correct it, or pass {as_missing} to count it as missing."
            )
        if isinstance(cell, Covered) and number not in settings.keep_rows:
            return (
                f"{where} is merged with the cell to its left. Unmerge them, leave the row out with "
                f"{settings.with_row('skip_rows', number)}, or count the cell as missing with "
                f"{settings.with_row('keep_rows', number)}."
            )
    return None
