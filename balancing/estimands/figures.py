"""A target given as published figures: the terms that they call for, and each term's value."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balancing.errors import InputError, finite_number, listing, unknown
from balancing.estimands import levels
from balancing.estimands.levels import are_yes_and_no, as_read
from balancing.estimands.shares import Margin, read_margins
from balancing.sums import Array
from balancing.terms.factors import AboveMedian, Factor, Missingness, SquaredDeviation
from balancing.terms.terms import Terms, width
from balancing.wording import option

Figures = Mapping[Hashable, Any]
_STATISTICS = ("mean", "sd", "median")


@dataclass(frozen=True)
class Gap:
    """Terms whose figures are for the rows that have a value. The sample's share of those is `base` + `known` . means.

    The other rows keep their share, and have the values `otherwise`.
    """

    terms: slice
    otherwise: Array
    base: float
    known: Mapping[int, float]


@dataclass(frozen=True)
class Targets:
    """By term, with NaN for unknown. `variances` are the terms that are the squared deviation of the one before."""

    means: Array = field(default_factory=lambda: np.empty(0))
    sds: Array = field(default_factory=lambda: np.empty(0))
    variances: Sequence[int] = ()
    gaps: Sequence[Gap] = ()
    total: float | None = None
    notes: Sequence[str] = ()


def named_columns(figures: Figures, columns: Sequence[Hashable]) -> list[Hashable]:
    """The covariates that the figures name, spelled as the data's columns."""
    alike: dict[str, list[Hashable]] = {}
    for column in columns:
        alike.setdefault(_loosely(column), []).append(column)

    def spelled(name: Hashable) -> Hashable:
        if name in columns or len(found := alike.get(_loosely(name), [])) != 1:
            parts = str(name).split(":")
            return name if name in columns or len(parts) == 1 else ":".join(str(spelled(part)) for part in parts)
        return found[0]

    return [spelled(name) for name in figures]


def covariates_named(figures: Figures, columns: Sequence[Hashable]) -> list[Hashable]:
    names = named_columns(figures, columns)
    for name in names:
        for part in name.split(":") if isinstance(name, str) and name not in columns else [name]:
            if part not in columns:
                raise InputError(
                    f"{unknown('column', part, columns)} The target has figures for it: rename it there, "
                    f"or name those to balance with {option('covariates')}."
                )
    return names


def medians(figures: Figures, columns: Sequence[Hashable]) -> dict[Hashable, float]:
    """By column of the data."""
    found = {}
    for name, figure in zip(named_columns(figures, columns), figures.values(), strict=True):
        statistics = _statistics(figure) if isinstance(figure, Mapping) else None
        if name in columns and statistics and "median" in statistics:
            found[name] = _number(statistics["median"], str(name))
    return found


def prepare(terms: Terms, figures: Figures) -> Terms:
    """Mark the covariates that have shares as categories, and add a term for each standard deviation and median."""
    products: list[tuple[Factor, ...]] = []
    for product in terms.products:
        name, first = _name(product), product[0]
        figure = _figure(figures, name)
        if figure is None:
            raise InputError(f"The target gives no figure for {name!r}. Add one, or leave it out of covariates.")
        if not isinstance(figure, Mapping):
            products.append(product)
        elif (statistics := _statistics(figure)) is None:
            products.append(tuple(replace(factor, levels=()) for factor in product))
        elif len(product) > 1:
            raise InputError(f"The target for the product {name!r} must be a single mean. Make it a column of its own.")
        elif "sd" in statistics and "mean" not in statistics:
            raise InputError(f"The target's sd of {name!r} needs its mean too.")
        else:
            products += [product] if "mean" in statistics else []
            for kind, key, center, suffix in (
                (SquaredDeviation, "sd", "mean", "variance"),
                (AboveMedian, "median", "median", ">median"),
            ):
                if key in statistics:
                    settings: dict[str, Any] = {
                        "as_released": first.as_released,
                        "center": _number(statistics[center], name),
                    }
                    products.append((kind(f"{name}[{suffix}]", first.columns, first.code, **settings),))
    return replace(terms, products=tuple(products))


