"""A target given as published figures: means, shares of levels, and standard deviations."""

import math
import numbers
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from balancing.errors import InputError, finite_number, listing, unknown
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.factors import Factor, SquaredDeviation
from balancing.terms.terms import Terms

Figures = Mapping[Hashable, Any]


def prepare(terms: Terms, figures: Figures) -> Terms:
    """Mark the covariates that have shares as categories, and add a term for each standard deviation."""
    products: list[tuple[Factor, ...]] = []
    for product in terms.products:
        name = ":".join(factor.name for factor in product)
        figure = _figure(figures, name)
        if figure is None:
            raise InputError(f"The target gives no figure for {name!r}. Add one, or leave it out of covariates.")
        if _is_moments(figure) and "sd" in figure and len(product) == 1:
            mean = _number(figure["mean"], name)
            products += [
                product,
                (
                    SquaredDeviation(
                        f"{name}[variance]",
                        product[0].columns,
                        product[0].code,
                        as_released=product[0].as_released,
                        mean=mean,
                    ),
                ),
            ]
        elif isinstance(figure, Mapping) and len(product) > 1:
            raise InputError(f"The target for the product {name!r} must be a single mean. Make it a column of its own.")
        elif isinstance(figure, Mapping) and not _is_moments(figure):
            products.append((replace(product[0], levels=()),))
        else:
            products.append(product)
    return replace(terms, products=tuple(products))


def read(terms: Terms, figures: Figures) -> tuple[Array, Array, list[int]]:
    """Each term's mean and SD, with NaN for unknown, and the terms that are the squared deviation of the one before."""
    means: list[float] = []
    sds, variances = [], []
    for product in terms.products:
        name, first = ":".join(factor.name for factor in product), product[0]
        figure = _figure(figures, name.removesuffix("[variance]") if isinstance(first, SquaredDeviation) else name)
        width, sd = math.prod(len(factor.levels or factor.suffixes) for factor in product), np.nan
        if figure is None:
            values = [np.nan] * width
        elif isinstance(first, SquaredDeviation):
            variances.append(len(means))
            values = [finite_number(f"The target's sd of {first.columns[0]!r}", figure["sd"]) ** 2]
        elif first.levels is not None and len(product) == 1 and isinstance(figure, Mapping) and not _is_moments(figure):
            values = _shares(name, first.levels, figure)
        elif width > 1 or first.levels is not None:
            raise InputError(
                f"{name!r} is a category, so its target must give each level's share, "
                f"such as {{{(first.levels or ['a'])[0]!r}: 0.4, ...}}."
            )
        elif isinstance(figure, Mapping):
            values, sd = [_number(figure.get("mean"), name)], _number(figure["sd"], name) if "sd" in figure else sd
        else:
            values = [_number(figure, name)]
        means += values
        sds += [sd] * width
    return np.array(means), np.array(sds), variances


def _figure(figures: Figures, name: str) -> Any:
    for same in (lambda key: str(key) == name, lambda key: str(key).replace(" ", "") == name.replace(" ", "")):
        for key, figure in figures.items():
            if same(key):
                return figure.to_dict() if hasattr(figure, "to_dict") else figure
    return None


def _is_moments(figure: Any) -> bool:
    return isinstance(figure, Mapping) and "mean" in figure and set(figure) <= {"mean", "sd"}


def _number(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(
            f"The target for {name!r} must be a mean, {{'mean': ..., 'sd': ...}}, or each level's share; not {value!r}."
        )
    return float(value)


def _shares(name: str, levels: tuple[Any, ...], figure: Mapping[Any, Any]) -> list[float]:
    if "mean" in figure and "mean" not in levels:
        raise InputError(
            f"The target for {name!r} has the keys {listing(map(repr, figure))}; only 'mean' and 'sd' are known."
        )
    given = {level: finite_number(f"The target share of {name}[{level}]", share) for level, share in figure.items()}
    total = sum(given.values())
    if abs(total - 1) > 1e-6:
        raise InputError(
            f"The target shares of {name!r} sum to {total:.6g}, not 1. Give every level's share as a fraction; "
            "if they were rounded, divide each by their sum."
        )
    # A file of targets has text for keys, whatever the column holds.
    places = {frames.label_text(level): place for place, level in enumerate(levels)} | {
        v: k for k, v in enumerate(levels)
    }
    shares = [0.0] * len(levels)
    for level, share in given.items():
        if level in places:
            shares[places[level]] += share / total
        elif share > 0:
            raise InputError(
                f"The target gives {name}[{level}] a share of {share:g}, but the data have no rows at that level. "
                f"Merge it with another level, or check the spelling. {unknown('level', level, levels)}"
            )
    return shares
