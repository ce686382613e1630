"""A request, read against a frame or an array in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from balancing.data import published
from balancing.data.dataset import Dataset, balanced_outcome, checked_outcome, scatter
from balancing.data.groups import Groups, label_codes
from balancing.data.request import Request, UsableRows
from balancing.data.sample import Sample, Source, at_rows, find_origin, shifted, sort_into_cells
from balancing.data.study import Study
from balancing.errors import InputError
from balancing.sums import Array, ones
from balancing.terms import frames
from balancing.terms.frames import Table
from balancing.terms.terms import Covariates, Terms


class MemoryDataset(Dataset):
    """A target sample's rows follow the data's, so `position` runs past the data's length for them."""

    def __init__(self, data: Any, request: Request, target: Any = None) -> None:
        self.request, self.table = request, Table(data)
        self.columns = self.table.columns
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

        name = getattr(request.treatment, "name", None)
        if name in terms.columns and self.own.table.column(name).equals(self.own.roles["treatment"]):
            raise InputError(f"The treatment {name!r} is among the covariates. Take it out of them.")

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
        # The caller may go on to edit an array. Where the study is a whole copy already, no second one is needed.
        whole = self.target is None and not self.dropped and self.terms.is_plain and self.terms.names == self.columns
        self.table.detach(partial(_in_callers_order, self.study, len(self.table)) if whole else None)
        if target_table is not None:
            target_table.detach()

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

    def _refuse_shifting_terms(self) -> None:
        if self._shifting_term is not None:
            raise InputError(
                f"The term {self._shifting_term} depends on other rows than its own, so it would mean something else "
                "in new_data. Add it to both frames as a column, or use center() or scale(), which remember the fit."
            )

    @cached_property
    def _shifting_term(self) -> str | None:
        """Found once, since it evaluates the formula on every fitted row."""
        factors, table = self.terms.factors, self.own.table
        return next((each.name for each in factors if not each.is_row_by_row(table, self.terms.fills)), None)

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


def _in_callers_order(study: Study, length: int) -> Array:
    """The array that a study's terms were copied from."""
    array = np.zeros((length, len(study.names)))
    array[study.sample.position] = study.sample.x + study.origin
    return array


def _target_table(target: Any, data: Table) -> Table:
    table = Table(target, "target")
    if table.array is not None and table.array.shape[1] != len(data.columns):
        raise InputError(f"target has {table.array.shape[1]} columns but data has {len(data.columns)}.")
    if table.array is not None and data.array is None:
        return Table(pd.DataFrame(table.array, columns=data.columns), "target")
    return table


def _stacked(own: Table, target: Table, columns: Sequence[Hashable]) -> Table:
    """The data's rows, then the target's."""
    if own.array is not None and target.array is not None:
        return Table(np.concatenate([own.array, target.array]))
    stacked = {}
    for name in columns:
        pair = [own.column(name), target.column(name)]
        categorical = any(isinstance(column.dtype, pd.CategoricalDtype) for column in pair)
        numeric = [frames.is_numeric(column) for column in pair]
        if numeric[0] != numeric[1] and not categorical:
            raise InputError(
                f"{name!r} holds numbers in the {'data' if numeric[0] else 'target'} but text in the other."
            )
        column = pd.concat(pair, ignore_index=True)
        stacked[name] = column.astype("category") if categorical else column
    table = Table(pd.DataFrame(stacked, copy=False))
    # A message names rows by this index. Words for the target's are worth making only if it may have a gap to report.
    named = target.index
    if not all(_is_complete(target.column(name)) for name in columns):
        named = pd.Index([f"{label} of the target" for label in named])
    table.index = own.index.to_flat_index().append(named.to_flat_index())
    return table


def _is_complete(column: pd.Series) -> bool:
    return bool(np.isfinite(frames.floats(column, "")).all()) if frames.is_numeric(column) else not column.hasnans
