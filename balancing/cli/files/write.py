"""The input's rows with a column of weights, in the format that the output's name asks for."""

import csv
import datetime
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from balancing.cli.files import numerals, retype
from balancing.cli.files.source import Source
from balancing.errors import InputError, counted

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT, _EXCEL_DIGITS = 1_048_575, 16_384, 32_767, 10**15
_MAY_BE_FORMULA = r"\s*[=+@-]"


def write_table(source: Source, path: Path, name: str, weights: pd.Series) -> None:
    """The weights come last, and replace any column of that name."""
    replaced = source.places(name)
    kept = [place for place in range(len(source.header)) if place not in replaced]
    WRITERS[path.suffix.lower()](source, path, kept, name, weights)


def _write_text(source: Source, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    """With the input's separator, decimal mark and code page, so that what read the one reads the other."""
    own, suffix = source.separator, path.suffix.lower()
    separator = "\t" if suffix == ".tsv" else own if own in (",", ";", "|") else "," if suffix == ".csv" else "\t"
    mark = (source.decimal or ("," if own == ";" else ".")) if own else "."
    columns = [pd.concat([pd.Series([source.header[j]], dtype="str"), retype.as_text(source.cells[j])]) for j in kept]
    numbers = ["" if math.isnan(weight) else repr(weight).replace(".", mark) for weight in weights.tolist()]
    columns.append(pd.Series([name, *numbers], dtype="str"))
    live = [_are_formulas(column) for column in columns]
    if count := sum(int(each.sum()) for each in live):
        source.reading.note(f"An apostrophe was put before {counted(count, 'cell')} that a spreadsheet would run.")
        columns = [column.where(~each, "'" + column) for column, each in zip(columns, live, strict=True)]
    encoding = source.encoding or "utf-8"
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


def _write_workbook(source: Source, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(weights) > _EXCEL_ROWS or len(kept) >= _EXCEL_COLUMNS:
        raise InputError("The data do not fit in an Excel sheet. Give --output a name that ends in .csv or .parquet.")
    columns = [source.cells[j] if source.separator is None else retype.as_stored(source, j) for j in kept]
    rows = [
        [*(source.header[j] for j in kept), name],
        *zip(*(each.astype(object) for each in [*columns, weights]), strict=True),
    ]
    values = [[_excel_value(cell) for cell in row] for row in rows]
    book = Workbook(write_only=True)
    sheet = book.create_sheet("weights")

    def as_text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # never a formula or an error, whatever it starts with
        return cell

    for row in values:
        sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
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
        raise InputError("A cell is longer than Excel allows. Give --output a name that ends in .csv or .parquet.")
    # The format's own spelling of characters that XML cannot hold
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", lambda found: f"_x{ord(found[0]):04X}_", str(cell))


def _write_parquet(source: Source, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    if isinstance(source.native, pa.Table):
        table = source.native.select(kept)
    else:
        table = pa.Table.from_pandas(_stored_frame(source, kept), preserve_index=False)
    parquet.write_table(table.append_column(name, pa.array(weights.to_numpy(), from_pandas=True)), path)


def _write_statistical(source: Source, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    """Stata or SPSS. From a file of the same kind, labels, formats and missing codes are kept."""
    import pyreadstat

    extension, frame = path.suffix.lower()[1:], _stored_frame(source, kept)
    options: dict[str, Any] = {}
    if isinstance(source.native, tuple) and source.native[0] == extension:
        meta = source.native[1]
        described = {"column_labels": meta.column_names_to_labels, "variable_value_labels": meta.variable_value_labels}
        described["variable_format"] = {k: v for k, v in meta.original_variable_types.items() if v}
        if extension == "sav":
            described |= {"missing_ranges": meta.missing_ranges, "variable_measure": meta.variable_measure}
        else:
            described["missing_user_values"] = meta.missing_user_values
        options = {option: {k: v for k, v in each.items() if k in frame} for option, each in described.items()}
        for column, letters in options.get("missing_user_values", {}).items():
            frame[column] = source.cells[source.place(column)].replace({f".{each}": each for each in letters})
    for column in frame.columns:
        frame[column] = retype.for_readstat(frame[column])
    frame[name] = weights
    try:
        getattr(pyreadstat, f"write_{extension}")(frame, path, **options)
    except (pyreadstat.PyreadstatError, pyreadstat.ReadstatError) as error:
        raise InputError(
            f"These data cannot be saved as .{extension}: {error}. Use .csv, .xlsx or .parquet."
        ) from error


def _stored_frame(source: Source, kept: list[int]) -> pd.DataFrame:
    names = [source.header[j] or f"column_{j + 1}" for j in kept]
    for repeated in (name for name in names if names.count(name) > 1):
        raise InputError(f"Several columns are named {repeated!r}, which only a .csv or .xlsx output can hold.")
    return pd.DataFrame({name: retype.as_stored(source, j) for name, j in zip(names, kept, strict=True)})


WRITERS: dict[str, Callable[[Source, Path, list[int], str, pd.Series], None]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), _write_text),
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
    **dict.fromkeys((".dta", ".sav"), _write_statistical),
}
