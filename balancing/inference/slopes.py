"""An outcome's weighted regression on a dose: its slope, and its curve. All of it comes from sums over rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.sample import Sample, Samples
from balancing.display import Tabular
from balancing.errors import InputError, whole_number
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.fitting.weighting import Weighting
from balancing.inference import doubts, support
from balancing.inference.cells import Cells, degrees_of_freedom, through_weights
from balancing.inference.comparison import Comparison
from balancing.inference.influence import Estimate
from balancing.inference.options import Plan, make_plan
from balancing.inference.result import Effect, critical_value
from balancing.inference.variance import Spread, assess
from balancing.sums import Array, Extent
from balancing.terms import frames
from balancing.wording import Message, argument, either, option

_BINS, _PASSES, _POINTS = 2_048, 3, 41
_CELLS = Cells((0,), 1)


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Tabular):
    """`table` has a row for each dose, with `estimate`, `std_error`, and the pointwise band `low` to `high`."""

    label: str
    table: pd.DataFrame
    level: float
    variance: str
    outcome: str
    cautions: tuple[str, ...] = ()

    def plot(self, *, ax: Any = None) -> Any:
        """The curve with its band, on `ax` or a new figure."""
        return self._drawn("curve", ax)

    def _table(self) -> tuple[str, pd.DataFrame, list[str]]:
        shown = self.table.iloc[:: max(len(self.table) // 8, 1)].rename(index=lambda dose: float(f"{dose:.4g}"))
        note = f"low and high are the pointwise {100 * self.level:g}% band ({self.variance})."
        return self.label, shown, [note, *(f"Caution: {each}" for each in self.cautions)]


def slope(fitted: Fitted, outcome: Any, plan: Plan) -> Effect:
    samples, gradient = _with_outcome(fitted, outcome), np.array([0.0, 1.0])
    dose = fitted.estimand.regressor
    center = samples.sum(lambda sample: sample.q @ dose(sample)) / fitted.study.target_total()
    statistic = partial(_coefficients, lambda values: np.column_stack([np.ones(len(values)), values - center]))
    spread = assess(fitted, statistic, samples, plan, lambda _: gradient[None])
    comparison, df = Comparison.of(fitted, fitted.estimand, None, "difference"), _df(plan, samples)
    name, value = frames.title(outcome, "the outcome"), float(spread.estimate.values[1])
    found = comparison.effect(fitted, plan, spread, name, "mean", value, gradient, df, None)
    return replace(found, cautions=_cautions(fitted, plan, spread))


def curve(fitted: Fitted, outcome: Any, doses: Any, df: int, **options: Any) -> Curve:
    """A natural cubic spline, with knots at the dose's quantiles."""
    estimand, plan = fitted.estimand, make_plan(fitted, **options, of_means=False)
    if estimand.role != "dose":
        raise InputError(
            "curve() is for a numeric treatment. Fit with "
            f"{option('estimand', python='estimand=Dose()', command='--estimand dose')}."
        )
    samples, count = _with_outcome(fitted, outcome), whole_number("df", df, 1) + 1
    extent, quantiles = _quantiles(
        samples, estimand.regressor, np.concatenate(([0.01, 0.99], np.linspace(0.05, 0.95, count)))
    )
    knots = np.unique(quantiles[2:])
    knots = knots if len(knots) > 1 else np.array([extent.low, extent.high])
    grid = (
        np.linspace(quantiles[0], quantiles[1], _POINTS)
        if doses is None
        else frames.floats(pd.Series(np.ravel(doses)), "doses")
    )
    if not len(grid):
        raise InputError(f"{argument('doses')} is empty. Leave it out for an even grid.")
    if not ((grid >= extent.low) & (grid <= extent.high)).all():
        raise InputError(
            f"{argument('doses')} must lie within those of the observed rows, from {extent.low:g} to {extent.high:g}."
        )
    basis = partial(_natural_spline, knots)
    at = basis(grid)
    spread = assess(fitted, partial(_coefficients, basis), samples, plan, lambda _: at[[0, -1]])
    values, errors = at @ spread.estimate.values, np.sqrt(np.maximum(((at @ spread.covariance) * at).sum(axis=1), 0))
    reach, name = critical_value(plan.level, _df(plan, samples)) * errors, frames.title(outcome, "the outcome")
    columns = {"estimate": values, "std_error": errors, "low": values - reach, "high": values + reach}
    cautions = _cautions(fitted, plan, spread)
    if len(knots) < count:
        cautions += (f"Many doses tie, so the spline has only {len(knots) - 1} of the {count - 1} degrees of freedom.",)
    if len(knots) > 2 and getattr(estimand, "degree", 2) == 1:
        advice = option("estimand", python="Dose(degree=3)", command="--estimand dose:3")
        cautions += (
            Message(
                f"The weights remove only linear associations with the dose, so a bend may be confounding. {advice} "
                "removes more."
            ),
        )
    table = pd.DataFrame(columns, pd.Index(grid, name=getattr(estimand, "column", "dose")))
    return Curve(f"Mean of {name}, had everyone had each dose", table, plan.level, plan.variance, name, cautions)


