"""A target of published figures, as JSON."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from balancing.files.formats.detect import read_bytes
from balancing.files.settings import Settings
from balancing.files.text.decoding import decode
from balancing.files.text.words import key, tidy

_EXAMPLE = '{"age": 27.4, "race": {"black": 0.4, "white": 0.6}}'


def are_figures(target: str) -> bool:
    return target.lstrip().startswith("{") or target.lower().endswith(".json")


def read_figures(target: str, settings: Settings) -> dict[str, Any]:
    """`target` is the JSON itself, or the name of its file."""
    settings.refuse("published figures", "sheet", "separator", "decimal", "header_row", "skip_rows", "keep_rows")
    text = target if target.lstrip().startswith("{") else decode(read_bytes(settings), settings)[0]
    try:
        figures = json.loads(_strict(text), object_pairs_hook=partial(_object, settings))
    except json.JSONDecodeError as error:
        raise settings.error(
            f"This is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}. An example: {_EXAMPLE}"
        ) from error
    if not isinstance(figures, dict) or not figures:
        raise settings.error(f"The figures must be one JSON object, such as {_EXAMPLE}")
    return figures


def are_shares(figure: Any) -> bool:
    return isinstance(figure, Mapping) and "mean" not in figure


def _strict(text: str) -> str:
    """Without the comments and final commas of JSON written by hand. Strings are passed over."""
    for loose in (r"//[^\r\n]*", r",(?=\s*[}\]])"):
        text = re.sub(rf'("(?:\\.|[^"\\])*")|{loose}', lambda found: found[1] or "", text)
    return text


def _object(settings: Settings, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    moments = {key(name) for name, _ in pairs} <= {"mean", "sd"}
    found: dict[str, Any] = {}
    for written, value in pairs:
        name = key(written) if moments else tidy(written)
        if name in found:
            raise settings.error(f"{name!r} is given twice. Keep one.")
        is_numeral = isinstance(value, str) and re.fullmatch(r"\s*-?\d+(\.\d+)?([eE][+-]?\d+)?\s*", value)
        found[name] = float(value) if is_numeral else value
    return found
