"""The road from a caller's frame to a Study, and from a Study's rows back to the frame's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from balancing.design import frames, published
from balancing.design.frames import Table, describe, is_name
from balancing.design.groups import Groups, label_codes
from balancing.design.request import Request, UsableRows
from balancing.design.sample import Sample, Source, at_rows, find_origin, shifted, sort_into_cells
from balancing.design.study import Study
from balancing.design.terms import Covariates, Terms
from balancing.errors import InputError, listing
from balancing.sums import Array, ones


class Dataset(ABC):
    """A request, read against data."""

    request: Request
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
        if table.array is not None and not set(self.terms.columns) <= set(table.columns):
            raise InputError(f"new_data must be a frame with the columns {listing(self.terms.columns)}.")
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


class MemoryDataset(Dataset):
    """A target sample's rows follow the data's, so `position` runs past the data's length for them."""

    def __init__(self, data: Any, request: Request, target: Any = None) -> None:
        self.request, self.table = request, Table(data)
        if not len(self.table):
            raise InputError("data has no rows.")
        target_table = None if target is None else _target_table(target, self.table)
        terms = request.terms(self.table.columns, None if target_table is None else target_table.columns)
        self.own = UsableRows.of(self.table, request.roles, terms.columns, request.missing)
        self.dropped = self.own.dropped
        self.target = None
        if target_table is not None:
            self.target = UsableRows.of(target_table, request.target_roles, terms.columns, request.missing)
        if not len(self.own.table):
            raise InputError("Every row has a missing value, so missing='drop' leaves none.")

        arms, arm = self._arms()
        strata, stratum = [None], None
        if request.by is not None:
            strata, stratum = label_codes(pd.concat([rows.roles["by"] for rows in self._parts]))
        groups = request.groups(arms, strata)
        q, base = self._joined("sample_weights", "target_weights"), self._joined("base_weights")
        rows, counts = sort_into_cells(arm, stratum, q, (len(groups.strata), len(groups.arms)))
        bare = Sample(np.empty((len(rows), 0)), at_rows(q, rows), at_rows(base, rows), rows, counts)
        self.terms, study = self._measure(terms, bare, groups)
        if study.published and np.isnan(study.published.mean).any():
            raise InputError(
                "missing='indicator' needs a target sample: published figures give no share of missing values."
            )
        self.study = study.normalised(request.total, base is not None)

    def series(self, source: Source, values: Callable[[Sample], Array], name: str) -> pd.Series:
        assert isinstance(source, Sample)
        return scatter(values(source), source.position, self.own, self.table.index, name)

    def restated(self, covariates: Covariates) -> Study:
        return self._measure(Terms.parse(covariates, self.table.columns), self.study.sample, self.study.groups)[1]

    def name_rows(self, positions: Array) -> Sequence[Any]:
        return self.own.table.index[positions].tolist()

    def at_sample(self, argument: Any, what: str) -> tuple[pd.Series, Array]:
        """An argument's values at the sample's rows that are the data's own, and a mask of those rows."""
        position = self.study.sample.position
        own = position < len(self.own.table)
        rows = position[own] if self.own.kept is None else self.own.kept[position[own]]
        return self.table.values(argument, what).set_axis(self.table.index).iloc[rows], own

    def _attach(self, source: Source, outcome: Any, what: str) -> Sample:
        assert isinstance(source, Sample)
        series, own = self.at_sample(outcome, "outcome")
        y = np.zeros(len(source))
        y[own] = checked_outcome(series, what)
        x, origin = self.study.sample.x, self.study.origin
        probe = np.flatnonzero(own)[:: max(own.sum() // 64, 1)]
        for j in np.flatnonzero((x[probe] == y[probe, None] - origin).all(axis=0) & (self.study.sd > 0)).tolist():
            if np.array_equal(x[own, j], y[own] - origin[j]):
                raise balanced_outcome(f"{what} equals {self.study.names[j]!r}, which")
        return replace(source, y=y)

    @property
    def _parts(self) -> list[UsableRows]:
        return [self.own] if self.target is None else [self.own, self.target]

    def _arms(self) -> tuple[list[Any], Array]:
        if not self.request.calibrates:
            return label_codes(self.own.roles["treatment"])
        return [], np.repeat(np.arange(len(self._parts), dtype=np.int8), [len(rows.table) for rows in self._parts])

    def _joined(self, *roles: str) -> Array | None:
        found = [(rows.weights(*roles), len(rows.table)) for rows in self._parts]
        if all(values is None for values, _ in found):
            return None
        return np.concatenate([ones(count) if values is None else values for values, count in found])

    def _measure(self, terms: Terms, bare: Sample, groups: Groups) -> tuple[Terms, Study]:
        table = self.own.table if self.target is None else _stacked(self.own.table, self.target.table, terms.columns)
        if self.request.missing == "indicator":
            terms = terms.with_indicators(table)
        terms = terms.learn(table)
        x = terms.matrix(table, bare.position)
        origin = find_origin(x)
        figures = None if self.request.figures is None else published.read(terms, self.request.figures)
        study = Study.measure(
            replace(bare, x=shifted(x, origin)), groups, terms.names, terms.covariates, origin, figures
        )
        if not np.isfinite(study.moments.second).all():
            raise terms.explain_gaps(table, bare.position)
        return terms, study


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


def _target_table(target: Any, data: Table) -> Table:
    table = Table(target, "target")
    if table.array is not None and table.array.shape[1] != len(data.columns):
        raise InputError(f"target has {table.array.shape[1]} columns but data has {len(data.columns)}.")
    if table.array is not None and data.array is None:
        return Table(pd.DataFrame(table.array, columns=data.columns), "target")
    return table


def _stacked(own: Table, target: Table, columns: Sequence[Hashable]) -> Table:
    if own.array is not None and target.array is not None:
        return Table(np.concatenate([own.array, target.array]))
    stacked = {}
    for name in columns:
        pair = [own.column(name), target.column(name)]
        categories = [isinstance(column.dtype, pd.CategoricalDtype) for column in pair]
        numeric = [frames.is_numeric(column) for column in pair]
        if numeric[0] != numeric[1] and not any(categories):
            raise InputError(
                f"{name!r} holds numbers in the {'data' if numeric[0] else 'target'} but text in the other."
            )
        pair[1] = (
            pair[1].set_axis([f"{label} of the target" for label in pair[1].index]) if pair[1].hasnans else pair[1]
        )
        column = pd.concat(pair)
        stacked[name] = column.astype("category") if any(categories) else column
    index = next((column.index for column in stacked.values() if column.hasnans), next(iter(stacked.values())).index)
    return Table(pd.DataFrame({name: column.array for name, column in stacked.items()}, index=index, copy=False))