def read(terms: Terms, figures: Figures) -> Targets:
    given = {product: _yes_and_no(product, _figure(figures, _name(product))) for product in terms.products}
    margins, total, notes = read_margins(
        {
            _name(product): (product, _levels_only(_name(product), figure, product[0]))
            for product, figure in given.items()
            if isinstance(figure, Mapping)
            and _statistics(figure) is None
            and all(each.levels is not None for each in product)
        }
    )
    means, sds, variances, gaps, start = np.full(len(terms.names), np.nan), np.full(len(terms.names), np.nan), [], [], 0
    for product, figure in given.items():
        name, first, own = _name(product), product[0], slice(start, start := start + width(product))
        statistics = _statistics(figure) if isinstance(figure, Mapping) else {"mean": figure}
        if isinstance(first, Missingness):
            means[own] = 0.0
        elif figure is None:
            continue
        elif name in margins:
            means[own] = _shares(margins[name], product)
        elif statistics is None or width(product) > 1 or first.levels is not None:
            raise InputError(
                f"{name!r} is a category, so its target must give each level's share, "
                f"such as {{{(first.levels or ['a'])[0]!r}: 0.4, ...}}."
            )
        elif isinstance(first, SquaredDeviation):
            variances.append(own.start)
            means[own] = finite_number(f"The target's sd of {first.columns[0]!r}", statistics["sd"]) ** 2
        elif isinstance(first, AboveMedian):
            means[own] = 0.5
        else:
            means[own], sds[own] = (
                _number(statistics.get("mean"), name),
                _number(statistics["sd"], name) if "sd" in statistics else np.nan,
            )
        if any(column in terms.fills for factor in product for column in factor.columns):
            gaps.append(_gap(terms, product, own))
    return Targets(means, sds, variances, gaps, total, notes)


def _yes_and_no(product: Sequence[Factor], figure: Any) -> Any:
    """One share, for a column of those words, is that of yes."""
    is_share = isinstance(figure, numbers.Real) and 0 <= float(figure) <= 1
    if is_share and len(product) == 1 and are_yes_and_no(product[0].levels or ()):
        return {1: figure, 0: 1 - figure}
    return figure


def _gap(terms: Terms, product: Sequence[Factor], own: slice) -> Gap:
    first = product[0]
    if isinstance(first, Missingness):
        return Gap(own, np.ones(1), 1.0, {own.start: -1.0})
    plain = all(factor.code is None or factor.name == str(factor.columns[0]) for factor in product)
    if plain and all(factor.levels is not None for factor in product):
        return Gap(own, np.zeros(own.stop - own.start), 0.0, dict.fromkeys(range(own.start, own.stop), 1.0))
    if not plain or len(product) > 1:
        raise InputError(
            f"The term {_name(product)} is made from a column with gaps, so its published figure cannot be held among "
            "the other rows. Make it a column of its own."
        )
    fill = np.array([terms.fills[first.columns[0]]])
    otherwise = first.of(fill) if isinstance(first, SquaredDeviation | AboveMedian) else fill
    return Gap(own, 1.0 * otherwise, 1.0, {terms.names.index(f"{first.columns[0]}[missing]"): -1.0})


def _name(product: Sequence[Factor]) -> str:
    derived = isinstance(product[0], SquaredDeviation | AboveMedian)
    return product[0].name.rpartition("[")[0] if derived else ":".join(factor.name for factor in product)


def _loosely(name: Hashable) -> str:
    return re.sub(r"[\s_]", "", str(name)).casefold()


