"""Which weights were asked for, and which flags do not go with them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from balancing.cli import parameters
from balancing.cli.formulas import formula_columns, formula_for
from balancing.cli.options import Options, flag_of, given
from balancing.errors import InputError, choice, unknown
from balancing.estimands.catalogue import NAMED
from balancing.estimands.dose import Dose
from balancing.files.column_types import Role
from balancing.files.text.words import key

_OF_ARMS = ("treated", "contrast", "scale", "subgroups", "quantile", "time")
_OF_ONE_TREATMENT = ("treatment", "treated", "estimand", "by", "base_weights")


@dataclass(frozen=True)
class Step:
    treatment: str
    covariates: str | list[str]
    observed: str | None = None

    @property
    def roles(self) -> dict[str, Role]:
        if isinstance(self.covariates, str):
            return formula_for("--step", self.covariates)
        return dict.fromkeys(self.covariates, Role.COVARIATE)


@dataclass(frozen=True)
class Wanted:
    """`dose` and `slope` name columns. `observed` is that of a fit without steps, and `covariates` may be empty."""

    estimand: str | Dose | None
    covariates: str | list[str]
    dose: str | None
    slope: str | None
    steps: Sequence[Step]
    observed: str | None

    @classmethod
    def of(cls, options: Options) -> Wanted:
        estimand, slope = _estimand(options.get("estimand")), options.get("slope")
        _check(options, isinstance(estimand, Dose))
        listed, formula = parameters.names(options["covariates"]), options["formula"]
        if listed and formula is not None:
            raise InputError("Give either --covariates or --formula, not both.")
        if slope is not None:
            terms = listed if formula is None else formula_columns(formula)
            slope = next((name for name in terms if name == slope), None) or next(
                (name for name in terms if key(name) == key(slope)), slope
            )
            listed = list(dict.fromkeys([slope, *listed])) if listed else []
        steps, observed = _steps(options.get("step") or (), options["observed"]), set(options["observed"])
        if len(observed) > 1 and not steps:
            raise InputError("--observed takes one column, unless there are several --step.")
        dose = options["treatment"] if isinstance(estimand, Dose) else None
        covariates = listed if formula is None else formula
        return cls(estimand, covariates, dose, slope, steps, observed.pop() if observed and not steps else None)

    @property
    def terms(self) -> dict[str, Role]:
        """How to read each column that is balanced."""
        roles: dict[str, Role] = {}
        for step in self.steps:
            roles |= {name: role for name, role in step.roles.items() if roles.get(name) is not Role.LABEL}
        if isinstance(self.covariates, str):
            return formula_columns(self.covariates)
        return roles | dict.fromkeys(self.covariates, Role.COVARIATE)

    @property
    def treatments(self) -> list[str]:
        """Those of the steps."""
        return [step.treatment for step in self.steps]

    @property
    def followed(self) -> list[str]:
        """Every column of --observed."""
        return list(dict.fromkeys(filter(None, [self.observed, *(step.observed for step in self.steps)])))

    @property
    def roles(self) -> Mapping[str, Role]:
        """These hold whatever else a column is used for."""
        numbers = dict.fromkeys(filter(None, (self.dose, self.slope)), Role.NUMBER)
        return dict.fromkeys([*self.treatments, *self.followed], Role.TREATMENT) | numbers


def _estimand(text: str | None) -> str | Dose | None:
    if text is None:
        return None
    name, colon, degree = (part.strip() for part in text.partition(":"))
    if name.lower() != "dose":
        return choice("estimand", text, [*NAMED, "dose"])
    try:
        return Dose(int(degree.removeprefix("degree="))) if colon else Dose()
    except (ValueError, InputError):
        raise InputError(f"--estimand dose:N takes a degree from 1 to 6, as in dose:3; not {text!r}.") from None


def _steps(texts: Sequence[str], observed: Sequence[str]) -> list[Step]:
    found: dict[str, tuple[str, str | list[str]]] = {}
    for text in texts:
        parts = re.fullmatch(r"\s*([^=~]*[^=~\s])\s*([=~])\s*(\S.*)", text, re.DOTALL)
        if not parts or not parameters.names([parts[3]]):
            raise InputError(
                f"--step takes a treatment and its covariates, as in a1=age,sex or 'a1 ~ age + C(sex)'; not {text!r}."
            )
        if key(parts[1]) in found:
            raise InputError(f"--step names the treatment {parts[1]!r} twice.")
        found[key(parts[1])] = parts[1], parts[3] if parts[2] == "~" else parameters.names([parts[3]])
    followed: dict[str, str] = {}
    for text in observed if found else ():
        name, equals, column = (part.strip() for part in text.partition("="))
        name, column = (name, column) if equals else (list(found)[-1], name)
        if key(name) not in found:
            raise unknown("--step in --observed", name, [treatment for treatment, _ in found.values()])
        if not column or followed.setdefault(key(name), column) != column:
            raise InputError("--observed takes one column for each --step, as in --observed a1=stayed.")
    return [Step(*step, followed.get(name)) for name, step in found.items()]


def _check(options: Options, is_dose: bool) -> None:
    if "target" not in options and not given(options, "treatment", "step", "slope"):
        raise InputError("Missing option '--treatment'. Name the column of the groups, or give --step or --slope.")
    kinds = [
        ("--step", options.get("step"), (*_OF_ONE_TREATMENT, "covariates", "formula", "slope")),
        ("--slope", given(options, "slope"), (*_OF_ONE_TREATMENT, *_OF_ARMS, "observed", "regress")),
        ("--estimand dose", is_dose, _OF_ARMS),
        ("--earlier-fit", options["earlier_fit"], ("sample_weights",)),
        ("--curve", options.get("curve"), ("estimator", "folds")),
    ]
    for kind, asked, refused in kinds:
        for name in given(options, *refused) if asked else ():
            raise InputError(f"{kind} and {flag_of(name)} do not go together. Leave one out.")
    if options.get("curve") and not is_dose:
        raise InputError("--curve needs --estimand dose.")
    if options["trusted"] and not options["earlier_fit"]:
        raise InputError("--trusted needs --earlier-fit.")
    if options["earlier_fit"] and (given(options, "folds") or options.get("learner") not in (None, "linear")):
        raise InputError(
            "--earlier-fit takes no --folds and no --learner but linear. To treat the earlier weights as fixed, "
            "write them with --output and pass their column to --sample-weights."
        )
    if (options["sample_weights"] or "").endswith(".fit") and Path(options["sample_weights"]).is_file():
        raise InputError("--sample-weights takes a column. For a saved fit, use --earlier-fit.")
