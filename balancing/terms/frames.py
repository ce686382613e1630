"""A caller's data as a table that is never changed, and arguments that name a column or give its values."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from balancing.errors import InputError, counted, listing, unknown
from balancing.sums import Array


class Table:
    """Named columns. An array is kept as it is too, since its rows can be gathered much faster than columns."""

    def __init__(self, data: Any, what: str = "data") -> None:
        self.what = what
        self.array: Array | None = None
        self._rebuild: Callable[[], Array] | None = None
        self.indexed = isinstance(data, pd.DataFrame | pd.Series)
        if library(data) == "polars":
            data = (data.collect() if hasattr(data, "collect") else data).to_pandas()
        if isinstance(data, pd.Series):
            data = data.to_frame(data.name if data.name is not None else "x0")
        if isinstance(data, pd.DataFrame):
            self.frame = data.copy(deep=False)  # copy-on-write then shields each side from the other's edits
            self.columns: list[Hashable] = data.columns.tolist()
            self.index = data.index
        else:
            self.array = _matrix(data, what)
            self.columns = [f"x{j}" for j in range(self.array.shape[1])]
            self.index = pd.RangeIndex(len(self.array))

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._rebuild() if self._rebuild else self.array, columns=self.columns, copy=False)

    def detach(self, rebuild: Callable[[], Array] | None = None) -> None:
        """Let go of the caller's array: copy it, or rely on a function that can make it again."""
        if self.array is not None:
            vars(self).pop("frame", None)
            self.array, self._rebuild = None if rebuild else self.array.copy(), rebuild

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: Hashable) -> pd.Series:
        if name not in self.columns:
            raise unknown("column" if self.what == "data" else f"{self.what} column", name, self.columns)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"{self.what} has {column.shape[1]} columns named {name!r}. Rename all but one.")
        return column

    def values(self, argument: Any, what: str) -> pd.Series:
        """The column that `argument` names, or its own values in the order of the rows."""
        if is_name(argument):
            if argument not in self.columns:
                raise unknown(f"{what} column", argument, self.columns)
            return self.column(argument)
        if library(argument) == "dask":
            raise InputError(f"{what} is a Dask collection but {self.what} is in memory. Call .compute() on it.")
        if library(argument) == "polars":
            argument = argument.to_pandas().squeeze(axis=1) if hasattr(argument, "columns") else argument.to_pandas()
            argument = argument.array
        if isinstance(argument, pd.DataFrame) and argument.shape[1] == 1:
            argument = argument.iloc[:, 0]
        if isinstance(argument, pd.Series) and self.indexed:
            return self._aligned(argument, what)
        series = _series(argument, what)
        if len(series) != len(self) and len(series) <= len(self.columns) and series.isin(self.columns).all():
            raise InputError(
                f"{what} takes one column, not a list of them. Combine them into one, or make a call for each."
            )
        if len(series) != len(self):
            raise InputError(
                f"{what} has {counted(len(series), 'value')} but {self.what} has {counted(len(self), 'row')}."
            )
        return series

    def take(self, rows: Array) -> Table:
        return Table(self.frame.iloc[rows] if self.array is None else self.array[rows], self.what)

    def _aligned(self, series: pd.Series, what: str) -> pd.Series:
        if series.index.equals(self.index):
            return series
        if not series.index.is_unique:
            raise InputError(
                f"{what} has a repeated index that differs from {self.what}'s, so its rows cannot be matched. "
                "Pass its .to_numpy() if it is in the same order."
            )
        found = series.index.get_indexer(self.index)
        if (found < 0).any():
            raise InputError(
                f"{what} is matched to {self.what} by index, and lacks {(found < 0).sum():,} of its {len(self):,} "
                f"rows: {listing(self.index[found < 0][:4])}. Pass its .to_numpy() to match by position."
            )
        return series.iloc[found]


def library(value: object) -> str:
    """The package that defines the value's type, found without importing any."""
    return type(value).__module__.partition(".")[0].partition("_")[0]


def is_name(argument: object) -> bool:
    return isinstance(argument, str | numbers.Integral)


