"""Solving the primal and the dual apart, and comparing them with each other and with a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from balancing.diagnostics.coefficients import coefficient_frame
from balancing.display import Record
from balancing.errors import InputError, SolverError
from balancing.fitting.convex import ConvexPart, convex_parts
from balancing.fitting.fitted import Fitted
from balancing.fitting.method import own_link
from balancing.fitting.weighting import Weighting
from balancing.models.network import Network
from balancing.progress import progress
from balancing.solvers.solve import Proved, rated_attempts
from balancing.theory.certificate import combine, gap_is_closed
from balancing.theory.losses import PU
from balancing.theory.problem import Problem
from balancing.wording import option

if TYPE_CHECKING:
    from balancing.solvers.conic import State
    from balancing.solvers.coupling import Coupling

AGREEMENT = 1e-5
_WIDEST = 1e7


class Programs(NamedTuple):
    """Two unsolved `cvxpy.Problem`s with the same optimal value."""

    primal: Any
    dual: Any


@dataclass(frozen=True, repr=False, eq=False)
class Side(Record):
    """One programme's optimal value, the final weights that it implies, and its coefficients."""

    value: float
    weights: pd.Series
    coefficients: pd.DataFrame

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "One side of the duality", {
            "value": f"{self.value:.10f}",
            "weights": f"{len(self.weights):,}, from {self.weights.min():.4g} to {self.weights.max():.4g}",
        }


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Record):
    """The primal and the dual, each solved from its own statement.

    Attributes:
        gap: The absolute difference between their values.
        weight_difference: The largest difference among the primal's, the dual's and the fit's weights, over the
            largest weight.
        imbalance: The largest violation of a constraint by the primal's weights, on which nothing imposed balance.
    """

    primal: Side
    dual: Side
    gap: float
    weight_difference: float
    imbalance: float
    solver: str

    @property
    def ok(self) -> bool:
        """Whether the gap is as small as a certificate needs, and the other two figures are within 1e-5."""
        return gap_is_closed(self.gap, self.primal.value) and self.weight_difference <= AGREEMENT >= self.imbalance

    def _lines(self) -> tuple[str, dict[str, str]]:
        return f"Primal and dual, solved apart with {self.solver}: {'they agree' if self.ok else 'THEY DISAGREE'}", {
            "primal (Bregman risk)": f"{self.primal.value:.10f}",
            "dual (balancing)": f"{self.dual.value:.10f}",
            "duality gap": f"{self.gap:.1e}",
            "weight difference": f"{self.weight_difference:.1e} of the largest weight",
            "primal's imbalance": f"{self.imbalance:.1e}, with no balance imposed",
        }


def programs(fitted: Fitted) -> Programs:
    from balancing.solvers.programs import compact, state_dual, state_primal, too_large

    weighting = fitted.weighting
    problems = [part.problem for step in fitted.steps for part in _parts_with_a_dual(step.weighting)]
    if weighting.coupling is None and too_large(problems, merging=False):
        problems = [compact(problem)[0] for problem in problems]
    return Programs(*(state(problems, weighting.coupling).program for state in (state_primal, state_dual)))


def verify(fitted: Fitted, solver: str) -> Verification:
    """For treatments over time, the steps' values and gaps are added up, and the weights are the last step's."""
    steps = [_verify(step, solver) for step in fitted.steps]
    sides = [
        replace(side[-1], value=sum(each.value for each in side))
        for side in zip(*((each.primal, each.dual) for each in steps), strict=True)
    ]
    worst = [max(getattr(each, name) for each in steps) for name in ("weight_difference", "imbalance")]
    return Verification(sides[0], sides[1], sum(each.gap for each in steps), worst[0], worst[1], steps[0].solver)


