"""Which arms an effect compares, and on what scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.sample import Samples
from balancing.errors import InputError
from balancing.estimands.ate import ATE
from balancing.estimands.estimand import Estimand
from balancing.fitting.fitted import Fitted
from balancing.inference.options import Plan
from balancing.inference.result import Effect
from balancing.inference.variance import Spread
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.limits import MOST_ARMS
from balancing.wording import option

_FIGURES = "The covariances behind the published figures are taken to be those of the weighted sample."


def with_arms(fitted: Fitted, samples: Samples, treatment: Any) -> tuple[Samples, Estimand]:
    """The fit's own arms; or those of a `treatment` within a calibrated sample, whose codes the samples then gain."""
    if treatment is None:
        return samples, fitted.estimand
    if fitted.estimand.verb != "mean":
        raise InputError(f"{option('treatment')} is for the arms within a calibrated sample. This fit has its own.")
    samples, arms = fitted.dataset.with_labels(samples, "arm", treatment, "treatment")
    if not 2 <= len(arms) <= MOST_ARMS:
        what = frames.describe(treatment, "treatment")
        raise InputError(f"The {what} must have 2 to {MOST_ARMS} arms, not {len(arms):,}.")
    return samples, ATE(arms=tuple(arms), treated=arms.index(1) if len(arms) == 2 and set(arms) == {0, 1} else None)


@dataclass(frozen=True)
class Comparison:
    """A coefficient for each of an estimand's shown arms. `is_the_fits` is False for a calibrated trial's."""

    estimand: Estimand
    coefficients: Array
    scale: str
    is_the_fits: bool
    heading: str

    @classmethod
    def of(cls, fitted: Fitted, arms: Estimand, contrast: Any, scale: str) -> Comparison:
        """`arms` is what `with_arms` gave."""
        coefficients, own = arms.contrast(contrast), arms is fitted.estimand
        if scale != "difference" and (len(coefficients) < 2 or abs(coefficients.sum()) > 1e-9):
            raise InputError(f"{option('scale', scale)} compares arms, so its contrast's coefficients must sum to 0.")
        return cls(arms, coefficients, scale, own, arms.heading if own else "Calibrated effect on")

    def effect(
        self,
        fitted: Fitted,
        plan: Plan,
        spread: Spread,
        name: str,
        kind: str,
        value: float,
        gradient: Array,
        df: float,
        means: Array | None,
        group: int = 0,
    ) -> Effect:
        """`means` are those of all the cells, if the entries of the estimate are means."""
        table, own = None, slice(group * len(self.coefficients), (group + 1) * len(self.coefficients))
        if means is not None:
            columns = {"estimate": means[own], "std_error": np.sqrt(np.maximum(np.diag(spread.covariance)[own], 0))}
            table = pd.DataFrame(columns, index=self._index)
        return Effect(
            self.label(name, kind),
            value,
            math.sqrt(max(gradient @ spread.covariance @ gradient, 0.0)),
            plan.level,
            spread.series(fitted, gradient),
            plan.estimator,
            plan.variance,
            plan.fixed_target,
            spread.drawn,
            spread.failed,
            df=df,
            scale=self.scale,
            means=table,
            treated=self.treated,
            assumption=_FIGURES if fitted.estimand.size and not plan.fixed_target else None,
        )

    @property
    def arms(self) -> list[Any]:
        return [self.estimand.label(arm) for arm in self.estimand.shown]

    @property
    def _index(self) -> pd.Index:
        """A history has a level for each step, without which `.loc[(1, 0)]` would fail."""
        if steps := getattr(self.estimand, "steps", None):
            return pd.MultiIndex.from_tuples(self.arms, names=steps)
        return pd.Index(self.arms, name="arm", tupleize_cols=False)

    @property
    def phrases(self) -> list[str]:
        return [self.estimand.phrase([arm]) for arm in self.estimand.shown]

    @property
    def treated(self) -> Any:
        return None if self.estimand.treated is None else self.estimand.arms[self.estimand.treated]

    def label(self, outcome: str, kind: str = "mean") -> str:
        heading, used = self.heading.replace("mean", kind), np.flatnonzero(self.coefficients)
        if len(self.coefficients) == 1:
            return f"{heading} {outcome}"
        words = {self.coefficients[arm]: self.estimand.word(self.estimand.shown[arm]) for arm in used}
        if len(used) == 2 and set(words) == {1, -1}:
            compared = f"{words[1]} {'minus' if self.scale == 'difference' else 'over'} {words[-1]}"
        else:
            compared = " ".join(
                f"{self.coefficients[arm]:+g} x {self.estimand.word(self.estimand.shown[arm])}" for arm in used
            )
        scale = "" if self.scale == "difference" else f"{self.scale.replace('_', ' ')}, "
        return f"{heading} {outcome} ({scale}{compared})"

    def of_group(self, values: Array, group: int) -> tuple[float, Array]:
        """The effect within one subgroup, and its gradient in all the cells' values; for a ratio, its logarithm's."""
        arms, gradient = len(self.coefficients), np.zeros(len(values))
        used = np.flatnonzero(self.coefficients)
        means, coefficients = values[group * arms + used], self.coefficients[used]
        if self.scale == "difference":
            gradient[group * arms + used] = coefficients
            return float(coefficients @ means), gradient
        odds = self.scale == "odds_ratio"
        for place in np.flatnonzero((means <= 1e-12 * np.abs(means).max()) | (odds & (means >= 1 - 1e-12))):
            raise InputError(
                f"{'An odds ratio needs means between 0 and 1' if odds else 'A ratio needs means above 0'}, and that "
                f"of {self.phrases[used[place]]} is {means[place]:z.4g}{' in one subgroup' * (len(values) > arms)}. "
                f"Use {option('scale', 'difference')}."
            )
        gradient[group * arms + used] = coefficients / (means * (1 - means) if odds else means)
        if abs(logarithm := coefficients @ np.log(means / (1 - means) if odds else means)) > 700:
            raise InputError("That ratio is too far from 1 to be a number. Use smaller coefficients in the contrast.")
        return math.exp(logarithm), gradient
