"""Whether the outcome bends in ways that the weights do not balance, by enough to matter.

Squares, cubes, products and steps of the terms are screened on a sample of each arm. Those that clearly predict the
outcome have their imbalance measured on all rows, and the two together give the bias.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts
from balancing.inference.options import Plan
from balancing.inference.result import Effect
from balancing.sums import Array, add, spans

_ROWS, _MOST_TERMS, _MOST_CURVED, _MOST_SUSPECTS = 20_000, 100, 30, 20
_ROWS_PER_TERM, _MOST_IN_TRIPLES = 4, 6
_CLEAR = 3.3  # standard errors, for a few candidates; more are needed among many
_CUTS, _ROWS_PER_SIDE = 10, 10  # a step is tried at so many round numbers each side of the mean


@dataclass(frozen=True)
class _Step:
    """Whether a term exceeds `cut`, in its own units; `standardised` is the same place in SDs from the mean."""

    column: int
    cut: float
    standardised: float


Product = tuple[int, ...] | _Step


@dataclass(frozen=True)
class _Curve:
    """One arm's products, their coefficients, and the part of each that the terms explain."""

    columns: Array
    center: Array
    scale: Array
    products: Sequence[Product]
    coefficients: Array
    explained: Array

    def sums(self, sample: Sample, rows: slice, weights: Array) -> Array:
        """The total weight, then the weighted sum of each product's unexplained part."""
        sums = np.zeros(len(self.products) + 1)
        for span in spans(rows.start, rows.stop, sample.x.width):
            x = sample.x[span]
            whole = x.is_dense and len(self.columns) == x.width
            z = ((x.toarray() if whole else x.columns(self.columns)) - self.center) / self.scale
            v = weights[span.start - rows.start : span.stop - rows.start]
            linear = np.concatenate(([v.sum()], v @ z))
            sums += np.concatenate((linear[:1], v @ _values(z, self.products) - linear @ self.explained))
        return sums


def curvature_cautions(fitted: Fitted, plan: Plan, samples: Samples, gradient: Array, result: Effect) -> list[str]:
    """`gradient` is that of the result, on the scale of its standard error, in the arms' means."""
    if plan.learner is not None or fitted.estimand.estimators is not None:
        return []
    bias = hidden_bias(fitted, samples, gradient)
    moved, error = sum(bias.values()), (result.corrected if result.widened and result.corrected else result).std_error
    number = result._number(moved) if result.scale == "difference" else f"{math.expm1(moved):.0%}"
    correction = abs(result._linear - result.corrected._linear) if result.corrected else 0.0
    return doubts.curved(bias, error, number) or doubts.straightened(bias, error, correction)


def hidden_bias(fitted: Fitted, weighted: Samples, coefficients: Array) -> dict[str, float]:
    """By the formula for each product that matters, how far its imbalance moves a combination of the arms' means."""
    study, estimand = fitted.weighting.study, fitted.estimand
    arms = [arm for arm, each in zip(estimand.shown, coefficients, strict=True) if each and arm in estimand.reweighted]
    if not estimand.has_target_rows or not arms:
        return {}
    samples = fitted.weighting.attach(study, weighted)
    columns = _columns(study)
    shares = {arm: min(_ROWS / study.moments.count[:, arm].sum(), 1.0) for arm in arms}
    drawn = samples.sum(partial(_draw, columns, shares))
    own = np.isin(np.array(study.names)[columns], fitted.study.names)
    curves = {arm: _curve(study, columns, own if own.any() else ~own, np.concatenate(drawn[arm])) for arm in arms}
    found = {arm: curve for arm, curve in curves.items() if curve is not None}
    if not found:
        return {}
    tasks = estimand.tasks(fitted.asked.joint)
    targets = {arm: task.target for task in tasks for arm in task.signs}
    sums, bias = samples.sum(partial(_imbalance, found, targets)), dict[str, float]()
    for arm, curve in found.items():
        own_sums, target = sums[arm, "own"], sums[arm, "target"]
        moved = (
            coefficients[estimand.shown.index(arm)]
            * curve.coefficients
            * (own_sums / own_sums[0] - target / target[0])[1:]
        )
        for product, each in zip(curve.products, moved, strict=True):
            name = _formula(study, columns, product)
            bias[name] = bias.get(name, 0.0) + float(each)
    return bias


