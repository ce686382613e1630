"""Sizes past which a design is refused before its memory is taken."""

import os
from functools import cache

from balancing.errors import InputError
from balancing.wording import either

MOST_LEVELS = 100_000
MOST_TERMS = 5_000  # beside the levels of the largest category
MOST_CROSSED = 50_000_000  # those levels, times the other terms
MOST_ARMS = 50
MOST_STRATA = 2_000
MOST_SUBGROUPS = 100
_FEWEST_IDENTIFIERS = 50
MANY_LEVELS = 2_000


def check_levels(name: str, levels: int, rows: int | None) -> None:
    """An identifier has nearly a level for each row or, in a panel, thousands of levels with a few rows each."""
    if levels > MOST_LEVELS:
        reason = f"past the limit of {MOST_LEVELS:,}"
    elif rows and levels > min(max(_FEWEST_IDENTIFIERS, 0.9 * rows), max(MANY_LEVELS, rows / 5)):
        reason = f"in {rows:,} rows"
    else:
        return
    raise too_many_levels(name, levels, reason)


def too_many_levels(name: str, levels: int, reason: str) -> InputError:
    convert = either("; if it holds numbers, convert it with pandas.to_numeric", "")
    return InputError(
        f"The covariate {name!r} has {levels:,} levels, {reason}, and each level would be a term. If it is an "
        f"identifier, leave it out{convert}; else merge its rare levels."
    )


def check_terms(terms: int, pivot: int = 0) -> None:
    """`pivot` of the terms are the levels of one large category."""
    others = terms - pivot
    if others > MOST_TERMS or others * pivot > MOST_CROSSED or pivot > MOST_LEVELS:
        limit = f"{min(MOST_TERMS, MOST_CROSSED // max(pivot, 1)):,}"
        beside = f" beside one category's {min(pivot, MOST_LEVELS):,} levels" if pivot else ""
        raise InputError(
            f"The covariates make {terms:,} terms, past the limit of {limit}{beside}. "
            "Use fewer interactions, a lower degree, or coarser categories."
        )


def check_dense(rows: int, terms: int, itemsize: int = 8) -> None:
    """For work that needs a number for every row and term."""
    if terms > MOST_TERMS:
        raise InputError(
            f"This step needs a column for each of {terms:,} terms, past the limit of {MOST_TERMS:,}. "
            "Use fewer interactions, a lower degree or coarser categories, or a convex method without a model."
        )
    if itemsize * rows * terms > _memory() / 2:
        stream = either("pass a Dask frame with small partitions", "save the data as a folder of Parquet files")
        raise InputError(
            f"{rows:,} rows of {terms:,} terms need {itemsize * rows * terms / 1e9:,.1f} GB, past the limit of half "
            f"this machine's memory. Use fewer terms, or {stream}."
        )


@cache
def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 32 * 10**9  # Windows has no sysconf