def _figure(figures: Figures, name: str) -> Any:
    for same in (str, lambda key: str(key).replace(" ", ""), _loosely):
        for key, figure in figures.items():
            if same(key) == same(name):
                return _plain(str(key), figure)
    for key, figure in figures.items():  # a variable of a joint margin has that margin's sums
        parts, cells = list(map(_loosely, str(key).split(":"))), _plain(str(key), figure)
        if _loosely(name) in parts and isinstance(cells, Mapping):
            place, sums = parts.index(_loosely(name)), dict[Hashable, float]()
            for cell, share in cells.items():
                if not isinstance(cell, tuple) or len(cell) != len(parts) or not isinstance(share, numbers.Real):
                    return None
                sums[cell[place]] = sums.get(cell[place], 0) + float(share)
            return sums
    return None


def _plain(name: str, figure: Any) -> Any:
    """A Series as a mapping, and a joint margin's nested mappings with a tuple for each cell."""
    if not isinstance(figure, Mapping):
        return figure.to_dict() if hasattr(figure, "to_dict") else figure
    if ":" not in name or not all(isinstance(each, Mapping) for each in figure.values()):
        return figure
    inner = name.partition(":")[2]
    return {
        (level, *(cell if isinstance(cell, tuple) else [cell])): share
        for level, cells in figure.items()
        for cell, share in _plain(inner, cells).items()
    }


def _statistics(figure: Mapping[Any, Any]) -> dict[str, Any] | None:
    """The figure under our names for statistics; None if it has other keys, as a margin does."""
    named = {str(key).strip().casefold(): value for key, value in figure.items()} if len(figure) <= 3 else {}
    return named if named and set(named) <= set(_STATISTICS) else None


def _levels_only(name: str, figure: Mapping[Any, Any], factor: Factor) -> Mapping[Any, Any]:
    words = {as_read(key) for key in figure if isinstance(key, str) and len(key) < 9} & set(_STATISTICS)
    if len(figure) == 1 and (lone := str(next(iter(figure)))).casefold() in ("total", "sum"):
        raise InputError(f"A number's target is its mean. Divide the {lone} of {name!r} by the population's size.")
    if words and words - set(map(as_read, factor.levels or ())):
        raise InputError(
            f"The target for {name!r} has the keys {listing(map(repr, figure))}; only 'median', 'mean' and 'sd' are "
            "known. Rename or remove the others; margins() does so for a table such as describe()."
        )
    return figure


def _number(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(
            f"The target for {name!r} must be a mean, {{'mean': ..., 'sd': ...}}, or each level's share; not {value!r}."
        )
    return float(value)


def _remedy(margin: Margin, cell: int) -> str:
    if len(margin.cells) > 2 and abs(margin.shares[cell] - 0.5) < 0.002:
        return "It is the sum of the others: if it is their total, leave it out. Otherwise check the spelling."
    return "Merge it with another level, or check the spelling."


def _shares(margin: Margin, product: Sequence[Factor]) -> Array:
    shares, places = np.zeros(width(product)), np.zeros(len(margin.cells), np.intp)
    for number, factor in enumerate(product):
        found = levels.places([cell[number] for cell in margin.cells], factor.levels or ())
        absent = np.flatnonzero((found < 0) & (margin.shares > 0))
        if len(named := dict.fromkeys(margin.cells[cell][number] for cell in absent)) > 1:
            raise InputError(
                f"The target gives {factor.name}[{next(iter(named))}] a share, but the data have no rows at that "
                f"level, nor at {listing(list(named)[1:])}; together they are {margin.shares[absent].sum():.1%}. "
                f"The data have {listing(map(repr, factor.levels or ()))}. "
                "Merge levels or group the values, alike in both, or check the spelling."
            )
        for cell in absent:
            level = margin.cells[cell][number]
            raise InputError(
                f"The target gives {factor.name}[{level}] a share of {margin.shares[cell]:g}, but the data have no "
                f"rows at that level. {_remedy(margin, int(cell))} {unknown('level', level, factor.levels or ())}"
            )
        places = places * width([factor]) + found
    used = margin.shares > 0
    if len(np.unique(places[used])) < used.sum():
        raise InputError(f"The target gives a level of {margin.name!r} twice, in different spellings. Keep one.")
    shares[places[used]] = margin.shares[used]
    return shares
