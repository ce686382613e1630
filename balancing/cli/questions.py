"""Which results were asked for, and whether each flag about them has something to act on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from balancing.cli import parameters
from balancing.cli.formulas import regression_columns
from balancing.cli.options import Options, flag_of, given
from balancing.errors import InputError, listing
from balancing.files.column_types import Role
from balancing.inference.options import WITH_A_MODEL

_ESTIMATES = ("outcome", "time", "regress")
_DESIGNED = (*_ESTIMATES, "replicate_output")
# Each flag, and those of which it needs one.
_NEEDS = {
    "time": ("event",),
    "event": ("time",),
    "at": ("time",),
    "family": ("regress",),
    "curve": ("outcome",),
    "sensitivity": ("outcome",),
    "null": ("sensitivity",),
    **dict.fromkeys(("doses", "curve_df"), ("curve",)),
    "replicate_scale": ("replicate_weights",),
    "scale": ("outcome", "at"),
    **dict.fromkeys(("estimator", "learner", "folds", "fixed_target", "subgroups", "quantile", "totals"), ("outcome",)),
    **dict.fromkeys(("contrast", "versus"), ("outcome", "time")),
    **dict.fromkeys(("success", "variance", "level", "replicates", "target_size"), _ESTIMATES),
    **dict.fromkeys(("cluster", "strata", "population", "replicate_weights"), _DESIGNED),
}
_CALIBRATION_NEEDS = {
    "treatment": ("outcome", "time"),
    **dict.fromkeys(("treated", "contrast", "scale"), ("treatment",)),
}
_CALIBRATION_CLASHES = (
    ("totals", "quantile"),
    ("totals", "treatment"),
    ("treated", "contrast"),
    ("target_size", "fixed_target"),
)


@dataclass(frozen=True)
class Questions:
    """Flags as the library's arguments, but with labels still as they were typed.

    Attributes:
        uncertainty: The arguments that every result takes, but for the design.
        of_outcomes: Those that only an outcome's effect or mean takes.
        sensitivity: Those of each outcome's bounds under hidden bias, if they were asked for.
        curve: Those of each outcome's curve, if that was asked for.
        treatment: The column of the arms or the dose, also within a calibrated sample.
        response: The regression's outcome, if that is a plain column.
        regressors: The regression's other columns.
    """

    uncertainty: Mapping[str, Any]
    of_outcomes: Mapping[str, Any]
    sensitivity: Mapping[str, Any] | None
    curve: Mapping[str, Any] | None
    outcomes: list[str]
    totals: bool
    subgroups: str | None
    treatment: str | None
    treated: str | None
    contrast: Mapping[str, float] | None
    scale: str
    time: str | None
    event: str | None
    at: list[float]
    regress: str | None
    family: str
    response: str | None
    regressors: Mapping[str, Role]
    versus: tuple[float, float] | None

    @classmethod
    def of(cls, options: Options) -> Questions:
        _check(options)
        of_outcomes = given(options, "estimator", "folds", "fixed_target", "quantile")
        regress, contrast, versus = map(options.get, ("regress", "contrast", "versus"))
        response, regressors = (None, {}) if regress is None else regression_columns(regress)
        return cls(
            uncertainty=given(options, "variance", "level", "replicates", "seed"),
            of_outcomes=of_outcomes | {"learner": parameters.learner(options.get("learner"))},
            sensitivity=_sensitivity(options) if given(options, "sensitivity") else None,
            curve=_curve(options) if options.get("curve") else None,
            outcomes=list(dict.fromkeys(options.get("outcome") or ())),
            totals=bool(options.get("totals")),
            subgroups=options.get("subgroups"),
            treatment=options.get("treatment"),
            treated=options.get("treated"),
            contrast=None if contrast is None else parameters.contrast(contrast),
            scale=options.get("scale") or "difference",
            time=options.get("time"),
            event=options.get("event"),
            at=list(dict.fromkeys(options.get("at") or ())),
            regress=regress,
            family=options.get("family") or "gaussian",
            response=response,
            regressors=regressors,
            versus=None if versus is None else parameters.published(versus),
        )

    @property
    def scored(self) -> list[str]:
        """The columns of outcomes, to which --success applies."""
        return list(dict.fromkeys([*self.outcomes, *filter(None, (self.event, self.response))]))

    @property
    def measured(self) -> list[str]:
        """The columns that must play no part in the weights."""
        return list(dict.fromkeys([*self.scored, *filter(None, [self.time])]))

    @property
    def roles(self) -> dict[str, Role]:
        """How to read each column that a result uses."""
        return {**self.regressors, **dict.fromkeys(self.measured, Role.NUMBER)}


def _sensitivity(options: Options) -> dict[str, Any]:
    others = given(options, "quantile", "totals", "folds", *(["treatment"] if "target" in options else []))
    for name in [*others, *(["estimator"] if (options.get("estimator") or "weighted").lower() != "weighted" else [])]:
        raise InputError(f"--sensitivity bounds the fit's own weighted means, so it does not go with {flag_of(name)}.")
    return {"factor": options["sensitivity"], "null": options["null"]} | given(options, "fixed_target")


def _curve(options: Options) -> dict[str, Any]:
    doses = {"doses": parameters.doses(options["doses"])} if options["doses"] else {}
    return doses | ({} if options["curve_df"] is None else {"df": options["curve_df"]})


def _check(options: Options) -> None:
    calibrating = "target" in options
    for name, needs in [*_NEEDS.items(), *(_CALIBRATION_NEEDS.items() if calibrating else ())]:
        if given(options, name) and not given(options, *needs):
            *others, last = map(flag_of, needs)
            raise InputError(f"{flag_of(name)} needs {' or '.join(filter(None, (', '.join(others), last)))}.")
    for pair in _CALIBRATION_CLASHES if calibrating else ():
        if len(given(options, *pair)) == 2:
            raise InputError(f"{listing(map(flag_of, pair))} do not go together. Leave one out.")
    estimator = (options.get("estimator") or "weighted").lower()
    if options.get("learner") and estimator not in WITH_A_MODEL:
        raise InputError("--learner needs --estimator aipw, dm, augmented or tmle.")
    if given(options, "subgroups") and (estimator != "weighted" or given(options, "folds")):
        raise InputError("--subgroups uses the weights as they are, so it takes no other --estimator and no --folds.")
    if given(options, "versus"):
        if len(set(options["outcome"])) + len(given(options, "time")) > 1:
            raise InputError("--versus is for one published estimate, so give one --outcome, or else --time.")
        if given(options, "time") and not options["treatment"]:
            raise InputError("With --time, --versus compares hazard ratios, and so needs --treatment.")
