"""What a caller's target is: published figures, or rows of people."""

import copy
import warnings
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from balancing.data.opening import share_equal
from balancing.errors import InputError
from balancing.estimands.calibration import Calibration
from balancing.estimands.figures import medians
from balancing.estimands.published import Published
from balancing.terms.frames import is_name, library
from balancing.terms.table import Table
from balancing.terms.terms import Covariates, Terms
from balancing.wording import Message, either

_MOST_TIES = 0.05
_SMALL = 20_000  # no table of figures has more rows


def from_figures(data: Any, figures: Any, total: float | None, size: float | None) -> Published:
    columns = _columns(data)
    if (
        isinstance(figures, pd.Series)
        and set(figures.index.names) <= set(columns)
        and set(columns).isdisjoint(figures.index)
    ):
        from balancing.files.margins import margins

        figures = margins(figures)  # value_counts(), whose index is named for its column
    if isinstance(figures, Mapping) and not set(figures) <= set(columns):
        from balancing.files.margins import for_columns

        figures = for_columns(figures, columns)
    given = copy.deepcopy(dict(figures.items()))
    stated = getattr(figures, "size", None) if isinstance(figures, Mapping) else None
    return Published(
        total=total,
        figures=given,
        target_size=stated if size is None else size,
        remarks=[Message(note).marked for note in getattr(figures, "notes", ()) if isinstance(figures, Mapping)],
        doubt=" ".join(_tied_medians(data, given)) or None,
    )


def from_people(target: Any, covariates: Covariates, weights: Any, total: float | None) -> Calibration:
    if library(target) not in ("pandas", "polars") or getattr(target, "shape", (_SMALL,))[0] >= _SMALL:
        return Calibration(total=total)
    from balancing.files.margins import judge_target

    frame = target if isinstance(target, pd.DataFrame) else Table(target, "target").frame
    column = weights if weights is None or is_name(weights) else ""
    verdict, reason = judge_target(frame, _used(covariates, list(frame.columns)), column)
    if verdict == "table":
        advice = either("Pass margins(target) to read it as figures.", "Give its figures as JSON.")
        raise InputError(f"{Message(reason).marked} {advice}")
    if verdict == "doubtful":
        warnings.warn(reason, stacklevel=3)
    return Calibration(total=total, doubt=Message(reason).marked if verdict == "doubtful" else None)


def _columns(data: Any) -> list[Hashable]:
    return list(data.collect_schema() if hasattr(type(data), "collect_schema") else getattr(data, "columns", ()))


def _used(covariates: Covariates, columns: list[Hashable]) -> list[Hashable] | None:
    try:
        return None if covariates is None else Terms.parse(covariates, columns).columns
    except InputError:  # a table of figures lacks the columns, and the fit reports any other fault
        return None


def _tied_medians(data: Any, figures: Mapping[Hashable, Any]) -> Iterator[str]:
    for name, median in medians(figures, _columns(data)).items():
        if (tied := share_equal(data, name, median)) > _MOST_TIES:
            yield (
                f"The median of {name} was met by putting half of the weight above {median:g}. But {tied:.0%} of the "
                f"sample equal it, so the target may have as little as {max(0.5 - tied, 0):.0%} above it. If you can, "
                f"give its shares or its mean instead."
            )


def is_own(data: Any, target: Any) -> bool:
    """Whether the target is the data again, or some of their columns."""
    if target is None or target is data:
        return True
    if not (isinstance(data, pd.DataFrame) and isinstance(target, pd.DataFrame) and data.index.equals(target.index)):
        return False
    shared = target.columns.intersection(data.columns)
    return len(shared) > 0 and data[shared].equals(target[shared])
