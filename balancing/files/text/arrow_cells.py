"""Quick looks at a column of text in Arrow, by its bytes. A regular expression takes ten times as long."""

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc


def laid_out(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of the cells end to end, and where each cell starts, with the end last. Nothing may be null."""
    _, offsets, data = cells.buffers()
    kind = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    bounds = np.frombuffer(offsets, kind, cells.offset + len(cells) + 1)[cells.offset :]
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def holds_any(cells: pa.Array, characters: str) -> bool:
    content = laid_out(cells)[0].tobytes()
    return any(each.encode() in content for each in characters)


def byte_at(cells: pa.Array, place: int) -> np.ndarray:
    """Each cell's byte at this place, where -1 is the last; 0 if the cell is too short."""
    data, bounds = laid_out(cells)
    if not len(data):
        return np.zeros(len(cells), np.uint8)
    found = data.take(bounds[1:] - 1 if place < 0 else bounds[:-1] + place, mode="clip")
    return found * (bounds[1:] - bounds[:-1] > max(place, 0))


def are_digits(codes: np.ndarray) -> np.ndarray:
    return (codes >= ord("0")) & (codes <= ord("9"))


def plain_numbers(cells: pa.Array, mark: str) -> np.ndarray | None:
    """The values of cells such as -1.5 and 2e3, with NaN for those that do not end in a digit.

    None if any other is not written so. `mark` is the decimal mark, or "" where there may be none.
    """
    numeric = are_digits(byte_at(cells, -1))
    digits = cells if numeric.all() else cells.filter(pa.array(numeric))
    if mark != "." and holds_any(digits, "."):
        return None
    if mark == ",":
        digits = pc.replace_substring(digits, ",", ".")
    values = np.full(len(cells), np.nan)
    try:
        values[numeric] = digits.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values
