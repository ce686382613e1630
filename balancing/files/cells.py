"""Single values, their containers and Arrow's types as JSON. What JSON lacks is an object tagged with "$"."""

import base64
import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa

from balancing.errors import InputError
from balancing.wording import Message

TAG = "$"
Node = dict[str, Any]


def tagged(tag: str, /, **fields: Any) -> Node:
    return {TAG: tag, **fields}


def refusal(where: str, what: str) -> InputError:
    return InputError(f"Cannot store {where}: it has {what}, which a saved fit cannot hold.")


def refuse(value: Any, where: str) -> Node:
    raise refusal(where, f"a value of type {type(value).__name__}")


def encode(value: Any, where: str, other: Callable[[Any, str], Node] = refuse) -> Any:
    """`value` as JSON. `other` takes what is not known here; `where` names the value in an error."""
    kind = type(value)  # exact, since a subclass would not come back as itself
    if value is None or kind in (bool, str):
        return value
    if kind is int:  # Python limits the length of a decimal integer, but not of a hexadecimal one
        return value if value.bit_length() <= 64 else tagged("int", hex=hex(value))
    if kind is float:
        return value if math.isfinite(value) else tagged("float", text=repr(value))
    if kind in (list, tuple):
        items = [encode(item, f"{where}[{place}]", other) for place, item in enumerate(value)]
        return items if kind is list else tagged("tuple", items=items)
    if kind is dict:
        pairs = [
            [encode(key, f"a key of {where}"), encode(item, f"{where}[{key!r}]", other)] for key, item in value.items()
        ]
        plain = TAG not in value and all(type(key) is str for key in value)
        return dict(map(tuple, pairs)) if plain else tagged("dict", items=pairs)
    if kind is Message:
        return str(value)
    if kind in (np.datetime64, np.timedelta64):
        return _ticks("numpy time", value)
    if isinstance(value, np.generic) and value.dtype.kind in "biufcSU" and not isinstance(value.item(), np.generic):
        return encode(value.item(), where)
    return _encode_rare(value, where) or other(value, where)


