"""The values of flags, from their text."""

import ast
import csv
import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any

from balancing.errors import InputError, choice
from balancing.fitting.method import Matching, Method
from balancing.models.kernel import Kernel
from balancing.models.network import Network
from balancing.models.polynomial import Polynomial
from balancing.models.quantiles import Quantiles

_MODELS: dict[str, Any] = {"polynomial": Polynomial, "quantiles": Quantiles, "kernel": Kernel, "network": Network}
_MOST_ROWS = 1_000_000


def names(texts: Iterable[str]) -> list[str]:
    """Comma-separated, with double quotes round a name that holds a comma."""
    rows = csv.reader((text.replace("\n", " ").replace("\r", " ") for text in texts), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def pair(flag: str, text: str) -> list[str]:
    found = names([text])
    if len(found) != 2:
        raise InputError(f"{flag} takes two values with a comma between them, not {text!r}.")
    return found


def contrast(text: str) -> dict[str, float]:
    """`a,b` or `a=1,b=-1`. Labels such as `>=65`, or `dose=1` beside `dose=2`, are not coefficients."""
    parts = names([text])
    split = [found for part in parts if (found := re.fullmatch(r"(.*[^<>\s])\s*=(.+)", part))]
    coefficients = {found[1]: _fraction(found[2]) for found in split}
    if parts and len(coefficients) == len(parts) and all(map(math.isfinite, coefficients.values())):
        return coefficients
    if len(parts) != 2 or parts[0] == parts[1]:
        raise InputError(f"--contrast takes two groups as A,B, or each one's coefficient as a=1,b=-1; not {text!r}.")
    return {parts[0]: 1, parts[1]: -1}


def published(text: str) -> tuple[float, float]:
    estimate, error = map(_fraction, pair("--versus", text))
    if not (math.isfinite(estimate) and 0 <= error < math.inf):
        raise InputError(f"--versus takes an estimate and its standard error, such as 0.8,0.25; not {text!r}.")
    return estimate, error


def doses(texts: Iterable[str]) -> list[float]:
    found = list(map(_fraction, names(texts)))
    if not found or not all(map(math.isfinite, found)):
        raise InputError(f"--doses takes numbers, such as 10,20,30; not {','.join(texts)!r}.")
    return list(dict.fromkeys(found))


def scales(text: str) -> list[float]:
    found = list(map(_fraction, names([text])))
    if not found or not all(0 < each < math.inf for each in found):
        raise InputError(f"--replicate-scale takes a number above 0, such as 4/80, or one for each; not {text!r}.")
    return found


def _fraction(text: str) -> float:
    """`0.05` or `4/80`; NaN for anything else."""
    above, slash, below = text.partition("/")
    try:
        return float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        return math.nan


def row_numbers(flag: str, text: str | None) -> frozenset[int]:
    found: set[int] = set()
    for part in names([text or ""]):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) <= _MOST_ROWS:
            raise InputError(f"{flag} takes row numbers such as 2,61-63, not {text!r}.")
        found.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return frozenset(found)


def number_or_word(flag: str, text: str, *words: str) -> float | str:
    try:
        return text.lower() if text.lower() in words else float(text)
    except ValueError:
        others = "".join(f" or {word}" for word in words)
        raise InputError(f"{flag} takes a number such as 0.05{others}, not {text!r}.") from None


def tolerance(text: str) -> Any:
    if "=" not in text:
        return number_or_word("--tolerance", text, "minimal", "auto")
    parts = [part.rpartition("=") for part in names([text])]
    if not all(term for term, _, _ in parts):
        raise InputError(f"--tolerance by term is written like age=0.02,race=0.05, not {text!r}.")
    return {term.strip(): number_or_word(f"--tolerance of {term}", value) for term, _, value in parts}


def bounds(text: str) -> tuple[Any, ...]:
    ends = [end.strip() for end in text.strip("()[] ").split(",")]
    if len(ends) != 2:
        raise InputError(f"--bounds takes LOW,HIGH, such as 0.1,10 or none,10; not {text!r}.")
    return tuple(None if end.lower() in ("", "none") else number_or_word("Each of --bounds", end) for end in ends)


def method(name: str | None, loss: str | None, link: str | None, neighbors: int | None, default: str) -> Any:
    if name is not None and (loss or link):
        raise InputError("Give either --method, or --loss with --link.")
    if link and not loss:
        raise InputError("--link needs --loss.")
    if neighbors is not None:
        if (name or "").lower() != "matching":
            raise InputError("--neighbors applies only to --method matching.")
        return Matching(neighbors)
    return Method(loss, link or "canonical") if loss else default if name is None else name


def model(text: str) -> Any:
    """`kernel`, `polynomial:3` or `kernel:centers=50,bandwidth=2`. Values are literals, and nothing is run."""
    name, arguments = re.fullmatch(r"\s*(\w*)[:(]?(.*?)\)?\s*", text, re.DOTALL).groups()  # type: ignore[union-attr]
    kind = _MODELS[choice("model", name, _MODELS)]
    try:
        call: Any = ast.parse(f"model({arguments})", mode="eval").body
        return kind(*map(ast.literal_eval, call.args), **{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError):
        known = ", ".join(each.name for each in dataclasses.fields(kind))
        raise InputError(f"--model {name} is written like {name}:NAME=NUMBER,..., with the names {known}.") from None


def learner(name: str | None) -> Any:
    if name in (None, "linear"):
        return None
    from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

    return RandomForestRegressor(min_samples_leaf=5) if name == "forest" else HistGradientBoostingRegressor()
