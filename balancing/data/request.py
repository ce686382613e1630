"""What a caller said about the data, and the columns that say who a row is and what it weighs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from balancing.data import published
from balancing.data.groups import Groups, calibration_groups
from balancing.errors import InputError, choice, finite_number
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.frames import Table, describe, is_name
from balancing.terms.terms import Covariates, Terms

_DROP = "Pass missing='drop' to leave those rows out."


@dataclass(frozen=True)
class Request:
    """The arguments of `balance` or `calibrate` that concern the data. A calibration has no treatment."""

    covariates: Covariates
    treatment: Any = None
    estimand: str = "ATE"
    treated: Hashable = None
    sample_weights: Any = None
    base_weights: Any = None
    by: Any = None
    missing: str = "error"
    calibrates: bool = False
    figures: Mapping[Hashable, Any] | None = None
    target_weights: Any = None
    total: float | None = None
    weights: Any = None  # made elsewhere, for a balance table

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", choice("missing", self.missing, ("error", "drop", "indicator")))
        if self.total is not None:
            finite_number("total", self.total, positive=True)
        if self.treatment is None and not self.calibrates:
            raise InputError("treatment is required: a column name, or one value for each row.")
        if self.figures is not None and (self.by is not None or self.target_weights is not None):
            raise InputError("by and target_weights need a target sample, and this target is published figures.")
        if self.calibrates and self.by is not None and not is_name(self.by):
            raise InputError("In calibrate, by must name a column that both the data and the target have.")

    @property
    def roles(self) -> dict[str, Any]:
        """The arguments that give a value for each row of the data."""
        roles = {name: getattr(self, name) for name in ("treatment", "by", "sample_weights", "base_weights", "weights")}
        return {name: argument for name, argument in roles.items() if argument is not None}

    @property
    def target_roles(self) -> dict[str, Any]:
        roles = {"by": self.by, "target_weights": self.target_weights}
        return {name: argument for name, argument in roles.items() if argument is not None}

    def terms(self, columns: Sequence[Hashable], target_columns: Sequence[Hashable] | None) -> Terms:
        """The terms asked for, before any level is known."""
        covariates = self.covariates
        if covariates is None and is_name(self.treatment):
            raise InputError(
                "covariates is required when treatment is a column name, so that an outcome is not balanced by "
                "accident. Pass a list of columns or a formula."
            )
        if covariates is None:
            named = [argument for argument in (self.roles | self.target_roles).values() if is_name(argument)]
            offered = self.figures if self.figures is not None else target_columns if self.calibrates else columns
            covariates = [name for name in offered or () if name not in named]
        terms = Terms.parse(covariates, columns)
        if is_name(self.treatment) and self.treatment in terms.columns:
            raise InputError(f"The treatment {self.treatment!r} is among the covariates. Take it out of them.")
        return terms if self.figures is None else published.prepare(terms, self.figures)

    def groups(self, arms: Sequence[Any], strata: Sequence[Any]) -> Groups:
        if self.calibrates:
            return calibration_groups(strata)
        return Groups.of(arms, self.estimand, self.treated, strata, describe(self.treatment, "treatment"))


@dataclass(frozen=True)
class UsableRows:
    """The rows of a table that take part, and their roles' values. `kept` is None if all do."""

    table: Table
    roles: dict[str, pd.Series]
    kept: Array | None
    dropped: int

    @classmethod
    def of(cls, table: Table, arguments: Mapping[str, Any], columns: Sequence[Hashable], missing: str) -> UsableRows:
        roles = {what: table.values(argument, what) for what, argument in arguments.items()}
        kept, rows = None, len(table)
        if missing == "drop":
            gaps = np.zeros(len(table), dtype=bool)
            for series in (*roles.values(), *map(table.column, columns)):
                gaps |= series.isna().to_numpy()
            if gaps.any():
                kept = np.flatnonzero(~gaps)
                index = table.index[kept]
                table, roles = table.take(kept), {what: series.iloc[kept] for what, series in roles.items()}
                table.index = index
        for what, series in roles.items():
            name = f"the {describe(arguments[what], what)}"
            if series.hasnans:
                raise frames.bad_values(name, "missing", series.isna().to_numpy(), table.index, _DROP)
            if what.endswith("weights"):
                roles[what] = pd.Series(_weights(series, name, table, what), copy=False)
        return cls(table, roles, kept, rows - len(table))

    def weights(self, *roles: str) -> Array | None:
        """The values of whichever of these roles is present."""
        return next((self.roles[what].to_numpy() for what in roles if what in self.roles), None)


def _weights(series: pd.Series, name: str, table: Table, role: str) -> Array:
    values = frames.floats(series, f"T{name[1:]}")
    frames.check_finite(values, name, table.index)
    if role != "weights" and (values < 0).any():
        raise frames.bad_values(name, "negative", values < 0, table.index, "Weights must be 0 or more.")
    if role == "base_weights" and (values == 0).any():
        raise frames.bad_values(
            name, "zero", values == 0, table.index, "Use a sampling weight of 0 to leave a row out."
        )
    return values
