"""One run of a command: read, fit, check, estimate, write."""

from collections.abc import Mapping
from typing import Any

from balancing.api import balance, calibrate
from balancing.cli import parameters
from balancing.cli.inputs import Inputs, Options, load
from balancing.cli.outputs import check_outputs, write_outputs
from balancing.cli.records import spelled
from balancing.cli.results import Result
from balancing.cli.terminal import working
from balancing.diagnostics.check import Check, quick_check
from balancing.errors import InfeasibleError, InputError
from balancing.fit import Fit
from balancing.inference.options import WITH_A_MODEL
from balancing.inference.result import Effect
from balancing.report import page

_ESTIMATE_FLAGS = (
    "estimator",
    "variance",
    "cluster",
    "folds",
    "level",
    "replicates",
    "learner",
    "contrast",
    "fixed_target",
)


def analyse(options: Options, command: str, notes: list[str]) -> Result:
    """`command` is the line that was typed, for the report. `notes` gathers what the user should be told."""
    recipe, estimate = _recipe(options), _estimate_options(options)
    with working("Reading"):
        inputs = load(options, notes)
    check_outputs(options, inputs)
    origin = _origin(command, inputs)
    try:
        with working("Fitting"):
            fit = _fit(inputs, options, recipe)
    except InfeasibleError as error:
        if options["report"] is not None:
            write_outputs(options, inputs, None, page.infeasible_page(error, origin, spelled(notes)))
            notes.append(f"The report {options['report']} explains why there are no weights.")
        raise
    with working("Estimating"):
        effects = {name: _effect(fit, name, inputs, options, estimate) for name in inputs.outcomes}
    with working("Checking"):
        check = _check(fit, options)
    with working("Writing"):
        html = options["report"] and page.report_page(
            fit.summary, check, list(effects.values()), origin, spelled(notes)
        )
        write_outputs(options, inputs, fit, html)
    return Result(
        fit, check, effects, {flag: str(options[flag]) for flag in ("output", "report", "save") if options.get(flag)}
    )


def _given(options: Options, *flags: str) -> dict[str, Any]:
    """Only these are passed on, so that the defaults are the library's."""
    return {flag: options[flag] for flag in flags if options.get(flag) is not None and options[flag] is not False}


def _recipe(options: Options) -> dict[str, Any]:
    readers: dict[str, Any] = {
        "tolerance": parameters.tolerance,
        "ridge": lambda text: parameters.number_or_word("--ridge", text, "cv"),
        "bounds": parameters.bounds,
        "model": parameters.model,
        "solver": str.lower,
    }
    return (
        _given(
            options, "estimand", "total", "target_weights", "sample_weights", "base_weights", "by", "missing", "seed"
        )
        | {flag: readers[flag](text) for flag, text in _given(options, *readers).items()}
        | {"method": parameters.method(options["method"], options["loss"], options["link"], options["neighbors"])}
    )


def _estimate_options(options: Options) -> dict[str, Any]:
    given = _given(options, *_ESTIMATE_FLAGS)
    if options.get("success") and not options["outcome"]:
        raise InputError("--success needs --outcome.")
    if given and not options["outcome"]:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --outcome.")
    if "learner" in given and given.get("estimator", "").lower() not in WITH_A_MODEL:
        raise InputError("--learner needs --estimator aipw, dm, augmented or tmle.")
    if "contrast" in given:
        given["contrast"] = parameters.pair("--contrast", given["contrast"])
    return given | {"learner": parameters.learner(given.get("learner"))} | _given(options, "seed")


def _fit(inputs: Inputs, options: Options, recipe: Mapping[str, Any]) -> Fit:
    if inputs.target is not None:
        return calibrate(inputs.data, inputs.target, inputs.covariates, **recipe)
    treatment, label = options["treatment"], options["treated"]
    treated = None if label is None else inputs.columns[treatment].level(label)
    return balance(inputs.data, treatment, inputs.covariates, treated=treated, **recipe)


def _effect(fit: Fit, outcome: str, inputs: Inputs, options: Options, estimate: dict[str, Any]) -> Effect:
    if inputs.target is not None:
        return fit.mean(outcome, **estimate)
    if "contrast" in estimate:
        estimate = estimate | {"contrast": tuple(map(inputs.columns[options["treatment"]].level, estimate["contrast"]))}
    return fit.effect(outcome, **estimate)


def _check(fit: Fit, options: Options) -> Check:
    solver = (options["solver"] or "auto").lower()
    solver = "clarabel" if solver in ("auto", "newton") else solver
    if options["verify"] is None:
        return quick_check(fit.summary.fitted, "Pass --verify to run it.", solver)
    return Check(fit.verify(solver)) if options["verify"] else Check(None, "--no-verify was given.")


def _origin(command: str, inputs: Inputs) -> dict[str, str]:
    digests = {"data": inputs.source.digest, "target": inputs.target_source and inputs.target_source.digest}
    return {"command": command} | {f"{name} SHA-256": digest for name, digest in digests.items() if digest}