def _with_outcome(fitted: Fitted, outcome: Any) -> Samples:
    samples, levels = fitted.dataset.with_outcome(fitted.weighting.weighted, outcome)
    if levels is not None:
        raise InputError(f"A dose's effect needs a numeric outcome. For a share, pass a 0/1 column for {levels[-1]!r}.")
    return samples


def _df(plan: Plan, samples: Samples) -> float:
    return degrees_of_freedom(plan, samples, _CELLS, np.ones(1, dtype=bool))


def _cautions(fitted: Fitted, plan: Plan, spread: Spread) -> tuple[str, ...]:
    units = {"the sample": int(fitted.study.moments.count[:, 0].sum()) if plan.units is None else plan.units.count}
    found = [*doubts.few_units(units, plan.in_clusters), *doubts.lopsided(spread.largest.max(), plan)]
    found += support.of_many_failures(spread)
    return tuple(map(Message, found + doubts.about_the_method(fitted, plan, False, False)))


def _coefficients(
    basis: Callable[[Array], Array], study: Study, weighting: Weighting, samples: Samples, plan: Plan
) -> Estimate:
    dose = study.estimand.regressor

    def sums(sample: Sample) -> tuple[Array, Array]:
        weighted = (z := basis(dose(sample))) * sample.final()[:, None]
        return weighted.T @ z, sample.outcome @ weighted

    gram, right = samples.sum(sums)
    size = np.sqrt(np.abs(np.diag(gram)))
    if not size.all() or np.linalg.cond(gram / size / size[:, None]) > 1e12:
        raise InputError(f"The weighted doses have too few different values. Lower {either('df', '--curve-df')}.")
    inverse = np.linalg.inv(gram)

    def gradient(sample: Sample) -> Array:
        z = basis(dose(sample))
        return (z @ inverse) * (sample.outcome - z @ (inverse @ right))[:, None]

    return through_weights(study, weighting, samples, plan, inverse @ right, gradient)


def _quantiles(samples: Samples, dose: Callable[[Sample], Array], shares: Array) -> tuple[Extent, Array]:
    """From histograms, which sums can give. Each pass divides the bins in which the quantiles lie."""
    extent = samples.sum(lambda sample: Extent.of(dose(sample)[_seen(sample)]))
    lows, highs = np.full(len(shares), extent.low), np.full(len(shares), extent.high)
    for _ in range(_PASSES):
        edges = np.unique(np.linspace(lows, highs, _BINS + 1))
        counts = samples.sum(partial(_histogram, dose, edges))
        places = np.minimum(np.searchsorted(np.cumsum(counts) / counts.sum(), shares), len(edges) - 1)
        lows, highs = edges[np.maximum(places - 1, 0)], edges[places]
    return extent, highs


def _histogram(dose: Callable[[Sample], Array], edges: Array, sample: Sample) -> Array:
    return np.bincount(np.searchsorted(edges, dose(sample)), sample.q * _seen(sample), len(edges) + 1)


def _seen(sample: Sample) -> Array:
    """The rows with outcomes. Beyond their doses a curve would be extrapolated."""
    return sample.arm == 0


def _natural_spline(knots: Array, values: Array) -> Array:
    """For each knot, the natural spline that is 1 there and 0 at the others. It is straight beyond the outer two."""
    from scipy.interpolate import CubicSpline

    splines, inside = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), np.clip(values, knots[0], knots[-1])
    return splines(inside) + splines(inside, 1) * (values - inside)[:, None]
