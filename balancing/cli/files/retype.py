"""Carrying cells from one format to another without loss."""

import datetime

import numpy as np
import pandas as pd

from balancing.cli.files import numerals
from balancing.cli.files.source import Source
from balancing.cli.files.spelling import MISSING

# Digits that are a name rather than an amount: 007, 12E3, +4420, or more than a float can hold
_CODE = "0[0-9].*|[0-9]+[eE][0-9]+|[+].*|-?[0-9]{16,}|.*[^-+0-9.,eE ].*"


def as_text(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.fillna("")
    return pd.Series([_written(cell) for cell in cells.astype(object)], dtype="str")


def as_stored(source: Source, place: int) -> pd.Series:
    """A column of one type: numbers if no cell loses by that, and otherwise text."""
    cells = source.cells[place]
    kind = pd.api.types.infer_dtype(cells.dropna())
    if source.separator is None and not kind.startswith("mixed"):
        return cells.convert_dtypes() if cells.dtype == object else cells
    text = as_text(cells).set_axis(cells.index)
    tidy = numerals.texts(text)
    present = ~tidy.str.lower().isin(list(MISSING))
    found = numerals.both_ways(cells.where(present))
    mark = source.decimal or ("." if source.separator == "," or found["."].equals(found[","]) else None)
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


def for_readstat(column: pd.Series) -> pd.Series:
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


def _written(cell: object) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() and not cell.tzinfo:
        return cell.date().isoformat()
    return str(cell)
