"""Choosing a tolerance, a ridge and a bandwidth, without seeing an outcome."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from balancing.design.folds import split
from balancing.design.moments import Moments
from balancing.design.study import Study
from balancing.errors import InfeasibleError, SolverError
from balancing.methods.convex import PartUnsolved
from balancing.methods.engine import Expansion
from balancing.methods.failure import explain, smallest_tolerance
from balancing.methods.recipe import Recipe
from balancing.methods.weighting import Weighting
from balancing.models.kernel import Kernel
from balancing.progress import progress

MARGIN = 0.01
LEAST_MARGIN = 1e-4
_EXTRA_TOLERANCES = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_RIDGES = tuple(10.0 ** (power / 2) for power in range(2, -13, -1))
_FOLDS = 5
_PATIENCE = 2


def fit_weights(study: Study, recipe: Recipe) -> Weighting:
    """Tune what the recipe leaves open, then fit."""
    if recipe.ridge == "cv" or (isinstance(recipe.model, Kernel) and recipe.model.bandwidth is None):
        recipe = _by_held_out_risk(study, recipe)
    expansion = Expansion(study, recipe)
    if not isinstance(recipe.tolerance, str):
        return fit_or_explain(expansion, recipe)
    study.rows_for(f"tolerance={recipe.tolerance!r}")
    minimal = fit_minimal(expansion, recipe)
    if recipe.tolerance == "minimal":
        return minimal
    wider = [float(minimal.recipe.tolerance) + extra for extra in _EXTRA_TOLERANCES]  # type: ignore[arg-type]
    best, lowest = minimal, resampled_imbalance(minimal)
    for candidate in filter(None, tolerance_path(expansion, recipe, wider)):
        if (score := resampled_imbalance(candidate)) < lowest:
            best, lowest = candidate, score
    return best


def fit_or_explain(expansion: Expansion, recipe: Recipe) -> Weighting:
    try:
        return expansion.fit(recipe)
    except PartUnsolved as failure:
        raise explain(expansion.features, recipe, failure) from None


def fit_minimal(expansion: Expansion, recipe: Recipe) -> Weighting:
    """Exact balance if it exists; else the smallest feasible tolerance plus a margin, which keeps beta finite."""
    try:
        return expansion.fit(replace(recipe, tolerance=0.0))
    except PartUnsolved:
        smallest = smallest_tolerance(expansion.features, recipe)
    tolerance = smallest + max(MARGIN * smallest, LEAST_MARGIN) if np.isfinite(smallest) else 0.0
    return fit_or_explain(expansion, replace(recipe, tolerance=tolerance))


def tolerance_path(expansion: Expansion, recipe: Recipe, tolerances: Iterable[float]) -> Iterator[Weighting | None]:
    """A fit at each tolerance, started from the last; None where it is proved that none exists."""
    previous = None
    for tolerance in tolerances:
        step = replace(recipe, tolerance=tolerance)
        try:
            previous = expansion.fit(step, previous)
            yield previous
        except PartUnsolved as failure:
            if failure.conflict is None and not isinstance(
                error := explain(expansion.features, step, failure), InfeasibleError
            ):
                raise error from None
            yield None


def resampled_imbalance(weighting: Weighting) -> float:
    """The mean squared SMD that these weights would leave in bootstrap resamples of the reweighted rows.

    This is Wang and Zubizarreta's criterion. Its expectation, the squared imbalance plus the weighted means' variance,
    has a closed form to first order, so no resamples are drawn.
    """
    study, groups = weighting.study, weighting.study.groups
    sample = replace(study.sample, w=weighting.w)
    once, twice = Moments.of(sample, sample.final), Moments.of(sample, lambda rows: sample.final(rows) ** 2)
    means = {arm: once.mean([arm]) for arm in groups.reweighted}
    target = np.mean(list(means.values()), axis=0) if weighting.recipe.joint else study.target_mean()
    score = 0.0
    for arm, mean in means.items():
        squares = (
            twice.second[:, arm].sum(axis=0)
            - 2 * mean * twice.first[:, arm].sum(axis=0)
            + mean**2 * twice.total[:, arm].sum()
        )
        score += float(np.mean(((mean - target) ** 2 + squares / once.total[:, arm].sum() ** 2) / study.scale**2))
    return score


def _by_held_out_risk(study: Study, recipe: Recipe) -> Recipe:
    study.rows_for("Tuning by held-out risk")
    folds = [(study.take(training), study.take(held_out)) for training, held_out in split(study, _FOLDS, recipe.seed)]
    models = recipe.model.candidates(study) if isinstance(recipe.model, Kernel) else [recipe.model]
    scored = [each for model in progress(models, "Tuning") for each in _ridge_path(folds, replace(recipe, model=model))]
    risk, best = min(scored, key=lambda each: each[0])
    if not np.isfinite(risk):
        # The full fit has the better explanation, if it fails too.
        fit_or_explain(Expansion(study, best), best)
        raise SolverError("No candidate gave a finite held-out risk. Give ridge as a number, or an upper bound on w.")
    return best


def _ridge_path(folds: list[tuple[Study, Study]], recipe: Recipe) -> Iterator[tuple[float, Recipe]]:
    """Each ridge with its held-out risk, from the largest down, until the risk stops falling."""
    expansions = [Expansion(training, recipe) for training, _ in folds]
    tests = [each.basis.expand(held) if each.basis else held for each, (_, held) in zip(expansions, folds, strict=True)]
    fits: list[Weighting | None] = [None] * len(folds)
    lowest, worse = np.inf, 0
    for ridge in _RIDGES if recipe.ridge == "cv" else (recipe.ridge,):
        candidate, risk = replace(recipe, ridge=ridge), 0.0
        try:
            for number, (expansion, test) in enumerate(zip(expansions, tests, strict=True)):
                fits[number] = fit = expansion.fit(replace(candidate, solver="auto"), fits[number])
                risk += sum(part.held_out_risk(test) for part in fit.parts)
        except (SolverError, InfeasibleError):
            risk = np.inf
        risk = risk if np.isfinite(risk) else np.inf
        yield risk, candidate
        lowest, worse = min(lowest, risk), 0 if risk < lowest else worse + 1
        if worse >= _PATIENCE:
            return