def _encode_rare(value: Any, where: str) -> Node | None:
    kind = type(value)
    if value is pd.NA or value is pd.NaT:
        return tagged("NA" if value is pd.NA else "NaT")
    if kind is pd.Timestamp:
        return _ticks("Timestamp", value.asm8) | {"zone": encode_zone(value.tzinfo, where)}
    if kind is pd.Timedelta:
        return _ticks("Timedelta", value.asm8)
    if kind is dt.date:
        return tagged("date", text=value.isoformat())
    if kind in (dt.datetime, dt.time):
        zone = encode_zone(value.tzinfo, where)
        if kind is dt.datetime and zone:  # pytz tells a repeated hour by its zone, and zoneinfo by `fold`
            value = value.astimezone(decode_zone(zone)) if hasattr(value.tzinfo, "localize") else value
        return tagged(kind.__name__, text=value.replace(tzinfo=None).isoformat(), zone=zone, fold=value.fold)
    if kind is dt.timedelta:
        return tagged("timedelta", microseconds=encode(value // dt.timedelta(microseconds=1), where))
    if kind in (Decimal, UUID, complex):
        return tagged(kind.__name__, text=str(value))
    if kind is bytes:
        return tagged("bytes", base64=base64.b64encode(value).decode())
    if kind is pd.Interval:
        return tagged("Interval", left=encode(value.left, where), right=encode(value.right, where), closed=value.closed)
    if kind is pd.Period:
        return tagged("Period", ordinal=value.ordinal, freq=value.freqstr)
    return None


def decode(node: Any, other: Callable[[Node], Any]) -> Any:
    """The inverse of `encode`. `other` takes the tags that are not known here."""
    if isinstance(node, list):
        return [item if type(item) is str else decode(item, other) for item in node]
    if not isinstance(node, dict):
        return node
    if TAG not in node:
        return {key: decode(item, other) for key, item in node.items()}
    match node[TAG]:
        case "int":
            return int(node["hex"], 16)
        case "float" | "complex" | "Decimal" | "UUID" as tag:
            return {"float": float, "complex": complex, "Decimal": Decimal, "UUID": UUID}[tag](node["text"])
        case "tuple":
            return tuple(decode(node["items"], other))
        case "dict":
            return dict(decode(node["items"], other))
        case "NA":
            return pd.NA
        case "NaT":
            return pd.NaT
        case "numpy time":
            return _from_ticks(node)
        case "Timestamp":
            moment, zone = pd.Timestamp(_from_ticks(node)), decode_zone(node["zone"])
            return moment if zone is None else moment.tz_localize("UTC").tz_convert(zone)
        case "Timedelta":
            return pd.Timedelta(_from_ticks(node))
        case "date":
            return dt.date.fromisoformat(node["text"])
        case "datetime" | "time" as tag:
            naive = (dt.datetime if tag == "datetime" else dt.time).fromisoformat(node["text"])
            return naive.replace(tzinfo=decode_zone(node["zone"]), fold=node["fold"])
        case "timedelta":
            return dt.timedelta(microseconds=decode(node["microseconds"], other))
        case "bytes":
            return base64.b64decode(node["base64"], validate=True)
        case "Interval":
            return pd.Interval(decode(node["left"], other), decode(node["right"], other), node["closed"])
        case "Period":
            return pd.Period(ordinal=node["ordinal"], freq=node["freq"])
    return other(node)


def _ticks(tag: str, value: Any) -> Node:
    return tagged(tag, ticks=int(value.astype(np.int64)), dtype=value.dtype.name)


def _from_ticks(node: Node) -> Any:
    if not node["dtype"].startswith(("datetime64", "timedelta64")):
        raise ValueError(f"{node['dtype']!r} is not a type of time")
    return np.array(node["ticks"], dtype=np.int64).view(node["dtype"])[()]


def encode_zone(zone: Any, where: str) -> Node | None:
    """A time zone by its name, or else its fixed offset, whichever library it comes from."""
    if zone is None:
        return None
    from_dateutil = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or from_dateutil:
        return {"name": name}
    if (offset := zone.utcoffset(None)) is None:
        raise refusal(where, f"a time zone of type {type(zone).__name__} without a name")
    return {"seconds": offset.total_seconds()}


def decode_zone(node: Node | None) -> dt.tzinfo | None:
    if node is None:
        return None
    if "seconds" in node:
        return dt.timezone(dt.timedelta(seconds=node["seconds"]))
    try:
        return ZoneInfo(node["name"])
    except ZoneInfoNotFoundError as error:
        raise InputError(f"The time zone {node['name']!r} is not known here. Try pip install -U tzdata.") from error


def encode_arrow_type(kind: Any, where: str) -> list[Any]:
    """An Arrow type as its name and its parameters."""
    if pa.types.is_timestamp(kind):
        return ["timestamp", kind.unit, kind.tz]
    if pa.types.is_decimal(kind):
        return [f"decimal{kind.bit_width}", kind.precision, kind.scale]
    if pa.types.is_fixed_size_binary(kind):
        return ["binary", kind.byte_width]
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return ["list" if pa.types.is_list(kind) else "large_list", encode_arrow_type(kind.value_type, where)]
    if pa.types.is_fixed_size_list(kind):
        return ["list", encode_arrow_type(kind.value_type, where), kind.list_size]
    if pa.types.is_map(kind):
        return ["map", encode_arrow_type(kind.key_type, where), encode_arrow_type(kind.item_type, where)]
    if pa.types.is_struct(kind):
        return ["struct", *([field.name, encode_arrow_type(field.type, where), field.nullable] for field in kind)]
    try:
        pa.type_for_alias(str(kind))
    except ValueError:
        raise refusal(where, f"the Arrow type {kind}") from None
    return [str(kind)]


def decode_arrow_type(node: list[Any]) -> Any:
    match node:
        case ["timestamp" | "decimal32" | "decimal64" | "decimal128" | "decimal256" | "binary" as name, first, *rest]:
            return getattr(pa, name)(first, *rest)
        case ["list", inner, *size]:
            return pa.list_(decode_arrow_type(inner), *size)
        case ["large_list", inner]:
            return pa.large_list(decode_arrow_type(inner))
        case ["map", key, item]:
            return pa.map_(decode_arrow_type(key), decode_arrow_type(item))
        case ["struct", *fields]:
            return pa.struct([pa.field(name, decode_arrow_type(inner), null) for name, inner, null in fields])
    (alias,) = node
    return pa.type_for_alias(alias)