def _verify(fitted: Fitted, solver: str) -> Verification:
    """Each side is given the problems alone: no solution, from the fit or from the other side."""
    from balancing.solvers.conic import solver_name
    from balancing.solvers.programs import check_size, compact, state_dual, state_primal

    weighting = fitted.weighting
    parts, coupling = _parts_with_a_dual(weighting), weighting.coupling
    if solver_name(solver) in ("AUTO", "NEWTON"):
        raise InputError(
            "verify() solves both programmes in cvxpy, so solver must be one of its solvers, such as 'clarabel'."
        )
    problems = [part.problem for part in parts]
    if any(isinstance(each.loss, PU) and each.loss.width > _WIDEST * each.mean_weight for each in problems):
        raise InputError(
            "The bounds of the bounded method are part of its loss, and these are too far apart for a conic solver's "
            f"digits. The fit's own certificate holds. With such bounds, {option('method', 'entropy')} (one is far) "
            f"or {option('method', 'riesz')} (both are) gives nearly the same weights, and can be verified."
        )
    check_size(problems if coupling else [compact(problem)[0] for problem in problems])
    batches = [problems] if coupling else [[problem] for problem in problems]
    tasks = [(state, batch) for state in (state_primal, state_dual) for batch in batches]
    solved = [each for state, batch in progress(tasks, "Verifying") for each in _best(state, batch, coupling, solver)]
    primal, dual = solved[: len(parts)], solved[len(parts) :]
    primal_proof, dual_proof = (combine(problems, [proof for _, proof in side]) for side in (primal, dual))
    sides = _side(fitted, primal, primal_proof.primal), _side(fitted, dual, dual_proof.dual)
    own = fitted.weights()
    weights = np.array([sides[0].weights, sides[1].weights, own])[:, own.notna().to_numpy()]
    difference = float(np.ptp(weights, axis=0).max() / np.abs(weights[2]).max())
    gap = sum(each.share * abs(p.primal - d.dual) for each, (_, p), (_, d) in zip(problems, primal, dual, strict=True))
    if coupling:
        gap = abs(primal_proof.primal - dual_proof.dual)
    return Verification(*sides, gap, difference, primal_proof.imbalance, solver.lower())


def _best(state: State, problems: Sequence[Problem], coupling: Coupling | None, solver: str) -> list[Proved]:
    answers = [each for each in rated_attempts(state, problems, coupling, solver) if each[1]]
    if not answers:
        side = state.__name__.removeprefix("state_")
        raise SolverError(
            f"The solver {solver} gave no answer for the {side}, so the two sides cannot be compared. "
            "The fit's own certificate still holds; it does not depend on any solver."
        )
    return min(answers, key=lambda each: each[0])[1]


def _side(fitted: Fitted, proved: Sequence[Proved], value: float) -> Side:
    weighting = fitted.weighting
    parts = [
        replace(part, solution=solution) for part, (solution, _) in zip(convex_parts(weighting), proved, strict=True)
    ]
    other = Weighting.of(weighting.recipe, weighting.study, weighting.features, weighting.basis, parts)
    weights = fitted.weights(other)
    return Side(value, weights, coefficient_frame(weighting, [solution.coefficients for solution, _ in proved]))


def _parts_with_a_dual(weighting: Weighting) -> list[ConvexPart]:
    if not weighting.recipe.convex:
        raise InputError(f"There is no dual to state or verify. {why_no_dual(weighting)}")
    weighting.features.samples.held("The conic check")
    return convex_parts(weighting)


def why_no_dual(weighting: Weighting) -> str:
    """Why balance is not automatic, and what would make it so."""
    recipe = weighting.recipe
    if recipe.neighbors is not None:
        return "Matching counts neighbours, so balance is not automatic. A convex method such as 'entropy' has a dual."
    if isinstance(recipe.model, Network):
        return (
            "A network is not linear in its parameters, so balance is not automatic. "
            "The canonical link on a basis, such as Polynomial() or Kernel(), would make it so."
        )
    if recipe.loss is None:
        return (
            "Maximum likelihood fits the propensity, so balance is not automatic. "
            f"With the same logistic link, {option('method', 'tailored')} would make it so."
        )
    link = own_link(recipe.loss)
    own = "its canonical link" if link == "canonical" else f"its canonical link, {option('link', link)},"
    return f"With this link balance is not automatic. For the {recipe.loss.name} loss, {own} would make it so."
