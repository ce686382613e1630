"""The flags' values, as click hands them over."""

from collections.abc import Mapping
from typing import Any

Options = Mapping[str, Any]


def given(options: Options, *names: str) -> dict[str, Any]:
    """Those that were typed. Only these are passed on, so that the defaults are the library's."""
    values = {name: options.get(name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False and value != ()}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
