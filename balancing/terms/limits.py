"""Sizes past which a design is refused before its memory is taken."""

import os
from functools import cache

from balancing.errors import InputError

MOST_LEVELS = 2_000
MOST_TERMS = 5_000
MOST_ARMS = 50
MOST_STRATA = 2_000
_FEWEST_IDENTIFIERS = 50


def check_levels(name: str, levels: int, rows: int | None) -> None:
    if levels > MOST_LEVELS:
        reason = f"past the limit of {MOST_LEVELS:,}"
    elif rows and levels > max(_FEWEST_IDENTIFIERS, 0.9 * rows):
        reason = f"in {rows:,} rows"
    else:
        return
    raise InputError(
        f"The covariate {name!r} has {levels:,} levels, {reason}, and each level would be a term. If it is an "
        "identifier, leave it out; if it holds numbers, convert it with pandas.to_numeric; else merge its rare levels."
    )


def check_size(rows: int, terms: int) -> None:
    if terms > MOST_TERMS:
        raise InputError(
            f"The covariates make {terms:,} terms, past the limit of {MOST_TERMS:,}. "
            "Use fewer interactions, a lower degree, or coarser categories."
        )
    if 8 * rows * terms > _memory() / 2:
        raise InputError(
            f"{rows:,} rows of {terms:,} terms need {8 * rows * terms / 1e9:,.1f} GB, past the limit of half this "
            "machine's memory. Use fewer terms, or pass a Dask frame with small partitions."
        )


@cache
def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 32 * 10**9  # Windows has no sysconf
