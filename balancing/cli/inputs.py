"""From files and flags to the frames that the library takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from balancing.cli import parameters
from balancing.cli.design import is_replicate, replicate_columns
from balancing.cli.double_use import refuse_double_use
from balancing.cli.earlier import Earlier
from balancing.cli.estimands import Wanted
from balancing.cli.gaps import Gaps
from balancing.cli.labels import labelled_column
from balancing.cli.matching import as_in_sample, figure_roles, matched_column, matched_figures
from balancing.cli.observed import observed_column
from balancing.cli.options import Options, flag_of, given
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
_Assemble = Callable[[dict[str, pd.Series]], pd.DataFrame]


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
    earlier: Earlier | None = None

    @property
    def design_values(self) -> Any:
        """In a chain the library looks for a design's columns in the first fit, which need not hold them."""
        return None if self.earlier is None else self.data


def load(options: Options, wanted: Wanted, questions: Questions, notes: list[str]) -> Inputs:
    used, formula, is_named = wanted.terms, options["formula"], bool(wanted.covariates or wanted.steps)
    earlier = options["earlier_fit"] and Earlier.of(options["earlier_fit"], options["trusted"])
    target = read_target(options, list(used), notes) if options.get("target") else Target()
    names = list(used) if is_named else _offered(target, options, wanted, questions)
    if not names and not is_named:
        raise InputError("Name the columns to balance, as in --covariates age,educ,race, or give --formula.")
    others = {options[flag]: role for flag, role in _ROLES.items() if options.get(flag) is not None}
    others |= {name: role for name, role in questions.roles.items() if name not in others}
    others |= {name: Role.COVARIATE for name in parameters.names(options.get("keep") or ()) if name not in others}
    read = [*figure_roles(target.figures or {}, names), *others, *wanted.roles, *filter(None, [questions.subgroups])]
    source = read_table(settings_for(options["file"], options, notes), list(dict.fromkeys(read)))
    for flag in given(options, "step", "slope", "earlier_fit") if isinstance(source, Folder) else ():
        raise InputError(f"{flag_of(flag)} needs all rows at once, so it needs a file and not a folder.")
    target = target.for_sample(source, notes)
    if not is_named:
        names = [_in_sample(name, target, source) for name in _offered(target, options, wanted, questions)]
    balanced = figure_roles(target.figures or {}, names)
    balanced |= {name: role for name, role in used.items() if role is Role.LABEL}
    refuse_double_use(source, list(balanced), wanted, questions)
    replicates = replicate_columns(options, source, read)
    if replicates and isinstance(source, LongText):
        source.hold(list(map(source.place, replicates)))  # in one pass
    roles = balanced | dict.fromkeys(replicates, Role.NUMBER) | others | balanced | dict(wanted.roles)
    columns = _columns(source, roles, wanted, questions, options.get("success") or ())
    data = _data(source, columns, options, wanted.followed, earlier, questions, notes)
    subgroups = data[_SUBGROUPS].rename(questions.subgroups) if questions.subgroups is not None else None
    inputs = Inputs(
        source, columns, data, formula or names, subgroups, replicates, target_digests=target.digests, earlier=earlier
    )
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
    return replace(inputs, target=_frame(target.people, matched, Gaps().assembled), target_options=arguments)


def _offered(target: Target, options: Options, wanted: Wanted, questions: Questions) -> list[str]:
    """What the target names, less the columns that have another use."""
    if target.figures is not None:
        names, flags = list(map(str, target.figures)), ["treatment", "sample_weights", "base_weights"]
    else:
        names = list(filter(None, map(tidy, target.people.header if target.people else ())))
        flags = [*(_ROLES.keys() - {"strata"}), "target_weights"]
    others = set(map(key, [*given(options, *flags).values(), *wanted.followed, *questions.measured]))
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


def _columns(
    source: RawTable, roles: Mapping[str, Role], wanted: Wanted, questions: Questions, successes: Sequence[str]
) -> dict[str, Column]:
    scored = questions.scored
    columns = {
        name: observed_column(source, name) if name in wanted.followed else typed_column(source, name, role)
        for name, role in roles.items()
        if name not in scored
    }
    shares = [name for name in questions.outcomes if name not in (questions.event, questions.response)]
    columns |= outcome_columns(source, scored, successes, shares, questions.event)
    if questions.subgroups is not None:
        columns[_SUBGROUPS] = labelled_column(source, questions.subgroups)
    return columns


def _data(
    source: RawTable,
    columns: Mapping[str, Column],
    options: Options,
    followed: Sequence[str],
    earlier: Earlier | None,
    questions: Questions,
    notes: list[str],
) -> Any:
    """With --missing drop, a row is dropped if any result would lack a value in it."""
    within = [questions.treatment] if questions.treatment and options.get("target") else []
    needed = [name for name in (*questions.roles, *within, _SUBGROUPS) if name in columns]
    needed = needed if options.get("missing") == "drop" and not options.get("step") else []
    idle = False if earlier is None else earlier.fit.weights.to_numpy() == 0
    gaps, first = Gaps(needed, [*within, _SUBGROUPS], followed, idle), next(iter(columns))
    if earlier is not None:
        earlier.check_rows(source, index := columns[first].values(source).index)
    data = _frame(source, columns, gaps.assembled)
    if earlier is not None and not index.equals(theirs := earlier.fit.weights.index):
        data = data.set_axis(theirs)  # the library matches by index
        notes.append(f"Messages number the rows as {earlier.path} does: the file's row {index[0]} is its {theirs[0]}.")
    if gapped := [
        name for name in needed if name != first and (isinstance(source, Folder) or gaps.of(data, name).any())
    ]:
        kind = "outcome" if set(gapped) <= set(questions.measured) else "column"
        names = list(dict.fromkeys(repr(questions.subgroups if name == _SUBGROUPS else name) for name in gapped))
        which = f"the {kind} {names[0]}" if len(names) == 1 else f"one of the {kind}s {listing(names)}"
        every = " Every effect is for the rows that remain." if len(needed) > 1 else ""
        rows = "observed rows" if followed and kind == "outcome" else "rows"
        notes.append(f"With --missing drop, {rows} without {which} are left out of the weighting too.{every}")
    return data


def _frame(source: RawTable, columns: Mapping[str, Column], assemble: _Assemble) -> Any:
    if isinstance(source, Folder):
        return source.transformed(partial(_converted, columns, assemble), [each.place for each in columns.values()])
    return assemble({name: column.values(source) for name, column in columns.items()})


def _converted(columns: Mapping[str, Column], assemble: _Assemble, cells: pd.DataFrame) -> pd.DataFrame:
    return assemble({name: column.convert(cells[column.place]) for name, column in columns.items()})
