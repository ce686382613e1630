"""The values of flags, from their text."""

import ast
import csv
import dataclasses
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


def method(name: str | None, loss: str | None, link: str | None, neighbors: int | None) -> Any:
    if name is not None and (loss or link):
        raise InputError("Give either --method, or --loss with --link.")
    if link and not loss:
        raise InputError("--link needs --loss.")
    if neighbors is not None:
        if (name or "").lower() != "matching":
            raise InputError("--neighbors applies only to --method matching.")
        return Matching(neighbors)
    return Method(loss, link or "canonical") if loss else "entropy" if name is None else name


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
