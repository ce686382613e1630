"""The road from a caller's frame to a Study, and from a Study's rows back to the frame's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.groups import Groups
from balancing.data.request import Request, UsableRows
from balancing.data.sample import Sample, Source, at_rows, shifted, sort_into_cells
from balancing.data.study import Study
from balancing.errors import InputError, counted, listing
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.frames import Table, describe, is_name
from balancing.terms.terms import Covariates, Terms


class Dataset(ABC):
    """A request, read against data."""

    request: Request
    columns: list[Hashable]
    terms: Terms
    study: Study
    dropped: int

    @property
    def passes(self) -> int | None:
        """How often the data have been read so far; None in memory."""
        return None

    @abstractmethod
    def series(self, source: Source, values: Callable[[Sample], Array], name: str) -> Any:
        """Values on the caller's index: NaN for dropped rows, and 0 for those with no sampling weight."""

    @abstractmethod
    def restated(self, covariates: Covariates) -> Study:
        """The same rows, with other terms."""

    @abstractmethod
    def _attach(self, source: Source, outcome: Any, what: str) -> Source: ...

    def name_rows(self, positions: Array) -> Sequence[Any]:
        """The caller's labels for a sample's positions."""
        return positions.tolist()

    def _refuse_shifting_terms(self) -> None:  # noqa: B027
        """Raise if a term would mean something else on other rows. A Dask frame refuses such terms at once."""

    def with_outcome(self, source: Source, outcome: Any) -> Source:
        """The source with y filled in."""
        what = f"The {describe(outcome, 'outcome')}"
        name = outcome if is_name(outcome) else None
        if name is not None and name in self.terms.columns:
            raise balanced_outcome(what)
        if name is not None and is_name(self.request.treatment) and name == self.request.treatment:
            raise InputError(f"{what} is the treatment itself.")
        return self._attach(source, outcome, what)

    def new_rows(self, data: Any, treatment: Any) -> tuple[Sample, UsableRows, pd.Index]:
        """Rows to predict for, encoded with the stored terms."""
        table, groups = Table(data, "new_data"), self.study.groups
        if table.array is not None and table.columns != self.columns:
            raise InputError(
                f"new_data is an array of {counted(len(table.columns), 'column')}, and the fit was made from the "
                f"columns {listing(self.columns)}. Pass a frame with those in use, or rows like the fitted array's."
            )
        self._refuse_shifting_terms()
        roles = {"by": self.request.by} if groups.stratified else {}
        if not groups.calibrates:
            roles["treatment"] = self.request.treatment if treatment is None else treatment
            if treatment is None and not is_name(self.request.treatment):
                raise InputError("A weight depends on the row's arm. Pass the new rows' arms as treatment=.")
        elif treatment is not None:
            raise InputError("treatment does not apply to a calibration.")
        if not is_name(roles.get("by", "")):
            raise InputError("predict needs each row's stratum, so by must have been given as a column name.")
        usable = UsableRows.of(table, roles, self.terms.columns, self.request.missing)
        sample = encode(self.terms, groups, self.study.origin, usable, 0)
        if not np.isfinite(sample.x).all():
            raise self.terms.explain_gaps(usable.table, sample.position)
        return sample, usable, table.index


def encode(terms: Terms, groups: Groups, origin: Array, usable: UsableRows, arm: int) -> Sample:
    """Rows under labels and an origin that are fixed already. `arm` serves where there is no treatment."""
    roles, arms = usable.roles, np.full(len(usable.table), arm, dtype=np.int8)
    if "treatment" in roles:
        arms = frames.codes(roles["treatment"], groups.arms, "The treatment")
    stratum = frames.codes(roles["by"], groups.strata, "by") if "by" in roles else None
    q, base = usable.weights("sample_weights", "target_weights"), usable.weights("base_weights")
    rows, counts = sort_into_cells(arms, stratum, q, (len(groups.strata), len(groups.arms)))
    x = terms.matrix(usable.table, rows) if len(rows) else np.empty((0, len(origin)))
    return Sample(shifted(x, origin), at_rows(q, rows), at_rows(base, rows), rows, counts)


def scatter(values: Array, position: Array, usable: UsableRows, index: pd.Index, name: str) -> pd.Series:
    """Put a sample's values back in the order of the table that it came from."""
    placed = np.zeros(max(len(usable.table), position.max(initial=-1) + 1))
    placed[position] = values
    placed = placed[: len(usable.table)]
    if usable.kept is not None:
        usable_values, placed = placed, np.full(len(index), np.nan)
        placed[usable.kept] = usable_values
    return pd.Series(placed, index=index, name=name, copy=False)


def checked_outcome(series: pd.Series, what: str) -> Array:
    y = frames.floats(series, what)
    frames.check_finite(
        y,
        what,
        series.index,
        "The weights balance these rows too, so drop the rows and fit again, or impute the outcome.",
    )
    return y


def balanced_outcome(what: str) -> InputError:
    return InputError(
        f"{what} was among the covariates, so the weights were chosen to erase any difference in it. "
        "Take it out of covariates and fit again."
    )