def describe(argument: object, what: str) -> str:
    """How a message refers to an argument that names a column or gives values."""
    return f"{what} {argument!r}" if is_name(argument) else what


def is_numeric(series: pd.Series) -> bool:
    if series.dtype == object:
        kinds = set(map(type, series.dropna()))
        return all(issubclass(kind, numbers.Real | Decimal | np.bool_) for kind in kinds)
    numeric = types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype)
    return numeric and not isinstance(series.dtype, pd.CategoricalDtype) and not types.is_complex_dtype(series.dtype)


def floats(series: pd.Series, what: str) -> Array:
    """Numbers with NaN for missing values; a view where the column holds floats already."""
    if series.dtype == np.float64:
        return series.to_numpy()
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if not is_numeric(series):
        raise InputError(f"{what} must be numeric, but holds values such as {_first_word(series)!r}.")
    return series.to_numpy(dtype=float, na_value=np.nan)


def check_finite(values: Array, what: str, labels: pd.Index, advice: str = "") -> None:
    """Raise an error that counts the missing, or else the infinite, values and names the first rows."""
    if np.isfinite(values).all():
        return
    if np.isnan(values).any():
        raise bad_values(what, "missing", np.isnan(values), labels, advice)
    raise bad_values(what, "infinite", np.isinf(values), labels, "Replace them or drop those rows.")


def bad_values(what: str, kind: str, bad: Array, labels: pd.Index, advice: str) -> InputError:
    rows = f"row{'s' if bad.sum() > 1 else ''} {listing(labels[bad][:3])}{', and so on' if bad.sum() > 3 else ''}"
    return InputError(
        f"{what[0].upper()}{what[1:]} has {counted(int(bad.sum()), f'{kind} value')} ({rows}). {advice}".strip()
    )


def distinct(series: pd.Series) -> list[Any]:
    """The values that occur: in a categorical's own order, else sorted."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        used = np.bincount(series.cat.codes.to_numpy(dtype=np.intp) + 1, minlength=len(series.cat.categories) + 1)
        return series.cat.categories[used[1:] > 0].tolist()
    try:
        return in_order(pd.Series(series.unique()).dropna().tolist())
    except TypeError as error:
        raise InputError(f"{series.name!r} holds lists or other values that cannot be labels.") from error


def in_order(labels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, str(label)))


def codes(series: pd.Series, labels: Sequence[Any], what: str) -> Array:
    """Each value's place among `labels`, or -1 where it is missing. Any other value is an error."""
    found, values = pd.factorize(series)
    places = {label: place for place, label in enumerate(labels)}
    if unseen := [value for value in values.tolist() if value not in places]:
        raise InputError(
            f"{what} has the level {listing(map(repr, unseen))}, which the fit never saw. "
            f"It knows {listing(map(repr, labels))}."
        )
    return np.array([*(places[value] for value in values.tolist()), -1], dtype=np.int16)[found]


def label_text(label: object) -> str:
    """A level as it appears in a name: 3.0 is written 3."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _first_word(series: pd.Series) -> object:
    words = series[pd.to_numeric(series.astype(str), errors="coerce").isna() & series.notna()]
    return (words if len(words) else series.dropna()).iloc[0]


def _matrix(data: Any, what: str) -> Array:
    if library(data) == "dask":
        raise InputError(f"{what} cannot be a Dask collection here. Call .compute() on it, or on a sample of it.")
    try:
        array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
        array = array if array.dtype.kind in "fiub" or array.dtype.kind == "c" else array.astype(float)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim not in (1, 2) or array.dtype.kind == "c":
        raise InputError(
            f"{what} must be a pandas or Polars frame or a 2-D array of real numbers, not {type(data).__name__}."
        )
    return array[:, None] if array.ndim == 1 else array


def _series(values: Any, what: str) -> pd.Series:
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    try:
        if not isinstance(values, dict | set) and types.is_list_like(values):
            return pd.Series(values, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a column name or one value for each row, not {type(values).__name__}.")
