"""A history of treatments as it is typed: 1-0, or yes-no."""

from collections.abc import Iterator, Sequence
from typing import Any

from balancing.cli.inputs import Inputs
from balancing.cli.labels import levels
from balancing.errors import InputError, listing
from balancing.files.column_types import Column


def history(text: str, treatments: Sequence[str], inputs: Inputs) -> tuple[Any, ...]:
    columns = [inputs.columns[name] for name in treatments]
    steps = [(column, levels(inputs.source, column)) for column in columns]
    found = set(_readings(text, steps))
    if len(found) > 1:
        raise InputError(f"In --contrast, {text!r} could be several histories. Rename the labels that hold a hyphen.")
    if not found:
        example = "-".join(next(iter(known.values()), "1") for _, known in steps)
        raise InputError(
            f"In --contrast, {text!r} is not a history. Give a level of each --step ({listing(treatments)}) in order, "
            f"with hyphens between, as in {example}."
        )
    return found.pop()


def _readings(text: str, steps: Sequence[tuple[Column, dict[Any, str]]]) -> Iterator[tuple[Any, ...]]:
    """Every hyphen is tried, since a label or a negative number may hold one."""
    (column, known), *later = steps
    for end in [place for place, sign in enumerate(text) if sign == "-"] if later else [len(text)]:
        if (level := column.level(text[:end])) in known:
            yield from ((level, *rest) for rest in (_readings(text[end + 1 :], later) if later else [()]))
