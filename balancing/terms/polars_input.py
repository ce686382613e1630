"""Polars frames, series and expressions as pandas takes them. Polars itself is never imported."""

from typing import Any

import pandas as pd

from balancing.errors import InputError

_DATA = ("Series", "DataFrame", "LazyFrame")


def collected(data: Any, what: str) -> Any:
    """A Polars frame that later edits do not reach."""
    if type(data).__name__ not in _DATA:
        raise InputError(f"{what} must be a frame, not a Polars {type(data).__name__}.")
    return (
        data.collect() if hasattr(data, "collect") else data.to_frame() if hasattr(data, "to_frame") else data.clone()
    )


def to_pandas(frame: Any) -> pd.DataFrame:
    return pd.DataFrame({name: _column(frame[name]) for name in frame.columns}, copy=False)


def values(argument: Any, frame: Any, what: str) -> Any:
    """One column's values. An expression is worked out on `frame`, which is None unless the data came from Polars."""
    if type(argument).__name__ in _DATA:
        found = collected(argument, what)
    elif frame is None:
        raise InputError(f"{what} is a Polars expression, which needs a Polars frame. Pass its values instead.")
    else:
        try:
            found = frame.select(argument)
        except Exception as error:  # Polars has many errors of its own
            raise InputError(f"{what} cannot be computed: {error}") from error
    if len(found.columns) != 1:
        raise InputError(f"{what} takes one column, not {len(found.columns)}.")
    return _column(found.to_series()).array


def _column(column: Any) -> pd.Series:
    """By way of Python's own objects where Arrow lacks the type, or where floats would merge large whole numbers."""
    kind = column.dtype
    merged = kind.is_integer() and column.has_nulls() and (column.cast(float).abs().max() or 0) >= 2**53
    if merged or "Int128" in str(kind) or str(kind) == "Object":
        return pd.Series(column.to_list(), dtype=object)
    return column.to_pandas()
