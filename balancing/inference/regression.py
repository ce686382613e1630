"""Weighted linear, logistic and Poisson regression, with errors that know how the weights were made."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from balancing.data.dataset import balanced_outcome
from balancing.data.sample import Sample, Samples
from balancing.display import Tabular
from balancing.errors import InputError, choice, counted, listing
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.fitting.weighting import Weighting
from balancing.inference import doubts, support
from balancing.inference.cells import Cells, degrees_of_freedom, through_weights
from balancing.inference.domains import of_those_who_answered
from balancing.inference.influence import Estimate
from balancing.inference.options import Plan, make_plan
from balancing.inference.result import critical_value, two_sided
from balancing.inference.variance import assess
from balancing.sums import Array
from balancing.terms.table import Table
from balancing.wording import Message, option

_LEAST_RESIDUAL = 0.01


@dataclass(frozen=True)
class Family:
    """A canonical link: the mean at a score, its slope at a mean, and the outcome's range."""

    title: str
    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    range: tuple[float, float]


FAMILIES = {
    "gaussian": Family("Linear", lambda u: u, np.ones_like, (-np.inf, np.inf)),
    "binomial": Family("Logistic", expit, lambda mean: mean * (1 - mean), (0, 1)),
    "poisson": Family("Poisson", np.exp, lambda mean: mean, (0, np.inf)),
}


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Tabular):
    """Coefficients on the link's scale. `influence` has a column for each, and `df` may have a value for each.

    `treated` is the fit's treated level, which the formula codes like any other.
    """

    label: str
    family: str
    estimates: pd.Series
    covariance: pd.DataFrame
    level: float
    df: Any
    variance: str
    influence: Any
    cautions: tuple[str, ...] = ()
    treated: Any = None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each coefficient, with `estimate`, `std_error`, `low`, `high` and `p_value`."""
        errors, rows = np.sqrt(np.maximum(np.diag(self.covariance), 0)), []
        for value, error, df in zip(self.estimates, errors, np.broadcast_to(self.df, len(errors)), strict=True):
            reach = critical_value(self.level, df) * error
            rows.append((value, error, value - reach, value + reach, two_sided(value, error, df)))
        return pd.DataFrame(rows, self.estimates.index, ["estimate", "std_error", "low", "high", "p_value"])

    def _table(self) -> tuple[str, pd.DataFrame, list[str]]:
        scale = {"binomial": " Coefficients are log odds.", "poisson": " Coefficients are log rates."}.get(
            self.family, ""
        )
        note = f"low and high are the {100 * self.level:g}% interval ({self.variance}).{scale}"
        treated = [] if self.treated in (None, 1) else [f"The treated level is {self.treated!r}."]
        return self.label, self.table, [note, *treated, *(f"Caution: {each}" for each in self.cautions)]


def regress(fitted: Fitted, formula: str, family: str, **options: Any) -> Regression:
    from balancing.terms.regression import RegressionFormula

    family, dataset = choice("family", family, FAMILIES), fitted.dataset.held("A regression")
    if fitted.estimand.signed:
        raise InputError(
            "A representer has both signs, and is no set of weights for a regression. Use effect(outcome)."
        )
    parsed, sample = RegressionFormula.parse(formula, dataset.table.columns), fitted.weighting.weighted.held("")
    plan = make_plan(fitted, **options, of_means=False)
    if parsed.left.factors[0].code is None and parsed.left.columns[0] in dataset.terms.columns:
        raise balanced_outcome(f"The outcome {parsed.left.columns[0]!r}")
    table, used, unanswered = _rows(fitted, sample, parsed.columns)
    y, x, names, offset = parsed.evaluate(table)
    if offset is not None and family == "binomial":
        raise InputError(f"An offset is for {option('family', 'poisson')} or 'gaussian'. Enter it as a plain term.")
    low, high = FAMILIES[family].range
    if y.min() < low or y.max() > high:
        allowed = "between 0 and 1" if family == "binomial" else "of 0 or more"
        raise InputError(
            f"{option('family', family)} needs an outcome {allowed}, and {parsed.left.factors[0].name} runs from "
            f"{y.min():g} to {y.max():g}. Recode it, or use {option('family', 'gaussian')}."
        )
    extra = {"x": _padded(x, used), "used": used} | ({} if offset is None else {"offset": _padded(offset, used)})
    sample, estimand, index = (
        replace(sample, y=_padded(y, used), extra=extra),
        fitted.estimand,
        pd.Index(names, name="term"),
    )
    solution = Solution.of(family, names, fitted.study, sample)
    cells = Cells(tuple(estimand.shown), len(estimand.shown))
    leverage = solution.leverage(cells) if plan.leverage and not plan.in_clusters else None
    estimate = solution.estimate(fitted.study, fitted.weighting, plan, leverage)
    spread = assess(fitted, partial(_coefficients, family, names), sample, plan, estimate=estimate)
    df: Any = degrees_of_freedom(plan, sample, cells, np.ones(cells.count, dtype=bool))
    if leverage is not None and ((own := solution.degrees_of_freedom(leverage)) < df).any():
        df = pd.Series(np.minimum(own, df), index, name="df")
    cautions = support.of_the_weights(fitted, plan, sample, estimand) + doubts.after_baseline(fitted, parsed.columns)
    cautions += [of_those_who_answered("A value", unanswered)] if unanswered else []
    cautions += solution.cautions(names, plan) + support.of_replicates(spread)
    worst = int(np.argmax(spread.largest))
    cautions += [f"For {names[worst]}: {each}" for each in doubts.lopsided(spread.largest[worst], plan)]
    return Regression(
        f"{FAMILIES[family].title} regression, weighted for {estimand.purpose}: {formula}",
        family,
        pd.Series(spread.estimate.values, index, name="estimate"),
        pd.DataFrame(spread.covariance, index, index),
        plan.level,
        df,
        plan.variance,
        pd.DataFrame(
            {name: spread.series(fitted, row) for name, row in zip(names, np.eye(len(names)), strict=True)}, copy=False
        ),
        tuple(map(Message, cautions)),
        None if estimand.treated is None else estimand.arms[estimand.treated],
    )


def _rows(fitted: Fitted, sample: Sample, columns: Sequence[Any]) -> tuple[Table, Array, int]:
    """The rows to fit, a mask of them in the sample, and how many of a survey's were left out for gaps."""
    table, used = fitted.dataset.held("").rows_with_outcomes(columns)
    # A stratum outside the target has no weight, in any replicate, and must not bring levels of its own.
    kept, unanswered = np.isin(sample.stratum[used], list(fitted.study.strata)), 0
    if fitted.estimand.verb == "mean":
        gaps = table.gaps(columns) & kept
        kept, unanswered = kept & ~gaps, int(gaps.sum())
        if not kept.any():
            raise InputError(f"No row has a value in all of {listing(columns)}.")
    if kept.all():
        return table, used, 0
    used = used.copy()
    used[used] = kept
    return table.take(np.flatnonzero(kept)), used, unanswered


