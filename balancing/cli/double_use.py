"""A column in two roles that do not go together. The library cannot see that `AGE` and `age` are one column."""

from collections.abc import Sequence

from balancing.cli.estimands import Wanted
from balancing.cli.questions import Questions
from balancing.errors import InputError
from balancing.files.raw_table import RawTable


def refuse_double_use(source: RawTable, balanced: Sequence[str], wanted: Wanted, questions: Questions) -> None:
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
    _refuse_misuse(source, balanced, wanted, questions)


def _refuse_misuse(source: RawTable, balanced: Sequence[str], wanted: Wanted, questions: Questions) -> None:
    """For the columns of --observed, --step, --slope and a dose."""
    arms = [*wanted.treatments, *filter(None, [questions.treatment])]
    clashes: list[tuple[str, list[str], dict[str, Sequence[str]]]] = [
        ("--observed", wanted.followed, {"a covariate": balanced, "a treatment": arms}),
        ("--observed", wanted.followed, {"an outcome": questions.measured}),
        ("--step", wanted.treatments, {"an outcome": questions.measured}),
        ("--step", wanted.treatments, {"that of --subgroups": list(filter(None, [questions.subgroups]))}),
    ]
    for number, step in enumerate(wanted.steps):
        clashes.append(("--step", wanted.treatments[number:], {"a covariate before it is known": list(step.roles)}))
    for flag, names, uses in clashes:
        for use, others in uses.items():
            for name in (name for name in names if source.place(name) in map(source.place, others)):
                raise InputError(f"The column {name!r} of {flag} cannot also be {use}.")
    for name in filter(source.settings.is_categorical, filter(None, [wanted.dose, wanted.slope, *wanted.followed])):
        raise InputError(f"{name!r} is needed as numbers, so take it out of --categorical.")
