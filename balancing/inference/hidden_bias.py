"""The extremes of an effect under a hidden confounder, and their sampling error.

An extreme is the weighted mean of an adjusted outcome. Its gamma is optimal, so to first order gamma's own error does
not count, and the usual standard error of that mean serves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balancing.data.sample import Sample
from balancing.errors import InputError
from balancing.inference.effect import Counts, Question, count_cells
from balancing.inference.result import Effect
from balancing.solvers.extremes import solve_extreme, statements
from balancing.sums import Array
from balancing.theory.certificate import Certificate
from balancing.theory.extremes import Extreme
from balancing.theory.features import Features

LOWER, UPPER = -1, 1


class BoundsCertificate(Certificate):
    """`primal` and `dual` are the distance between the bounds, in the outcome's SDs, by each programme."""

    def _lines(self) -> tuple[str, dict[str, str]]:
        title, lines = super()._lines()
        names = ["primal (quantile regression)", "dual (linear programme)", *list(lines)[2:]]
        return title, dict(zip(names, lines.values(), strict=True))


@dataclass(frozen=True)
class Bound:
    """`sample` holds the adjusted outcome. Each certificate comes with its cell's part in the contrast."""

    value: float
    sample: Sample
    proofs: list[tuple[float, Certificate]]


@dataclass(frozen=True)
class Bounder:
    """`sample` is the weighted one, with the outcome."""

    question: Question
    sample: Sample
    name: str
    known: dict[tuple[float, int], Bound] = field(default_factory=dict)

    def bound(self, factor: float, side: int) -> Bound:
        if (factor, side) not in self.known:
            y, proofs = self.sample.outcome.copy(), []
            for rows, part, center, unit, problem in self._problems(factor, side):
                gamma, proof = solve_extreme(problem)
                y[rows] = y[rows] if factor == 1 else center + unit * problem.adjusted(gamma)
                proofs.append((part, proof))
            try:
                value = self.question.comparison.of_group(self._means(y), 0)[0]
            except InputError:  # a mean can reach 0, so the ratio has no limit on this side
                if factor == 1:
                    raise
                value = np.inf if side == UPPER else 0.0
            self.known[factor, side] = Bound(value, replace(self.sample, y=y), proofs)
        return self.known[factor, side]

    def effect(self, factor: float, side: int) -> Effect:
        """Where the bound multiplies a rare event's weight by the factor, it multiplies the floor of its error too."""
        question, estimand = self.question, self.question.fitted.estimand
        counts = Counts(*count_cells(question.cells, self.sample)[0])
        raised = (side * question.comparison.coefficients > 0) == (2 * counts.events < counts.total)
        growth = np.where(np.isin(estimand.shown, estimand.reweighted), np.where(raised, factor, 1 / factor), 1)
        floored = replace(question, floor=np.minimum(counts.floor * growth**2, 0.25))
        return floored.answer(self.bound(factor, side).sample, self.name, None, [None])

    def certificate(self, factor: float) -> BoundsCertificate:
        proofs = [each for side in (LOWER, UPPER) for each in self.bound(factor, side).proofs]
        sums = [sum(part * getattr(each, name) for part, each in proofs) for name in ("primal", "dual", "gap")]
        return BoundsCertificate(*sums, max(each.imbalance for _, each in proofs))  # type: ignore[call-arg]

    def programs(self, factor: float, side: int) -> tuple[Any, Any]:
        """Their optimal value is the bound of the contrast of means."""
        import cvxpy as cp

        primal = dual = float(self.question.comparison.coefficients @ self._means(self.sample.outcome))
        constraints = []
        for _, part, _, unit, problem in self._problems(factor, side):
            risk, mean, own, _ = statements(problem)
            primal, dual = primal + side * part * abs(unit) * risk, dual + side * part * abs(unit) * mean
            constraints += own
        least, most = (cp.Minimize, cp.Maximize)[::side]
        return cp.Problem(least(primal)), cp.Problem(most(dual), constraints)

    def _means(self, y: Array) -> Array:
        cells, final = self.question.cells, self.sample.final()
        return cells.sums(cell := cells.of(self.sample), final * y) / cells.sums(cell, final)

    def _problems(self, factor: float, side: int) -> Iterator[tuple[Array, float, float, float, Extreme]]:
        """For each reweighted cell that is compared: its rows, its part, and the origin and unit of its outcome."""
        fitted, sample = self.question.fitted, self.sample
        terms, final, estimand = fitted.weighting.study, sample.final(), fitted.estimand
        coefficients = dict(zip(estimand.shown, self.question.comparison.coefficients, strict=True))
        totals, sd = np.bincount(sample.arm, final), np.std(sample.outcome[np.isin(sample.arm, estimand.shown)]) or 1.0
        for _, arm, cell in sample.cells():
            rows = cell.start + np.flatnonzero(final[cell] > 0)
            if arm in estimand.reweighted and coefficients[arm] and len(rows):
                x, total = terms.sample.x[rows], final[rows].sum()
                u, y = final[rows] / total, sample.outcome[rows]
                center, unit = u @ y, float(side * np.sign(coefficients[arm]) * sd)
                problem = Extreme(Features(x, u, x.transpose_matvec(u), terms.scale), (y - center) / unit, factor)
                yield rows, float(abs(coefficients[arm]) * total / totals[arm]), center, unit, problem
