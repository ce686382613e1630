"""A table's names, such as "Female sex" or "year:region", put in terms of the sample's columns."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from balancing.files.margins.levels import against_the_rest
from balancing.files.margins.result import Margins
from balancing.files.margins.vocabulary import name_key, sex, statistic, word

_SEX = ("sex", "gender")
_OTHER_SEX = {"male": "female", "female": "male"}
_WITH_LEVEL = re.compile(r"(?P<name>.+?)(?: ?= ?|: |, | \(| [\u2013\u2014-] )(?P<level>[^()]+)\)?")

Columns = Mapping[str, Hashable]


def for_columns(figures: Mapping[Hashable, Any], columns: Iterable[Hashable]) -> Margins:
    """A name that is a column's stays, and so does one that no rule explains. The notes gain each change."""
    found, known = Margins(), {name_key(column): column for column in columns}
    found.size, found.notes = getattr(figures, "size", None), list(getattr(figures, "notes", ()))
    taken = set(map(name_key, figures))
    for name, figure in figures.items():
        if name_key(name) not in known and _lists_columns(figure, known, taken):
            found.update(figure)
            found.notes.append(f"The rows of {name!r} name columns, so its figures were taken for their means.")
            continue
        new = None
        if name_key(name) not in known and not _is_complement(name, figure, figures, known):
            new = _joint(name, figure, known) or _of_sex(name, figure, known) or _of_level(name, figure, known)
        elif name_key(name) not in known:
            continue
        if new is None or name_key(new[0]) in taken:
            found[name] = figure
            continue
        found[new[0]] = new[1]
        found.notes.append(f"The target's {name!r} was matched to the column {new[0]!r}.")
        taken.add(name_key(new[0]))
    return found


def _lists_columns(figure: Any, known: Columns, taken: set[str]) -> bool:
    """As R's colMeans() does, under no heading that says so."""
    names = set(map(name_key, figure)) if isinstance(figure, Mapping) else set()
    return bool(names) and names <= set(known) - taken and not any(map(statistic, figure))


def _is_share(figure: Any) -> bool:
    return isinstance(figure, numbers.Real) and 0 <= float(figure) <= 1


def _sex_named(name: Hashable) -> str | None:
    words = [each for each in word(name).split() if each not in _SEX]
    return sex(words[0]) if len(words) == 1 and len(word(name)) > 1 else None


def _is_complement(name: Hashable, figure: Any, figures: Mapping[Hashable, Any], known: Columns) -> bool:
    """Whether the other sex has a row too, which is a column or came first, and says as much."""
    own, names = _sex_named(name), list(figures)
    return own is not None and any(
        _sex_named(other) == _OTHER_SEX[own]
        and (name_key(other) in known or names.index(other) < names.index(name))
        and _is_share(figure)
        and _is_share(share)
        and abs(figure + share - 1) < 0.011
        for other, share in figures.items()
    )


def _joint(name: Hashable, figure: Any, known: Columns) -> tuple[Hashable, Any] | None:
    """Without the variables that the sample lacks, if those are only a year or another's codes."""
    parts = str(name).split(":")
    if not isinstance(figure, Mapping) or {len(each) if isinstance(each, tuple) else 0 for each in figure} != {
        len(parts)
    }:
        return None
    spelled = [next((each for each in _aliases(part) if name_key(each) in known), None) for part in parts]
    kept = [place for place, part in enumerate(spelled) if part]
    cells = {
        tuple(cell[j] for j in kept) if len(kept) > 1 else cell[kept[0]] if kept else (): n
        for cell, n in figure.items()
    }
    if not kept or spelled == parts or len(cells) < len(figure):
        return None
    return ":".join(filter(None, spelled)), cells


def _aliases(name: str) -> list[str]:
    return [name, *_SEX] if word(name) in _SEX else [name]


def _of_sex(name: Hashable, figure: Any, known: Columns) -> tuple[Hashable, Any] | None:
    column = next((known[each] for each in _SEX if each in known), None)
    if word(name) in _SEX and isinstance(figure, Mapping):
        if column is not None:
            return column, figure
        by_sex = {sex(level): share for level, share in figure.items() if isinstance(share, numbers.Real)}
        if len(figure) != 2 or set(by_sex) != set(_OTHER_SEX):
            return None
        men, women = by_sex["male"], by_sex["female"]
        return next(
            (
                (known[own], {1: a, 0: b})
                for own, a, b in (("male", men, women), ("female", women, men))
                if own in known
            ),
            None,
        )
    if (own := _sex_named(name)) is None or not _is_share(figure):
        return None
    if own in known:
        return known[own], figure
    if column is not None:
        return column, against_the_rest(own, figure)
    return (known[_OTHER_SEX[own]], 1 - figure) if _OTHER_SEX[own] in known else None


def _of_level(name: Hashable, figure: Any, known: Columns) -> tuple[Hashable, Any] | None:
    """As in "smoker = yes" or "Stage (IV)"."""
    found = _WITH_LEVEL.fullmatch(str(name))
    if not found or not _is_share(figure) or name_key(found["name"]) not in known:
        return None
    if ":" in str(name) and name_key(found["level"]) in known:  # a formula's product
        return None
    return known[name_key(found["name"])], against_the_rest(found["level"], figure)
