"""Pickles that name one function, `restore`, and otherwise hold plain data. No class or module is frozen by them."""

import importlib
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from balancing.errors import InputError

FORMAT = 2
_RESTORERS: dict[str, Callable[[Any], Any]] = {}


def restore(kind: str, stored_format: int, state: Any) -> Any:
    """Stored pickles call this by name, so it must never move."""
    importlib.import_module("balancing.api")  # each kind registers itself as its module is loaded
    if stored_format > FORMAT or kind not in _RESTORERS:
        raise InputError(
            f"This {kind} was stored in format {stored_format} by a later release. Upgrade balancing to open it."
        )
    return _RESTORERS[kind](state)


def reduced(kind: str, state: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns."""
    return restore, (kind, FORMAT, state)


def register(kind: str, restorer: Callable[[Any], Any]) -> None:
    _RESTORERS[kind] = restorer


class ByFields:
    """A dataclass that is pickled as its name and its fields, which must therefore keep their names."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("balancing."):
            register(cls.__name__, lambda state: cls(**state))

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not type(self).__module__.startswith("balancing."):
            return super().__reduce_ex__(protocol)
        return reduced(type(self).__name__, {each.name: getattr(self, each.name) for each in fields(self)})  # type: ignore[arg-type]
