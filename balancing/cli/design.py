"""A survey's design from its flags, and the replicate weights that it gives."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from balancing.cli import parameters
from balancing.cli.options import Options, given
from balancing.errors import InputError, counted, listing
from balancing.files.raw_table import RawTable
from balancing.files.text.words import key, tidy
from balancing.fit import Fit
from balancing.inference.design import SurveyDesign

REPLICATE_FORMATS = (".csv", ".tsv", ".parquet")


def is_replicate(options: Options, name: str) -> bool:
    patterns = parameters.names(options.get("replicate_weights") or ())
    return any(key(name) == key(pattern) or _matches(name, pattern) for pattern in patterns)


def replicate_columns(options: Options, source: RawTable, taken: Sequence[str]) -> list[str]:
    """A pattern passes over the columns that are `taken`, as the sampling weight `wt` is among `wt*`."""
    found, others = [], {place for name in taken for place in source.places(name)}
    for pattern in parameters.names(options.get("replicate_weights") or ()):
        if source.places(pattern) or not set("*?[") & set(pattern):
            found.append(pattern)
            continue
        names = [tidy(name) for j, name in enumerate(source.header) if j not in others and _matches(name, pattern)]
        if not names:
            raise source.settings.error(f"No unused column matches --replicate-weights {pattern!r}.")
        source.settings.note(f"{pattern!r} gave {counted(len(names), 'replicate weight')}: {names[0]} to {names[-1]}.")
        found += names
    if options.get("replicate_weights") and not found:
        raise InputError("--replicate-weights takes the columns' names, or a pattern such as 'rep*'.")
    return list({source.place(name): name for name in found}.values())


def design_arguments(options: Options, replicates: Sequence[str], values: Any) -> dict[str, Any]:
    """Clusters alone are the library's `cluster`, which has small-sample corrections and a bootstrap.

    If there is a frame of `values`, its columns are passed instead of their names.
    """
    if given(options, "strata", "population", "replicate_weights"):
        return {"design": _design(options, replicates, values)}
    return _columns(options, values, "cluster")


def replicate_frame(
    fit: Fit, options: Options, replicates: Sequence[str], values: Any, notes: list[str]
) -> pd.DataFrame:
    """The final weights and then each replicate's, with the scales in `attrs`."""
    found = fit.replicate_weights(_design(options, replicates, values))
    scales = found.attrs["scale"]
    frame = found.set_axis([f"replicate_{number + 1}" for number in range(len(scales))], axis=1).copy()
    frame.insert(0, "weight", fit.weights)
    frame.attrs = {"scale": scales}
    distinct = list(dict.fromkeys(f"{scale:.10g}" for scale in scales))
    scale = distinct[0] if len(distinct) == 1 else f"its own scale ({listing(distinct, most=3)}; --json lists them)"
    notes.append(
        f"For a variance from the {len(scales):,} replicates in {options['replicate_output']}, add up each one's "
        f"squared distance from the full estimate, times {scale}."
    )
    return frame


def write_replicates(frame: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        frame.to_csv(path, index=False, sep="\t" if path.suffix.lower() == ".tsv" else ",")


def _design(options: Options, replicates: Sequence[str], values: Any) -> SurveyDesign:
    scale = options["replicate_scale"]
    return SurveyDesign(
        **_columns(options, values, "strata", "cluster", "population"),
        replicate_weights=(list(replicates) if values is None else values[list(replicates)]) if replicates else None,
        scale=None if scale is None else parameters.scales(scale),
    )


def _columns(options: Options, values: Any, *flags: str) -> dict[str, Any]:
    return {flag: name if values is None else values[name] for flag, name in given(options, *flags).items()}


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(key(name), key(pattern))
