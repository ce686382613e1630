"""One run of a command: read, fit, check, estimate, write."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from balancing.api import balance, balance_over_time, calibrate, represent
from balancing.cli import parameters
from balancing.cli.answers import Arms, answer
from balancing.cli.design import design_arguments, replicate_frame
from balancing.cli.estimands import Wanted
from balancing.cli.inputs import Inputs, load
from balancing.cli.options import Options, given
from balancing.cli.outputs import check_outputs, write_outputs
from balancing.cli.questions import Questions
from balancing.cli.records import spelled
from balancing.cli.results import WRITTEN, Result
from balancing.cli.spelling import CommandSummary
from balancing.cli.terminal import working
from balancing.diagnostics.check import Check, quick_check
from balancing.errors import InfeasibleError
from balancing.estimands.functional import Slope
from balancing.fit import Fit
from balancing.report import page
from balancing.wording import Message


def analyse(options: Options, command: str, notes: list[str]) -> Result:
    """`command` is the line that was typed, for the report. `notes` gathers what the user should be told."""
    wanted, recipe, questions = Wanted.of(options), _recipe(options), Questions.of(options)
    with working("Reading"):
        inputs = load(options, wanted, questions, notes)
        arms = Arms.of(questions, wanted, inputs)
    design = design_arguments(options, inputs.replicates, inputs.design_values)
    check_outputs(options, inputs)
    origin = origin_of(command, inputs)
    try:
        with working("Fitting"), noting_warnings(notes):
            fit = _fit(inputs, options, wanted, recipe)
    except InfeasibleError as error:
        if options["report"] is not None:
            write_outputs(options, inputs, None, page.infeasible_page(error, origin, spelled(notes)))
            notes.append(f"The report {options['report']} explains why there are no weights.")
        raise
    with working("Estimating"):
        answers = answer(fit, questions, inputs, arms, design)
        replicates = (
            replicate_frame(fit, options, inputs.replicates, inputs.design_values, notes)
            if options.get("replicate_output")
            else None
        )
        if options["json"] and answers.survival:
            _ = answers.survival.curves.curves  # now, so that a failure leaves no files
    with working("Checking"):
        check = _check(fit, options)
    summary = CommandSummary(fit.summary.fitted)
    with working("Writing"):
        html = options["report"] and page.report_page(summary, check, answers.shown, origin, spelled(notes))
        write_outputs(options, inputs, fit, html, replicates, [*wanted.treatments, *wanted.followed])
    written = {flag: str(path) for flag, path in given(options, *WRITTEN).items()}
    return Result(fit, summary, check, answers, written, None if replicates is None else replicates.attrs["scale"])


def _recipe(options: Options) -> dict[str, Any]:
    readers: dict[str, Any] = {
        "tolerance": parameters.tolerance,
        "ridge": lambda text: parameters.number_or_word("--ridge", text, "cv"),
        "bounds": parameters.bounds,
        "model": parameters.model,
        "solver": str.lower,
    }
    default = "riesz" if given(options, "slope") else "entropy"
    method = parameters.method(options["method"], options["loss"], options["link"], options["neighbors"], default)
    return (
        given(options, "total", "household", "sample_weights", "base_weights", "by", "missing", "seed")
        | {flag: readers[flag](text) for flag, text in given(options, *readers).items()}
        | {"method": method}
    )


@contextmanager
def noting_warnings(notes: list[str]) -> Iterator[None]:
    """The library's own warnings become notes. Others are left to the program's filter."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        for each in caught:
            text = next(iter(getattr(each.message, "args", ())), "")
            if isinstance(text, Message) or (each.category is UserWarning and str(text).startswith("The target")):
                notes.append(text)
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _fit(inputs: Inputs, options: Options, wanted: Wanted, recipe: dict[str, Any]) -> Fit:
    known = {
        "estimand": wanted.estimand,
        "observed": wanted.observed,
        "sample_weights": inputs.earlier and inputs.earlier.fit,
    }
    recipe = recipe | {name: value for name, value in known.items() if value is not None}
    if wanted.steps:
        observed: dict[Hashable, str] = {step.treatment: step.observed for step in wanted.steps if step.observed}
        return balance_over_time(
            inputs.data, {step.treatment: step.covariates for step in wanted.steps}, observed=observed, **recipe
        )
    if wanted.slope is not None:
        return represent(inputs.data, inputs.covariates, Slope(wanted.slope), **recipe)
    if inputs.target is not None:
        return calibrate(inputs.data, inputs.target, inputs.covariates, **inputs.target_options, **recipe)
    treatment, label = options["treatment"], options["treated"]
    treated = None if label is None else inputs.columns[treatment].level(label)
    return balance(inputs.data, treatment, inputs.covariates, treated=treated, **recipe)


def _check(fit: Fit, options: Options) -> Check:
    solver = (options["solver"] or "auto").lower()
    solver = "clarabel" if solver in ("auto", "newton") else solver
    if options["verify"] is None:
        return quick_check(fit.summary.fitted, "Pass --verify to run it.", solver)
    return Check(fit.verify(solver)) if options["verify"] else Check(None, "--no-verify was given.")


def origin_of(command: str, inputs: Inputs) -> dict[str, str]:
    digests = {"data": inputs.source.digest, "target": ", ".join(inputs.target_digests)}
    digests["earlier fit"] = inputs.earlier.digest if inputs.earlier else None
    return {"command": command} | {f"{name} SHA-256": digest for name, digest in digests.items() if digest}
