"""JSON for a program, made without the numerical libraries, which may be what failed to load."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from balancing.errors import InfeasibleError
from balancing.wording import Message


def error_record(error: BaseException, kind: str, message: str, notes: Sequence[str]) -> dict[str, Any]:
    found = {"kind": kind, "message": message}
    if isinstance(error, InfeasibleError):
        found |= fields(error, "arm", "stratum", "terms", "smallest_tolerance")
    return {"error": found, "notes": spelled(notes)}


def spelled(notes: Sequence[str]) -> list[str]:
    return [Message(note).in_command() for note in dict.fromkeys(notes)]


def to_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_strict(record), indent=2, allow_nan=False, default=str)


def fields(result: Any, *names: str) -> Any:
    return None if result is None else {name: getattr(result, name) for name in names}


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(name): _strict(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
