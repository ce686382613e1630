"""From files and flags to the frames that the library takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from balancing.cli import parameters
from balancing.cli.design import is_replicate, replicate_columns
from balancing.cli.formulas import formula_columns
from balancing.cli.labels import labelled_column
from balancing.cli.matching import as_in_sample, figure_roles, matched_column, matched_figures
from balancing.cli.options import Options, given
from balancing.cli.questions import Questions
from balancing.cli.reading import settings_for
from balancing.cli.targets import Target, read_target
from balancing.errors import InputError, listing
from balancing.files.column_types import Column, Role, read_column, typed_column
from balancing.files.formats.detect import read_table
from balancing.files.formats.folder import Folder
from balancing.files.long_text import LongText
from balancing.files.outcomes import outcome_columns
from balancing.files.raw_table import RawTable
from balancing.files.text.words import key, tidy

_ROLES = {
    "by": Role.LABEL,
    "cluster": Role.LABEL,
    "strata": Role.LABEL,
    "household": Role.LABEL,
    "population": Role.NUMBER,
    "sample_weights": Role.NUMBER,
    "base_weights": Role.NUMBER,
    "treatment": Role.TREATMENT,
}
# The subgroups' column in the frame. It has the file's labels, where the same column as a covariate has numbers.
_SUBGROUPS = "\0subgroups"


@dataclass(frozen=True)
class Inputs:
    """The frames have only the columns in use, named as the flags spell them.

    Attributes:
        subgroups: Each row's subgroup, if any were asked for.
        replicates: The columns of replicate weights.
        target_options: The arguments of `calibrate` that depend on what the target holds.
    """

    source: RawTable
    columns: dict[str, Column]
    data: Any
    covariates: str | list[str]
    subgroups: Any = None
    replicates: Sequence[str] = ()
    target: Any = None
    target_options: Mapping[str, Any] = field(default_factory=dict)
    target_digests: Sequence[str] = ()


def load(options: Options, questions: Questions, notes: list[str]) -> Inputs:
    listed, formula = parameters.names(options["covariates"]), options["formula"]
    if listed and formula is not None:
        raise InputError("Give either --covariates or --formula, not both.")
    used = dict.fromkeys(listed, Role.COVARIATE) if formula is None else formula_columns(formula)
    target = read_target(options, list(used), notes) if options.get("target") else Target()
    names = list(used) if listed or formula else _offered(target, options, questions)
    if not names and not formula:
        raise InputError("Name the columns to balance, as in --covariates age,educ,race, or give --formula.")
    others = {options[flag]: role for flag, role in _ROLES.items() if options.get(flag) is not None}
    others |= {name: role for name, role in questions.roles.items() if name not in others}
    others |= {name: Role.COVARIATE for name in parameters.names(options.get("keep") or ()) if name not in others}
    wanted = [*figure_roles(target.figures or {}, names), *others, *filter(None, [questions.subgroups])]
    source = read_table(settings_for(options["file"], options, notes), list(dict.fromkeys(wanted)))
    if not (listed or formula):
        names = [_in_sample(name, target, source) for name in names]
    balanced = figure_roles(target.figures or {}, names)
    balanced |= {name: role for name, role in used.items() if role is Role.LABEL}
    _refuse_double_use(source, list(balanced), questions)
    replicates = replicate_columns(options, source, wanted)
    if replicates and isinstance(source, LongText):
        source.hold(list(map(source.place, replicates)))  # in one pass
    roles = balanced | dict.fromkeys(replicates, Role.NUMBER) | others | balanced
    columns = _columns(source, roles, questions, options.get("success") or ())
    data = _data(source, columns, options, questions, notes)
    subgroups = data[_SUBGROUPS].rename(questions.subgroups) if questions.subgroups is not None else None
    inputs = Inputs(source, columns, data, formula or names, subgroups, replicates, target_digests=target.digests)
    if target.figures is not None:
        arguments = {"target_weights": target.weights, "target_size": _size(target.figures.size, options, notes)}
        return replace(inputs, target=matched_figures(target.figures, names, columns), target_options=arguments)
    if target.people is None:
        return inputs
    shared = [*balanced, *([options["by"]] if options["by"] else [])]
    matched = {name: matched_column(target.people, name, columns[name], roles[name]) for name in shared}
    if target.weights is not None:
        matched[target.weights] = read_column(target.people, target.weights, Role.NUMBER)
    if isinstance(target.people, Folder) and not isinstance(source, Folder):
        raise InputError("A folder can be the target only if the sample is a folder too. Put its file in one.")
    arguments = given(options, "target_weights", "target_size")
    return replace(inputs, target=_frame(target.people, matched, []), target_options=arguments)


def _offered(target: Target, options: Options, questions: Questions) -> list[str]:
    """What the target names, less the columns that have another use."""
    if target.figures is not None:
        names, flags = list(map(str, target.figures)), ["treatment", "sample_weights", "base_weights"]
    else:
        names = list(filter(None, map(tidy, target.people.header if target.people else ())))
        flags = [*(_ROLES.keys() - {"strata"}), "target_weights"]
    others = set(map(key, [*given(options, *flags).values(), *questions.measured]))
    return [name for name in names if key(name) not in others and not (target.people and is_replicate(options, name))]


def _in_sample(name: str, target: Target, source: RawTable) -> str:
    if target.figures is not None:
        return as_in_sample(target.figures, name, source)
    if not source.places(name):
        raise InputError(
            f"The target has a column {name!r}, which the sample lacks. Name those to balance with --covariates. "
            "Its rows were taken for people; if they are figures, head the columns variable, level and value."
        )
    return name


def _size(stated: float | None, options: Options, notes: list[str]) -> float | None:
    if options["target_size"] is not None or stated is None:
        return options["target_size"]
    if not options["fixed_target"]:
        notes.append(f"The target's N of {stated:,.0f} counts in the standard errors; --target-size gives another.")
    return stated


def _refuse_double_use(source: RawTable, balanced: Sequence[str], questions: Questions) -> None:
    """The library cannot see that `AGE` and `age` are one column."""
    places, treatment = [source.place(name) for name in balanced], questions.treatment
    for flag, name in [("treatment", treatment), *(("outcome", name) for name in questions.measured)]:
        if name is not None and source.place(name) in places:
            raise InputError(f"The {flag} {name!r} is among the covariates. Take it out of them.")
    for name in questions.measured:
        if treatment and source.places(treatment) == source.places(name):
            raise InputError(f"The outcome {name!r} is the treatment itself.")
    if treatment and questions.subgroups is not None and source.place(treatment) == source.place(questions.subgroups):
        raise InputError(f"--subgroups {questions.subgroups} is the treatment itself, so no subgroup has both arms.")
    for name in (*source.settings.categorical, *source.settings.numeric):
        source.place(name)


def _columns(
    source: RawTable, roles: Mapping[str, Role], questions: Questions, successes: Sequence[str]
) -> dict[str, Column]:
    scored = questions.scored
    columns = {name: typed_column(source, name, role) for name, role in roles.items() if name not in scored}
    shares = [name for name in questions.outcomes if name not in (questions.event, questions.response)]
    columns |= outcome_columns(source, scored, successes, shares)
    if questions.subgroups is not None:
        columns[_SUBGROUPS] = labelled_column(source, questions.subgroups)
    return columns


def _data(
    source: RawTable, columns: Mapping[str, Column], options: Options, questions: Questions, notes: list[str]
) -> Any:
    """With --missing drop, a row is dropped if any result would lack a value in it."""
    within = [questions.treatment] if questions.treatment and options.get("target") else []
    needed = [name for name in (*questions.roles, *within, _SUBGROUPS) if name in columns]
    needed = needed if options.get("missing") == "drop" else []
    data, first = _frame(source, columns, needed), next(iter(columns))
    if gapped := [name for name in needed if name != first and (isinstance(source, Folder) or data[name].hasnans)]:
        kind = "outcome" if set(gapped) <= set(questions.measured) else "column"
        names = list(dict.fromkeys(repr(questions.subgroups if name == _SUBGROUPS else name) for name in gapped))
        which = f"the {kind} {names[0]}" if len(names) == 1 else f"one of the {kind}s {listing(names)}"
        every = " Every effect is for the rows that remain." if len(needed) > 1 else ""
        notes.append(f"With --missing drop, rows without {which} are left out of the weighting too.{every}")
    return data


def _frame(source: RawTable, columns: Mapping[str, Column], needed: Sequence[str]) -> Any:
    if isinstance(source, Folder):
        return source.transformed(partial(_converted, columns, needed), [each.place for each in columns.values()])
    return _assembled({name: column.values(source) for name, column in columns.items()}, needed)


def _converted(columns: Mapping[str, Column], needed: Sequence[str], cells: pd.DataFrame) -> pd.DataFrame:
    return _assembled({name: column.convert(cells[column.place]) for name, column in columns.items()}, needed)


def _assembled(values: dict[str, pd.Series], needed: Sequence[str]) -> pd.DataFrame:
    """Where a `needed` value is missing, so is the first covariate: the library then drops the row."""
    first = next(iter(values))
    for outcome in needed:
        values[first] = values[first].where(values[outcome].notna().to_numpy())
    return pd.DataFrame(values, copy=False)
