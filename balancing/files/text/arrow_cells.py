"""Quick looks at a column of text in Arrow, by its bytes. A regular expression takes ten times as long."""

import numpy as np
import pyarrow as pa


def laid_out(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of the cells end to end, and where each cell starts, with the end last. Nothing may be null."""
    _, offsets, data = cells.buffers()
    kind = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    bounds = np.frombuffer(offsets, kind, cells.offset + len(cells) + 1)[cells.offset :]
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def holds_any(cells: pa.Array, characters: str) -> bool:
    content = laid_out(cells)[0].tobytes()
    return any(each.encode() in content for each in characters)


def first_bytes(cells: pa.Array) -> np.ndarray:
    """Each cell's first byte; 0 if it is empty."""
    data, bounds = laid_out(cells)
    return _taken(data, bounds[:-1]) * (bounds[1:] > bounds[:-1])


def has_leading_zeros(cells: pa.Array) -> bool:
    """As 007 has."""
    data, bounds = laid_out(cells)
    starts = bounds[:-1].astype(np.intp)
    padded = (_taken(data, starts) == ord("0")) & _are_digits(_taken(data[1:], starts))
    return bool(padded.any() and (padded & (np.diff(bounds) > 1)).any())


def _taken(data: np.ndarray, places: np.ndarray) -> np.ndarray:
    return data.take(places, mode="clip") if len(data) else np.zeros(len(places), np.uint8)


def _are_digits(codes: np.ndarray) -> np.ndarray:
    return (codes >= ord("0")) & (codes <= ord("9"))


def plain_numbers(cells: pa.Array, mark: str) -> np.ndarray | None:
    """The values of cells such as -1.5 and 2e3, with NaN for those that do not end in a digit.

    None if any other is not written so. `mark` is the decimal mark, or "" where there may be none.
    """
    data, bounds = laid_out(cells)
    numeric = _are_digits(_taken(data, bounds[1:] - 1)) & (bounds[1:] > bounds[:-1])
    digits = cells if numeric.all() else cells.filter(pa.array(numeric))
    if mark != "." and holds_any(digits, "."):
        return None
    if mark == ",":
        text, bounds = laid_out(digits)
        pointed = pa.py_buffer(text.tobytes().replace(b",", b"."))
        digits = pa.Array.from_buffers(digits.type, len(digits), [None, pa.py_buffer(bounds), pointed])
    try:
        found = digits.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if len(found) == len(cells):
        return found
    values = np.full(len(cells), np.nan)
    values[numeric] = found
    return values
