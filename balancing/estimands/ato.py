"""The effect in the overlap population (Li, Morgan and Zaslavsky)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from balancing.data.moments import Moments
from balancing.errors import InputError
from balancing.estimands.ate import ATE
from balancing.estimands.estimand import Task
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.theory.losses import Loss, Overlap
from balancing.wording import argument, option


@dataclass(frozen=True, kw_only=True)
class ATO(ATE):
    """The treated get 1 - e and controls e. The primal is logistic regression's likelihood, so its score equations are
    exact balance between the arms."""

    name = "ATO"
    population = "those who might have had either treatment, whom the means after weighting describe"
    estimators = ("weighted",)
    refusals: ClassVar[dict[str, str]] = {
        "tolerance": "Overlap weights always balance exactly; a ridge loosens them.",
        "bounds": "Overlap weights lie between 0 and 1 already.",
        "base_weights": "Overlap weights define their own population.",
        "observed": "Its population is defined by the propensity of the rows that are weighted.",
        "no dual": "Overlap weights are those of a logistic regression on the terms.",
    }

    def check_arms(self, what: str) -> None:
        if len(self.arms) > 2:
            raise InputError(
                f"{option('estimand', 'ATO')} needs exactly two arms, and the {what} has {len(self.arms)}."
            )
        super().check_arms(what)

    def own_method(self, method: Any) -> tuple[str, Loss, bool]:
        if method not in ("entropy", "logistic"):
            raise InputError(
                "The ATO's population is defined by a logistic propensity, and another loss would define another. "
                f"Leave {argument('method')} out, or use {option('method', 'logistic')}."
            )
        return "logistic", Overlap(), True

    def remedies(self, task: Task) -> dict[str, str]:
        return {}

    def described(self, study: Study, after: Moments) -> Array:
        return after.mean(self.shown)
