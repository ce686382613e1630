"""Many rare flags in a dense array or frame, as `get_dummies` gives them, are far quicker to fit as a sparse matrix."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from balancing.sums import Array, spans

_LEAST_COLUMNS = 200
_MOST_FILLED = 0.05
_PROBED_ROWS = 1_000


def thin_array(array: Array) -> sparse.csr_array | None:
    """The array as a sparse matrix, if it is wide and nearly all zero."""
    if array.shape[1] < _LEAST_COLUMNS or not _is_thin(array):
        return None
    return sparse.vstack([_compressed(array[span]) for span in spans(0, *array.shape)], format="csr")


def thin_columns(columns: Mapping[int, Array]) -> tuple[list[int], sparse.csr_array] | None:
    """The keys of the columns that are nearly all zero, and those as a sparse matrix; None unless they are many."""
    keys = [key for key, column in columns.items() if _is_thin(column)] if len(columns) >= _LEAST_COLUMNS else []
    if len(keys) < _LEAST_COLUMNS:
        return None
    return keys, sparse.vstack([_compressed(columns[key][None]) for key in keys], format="csr").T.tocsr()


def _is_thin(values: Array) -> bool:
    return bool(np.mean(values[:: max(len(values) // _PROBED_ROWS, 1)] != 0) <= _MOST_FILLED)


def _compressed(array: Array) -> sparse.csr_array:
    """SciPy's own conversion takes several times as long. A missing value is not 0, and so is kept."""
    rows, columns = np.divmod(np.flatnonzero(array != 0), array.shape[1])
    pointers = np.searchsorted(rows, np.arange(len(array) + 1))
    entries = array[rows, columns].astype(float), columns.astype(np.int32), pointers.astype(np.int32)
    return sparse.csr_array(entries, array.shape)
