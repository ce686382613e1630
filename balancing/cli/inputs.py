"""From files and flags to the frames that the library takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from balancing.cli import parameters
from balancing.errors import InputError, listing
from balancing.files.column_types import Column, Role, read_column, typed_column
from balancing.files.formats.detect import read_table
from balancing.files.formats.figures import are_figures, are_shares, read_figures
from balancing.files.formats.folder import Folder
from balancing.files.outcomes import outcome_columns
from balancing.files.raw_table import RawTable
from balancing.files.settings import DECIMAL_MARKS, Settings, separator
from balancing.files.text.numerals import as_labels
from balancing.files.text.words import key, tidy
from balancing.terms.frames import label_text

Options = Mapping[str, Any]
_ROLES = {
    "by": Role.LABEL,
    "cluster": Role.LABEL,
    "sample_weights": Role.NUMBER,
    "base_weights": Role.NUMBER,
    "treatment": Role.TREATMENT,
}


@dataclass(frozen=True)
class Inputs:
    """The frames have only the columns in use, named as the flags spell them."""

    source: RawTable
    columns: dict[str, Column]
    data: Any
    covariates: str | list[str]
    outcomes: list[str]
    target: Any = None
    target_source: RawTable | None = None


def load(options: Options, notes: list[str]) -> Inputs:
    covariates, roles = _covariates(options)
    outcomes = list(dict.fromkeys(options.get("outcome") or ()))
    figures = target_source = None
    if (target := options.get("target")) is not None:
        settings = _settings(Path("--target" if target.lstrip().startswith("{") else target), options, notes, "target_")
        if are_figures(target):
            figures = read_figures(target, settings)
        else:
            target_source = read_table(settings, list(roles))
        if not covariates:
            offered = figures or filter(None, map(tidy, target_source.header if target_source else ()))
            others = [key(options[flag]) for flag in (*_ROLES, "target_weights") if options.get(flag)]
            others += map(key, outcomes)
            covariates = [name for name in offered if key(name) not in others]
            roles = dict.fromkeys(covariates, Role.COVARIATE)
    if not covariates:
        raise InputError("Name the columns to balance, as in --covariates age,educ,race, or give --formula.")
    balanced = list(roles)
    roles |= {name: Role.LABEL for name in balanced if are_shares(_figure(figures or {}, name))}
    roles = roles | {options[flag]: role for flag, role in _ROLES.items() if options.get(flag) is not None} | roles
    roles |= {name: Role.NUMBER for name in outcomes if name not in roles}
    roles |= {name: Role.COVARIATE for name in parameters.names(options.get("keep") or ()) if name not in roles}
    source = read_table(_settings(options["file"], options, notes), list(roles))
    if target_source and not (options["covariates"] or options["formula"]):
        for name in (name for name in balanced if not source.places(name)):
            raise InputError(
                f"The target has a column {name!r}, which the sample lacks. Name those to balance with --covariates. "
                "A target file holds rows like the sample's; means and shares go in JSON."
            )
    _refuse_double_use(source, balanced, outcomes, options)
    columns = {name: typed_column(source, name, role) for name, role in roles.items() if name not in outcomes}
    columns |= outcome_columns(source, outcomes, options.get("success") or ())
    needed = outcomes if options.get("missing") == "drop" else []
    inputs = Inputs(source, columns, _frame(source, columns, needed), covariates, outcomes)
    if gapped := [repr(name) for name in needed if isinstance(source, Folder) or inputs.data[name].hasnans]:
        which = f"the outcome {gapped[0]}" if len(gapped) == 1 else f"one of the outcomes {listing(gapped)}"
        every = " Every effect is for the rows that remain." if len(outcomes) > 1 else ""
        notes.append(f"With --missing drop, rows without {which} are left out of the weighting too.{every}")
    if figures is not None:
        return replace(inputs, target=_matched_figures(figures, columns))
    if target_source is None:
        return inputs
    shared = [*balanced, *([options["by"]] if options["by"] else [])]
    matched = {name: _matched_column(target_source, name, columns[name], roles[name]) for name in shared}
    if (weights := options["target_weights"]) is not None:
        matched[weights] = read_column(target_source, weights, Role.NUMBER)
    if isinstance(target_source, Folder) and not isinstance(source, Folder):
        raise InputError("A folder can be the target only if the sample is a folder too. Put its file in one.")
    return replace(inputs, target=_frame(target_source, matched, []), target_source=target_source)


class _AnyName(list[str]):
    """Lets a formula be parsed before the file's columns are known."""

    def __contains__(self, name: object) -> bool:
        return name not in ("np", "float", "int", "str", "Treatment", "Sum", "Poly", "Helmert", "Diff", "contr")


