"""Whether the outcome varies in ways that the weights do not balance, by enough to matter.

Its shape is found on a sample of each arm. The imbalance of the products in that shape is measured on all rows, and the
two together give the bias.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts
from balancing.inference.options import Plan
from balancing.inference.result import Effect
from balancing.inference.shapes import Axes, Product, Shape, Step, shape_of
from balancing.sums import Array, add, spans

_ROWS, _MOST_TERMS = 20_000, 100
_MATERIAL = 0.4  # standard errors of bias; coverage then falls to 0.93
_ALIKE = 3.0  # standard errors of the likeness of neighbours' residuals
_OTHER_SD = 1.1  # a plausible ratio of a target's SD to the sample's


@dataclass(frozen=True)
class _Gaps:
    """How far imbalance moves the result: by the formula of each product, and through the terms themselves.

    `chance` is the variance that the products' imbalance has, and `noise` that of `linear`, from the slopes.
    """

    products: dict[str, float]
    chance: float
    linear: float
    noise: float


def curvature_cautions(fitted: Fitted, plan: Plan, samples: Samples, gradient: Array, result: Effect) -> list[str]:
    """`gradient` is that of the result, on the scale of its standard error, in the arms' means."""
    study, estimand = fitted.weighting.study, fitted.estimand
    error = (result.corrected if result.widened and result.corrected else result).std_error
    if plan.learner is not None or estimand.estimators is not None or not error:
        return []
    loads = {
        arm: each for arm, each in zip(estimand.shown, gradient, strict=True) if each and arm in estimand.reweighted
    }
    axes = _axes(fitted)
    if not loads or not (axes.numeric if not estimand.has_target_rows else axes.may_bend).any():
        return []
    samples = fitted.weighting.attach(study, samples)
    shapes = _shapes(study, axes, samples, list(loads), plan.clusters if plan.in_clusters else None)

    def number(moved: float) -> str:
        return result._number(moved) if result.scale == "difference" else f"{math.expm1(min(moved, 700)):.0%}"

    if not estimand.has_target_rows:
        spreads = {name: each for name, each in _by_spread(fitted, axes, shapes, loads).items() if each > error}
        return [doubts.unknown_spread(spreads, number(sum(spreads.values())))] if spreads else []
    # Arms that are weighted to each other may both miss the target, which no correction has then looked for.
    opposed = any(task.opposed for task in estimand.tasks(fitted.asked.joint))
    may_stray = opposed and result.corrected is None and plan.estimator in ("weighted", "ipw")
    shapes = {arm: shape for arm, shape in shapes.items() if may_stray or shape.products}
    if not shapes:
        return []
    gaps, found = _gaps(fitted, axes, shapes, loads, samples), []
    if may_stray and abs(gaps.linear) > max(_MATERIAL * error, 3 * math.sqrt(gaps.noise)):
        found.append(doubts.strayed(number(gaps.linear), gaps.linear / error))
    moved = sum(gaps.products.values())
    correction = abs(result._linear - result.corrected._linear) if result.corrected else 0.0
    apart = sum(map(abs, gaps.products.values())) / error
    # The products may only sketch the shape. Their imbalance is then a low guess, and may cancel by chance.
    sketchy = max(shape.likeness for shape in shapes.values()) > _ALIKE
    if _misses(moved / error, 0.0 if sketchy else gaps.chance / error**2) > _misses(_MATERIAL, 0):
        found.append(doubts.curved(gaps.products, number(moved), moved / error))
    elif correction > error and apart > _MATERIAL:
        found.append(doubts.straightened(gaps.products))
    elif sketchy and apart > _MATERIAL / 2:
        found.append(doubts.more_curved(gaps.products))
    return found


def _misses(bias: float, counted: float) -> float:
    """How often a 95% interval misses, given a bias in standard errors. `counted` is the share of the variance that
    is there for just such chance imbalance, and so no longer varies."""
    rest = NormalDist(bias, math.sqrt(max(1 - counted, 0.25)))
    return rest.cdf(-1.96) + 1 - rest.cdf(1.96)


def _axes(fitted: Fitted) -> Axes:
    """The terms that vary; among very many, the numbers and then the commonest flags."""
    study = fitted.weighting.study
    varying = np.flatnonzero(study.sd > 0)
    rank = np.where(study.binary, -study.sd / np.maximum(study.two_valued.high - study.two_valued.low, 1e-300), -1.0)
    columns = np.sort(varying[np.argsort(rank[varying], kind="stable")[:_MOST_TERMS]])
    own, (center, scale) = np.isin(np.array(study.names)[columns], fitted.study.names), study.overall
    means = (center + study.origin)[columns]
    return Axes(columns, means, center[columns], scale[columns], ~study.binary[columns], own if own.any() else ~own)


