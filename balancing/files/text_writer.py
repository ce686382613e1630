"""The input's rows with their weights, as delimited text."""

import codecs
import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from balancing.errors import counted
from balancing.files.long_text import LongText
from balancing.files.raw_table import RawTable
from balancing.files.text import numerals
from balancing.files.text.arrow_cells import byte_at, holds_any, laid_out, plain_numbers

_MAY_BE_FORMULA = r"\s*[=+@-]"
# By a cell's first byte: a sign, or what may be a space before one
_SUSPECT = np.array([code in b"=+@-\xc2\xe1\xe2\xe3" or 0 < code <= ord(" ") for code in range(256)])
_BATCH_CELLS = 200_000


def write_text(raw: RawTable, path: Path, kept: list[int], name: str, weights: pd.Series) -> None:
    """With the input's separator, decimal mark and code page, so that what read the one reads the other."""
    own, suffix = raw.separator, path.suffix.lower()
    separator = "\t" if suffix == ".tsv" else own if own in (",", ";", "|") else "," if suffix == ".csv" else "\t"
    mark = (raw.decimal or ("," if own == ";" else ".")) if own else "."
    encoding = raw.encoding or "utf-8"
    if encoding.startswith(("utf-16", "utf-32")) or name.encode(encoding, "ignore").decode(encoding) != name:
        encoding = "utf-8-sig"
    encoder, count = codecs.getincrementalencoder(encoding)(), 0
    with path.open("wb") as file:
        for columns in _rows(raw, kept, name, weights.to_numpy(dtype=float), mark):
            for place, cells in enumerate(columns):
                if (live := _are_formulas(cells, mark)).any():
                    count += int(live.sum())
                    columns[place] = pc.if_else(pa.array(live), pc.binary_join_element_wise("'", cells, ""), cells)
            lines = _lines(columns, separator)
            file.write(lines if encoding == "utf-8" else encoder.encode(str(lines, "utf-8")))
    if count:
        raw.settings.note(f"An apostrophe was put before {counted(count, 'cell')} that a spreadsheet would run.")


def _rows(raw: RawTable, kept: list[int], name: str, weights: np.ndarray, mark: str) -> Iterator[list[pa.Array]]:
    """The header, and then some rows at a time."""
    yield [pa.array([each], pa.string()) for each in (*(raw.header[j] for j in kept), name)]
    done = 0
    for columns in raw.batches(kept) if isinstance(raw, LongText) else _batches(raw.cells, kept):
        numbers = pa.array(weights[done : done + len(columns[0])], from_pandas=True).cast(pa.string()).fill_null("")
        done += len(numbers)
        yield [*columns, numbers if mark == "." else pc.replace_substring(numbers, ".", mark)]


def _batches(cells: pd.DataFrame, kept: list[int]) -> Iterator[list[pa.Array]]:
    size = max(_BATCH_CELLS // len(kept), 1_000)
    for start in range(0, len(cells), size):
        columns = (pa.array(as_text(cells[j].iloc[start : start + size]), pa.string()) for j in kept)
        yield [each.combine_chunks() if isinstance(each, pa.ChunkedArray) else each for each in columns]


def _lines(columns: Sequence[pa.Array], separator: str) -> memoryview:
    """Not by Arrow's own writer, which puts quotes round all text or none."""
    *others, last = (_quoted(cells, separator) for cells in columns)
    lines = pc.binary_join_element_wise(*others, pc.binary_join_element_wise(last, "\r\n", ""), separator)
    return laid_out(lines)[0].data


def _quoted(cells: pa.Array, separator: str) -> pa.Array:
    special = f'"\r\n{separator}'
    if not holds_any(cells, special):
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, f"[{special}]"), quoted, cells)


def _are_formulas(cells: pa.Array, mark: str) -> np.ndarray:
    """What starts like a formula, and is neither a number nor bare signs."""
    live = _SUSPECT[byte_at(cells, 0)]
    if live.any() and (values := plain_numbers(cells.filter(pa.array(live)), mark)) is not None:
        live[live] = np.isnan(values)
    if live.any():
        coded = cells.filter(pa.array(live)).dictionary_encode()
        suspects = coded.dictionary.to_pandas()
        found = np.array(suspects.str.match(_MAY_BE_FORMULA) & ~suspects.str.fullmatch(r"\s*[+-]+\s*"))
        if found.any():
            found[found] = numerals.either_way(suspects[found].str.replace("[$€£¥₹₩%]", "", regex=True)).isna()
        live[live] = found[coded.indices.to_numpy()]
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