def _padded(values: Array, used: Array) -> Array:
    if used.all():
        return values
    padded = np.zeros((len(used), *values.shape[1:]))
    padded[used] = values
    return padded


def _coefficients(
    family: str, names: Sequence[str], study: Study, weighting: Weighting, samples: Samples, plan: Plan
) -> Estimate:
    return Solution.of(family, names, study, samples.held("A regression")).estimate(study, weighting, plan)


@dataclass(frozen=True)
class Solution:
    """The coefficients solve sum W x (y - mean) = 0, so their derivative in a row's W is its term over the information.

    The work is done in z = x `basis`. `curvature` is each row's part in the information, whose `inverse` is in z.
    """

    family: str
    sample: Sample
    coefficients: Array
    basis: Array
    z: Array
    errors: Array
    curvature: Array
    inverse: Array

    @classmethod
    def of(cls, family: str, names: Sequence[str], study: Study, sample: Sample) -> Solution:
        x, y, offset, link = sample.extra["x"], sample.outcome, sample.extra.get("offset", 0.0), FAMILIES[family]
        factors = sample.extra["used"] * study.estimand.regression_factors(study, sample)
        weights = sample.final() * factors
        if family != "gaussian" and (weights < 0).any():
            raise InputError(
                f"{link.title} regression needs weights of 0 or more, and some are negative. "
                "Use a method such as 'stable'."
            )
        if not weights.any():
            raise InputError("No row of the regression has any weight.")
        basis = _orthonormal(x, np.abs(weights), names)
        z = x @ basis
        if family == "gaussian":
            beta = np.linalg.solve(z.T @ (z * weights[:, None]), (weights * (y - offset)) @ z)
        else:
            beta = _likeliest(family, z, y, weights, offset)
        with np.errstate(all="ignore"):
            mean = link.mean(z @ beta + offset)
        if not np.isfinite(mean).all():
            raise InputError("The regression did not converge. Give it an intercept, or rescale the outcome.")
        errors, curvature = (y - mean) * factors, weights * link.slope(mean)
        information = z.T @ (z * curvature[:, None])
        inverse = np.linalg.pinv(information, 1e-15, hermitian=True)
        step = inverse @ ((sample.final() * errors) @ z)
        if family != "gaussian":
            sizes, directions = np.linalg.eigh(information)
            # Along a direction with no maximum, one more Newton step still moves some scores by about 1, unless the
            # means have rounded to their limits and left no information.
            if (flat := sizes[0] <= 1e-14 * sizes[-1]) or not np.abs((z @ step)[weights > 0]).max() < 0.01:
                moved = np.abs(basis @ (directions[:, 0] if flat else step)) * x[weights > 0].std(axis=0)
                terms = [name for name, each in zip(names, moved, strict=True) if each > 0.25 * moved.max()]
                raise InputError(
                    f"The regression has no finite coefficients because of separation: {listing(terms or names)} can "
                    "predict the outcome perfectly in some rows. Leave out or merge those terms."
                )
        return cls(family, sample, basis @ (beta + step), basis, z, errors, curvature, inverse)

    def estimate(self, study: Study, weighting: Weighting, plan: Plan, leverage: Array | None = None) -> Estimate:
        """A `leverage` gives each residual back the variance that the row's own fit took from it."""
        errors = self.errors if leverage is None else self.errors / np.sqrt(np.maximum(1 - leverage, _LEAST_RESIDUAL))

        def gradient(_: Sample) -> Array:
            return ((self.basis @ self.inverse) @ self.z.T * errors).T

        return through_weights(study, weighting, self.sample, plan, self.coefficients, gradient)

    def leverage(self, cells: Cells) -> Array | None:
        """Each row's, beyond that on its arm's mean, which the weights' own correction has. None if all are slight."""
        sizes = np.abs(self.curvature)
        if (sizes * np.einsum("ij,ij->i", self.z, self.z)).max() * np.linalg.norm(self.inverse, 2) < support.NEGLIGIBLE:
            return None
        cell = cells.of(self.sample)
        on_mean = sizes / np.maximum(np.bincount(cell, sizes), np.finfo(float).tiny)[cell]
        beyond = np.clip(sizes * np.einsum("ij,ij->i", self.z @ self.inverse, self.z) - on_mean, 0, 1)
        return beyond if beyond.max() >= support.NEGLIGIBLE else None

    def degrees_of_freedom(self, leverage: Array) -> Array:
        """One less than the rows that bear on each coefficient, which for a level's mean is Student's."""
        parts = (self.z @ (self.inverse @ self.basis.T)) ** 2 * np.abs(self.curvature * self.sample.final())[:, None]
        parts /= parts.sum(axis=0)
        # Satterthwaite's count, unless the rows are few only because of their weights, as for an arm's own mean.
        missed = np.minimum(np.einsum("ij,ij->j", parts, parts), leverage @ parts)
        return np.where(missed < support.NEGLIGIBLE, np.inf, np.maximum(1 / np.maximum(missed, 1e-9) - 1, 1))

    def cautions(self, names: Sequence[str], plan: Plan) -> list[str]:
        clusters = plan.clusters if plan.in_clusters else None
        found = support.of_coefficients(names, self.z, np.abs(self.curvature), self.inverse, self.basis, clusters)
        y = self.sample.outcome[self.curvature > 0]
        if self.family != "gaussian" and not (y % 1).any():
            events = int(y.sum() if self.family == "poisson" else min(y.sum(), len(y) - y.sum()))
            if events < support.FEW_EVENTS * len(names):
                counts = f"{counted(events, 'event')} for {counted(len(names), 'coefficient')}"
                found.append(f"With only {counts}, the intervals are rough.")
        return found


