"""A long text table, whose cells stay in the file until they are needed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from balancing.files.raw_table import RawTable, tally_of
from balancing.files.text.blocks import Block, parse


@dataclass(frozen=True)
class Body:
    """The rows below the first ones. Of the `width` cells in each, those at `places` are the table's columns."""

    source: bytes | Path
    separator: str
    width: int
    places: Sequence[int]
    blocks: Sequence[Block]

    def batches(self, places: Sequence[int]) -> Iterator[list[pa.Array]]:
        for block in self.blocks:
            columns = parse(block.read(self.source), self.separator, self.width, [self.places[j] for j in places])
            yield without(columns, block)


@dataclass(frozen=True, eq=False, kw_only=True)
class LongText(RawTable):
    """`cells` has only the first rows, since as text the whole would take twice the file's size.

    Attributes:
        index: The numbers of all rows.
        numbers: By place, the columns of nothing but plain numbers and gaps, each with its spellings of a gap.
        held: By place, the columns of text that are in memory.
    """

    body: Body
    index: pd.Index
    numbers: Mapping[int, tuple[np.ndarray, set[str]]] = field(default_factory=dict)
    held: dict[int, pa.ChunkedArray] = field(default_factory=dict)

    def batches(self, places: Sequence[int]) -> Iterator[list[pa.Array]]:
        """These columns, some rows at a time."""
        yield [pa.array(self.cells[place], pa.string()) for place in places]
        yield from self.body.batches(places)

    def hold(self, places: Sequence[int]) -> None:
        """Fetch these columns in one pass."""
        if absent := [place for place in places if place not in self.held]:
            columns = zip(*self.batches(absent), strict=True)
            self.held.update(zip(absent, map(pa.chunked_array, columns), strict=True))

    def text(self, place: int) -> pd.Series:
        self.hold([place])
        return self.held[place].cast(pa.large_string()).to_pandas().set_axis(self.index)

    def tally(self, place: int) -> pd.DataFrame:
        return tally_of(self.text(place))

    def values(self, place: int) -> pd.Series:
        return pd.Series(self.numbers[place][0], index=self.index, copy=False)


def in_memory(raw: RawTable) -> RawTable:
    """The table with all its cells."""
    if not isinstance(raw, LongText):
        return raw
    places = range(len(raw.header))
    raw.hold(places)
    cells = pd.DataFrame({place: raw.text(place) for place in places}, copy=False)
    return RawTable(**{each.name: getattr(raw, each.name) for each in fields(RawTable)} | {"cells": cells})


def without(columns: list[pa.Array], block: Block) -> list[pa.Array]:
    """A block's columns, less the rows that are no data."""
    if not block.dropped:
        return columns
    kept = pa.array(~np.isin(np.arange(block.numbers.start, block.numbers.stop), list(block.dropped)))
    return [each.filter(kept) for each in columns]
