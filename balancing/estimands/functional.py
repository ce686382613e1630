"""Any linear functional of the outcome's regression, and its Riesz representer.

A functional is held as the points at which it evaluates f, with a coefficient for each: m(f) = sum c_k f(x_k), row by
row. That serves any basis and any learner, and it leaves no code in the fit.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset
from balancing.data.memory import MemoryDataset
from balancing.data.moments import Moments
from balancing.data.sample import Points, Samples
from balancing.errors import InputError, listing
from balancing.estimands.estimand import Task, only_positional_fields
from balancing.estimands.one_sample import TARGET, OneSample
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.matrix import Matrix
from balancing.terms.terms import Terms, width
from balancing.theory.features import Features
from balancing.theory.losses import PU, Loss
from balancing.wording import argument, option

# For each point, every row's coefficient, and the columns that differ from the data's
Evaluations = Sequence[tuple[Array, dict[Hashable, pd.Series]]]
_STEP, _JUMP = 1e-5, 0.02  # in standard deviations, of the column and of a term
_BEND, _MOST_SHRINKINGS = 1e-3, 10


@dataclass(frozen=True, kw_only=True)
class Functional(OneSample):
    evaluations: Evaluations = ()

    name = "functional"
    population = "everyone in the data"
    estimators = ("ipw", "weighted", "dm", "aipw")
    signed = True
    refusals: ClassVar[dict[str, str]] = {"no dual": "Use the default squared loss, or another convex method."}

    def points(self, held: MemoryDataset) -> Points:
        rows = held.table_rows()[0]
        return tuple((coefficients[rows], _terms_with(held, changed)) for coefficients, changed in self.evaluations)

    def samples(self, dataset: Dataset) -> Samples:
        held = dataset.held("A functional")
        with np.errstate(all="ignore"):
            if not np.isfinite(held.samples.x.transpose_matvec(held.samples.q)).all():
                raise held.explain_gaps()
        points = self.points(held)
        if not all(np.isfinite(coefficients).all() for coefficients, _ in points):
            raise InputError("The functional gives missing or infinite values in some rows.")
        if not any(coefficients.any() for coefficients, _ in points):
            raise InputError("The functional is 0 for every f.")
        return replace(held.samples, points=points)

    def adapt(self, loss: Loss, link: str) -> tuple[Loss, str]:
        """Where m is 0 for a constant, h has a mean of 0. The loss of "bounded" has yet to get its bounds."""
        of_one = np.nan_to_num(sum(coefficients for coefficients, _ in self.evaluations))
        if loss.domain[0] >= 0 and type(loss) is not PU and not np.any(of_one):
            raise InputError(
                f"A slope's or a difference's representer has both signs. Leave {argument('method')} out, for 'riesz'."
            )
        return loss, link

    def center(self, study: Study, stratum: int, arms: Sequence[int]) -> Array:
        return study.moments.mean(arms, stratum)

    def target_intercept(self, study: Study) -> float:
        """The mean of m(1)."""
        sample = study.sample
        found = float(sum(sample.q @ coefficients for coefficients, _ in sample.points) / sample.q.sum())
        return 0.0 if abs(found) < 1e-12 * np.abs(sample.points[0][0]).mean() else found

    def target_mean(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> Array:
        sample = study.sample
        if len(sample.points) == 2 and np.array_equal(sample.points[0][0], -sample.points[1][0]):
            # Subtracting first keeps the precision of a small difference.
            (coefficients, high), (_, low) = sample.points
            self.check_difference(study, difference := _minus(high, low))
            return difference.transpose_matvec(sample.q * coefficients) / sample.q.sum()
        return np.sum([x.transpose_matvec(sample.q * each) for each, x in sample.points], axis=0) / sample.q.sum()

    def check_difference(self, study: Study, difference: Matrix) -> None:
        pass

    def target_influence(self, task: Task, rows: Features, gamma: Array, points: Points = ()) -> Array:
        return np.sum([(coefficients * replace(rows, x=x).scores(gamma).T).T for coefficients, x in points], axis=0)

    def variances(self, study: Study) -> list[Array]:
        return [study.moments.variance(self.target, study.binary)]

    def mean(self, study: Study, moments: Moments, arm: int) -> Array:
        """The mean of h times each centred term, or that of m at it. Before weighting, h is a constant."""
        offset = study.moments.mean(self.target) * self.target_intercept(study)
        if arm == TARGET:
            return study.target_mean() - offset
        return 0 * offset if moments is study.moments else moments.first[0, arm] / study.target_total() - offset

    def table(self, study: Study, after: Moments, usual: pd.DataFrame) -> pd.DataFrame:
        target = study.target_mean() + study.origin * self.target_intercept(study)
        reached = target + usual["smd_after"] * study.scale
        return (
            usual[["sd", "smd_before", "smd_after"]]
            .assign(mean_target=target, mean_after=reached)
            .iloc[:, [3, 4, 0, 1, 2]]
        )

    @property
    def heading(self) -> str:
        return "The functional of"

    @property
    def title(self) -> str:
        return f"The Riesz representer of {self.purpose}"

    @property
    def subject(self) -> str:
        return "the terms to the functional"

    @property
    def explanation(self) -> str:
        return "Each SMD is the gap between the mean of h times a term and the functional of that term, in its SDs."

    @property
    def caveat(self) -> str:
        return (
            "This is the functional of the outcome's regression on the terms. It is causal only if they hold every "
            "confounder."
        )

    def describe(self, task: Task, stratum: int) -> str:
        return self.subject


@only_positional_fields
@dataclass(frozen=True)
class Slope(Functional):
    """The average derivative in a numeric column, for `represent`."""

    column: Hashable

    name = "slope"

    def points(self, held: MemoryDataset) -> Points:
        """A central difference. A row's step shrinks until the terms are straight over it, as near a logarithm's 0."""
        what, rows = f"The Slope's column {self.column!r}", held.table_rows()[0]
        x = frames.floats(held.table.column(self.column), what)
        if np.isnan(x[rows]).any():
            raise InputError(f"{what} has gaps, and no slope there. Pass {option('missing', 'drop')}.")
        x = np.where(np.bincount(rows, minlength=len(x)), x, x[rows[0]])  # rows that take no part set no range
        if not (spread := x[rows].std()) > 0:
            raise InputError(f"{what} does not vary.")
        moving = self._moving(held.terms)
        usual = held.samples.x.columns(moving).std(axis=0) / spread
        steps = np.full(len(x), _STEP * spread)
        for _ in range(_MOST_SHRINKINGS):
            steps = np.maximum(steps, 1e3 * np.spacing(np.abs(x)))
            rough, found = (self._difference(held, x, each) for each in (10 * steps, steps))
            before, after = (
                c[:, None] * (high.columns(moving) - low.columns(moving)) for (c, high), (_, low) in (rough, found)
            )
            bent = (np.abs(after - before) > _BEND * np.maximum(np.abs(after), usual)) & (usual > 0)
            if not bent.any():
                return found
            steps[rows[bent.any(axis=1)]] /= 100
        raise self._jump(held.terms.names[moving[bent.any(axis=0).argmax()]])

    def _moving(self, terms: Terms) -> list[int]:
        """The terms that read the column."""
        uses = [any(self.column in factor.columns for factor in each) for each in terms.products]
        return np.flatnonzero(np.repeat(uses, list(map(width, terms.products)))).tolist()

    def _difference(self, held: MemoryDataset, x: Array, steps: Array) -> Points:
        """It stays within the data's range, so that a spline is defined."""
        rows = held.table_rows()[0]
        high, low = np.minimum(x + steps, x.max()), np.maximum(x - steps, x.min())
        return tuple(
            (sign / (high - low)[rows], _terms_with(held, {self.column: pd.Series(end)}))
            for sign, end in ((1, high), (-1, low))
        )

    def samples(self, dataset: Dataset) -> Samples:
        if any(factor.levels is not None and self.column in factor.columns for factor in dataset.terms.factors):
            raise InputError(f"A category of {self.column!r} has no slope. Use the column as a number.")
        samples, terms = super().samples(dataset), dataset.terms
        (_, high), (_, low) = (sample := samples.held("")).points
        for term in self._moving(terms):
            if np.array_equal(high.column(term), low.column(term)) and np.ptp(sample.x.column(term)):
                raise self._jump(terms.names[term])
        return samples

    def _jump(self, term: str) -> InputError:
        return InputError(
            f"The term {term} jumps as {self.column!r} moves, or is infinitely steep, so it has no slope. Leave it out."
        )

    def bound(self, dataset: Dataset, treated: Hashable) -> Any:
        if self.column not in dataset.terms.columns:
            raise InputError(f"No term depends on the Slope's column {self.column!r}. Add it to the terms.")
        return super().bound(dataset, treated)

    def check_difference(self, study: Study, difference: Matrix) -> None:
        for term in np.flatnonzero(np.abs(difference.extent()).max(axis=0) > _JUMP * study.overall[1]).tolist():
            raise self._jump(study.names[term])

    def check_model(self, functional: Array, predictions: Array, learner: Any) -> None:
        if learner is not None and np.ptp(predictions) and np.mean(functional == 0) > 0.9:
            raise InputError(
                f"The learner is flat in {self.column!r} at almost every row, as trees are, so it has no slope. Use a "
                "smooth learner, or a functional that takes a whole step."
            )

    def state(self) -> dict[str, Any]:
        return {"column": self.column}

    def __repr__(self) -> str:
        return f"Slope({self.column!r})"

    @property
    def heading(self) -> str:
        return f"Average slope in {self.column} of"

    @property
    def purpose(self) -> str:
        return f"the slope in {self.column}"

    @property
    def settings(self) -> dict[str, Any]:
        return {"slope in": self.column}


def _minus(high: Matrix, low: Matrix) -> Matrix:
    return Matrix.of(high.toarray() - low.toarray() if high.is_dense else high.tosparse() - low.tosparse())


def _terms_with(held: MemoryDataset, changed: dict[Hashable, pd.Series]) -> Matrix:
    try:
        return held.terms_with(changed)
    except InputError as error:
        if any(each.name == "missing" for each in error.options):
            raise InputError(
                f"The functional moves {listing(map(repr, changed))} to where a term is missing or infinite. Keep it "
                "within the values that the terms allow."
            ) from error
        error.introduce("The functional evaluates the terms at new data.")
        raise
