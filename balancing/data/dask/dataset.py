"""A request, read against a Dask frame."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np

from balancing.data import published
from balancing.data.dask.partitions import Opener, Partitions, Read
from balancing.data.dask.scan import Labels, scan
from balancing.data.dataset import Dataset, checked_outcome, encode
from balancing.data.groups import Groups
from balancing.data.request import Request, UsableRows
from balancing.data.sample import Sample, Source, find_origin
from balancing.data.study import Study
from balancing.errors import InputError, unknown
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.factors import Factor
from balancing.terms.terms import Covariates, Terms


class DaskDataset(Dataset):
    def __init__(self, data: Any, request: Request, target: Any = None) -> None:
        if not isinstance(data, dd.DataFrame):
            raise InputError(f"Of Dask's collections, data must be a DataFrame, not {type(data).__name__}.")
        if request.missing == "indicator":
            raise InputError(
                "missing='indicator' needs a median, which partition sums cannot give. "
                "Add the indicator columns to the Dask frame and fill the gaps first, or use missing='drop'."
            )
        self.request, self.columns = request, data.columns.tolist()
        inputs = [_with_roles(data, request.roles)]
        if target is not None:
            inputs.append(_as_dask(target, request.target_roles))
        terms = request.terms(
            self.columns,
            None if target is None else [c for c in inputs[1][0].columns if c != _added_column("target_weights")],
        )
        required = terms.columns if request.missing == "drop" else []
        openers = [Opener(roles, required, request.missing) for _, roles in inputs]
        self.partitions = Partitions([frame for frame, _ in inputs], openers, [], _unread)
        self.terms, report = self._learn(terms)
        self.dropped = report["dropped", 0]
        groups = request.groups(
            *(report.get(role, Labels(none)).seen for role, none in (("treatment", []), ("by", [None])))
        )
        self.study = self._measure(self.terms, groups)

    @property
    def passes(self) -> int:
        return self.partitions.tally.passes

    def series(self, source: Source, values: Callable[[Sample], Array], name: str) -> Any:
        assert isinstance(source, Partitions)
        return source.series(values, name)

    def restated(self, covariates: Covariates) -> Study:
        return self._measure(self._learn(Terms.parse(covariates, self.columns))[0], self.study.groups)

    def _attach(self, source: Source, outcome: Any, what: str) -> Source:
        assert isinstance(source, Partitions)
        frame, roles = _with_roles(source.frames[0], {"outcome": outcome})
        read = partial(_with_outcome, source.read, roles["outcome"], what)
        return replace(
            source, frames=[frame, *source.frames[1:]], columns=[*source.columns, roles["outcome"]], read=read
        )

    def _learn(self, terms: Terms) -> tuple[Terms, dict[Any, Any]]:
        for frame in self.partitions.frames[1:]:
            for name in set(terms.columns) - set(frame.columns):
                raise unknown("target column", name, frame.columns)
        # A column of numbers has nothing to learn, and so need not be read.
        unsure = [factor for factor in terms.factors if not self._is_number(factor)]
        columns = [name for factor in unsure for name in factor.columns]
        report = replace(self.partitions, columns=columns).gather(partial(scan, unsure))
        if not report["rows", 0]:
            raise InputError("data has no rows" + (" without missing values." if report["dropped", 0] else "."))
        learned = {factor: report[place].checked(report["rows", 0]) for place, factor in enumerate(unsure)}
        return terms.with_factors(learned.get(factor, factor) for factor in terms.factors).checked(0), report

    def _is_number(self, factor: Factor) -> bool:
        if factor.code is not None or factor.levels is not None:
            return False
        return all(frame.dtypes[factor.columns[0]].kind in "fiub" for frame in self.partitions.frames)

    def _measure(self, terms: Terms, groups: Groups) -> Study:
        partitions = replace(self.partitions, columns=terms.columns)
        origin = _origin(partitions, terms)
        source = replace(partitions, read=partial(encode, terms, groups, origin))
        figures = None if self.request.figures is None else published.read(terms, self.request.figures)
        study = Study.measure(source, groups, terms.names, terms.covariates, origin, figures)
        if not np.isfinite(study.moments.second).all():
            raise source.gather(partial(_explain_gaps, terms, source.read))[0]
        return study.normalised(self.request.total, self.request.base_weights is not None)


def _origin(partitions: Partitions, terms: Terms) -> Array:
    """From the first partition that has rows; any value among the data will do."""
    for partition in partitions.projected(0).to_delayed():
        origin = partition.pipe(partial(_origin_of, partitions.openers[0], terms)).compute()
        if origin is not None:
            return origin
    return np.zeros(len(terms.names))


def _origin_of(opener: Opener, terms: Terms, partition: Any) -> Array | None:
    table = opener(partition).table
    return find_origin(terms.matrix(table, np.arange(0, len(table), max(len(table) // 256, 1)))) if len(table) else None


def _with_roles(frame: Any, arguments: Mapping[str, Any]) -> tuple[Any, dict[str, Hashable]]:
    """The frame with a column for each argument that gives values, and every argument's column."""
    roles: dict[str, Hashable] = {}
    for what, argument in arguments.items():
        if isinstance(argument, dd.Series):
            roles[what] = _added_column(what)
            frame = frame.assign(**{_added_column(what): argument})
        elif not frames.is_name(argument):
            raise InputError(f"With a Dask frame, {what} must be a column name or a Dask Series.")
        elif argument not in frame.columns:
            raise unknown(f"{what} column", argument, frame.columns)
        else:
            roles[what] = argument
    return frame, roles


def _added_column(role: str) -> str:
    """The column that holds an argument which was given as values."""
    return f"({role} values)"


def _as_dask(target: Any, arguments: Mapping[str, Any]) -> tuple[Any, dict[str, Hashable]]:
    if not isinstance(target, dd.DataFrame):
        table = frames.Table(target, "target")
        values = {
            what: table.values(argument, what).array
            for what, argument in arguments.items()
            if not frames.is_name(argument)
        }
        frame = table.frame.reset_index(drop=True).assign(**{_added_column(what): v for what, v in values.items()})
        target, arguments = (
            dd.from_pandas(frame, npartitions=1),
            {**arguments, **{what: _added_column(what) for what in values}},
        )
    return _with_roles(target, arguments)


def _with_outcome(read: Read, column: Hashable, what: str, usable: UsableRows, number: int) -> Sample:
    sample = read(usable, number)
    if number or not len(sample):
        return replace(sample, y=np.zeros(len(sample)))
    return replace(sample, y=checked_outcome(usable.table.column(column).iloc[sample.position], what))


def _explain_gaps(terms: Terms, read: Read, usable: UsableRows, number: int) -> list[InputError]:
    return [terms.explain_gaps(usable.table, read(usable, number).position)] if len(usable.table) else []


def _unread(usable: UsableRows, number: int) -> Sample:
    raise AssertionError("The terms are not known yet.")
