"""The columns of --observed, which say whose outcome is known."""

from balancing.cli.labels import levels
from balancing.errors import InputError, listing
from balancing.files.column_types import Column, Role, read_column
from balancing.files.raw_table import RawTable


def observed_column(source: RawTable, name: str) -> Column:
    """Read as a treatment is, so that a value label such as 0 = yes counts instead of its code."""
    advice = f"--observed takes a column of 1 and 0, TRUE and FALSE, or yes and no; and {name!r}"
    found = levels(source, read_column(source, name, Role.LABEL))
    if len(found) <= 2:
        column = read_column(source, name, Role.TREATMENT)
        if set(levels(source, column)) <= {0, 1}:
            return column
    raise InputError(f"{advice} holds {listing(map(repr, found.values()), most=4)}.")
