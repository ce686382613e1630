"""The input's rows with a column of weights, in the format that the output's name asks for."""

import datetime
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from balancing.errors import InputError
from balancing.files.raw_table import RawTable
from balancing.files.text import numerals
from balancing.files.text.words import MISSING
from balancing.files.text_writer import as_text, write_text
from balancing.wording import argument

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT, _EXCEL_DIGITS = 1_048_575, 16_384, 32_767, 10**15
_OTHER_FORMAT = f"Give {argument('output')} a name that ends in .csv or .parquet."
# Digits that are a name rather than an amount: 007, 12E3, +4420, or more than a float can hold
_CODE = "0[0-9].*|[0-9]+[eE][0-9]+|[+].*|-?[0-9]{16,}|.*[^-+0-9.,eE ].*"


def write_table(raw: RawTable, path: Path, name: str, weights: pd.Series) -> None:
    """The weights come last, and replace any column of that name."""
    replaced = raw.places(name)
    kept = [place for place in range(len(raw.header)) if place not in replaced]
    WRITERS[path.suffix.lower()](raw, path, kept, name, weights)


def _write_workbook(raw: RawTable, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(weights) > _EXCEL_ROWS or len(kept) >= _EXCEL_COLUMNS:
        raise InputError(f"The data do not fit in an Excel sheet. {_OTHER_FORMAT}")
    columns = [raw.cells[j] if raw.separator is None else _as_stored(raw, j) for j in kept]
    rows = [
        [*(raw.header[j] for j in kept), name],
        *zip(*(each.astype(object) for each in [*columns, weights]), strict=True),
    ]
    values = [[_excel_value(cell) for cell in row] for row in rows]
    book = Workbook(write_only=True)
    sheet = book.create_sheet("weights")

    def text_cell(value: str) -> Any:
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # never a formula or an error, whatever it starts with
        return cell

    for row in values:
        sheet.append([text_cell(value) if isinstance(value, str) else value for value in row])
    book.save(path)


def _excel_value(cell: Any) -> Any:
    if pd.api.types.is_scalar(cell) and (pd.isna(cell) or cell == ""):
        return None
    if isinstance(cell, bool) or (isinstance(cell, float) and math.isfinite(cell)):
        return cell
    if numerals.is_stored_number(cell) and abs(cell) < _EXCEL_DIGITS:
        return cell
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) and not getattr(cell, "tzinfo", None):
        return cell
    if len(str(cell)) > _EXCEL_TEXT:
        raise InputError(f"A cell is longer than Excel allows. {_OTHER_FORMAT}")
    # The format's own spelling of characters that XML cannot hold
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", lambda found: f"_x{ord(found[0]):04X}_", str(cell))


def _write_parquet(raw: RawTable, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    if isinstance(raw.native, pa.Table):
        table = raw.native.select(kept)
    else:
        table = pa.Table.from_pandas(_stored_frame(raw, kept), preserve_index=False)
    parquet.write_table(table.append_column(name, pa.array(weights.to_numpy(), from_pandas=True)), path)


def _write_statistical(raw: RawTable, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    """Stata or SPSS. From a file of the same kind, labels, formats and missing codes are kept."""
    import pyreadstat

    extension, frame = path.suffix.lower()[1:], _stored_frame(raw, kept)
    options: dict[str, Any] = {}
    if isinstance(raw.native, tuple) and raw.native[0] == extension:
        meta = raw.native[1]
        described = {"column_labels": meta.column_names_to_labels, "variable_value_labels": meta.variable_value_labels}
        described["variable_format"] = {k: v for k, v in meta.original_variable_types.items() if v}
        if extension == "sav":
            described |= {"missing_ranges": meta.missing_ranges, "variable_measure": meta.variable_measure}
        else:
            described["missing_user_values"] = meta.missing_user_values
        options = {option: {k: v for k, v in each.items() if k in frame} for option, each in described.items()}
        for column, letters in options.get("missing_user_values", {}).items():
            frame[column] = raw.cells[raw.place(column)].replace({f".{each}": each for each in letters})
    for column in frame.columns:
        frame[column] = _for_readstat(frame[column])
    frame[name] = weights
    try:
        getattr(pyreadstat, f"write_{extension}")(frame, path, **options)
    except (pyreadstat.PyreadstatError, pyreadstat.ReadstatError) as error:
        raise InputError(
            f"These data cannot be saved as .{extension}: {error}. Use .csv, .xlsx or .parquet."
        ) from error


def _stored_frame(raw: RawTable, kept: list[int]) -> pd.DataFrame:
    names = [raw.header[j] or f"column_{j + 1}" for j in kept]
    for repeated in (name for name in names if names.count(name) > 1):
        raise InputError(f"Several columns are named {repeated!r}, which only a .csv or .xlsx output can hold.")
    return pd.DataFrame({name: _as_stored(raw, j) for name, j in zip(names, kept, strict=True)})


def _as_stored(raw: RawTable, place: int) -> pd.Series:
    """A column of one type: numbers if no cell loses by that, and otherwise text."""
    cells = raw.cells[place]
    kind = pd.api.types.infer_dtype(cells.dropna())
    if raw.separator is None and not kind.startswith("mixed"):
        return cells.convert_dtypes() if cells.dtype == object else cells
    text = as_text(cells).set_axis(cells.index)
    tidy = numerals.texts(text)
    present = ~tidy.str.lower().isin(list(MISSING))
    found = numerals.both_ways(cells.where(present))
    mark = raw.decimal or ("." if raw.separator == "," or found["."].equals(found[","]) else None)
    values = found[mark or "."]
    exact = values[present].notna().all() and not tidy[present].str.fullmatch(_CODE).any()
    # Codes such as 1.1 and 1.10 are different labels for one number.
    if (
        mark
        and exact
        and present.any()
        and values.nunique() == tidy[present].str.replace("[.,]0$", "", regex=True).nunique()
    ):
        return values.astype("Int64") if (values[present] % 1 == 0).all() and values.abs().max() < 1e15 else values
    return text.mask(text == "")


def _for_readstat(column: pd.Series) -> pd.Series:
    """In NumPy's types. Stata and SPSS hold large numbers as floats, so long identifiers become text."""
    if pd.api.types.is_datetime64_any_dtype(column) and pd.api.types.infer_dtype(column) != "date" and not column.dt.tz:
        return column.astype("datetime64[us]")
    if column.dtype.kind in "iub" and not column.hasnans and (column.astype(float).abs() < 1e9).all():
        return column.astype("int32")
    if column.dtype.kind in "iu" and (column.astype(float).abs() >= 1e15).any():
        return as_text(column).set_axis(column.index)
    if column.dtype.kind in "iufb":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index)
    return column.astype(object).where(column.notna(), None)


WRITERS: dict[str, Callable[[RawTable, Path, list[int], str, pd.Series], None]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), write_text),
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
    **dict.fromkeys((".dta", ".sav"), _write_statistical),
}
