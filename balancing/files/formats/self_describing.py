"""Files that store each column's type: Parquet, Stata, SPSS and SAS."""

import io

import pandas as pd

from balancing.files.raw_table import RawTable
from balancing.files.settings import Settings

LAYOUT_OPTIONS = ("sheet", "separator", "header_row", "keep_rows")


def read_parquet(content: bytes, settings: Settings) -> RawTable:
    import pyarrow as pa
    from pyarrow import parquet

    settings.refuse("a Parquet file", *LAYOUT_OPTIONS, "encoding")
    table = parquet.ParquetFile(pa.BufferReader(content)).read()
    cells = table.rename_columns(list(map(str, range(table.num_columns)))).to_pandas(
        ignore_metadata=True, types_mapper=lambda kind: None if pa.types.is_dictionary(kind) else pd.ArrowDtype(kind)
    )
    cells = _numbered(cells, settings)
    native = table.take(cells.index.to_numpy() - 1) if settings.skip_rows else table
    return RawTable(settings, table.column_names, cells, whole=not settings.skip_rows, native=native)


def read_statistical(content: bytes, settings: Settings, extension: str) -> RawTable:
    """Codes stay codes here, missing ones too, so that they can be written back."""
    import pyreadstat

    settings.refuse("a Stata, SPSS or SAS file", *LAYOUT_OPTIONS)
    options: dict[str, object] = {} if extension in ("xport", "por") else {"user_missing": True}
    options |= {"encoding": settings.encoding} if settings.encoding and extension != "por" else {}
    frame, meta = getattr(pyreadstat, f"read_{extension}")(io.BytesIO(content), **options)
    if extension == "xport" and len(content) % 80:
        raise ValueError("its last record is incomplete")
    for name, letters in meta.missing_user_values.items():
        frame[name] = frame[name].replace({letter: f".{letter}" for letter in letters})
    places = {name: place for place, name in enumerate(frame.columns)}
    return RawTable(
        settings,
        list(places),
        _numbered(frame, settings),
        whole=not settings.skip_rows,
        value_labels={places[name]: labels for name, labels in meta.variable_value_labels.items()},
        missing_ranges={places[name]: ranges for name, ranges in meta.missing_ranges.items()},
        native=(extension, meta),
    )


def _numbered(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    cells = cells[~cells.index.isin(settings.skip_rows)] if settings.skip_rows else cells
    if cells.empty:
        raise settings.error("There are no rows of data.")
    return cells
