"""How much stands behind a result, and what to say when that is little."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from balancing.data.sample import Sample
from balancing.errors import counted, listing
from balancing.estimands.estimand import Estimand
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts
from balancing.inference.cells import Cells, units_by_cell
from balancing.inference.options import Plan
from balancing.inference.variance import Spread
from balancing.sums import Array
from balancing.wording import Message

FEW_ROWS, FEW_EVENTS = 10, 5
NEGLIGIBLE = 0.02


def of_the_weights(fitted: Fitted, plan: Plan, sample: Sample, arms: Estimand) -> list[str]:
    """The cautions for any model of all the `arms`."""
    counts = units_by_cell(plan, sample, Cells(tuple(fitted.estimand.shown), len(arms.shown)))
    units = {arms.phrase([arm]): count for arm, count in zip(arms.shown, counts, strict=True)}
    found = doubts.few_units(units, plan.in_clusters) + doubts.about_the_method(fitted, plan, False, False)
    return found + of_the_target(fitted, plan)


def of_the_target(fitted: Fitted, plan: Plan) -> list[str]:
    if plan.fixed_target and fitted.estimand.has_target_rows:
        return []
    return [Message(each).marked for each in fitted.estimand.doubts]


def of_replicates(spread: Spread) -> list[str]:
    """For a result that does not show the count itself."""
    words = f"{spread.failed} of {spread.drawn} replicates gave no estimate. They are the extreme ones"
    return [f"{words}, so the intervals are too short."] if spread.failed else []


def of_many_failures(spread: Spread) -> list[str]:
    """For an Effect, which shows the count."""
    return of_replicates(spread) if spread.failed > NEGLIGIBLE * spread.drawn else []


def of_uneven_weights(where: str, rows: int, effective: float) -> list[str]:
    words = f"The {counted(rows, 'row')} in {where} carry the information of only {effective:.2g}"
    return [f"{words}, so the interval is too short."] if effective < FEW_ROWS - 0.5 < rows else []


def of_coefficients(
    names: Sequence[str], z: Array, weights: Array, inverse: Array, basis: Array, clusters: Array | None
) -> list[str]:
    """A regression fits its own rows, so their residuals miss a part of each coefficient's variance.

    That part is 1/k for a mean of k rows or clusters, and all of it for a term that marks out a cluster. `inverse` is
    that of z's Gram matrix under the `weights`, and `basis` turns z's coefficients into the named ones.
    """
    sizes, directions = np.linalg.eigh(inverse)
    root = directions * np.sqrt(np.abs(sizes))
    loads = (basis @ root).T

    def whitened(rows: Array) -> Array:
        return np.sqrt(weights[rows])[:, None] * (z[rows] @ root)

    # No unit misses more than its leverage, so only those that may have much of it need a look.
    most_leverage = weights * np.einsum("ij,ij->i", z, z) * np.abs(sizes).max()
    if clusters is None:
        heavy = whitened(np.flatnonzero(most_leverage > NEGLIGIBLE))
        missed = (heavy**2).sum(axis=1) @ (heavy @ loads) ** 2
    else:
        order, ends = np.argsort(clusters, kind="stable"), np.append(0, np.cumsum(np.bincount(clusters)))
        missed = np.zeros(len(names))
        for cluster in np.flatnonzero(np.bincount(clusters, most_leverage) > NEGLIGIBLE):
            own = whitened(order[ends[cluster] : ends[cluster + 1]])
            missed += (np.linalg.multi_dot([own.T, own, loads]) ** 2).sum(axis=0)
    # The t interval of clusters already allows for some of it.
    unit, most = ("row", 1 / (FEW_ROWS - 0.5)) if clusters is None else ("cluster", 0.2)
    short = [name for name, part in zip(names, missed / (loads**2).sum(axis=0), strict=True) if part > most]
    ending = "its interval" if len(short) == 1 else "their intervals"
    return [f"Few {unit}s bear on {listing(short, most=6)}, so {ending} may be too short."] if short else []
