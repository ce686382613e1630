"""The input's rows with their weights, as delimited text."""

import csv
import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd

from balancing.errors import counted
from balancing.files.raw_table import RawTable
from balancing.files.text import numerals

_MAY_BE_FORMULA = r"\s*[=+@-]"


def write_text(raw: RawTable, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    """With the input's separator, decimal mark and code page, so that what read the one reads the other."""
    own, suffix = raw.separator, path.suffix.lower()
    separator = "\t" if suffix == ".tsv" else own if own in (",", ";", "|") else "," if suffix == ".csv" else "\t"
    mark = (raw.decimal or ("," if own == ";" else ".")) if own else "."
    columns = [pd.concat([pd.Series([raw.header[j]], dtype="str"), as_text(raw.cells[j])]) for j in kept]
    numbers = ["" if math.isnan(weight) else repr(weight).replace(".", mark) for weight in weights.tolist()]
    columns.append(pd.Series([name, *numbers], dtype="str"))
    live = [_are_formulas(column) for column in columns]
    if count := sum(int(each.sum()) for each in live):
        raw.settings.note(f"An apostrophe was put before {counted(count, 'cell')} that a spreadsheet would run.")
        columns = [column.where(~each, "'" + column) for column, each in zip(columns, live, strict=True)]
    encoding = raw.encoding or "utf-8"
    if encoding.startswith(("utf-16", "utf-32")) or name.encode(encoding, "ignore").decode(encoding) != name:
        encoding = "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(zip(*(column.to_numpy() for column in columns), strict=True))


def _are_formulas(column: pd.Series) -> np.ndarray:
    """What starts like a formula, and is neither a number nor bare signs."""
    live = np.array(column.str.match(_MAY_BE_FORMULA) & ~column.str.fullmatch("-[0-9]+(?:[.,][0-9]+)?"))
    if live.any():
        suspects = column[live].reset_index(drop=True)
        amounts = suspects.str.replace("[$€£¥₹₩%]", "", regex=True)
        live[live] = (numerals.either_way(amounts).isna() & ~suspects.str.fullmatch(r"\s*[+-]+\s*")).to_numpy()
    return live


def as_text(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.fillna("")
    return pd.Series([_written(cell) for cell in cells.astype(object)], dtype="str")


def _written(cell: object) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() and not cell.tzinfo:
        return cell.date().isoformat()
    return str(cell)