def _covariates(options: Options) -> tuple[str | list[str], dict[str, Role]]:
    """The library's argument, and the columns that it reads."""
    listed, formula = parameters.names(options["covariates"]), options["formula"]
    if formula is None:
        return listed, dict.fromkeys(listed, Role.COVARIATE)
    if listed:
        raise InputError("Give either --covariates or --formula, not both.")
    from balancing.terms.formula import parse

    roles: dict[str, Role] = {}
    for name, code, used in (factor for term in parse(formula, _AnyName()) for factor in term):
        for column in map(str, used):
            is_category = code is not None and name == column
            roles[column] = Role.LABEL if is_category else roles.get(column, Role.COVARIATE)
    return formula, roles


def _settings(path: Path, options: Options, notes: list[str], prefix: str = "") -> Settings:
    flag = f"--{prefix.replace('_', '-')}"
    return Settings(
        path,
        notes,
        prefix,
        sheet=options[f"{prefix}sheet"],
        encoding=options[f"{prefix}encoding"],
        separator=separator(f"{prefix}separator", options[f"{prefix}separator"]),
        decimal=DECIMAL_MARKS.get(options[f"{prefix}decimal"]),
        header_row=options[f"{prefix}header_row"],
        skip_rows=parameters.row_numbers(f"{flag}skip-rows", options[f"{prefix}skip_rows"]),
        keep_rows=parameters.row_numbers(f"{flag}keep-rows", options[f"{prefix}keep_rows"]),
        na=options["na"],
        not_na=options["not_na"],
        categorical=tuple(parameters.names(options["categorical"])),
        numeric=tuple(parameters.names(options["numeric"])),
        exact_labels=options["exact_labels"],
    )


def _refuse_double_use(source: RawTable, balanced: Sequence[str], outcomes: Sequence[str], options: Options) -> None:
    """The library cannot see that `AGE` and `age` are one column."""
    places = [source.place(name) for name in balanced]
    treatment = options.get("treatment")
    for flag, name in [("treatment", treatment), *(("outcome", name) for name in outcomes)]:
        if name is not None and source.place(name) in places:
            raise InputError(f"The {flag} {name!r} is among the covariates. Take it out of them.")
    for name in outcomes:
        if treatment and source.places(treatment) == source.places(name):
            raise InputError(f"The outcome {name!r} is the treatment itself.")
    for name in (*source.settings.categorical, *source.settings.numeric):
        source.place(name)


def _matched_column(source: RawTable, name: str, own: Column, role: Role) -> Column:
    """A column of the target, with its labels spelled as the sample's."""
    if not own.is_text:
        return typed_column(source, name, Role.NUMBER if role is Role.COVARIATE else role)
    return read_column(source, name, Role.TEXT).then(partial(_respelled, own))


def _respelled(own: Column, labels: pd.Series) -> pd.Series:
    return as_labels(labels.map({label: own.level(label) for label in labels.dropna().unique()}))


def _figure(figures: Mapping[str, Any], name: str) -> Any:
    return figures.get(name, {key(each): figure for each, figure in figures.items()}.get(key(name)))


def _matched_figures(figures: Mapping[str, Any], columns: Mapping[str, Column]) -> dict[str, Any]:
    """The figures, with their names and labels spelled as the sample's."""
    matched = dict(figures)
    for name, column in columns.items():
        if are_shares(figure := _figure(figures, name)):
            shares = {label_text(column.level(label)): share for label, share in figure.items()}
            if len(shares) < len(figure):
                raise InputError(f"The target gives a level of {name!r} twice, in different spellings. Keep one.")
            figure = shares
        if figure is not None:
            matched[name] = figure
    return matched


def _frame(source: RawTable, columns: Mapping[str, Column], needed: Sequence[str]) -> Any:
    if isinstance(source, Folder):
        return source.transformed(partial(_converted, columns, needed), [each.place for each in columns.values()])
    return _assembled({name: column.values(source) for name, column in columns.items()}, needed)


def _converted(columns: Mapping[str, Column], needed: Sequence[str], cells: pd.DataFrame) -> pd.DataFrame:
    return _assembled({name: column.convert(cells[column.place]) for name, column in columns.items()}, needed)


def _assembled(values: dict[str, pd.Series], needed: Sequence[str]) -> pd.DataFrame:
    """Where a `needed` outcome is missing, so is the first covariate: the library then drops the row."""
    first = next(iter(values))
    for outcome in needed:
        values[first] = values[first].where(values[outcome].notna().to_numpy())
    return pd.DataFrame(values, copy=False)