def _columns(study: Study) -> Array:
    """The terms that vary; among very many, the numbers and then the commonest flags."""
    varying = np.flatnonzero(study.sd > 0)
    rank = np.where(study.binary, -study.sd / np.maximum(study.two_valued.high - study.two_valued.low, 1e-300), -1.0)
    return np.sort(varying[np.argsort(rank[varying], kind="stable")[:_MOST_TERMS]])


def _draw(columns: Array, shares: dict[int, float], sample: Sample) -> dict[int, list[Array]]:
    drawn: dict[int, list[Array]] = {}
    for _, arm, cell in sample.cells():
        if arm in shares:
            rows = np.linspace(cell.start, cell.stop - 1, int(np.ceil(shares[arm] * (cell.stop - cell.start)))).astype(
                np.intp
            )
            drawn.setdefault(arm, []).append(np.column_stack([sample.x[rows].columns(columns), sample.outcome[rows]]))
    return drawn


def _curve(study: Study, columns: Array, may_bend: Array, rows: Array) -> _Curve | None:
    center, scale = study.overall[0][columns], study.overall[1][columns]
    z, y = (rows[:, :-1] - center) / scale, rows[:, -1] - rows[:, -1].mean()
    if len(y) < _ROWS_PER_TERM * (len(columns) + 1) or not len(columns):
        return None
    linear = np.column_stack([np.ones(len(y)), z])
    solve = np.linalg.pinv(linear.T @ linear, 1e-10, hermitian=True)
    slopes = solve @ (y @ linear)
    errors = y - linear @ slopes
    if errors @ errors <= 1e-14 * (y @ y):
        return None
    # Each candidate's score against the residuals comes from a few products of small matrices.
    chosen = np.flatnonzero(may_bend)
    chosen = np.sort(chosen[np.lexsort((-np.abs(slopes[1:][chosen]), study.binary[columns][chosen]))[:_MOST_CURVED]])
    u, numeric = z[:, chosen], ~study.binary[columns][chosen]
    first, second = np.triu_indices(len(chosen))
    products: list[Product] = [
        *zip(chosen[first].tolist(), chosen[second].tolist(), strict=True),
        *((j,) * 3 for j in chosen.tolist()),
    ]
    scores = np.concatenate(((u.T @ (u * errors[:, None]))[first, second], errors @ u**3))
    sizes = np.concatenate((((u * u).T @ (u * u))[first, second], ((u**3 - 3 * u) ** 2).sum(axis=0)))
    scores *= np.concatenate(((first != second) | numeric[first], numeric))
    strength = np.abs(scores) / np.sqrt(np.maximum(sizes, 1e-300))
    if not may_bend.all():  # a model has supplied the simplest curves, so what it misses is of a higher degree
        triples = list(itertools.combinations_with_replacement(chosen[:_MOST_IN_TRIPLES].tolist(), 3))
        triples = [each for each in triples if len(set(each)) > 1]
        rest = (values := _values(z, triples)) - linear @ (solve @ (linear.T @ values))
        products += triples
        strength = np.append(strength, np.abs(errors @ rest) / (np.linalg.norm(rest, axis=0) + 1e-6))
    means = center + study.origin[columns]
    steps = [_best_step(j, z[:, j], errors, means[j], scale[j]) for j in chosen[numeric].tolist()]
    products += [step for step, _ in steps]
    strength = np.append(strength, [each for _, each in steps]) / np.sqrt(np.mean(errors**2))
    suspects = np.argsort(-strength)[: min(_MOST_SUSPECTS, len(y) // 10)]
    clear = _CLEAR + 0.25 * np.log10(max((len(products) + _CUTS * len(steps)) / 10, 1))
    products = [products[k] for k in suspects if strength[k] > 2]
    if not products:
        return None
    values = _values(z, products)
    explained = solve @ (linear.T @ values)
    rest = values - linear @ explained
    kept = np.flatnonzero((rest**2).sum(axis=0) > 1e-8 * (values**2).sum(axis=0))
    while kept.size:
        inverse = np.linalg.pinv(rest[:, kept].T @ rest[:, kept], 1e-10, hermitian=True)
        loads = rest[:, kept] @ inverse
        coefficients, remainder = errors @ loads, np.maximum(1 - (loads * rest[:, kept]).sum(axis=1), 0.05)
        left = (errors - rest[:, kept] @ coefficients) / remainder
        variances = np.maximum(left**2 @ loads**2, np.mean(left**2) * np.diag(inverse))
        ratios = np.abs(coefficients) / np.sqrt(np.maximum(variances, 1e-300))
        if ratios.min() > 2:
            found = _Curve(columns, center, scale, [products[k] for k in kept], coefficients, explained[:, kept])
            return found if ratios.max() > clear else None
        kept = np.delete(kept, np.argmin(ratios))
    return None


def _best_step(column: int, z: Array, errors: Array, mean: float, sd: float) -> tuple[_Step, float]:
    """The cut that best explains the errors beside a straight line, and the root of the sum of squares it explains."""
    power = 10 ** np.floor(np.log10(sd / 3))
    gap = max(each * power for each in (1, 2.5, 5) if each == 1 or each * power <= sd / 3)
    cuts = (np.round(mean / gap) + np.arange(-_CUTS, _CUTS + 1)) * gap
    places = (cuts - mean) / sd + 1e-9  # so that rounding never puts a value that equals the cut above it
    bins, centred = np.clip(np.ceil((z - places[0]) * (sd / gap)), 0, len(cuts)).astype(np.intp), z - z.mean()
    count, along, score = (
        np.bincount(bins, each, len(cuts) + 1)[::-1].cumsum()[-2::-1] for each in (None, centred, errors)
    )
    sizes = count * (1 - count / len(z)) - along**2 / max(centred @ centred, 1e-300)
    usable = (np.minimum(count, len(z) - count) >= _ROWS_PER_SIDE) & (sizes > 1e-6)
    strength = usable * np.abs(score) / np.sqrt(np.where(usable, sizes, 1))
    best = int(np.argmax(strength))
    return _Step(column, float(cuts[best]), float(places[best])), float(strength[best])


def _values(z: Array, products: Sequence[Product]) -> Array:
    values = np.empty((len(z), len(products)), order="F")
    for column, product in zip(values.T, products, strict=True):
        if isinstance(product, _Step):
            column[:] = z[:, product.column] > product.standardised
            continue
        np.multiply(z[:, product[0]], z[:, product[1]], out=column)
        column *= z[:, product[2]] if len(product) > 2 else 1
    return values


def _imbalance(curves: dict[int, _Curve], targets: dict[int, tuple[int, ...]], sample: Sample) -> dict[Any, Array]:
    sums: dict[Any, Array] = {}
    for _, arm, rows in sample.cells():
        for other, curve in curves.items():
            if arm == other:
                sums[other, "own"] = add(sums.get((other, "own")), curve.sums(sample, rows, sample.final(rows)))
            if arm in targets[other]:
                sums[other, "target"] = add(sums.get((other, "target")), curve.sums(sample, rows, sample.q[rows]))
    return sums


def _formula(study: Study, columns: Array, product: Product) -> str:
    """As it would be added to the covariates; a level stands for its whole category."""
    terms = columns[[product.column] if isinstance(product, _Step) else list(product)]
    powers = Counter(terms.tolist())
    factors = [_factors(study, j) for j in powers]
    if isinstance(product, _Step):
        return f"I({' * '.join(factors[0])} > {product.cut:.12g})"
    return ":".join(
        factor if power == 1 or study.binary[j] else f"I({factor}**{power})"
        for each, (j, power) in zip(factors, powers.items(), strict=True)
        for factor in each
    )


def _factors(study: Study, term: int) -> list[str]:
    """The covariates whose product it is, each as a formula must spell it."""
    factors = study.covariates[term].split(":")
    if not set(factors) & set(study.covariates):
        factors = [study.covariates[term]]
    return [each if each.isidentifier() or each.endswith(")") else f"`{each}`" for each in factors]
