"""A folder of Parquet files, read and written through Dask a partition at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from balancing.cli.files.reading import Reading
from balancing.cli.files.source import Source, tally_of
from balancing.cli.files.stored import LAYOUT_OPTIONS
from balancing.design.limits import MOST_LEVELS
from balancing.errors import import_extra

_EXTENSIONS = (".parquet", ".parq", ".pq")
_MOST_SPELLINGS = 5 * MOST_LEVELS


@dataclass(frozen=True, eq=False)
class Folder(Source):
    """`cells` is a Dask frame."""

    def tally(self, place: int) -> pd.DataFrame:
        import dask

        parts = enumerate(self.cells[place].to_delayed(), start=1)
        tallies = pd.concat(dask.compute(*(dask.delayed(_tally_of_part)(part, number) for number, part in parts)))
        tally = tallies.groupby("cell", sort=False, as_index=False).agg({"count": "sum", "row": "first"})
        if len(tally) > _MOST_SPELLINGS:
            raise self.reading.error(
                f"{self.header[place]!r} is text with more than {_MOST_SPELLINGS:,} different values. "
                "If it holds numbers, store them as numbers; if it is an identifier, leave it out."
            )
        return tally.astype({"cell": object})

    def transformed(self, function: Callable[[pd.DataFrame], pd.DataFrame], places: Sequence[int]) -> Any:
        needed = self.cells[sorted(set(places))]
        return needed.map_partitions(function, meta=function(needed._meta))

    def write(self, path: Path, name: str, weights: Any) -> None:
        """Numbered files with the input's rows and the weights, which replace any column of that name."""
        frame = self.cells.map_partitions(partial(_with_weights, self.header, self.places(name), name), weights)
        digits = len(str(frame.npartitions))
        frame.to_parquet(path, write_index=False, name_function=lambda number: f"part.{number:0{digits}}.parquet")


def data_files(folder: Path) -> list[Path]:
    """In natural order. Spark and others keep their own records under names that start with "_" or "."."""
    from dask.utils import natural_sort_key

    found = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _EXTENSIONS and not any(part[0] in "._" for part in path.relative_to(folder).parts)
    ]
    return sorted(filter(Path.is_file, found), key=lambda path: natural_sort_key(str(path)))


def holds_only_parquet(folder: Path) -> bool:
    files = [path for path in folder.rglob("*") if not path.is_dir()]
    return all(
        path.suffix.lower() in (*_EXTENSIONS, ".crc") or path.name in ("_SUCCESS", "_metadata") for path in files
    )


def read_folder(reading: Reading) -> Folder:
    dd = import_extra("dask.dataframe", "dask", "A folder of Parquet files")
    reading.refuse("a folder", *LAYOUT_OPTIONS, "encoding", "skip_rows")
    files = data_files(reading.path)
    if not files:
        raise reading.error("This folder holds no Parquet files. Name a data file, or a folder of .parquet files.")
    _check_files(files, reading)
    frame = dd.read_parquet(list(map(str, files)), index=False, dtype_backend="pyarrow", parquet_file_extension=None)
    header = [name for name in frame.columns if not str(name).startswith(("__null_dask_index", "__index_level_"))]
    cells = frame[header].rename(columns={name: place for place, name in enumerate(header)})
    return Folder(reading, list(map(str, header)), cells)


def _check_files(files: list[Path], reading: Reading) -> None:
    """Dask would take the columns from the first file alone, and fail much later on another."""
    from pyarrow import ArrowException, parquet

    first: dict[str, str] = {}
    for path in files:
        try:
            schema = parquet.read_schema(path)
        except (ArrowException, OSError) as error:
            raise Reading(path).unreadable("Parquet", error) from error
        kinds = {each.name: str(each.type).removeprefix("large_") for each in schema if not each.name.startswith("__")}
        first = first or kinds
        for name in (name for name in first | kinds if first.get(name) != kinds.get(name)):
            raise reading.error(
                f"The column {name!r} is {first.get(name, 'absent')} in {files[0].name} but "
                f"{kinds.get(name, 'absent')} in {path.name}. All files must have the same columns and types."
            )


def _tally_of_part(cells: pd.Series, number: int) -> pd.DataFrame:
    tally = tally_of(cells.reset_index(drop=True)).head(_MOST_SPELLINGS + 1)
    return tally.assign(row=[f"{row + 1} of partition {number}" for row in tally["row"]])


def _with_weights(header: list[str], replaced: list[int], name: str, cells: pd.DataFrame, weights: pd.Series) -> Any:
    frame = cells.drop(columns=replaced).rename(columns=dict(enumerate(header)))
    frame[name] = weights.to_numpy()
    return frame