def _orthonormal(x: Array, weights: Array, names: Sequence[str]) -> Array:
    """B for which x B has uncorrelated columns of unit size; or an error that names collinear terms."""
    shares, basis = weights / weights.sum(), np.eye(x.shape[1])
    if names[0] == "Intercept":
        basis[0, 1:] = -(shares @ x)[1:]
    centred = x - (np.eye(1, len(basis))[0] - basis[0])
    centred *= np.sqrt(shares)[:, None]
    gram = centred.T @ centred
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 1e-12 * np.abs(basis[0]), size, np.inf)
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    if values[0] < 1e-12:
        involved = np.abs(vectors[:, values < 1e-12]).max(axis=1) > 1e-4
        terms = [name for name, each in zip(names, involved, strict=True) if each]
        cause = "is constant" if len(terms) == 1 else "are collinear"
        raise InputError(
            f"In the regression, {listing(terms)} {cause} among the rows with weight, so the coefficients are not "
            "determined. Leave one out."
        )
    return basis @ (vectors / size[:, None] / np.sqrt(values))


def _likeliest(family: str, z: Array, y: Array, weights: Array, offset: Array | float) -> Array:
    from sklearn.linear_model import LogisticRegression, PoissonRegressor

    if np.ptp(y[weights > 0]) == 0 and y[weights > 0][0] in FAMILIES[family].range:
        raise InputError(
            f"The outcome is {y[weights > 0][0]:g} in every row with weight, so the regression has no finite "
            "coefficients."
        )
    settings = {"fit_intercept": False, "solver": "newton-cholesky", "tol": 1e-10, "max_iter": 100}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # the caller checks the answer itself
        if family == "poisson":
            y, weights = y / np.exp(offset), weights * np.exp(offset)  # a rate has the count's equations
            if not np.isfinite(y @ weights):
                raise InputError("An offset is on the scale of the logarithm, as in offset(log(years)).")
            # The solver starts from a mean of 1, so the outcome is scaled to that where a constant can undo it.
            constant = weights @ z / weights.sum()
            size = np.average(y, weights=weights) if np.allclose(z[weights > 0] @ constant, 1, 0, 1e-7) else 1.0
            return (
                PoissonRegressor(alpha=0, **settings).fit(z, y / size, weights / weights.mean()).coef_
                + np.log(size) * constant
            )
        if not ((y == 0) | (y == 1)).all():  # a share is so much of a success, and the rest of a failure
            z, y, weights = (
                np.vstack([z, z]),
                np.repeat([1, 0], len(y)),
                np.concatenate([weights * y, weights * (1 - y)]),
            )
        return LogisticRegression(C=np.inf, **settings).fit(z, y, weights / weights.mean()).coef_[0]
