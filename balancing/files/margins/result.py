"""The figures that tables hold, and what was assumed in reading them."""

from collections.abc import Hashable, Mapping
from typing import Any

from balancing.errors import InputError
from balancing.files.margins.vocabulary import STATISTICS, name_key


class Margins(dict[Hashable, Any]):
    """A target for `calibrate`: by column, a mean, a mapping of statistics, or a mapping of levels.

    Attributes:
        size: The number of people behind the figures, if a table states it.
        notes: What was assumed or left out.
    """

    def __init__(self, *args: Any, **figures: Any) -> None:
        super().__init__(*args, **figures)
        self.size: float | None = None
        self.notes: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Margins, (dict(self),), vars(self)


def add(found: Margins, name: Hashable, figure: Any, where: str) -> None:
    """A column's statistics may come from several places, but nothing is overwritten."""
    known = next((each for each in found if name_key(each) == name_key(name)), None)
    if known is None:
        found[name] = figure
        return
    old, new = (each if isinstance(each, Mapping) else {"mean": each} for each in (found[known], figure))
    if not {*old, *new} <= set(STATISTICS) or set(old) & set(new):
        raise InputError(f"{where}: {name!r} is given twice. Keep one, or give them different names.")
    found[known] = {**old, **new}