def _shapes(study: Study, axes: Axes, samples: Samples, arms: list[int], clusters: Array | None) -> dict[int, Shape]:
    shares = {arm: min(_ROWS / study.moments.count[:, arm].sum(), 1.0) for arm in arms}
    drawn, shapes = samples.sum(partial(_draw, axes.columns, shares, clusters)), {}
    for arm, pieces in drawn.items():
        x, y, strata, units = map(np.concatenate, zip(*pieces, strict=True))
        if (shape := shape_of(axes, x, y, strata, None if clusters is None else units)) is not None:
            shapes[arm] = shape
    return shapes


def _draw(columns: Array, shares: dict[int, float], clusters: Array | None, sample: Sample) -> dict[int, list[Any]]:
    drawn: dict[int, list[Any]] = {}
    for stratum, arm, cell in sample.cells():
        if arm in shares:
            count = math.ceil(shares[arm] * (cell.stop - cell.start))
            rows = np.linspace(cell.start, cell.stop - 1, count).astype(np.intp)
            units = rows if clusters is None else clusters[rows]
            piece = sample.x[rows].columns(columns), sample.outcome[rows], np.full(count, stratum), units
            drawn.setdefault(arm, []).append(piece)
    return drawn


def _gaps(fitted: Fitted, axes: Axes, shapes: dict[int, Shape], loads: Mapping[int, float], samples: Samples) -> _Gaps:
    study = fitted.weighting.study
    targets = {arm: task.target for task in fitted.estimand.tasks(fitted.asked.joint) for arm in task.signs}
    sums, squares = samples.sum(partial(_imbalance, axes, shapes, targets, loads))
    products, linear, noise = dict[str, float](), 0.0, 0.0
    for arm, shape in shapes.items():
        own, target = sums[arm]
        terms, bends = np.split(loads[arm] * (own / own[0] - target / target[0])[1:], [len(axes.columns)])
        linear, noise = linear + terms @ shape.slopes, noise + terms @ shape.slope_covariance @ terms
        for product, each in zip(shape.products, bends, strict=True):
            name = _formula(study, axes.columns, product)
            products[name] = products.get(name, 0.0) + float(each)
    return _Gaps(products, squares / study.target_total() ** 2, linear, max(noise, 0.0))


def _imbalance(
    axes: Axes, shapes: dict[int, Shape], targets: dict[int, Any], loads: Mapping[int, float], sample: Sample
) -> tuple[dict[int, Array], float]:
    """By arm, the sums of 1, the terms and the bends over its weights and over its target's; and the sum of the
    squares of each row's part in the bends' imbalance."""
    sums, squares = dict[int, Array](), 0.0
    for _, arm, cell in sample.cells():
        for rows in spans(cell.start, cell.stop, sample.x.width):
            x = sample.x[rows]
            whole = x.is_dense and len(axes.columns) == x.width
            z = ((x.toarray() if whole else x.columns(axes.columns)) - axes.center) / axes.scale
            parts = np.zeros(len(z))
            for other, shape in shapes.items():
                if arm == other or arm in targets[other]:
                    weights = np.array([sample.final(rows) * (arm == other), sample.q[rows] * (arm in targets[other])])
                    bends = shape.bends(z)
                    found = np.column_stack([weights.sum(axis=1), weights @ z, weights @ bends])
                    sums[other] = add(sums.get(other), found)
                    parts += loads[other] * (weights[0] - weights[1]) * bends.sum(axis=1)
            squares += float(parts @ parts)
    return sums, squares


def _by_spread(fitted: Fitted, axes: Axes, shapes: dict[int, Shape], loads: Mapping[int, float]) -> dict[str, float]:
    """For each column whose square predicts the outcome, how far a plausibly different SD would move the result."""
    names, found = fitted.weighting.study.names, {}
    for arm, shape in shapes.items():
        for product, coefficient in zip(shape.products, shape.coefficients, strict=True):
            if not isinstance(product, Step) and product == (product[0],) * 2:
                found[names[axes.columns[product[0]]]] = abs(loads[arm] * coefficient) * (_OTHER_SD**2 - 1)
    return {name: each for name, each in found.items() if name in fitted.dataset.terms.columns}


def _formula(study: Study, columns: Array, product: Product) -> str:
    """As it would be added to the covariates; a level stands for its whole category."""
    terms = columns[[product.column] if isinstance(product, Step) else list(product)]
    powers = Counter(terms.tolist())
    factors = [_factors(study, j) for j in powers]
    if isinstance(product, Step):
        return f"I({' * '.join(factors[0])} > {product.cut:.12g})"
    parts = (
        factor if power == 1 or study.binary[j] else f"I({factor}**{power})"
        for each, (j, power) in zip(factors, powers.items(), strict=True)
        for factor in each
    )
    return ":".join(dict.fromkeys(parts))


def _factors(study: Study, term: int) -> list[str]:
    """The covariates whose product it is, each as a formula must spell it."""
    factors = study.covariates[term].split(":")
    if not set(factors) & set(study.covariates):
        factors = [study.covariates[term]]
    return [each if each.isidentifier() or each.endswith(")") else f"`{each}`" for each in factors]
