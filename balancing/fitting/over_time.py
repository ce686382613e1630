"""Treatments over time, as a chain with a fit for each step."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from balancing.data.roles import flags
from balancing.errors import BalancingError, InputError, unknown
from balancing.estimands.history import History
from balancing.fitting.fitted import Fitted
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.limits import MOST_ARMS
from balancing.terms.table import Table
from balancing.wording import argument, option

MOST_STEPS = 5


def fit_over_time(data: Any, steps: Any, observed: Any, sample_weights: Any, missing: str, **options: Any) -> Fitted:
    if not isinstance(steps, Mapping) or not steps or not isinstance(observed, Mapping | None):
        raise InputError(
            "The steps, and observed if it is given, must map each treatment's column to its own, in order."
        )
    if len(steps) > MOST_STEPS:
        raise InputError(
            f"There are {len(steps)} steps, past the limit of {MOST_STEPS}: the histories double with each. Merge some."
        )
    if str(missing).lower() == "drop":
        raise InputError(
            f"{option('missing', 'drop')} would leave a row in some steps and out of others. Name those who left with "
            f"{option('observed')}, or use {option('missing', 'indicator')}."
        )
    if isinstance(options["tolerance"], Mapping):
        raise InputError(f"Each step has its own terms, so {argument('tolerance')} must be one number, or 'minimal'.")
    table, observed = Table(data), observed or {}
    for name in (name for name in observed if name not in steps):
        raise unknown("treatment in observed", name, steps)
    plans, fitted = _histories(table, list(steps), observed), sample_weights
    for number, (name, covariates) in enumerate(steps.items()):
        histories, codes, stays = plans[number]
        estimand = History(steps=list(steps)[: number + 1], histories=histories)
        roles = {"treatment": codes, "observed": stays, "sample_weights": fitted}
        try:
            if covariates is None:
                raise InputError("covariates must be a formula or a list of column names.")
            fitted = Fitted.of(data, None, covariates, roles, missing, estimand, **options)
            for later in (each for each in list(steps)[number:] if each in fitted.dataset.terms.columns):
                raise InputError(f"The treatment {later!r} is among the covariates, but is not yet known. Take it out.")
        except BalancingError as error:
            error.introduce(f"At the step {name!r}:")
            raise
    return fitted


def _histories(
    table: Table, names: list[Hashable], observed: Mapping[Hashable, Any]
) -> list[tuple[list[tuple[Any, ...]], Array, Array | None]]:
    """For each step: the histories, each row's place among them, and who is still observed after it."""
    present, codes, plans = np.ones(len(table), dtype=bool), np.zeros(len(table), np.intp), []
    histories: list[tuple[Any, ...]] = [()]
    for name in names:
        column, stays = table.values(name, "treatment"), present.copy()
        if name in observed:
            stays[present] = flags(table.values(observed[name], "observed")[present], f"At the step {name!r}, observed")
        if (gaps := column.isna().to_numpy() & stays).any():
            advice = f"Name those who left with {option('observed')}."
            raise frames.bad_values(f"The treatment {name!r}", "missing", gaps, table.index, advice)
        levels, found = frames.label_codes(column.where(stays)) if not stays.all() else frames.label_codes(column)
        levels = [
            int(level) if isinstance(level, bool) or (isinstance(level, float) and level.is_integer()) else level
            for level in levels
        ]
        if len(levels) < 2 or len(histories) * len(levels) > MOST_ARMS:
            problem = (
                "has only one level"
                if len(levels) < 2
                else f"makes {len(histories) * len(levels):,} histories, past the limit of {MOST_ARMS}"
            )
            raise InputError(f"At the step {name!r}: the treatment {problem}.")
        histories = [(*before, level) for before, level in itertools.product(histories, levels)]
        # A row that leaves counts only in its earlier history's target, so any of this step's levels will do for it.
        codes = codes * len(levels) + np.maximum(found, 0)
        for empty in np.flatnonzero(np.bincount(codes[stays], minlength=len(histories)) == 0):
            raise InputError(
                f"At the step {name!r}: no observed row has the history {histories[empty]}, so nothing can stand for "
                "it. Merge levels or steps, so that every history occurs."
            )
        plans.append((histories, codes, stays if name in observed else None))
        present = stays
    return plans
