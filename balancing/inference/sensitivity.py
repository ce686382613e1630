"""What an unmeasured confounder could do to an effect or a calibrated mean."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from balancing import pickles
from balancing.diagnostics.omission import omission_factors
from balancing.diagnostics.verification import Programs
from balancing.display import PLOTS, Record
from balancing.errors import InputError, choice, counted
from balancing.fitting import state
from balancing.fitting.fitted import Fitted
from balancing.inference.cells import Cells
from balancing.inference.comparison import Comparison
from balancing.inference.effect import Question
from balancing.inference.hidden_bias import LOWER, UPPER, Bounder
from balancing.inference.options import make_plan
from balancing.inference.result import SCALES
from balancing.terms import frames
from balancing.theory.certificate import Certificate
from balancing.wording import Message, either

LARGEST_FACTOR = 100.0
_PURPOSE = "A sensitivity analysis"


class Sensitivity(Record):
    """How far an estimate could move if a hidden confounder changed each weight by up to `factor`.

    Attributes:
        bounds: The least and the greatest estimate.
        interval: The same with sampling error, at `level`.
        certificate: The proof that the bounds are the extremes.
        effect: The estimate with no hidden bias.
        null: The value at which the conclusion breaks.
    """

    def __init__(
        self, fitted: Fitted, outcome: Any, factor: float, contrast: Any, scale: str, null: float | None, **options: Any
    ) -> None:
        estimand, self.factor = fitted.estimand, _checked(factor)
        if estimand.signed or estimand.role == "dose" or estimand.step is not None:
            raise InputError(
                f"{_PURPOSE} bounds the means of arms that were weighted in one step, so it does not apply to "
                f"{estimand.purpose}."
            )
        weighted, name = fitted.weighting.weighted.held(_PURPOSE), frames.title(outcome, "the outcome")
        if negative := int((weighted.final() < -1e-9 * weighted.final().mean()).sum()):
            raise InputError(
                f"{_PURPOSE} needs weights of 0 or more, and the fit has {counted(negative, 'negative one')}. Use a "
                "method such as 'stable'."
            )
        samples, levels = fitted.dataset.with_outcome(weighted, outcome)
        if levels is not None:
            raise InputError(f"{_PURPOSE} needs a numeric outcome. For a share, give a 0/1 column for {levels[-1]!r}.")
        if null is not None and not (isinstance(null, numbers.Real) and math.isfinite(null)):
            raise InputError(f"null must be a finite number, not {null!r}.")
        comparison = Comparison.of(fitted, estimand, contrast, choice("scale", scale, SCALES))
        cells = Cells(tuple(estimand.shown), len(estimand.shown))
        question = Question(fitted, make_plan(fitted, **options), comparison, cells, None, False, 0)
        self._fitted, self._bounder = fitted, Bounder(question, samples.held(_PURPOSE), name)
        self._arguments = {"outcome": outcome, "factor": factor, "contrast": contrast, "scale": scale, "null": null}
        self._arguments |= options
        self.effect = question.answer(self._bounder.sample, name, None, [None])
        self.null = float(comparison.scale != "difference") if null is None else float(null)
        self._has_null = null is not None or estimand.verb == "effect"
        self.level = self.effect.level
        self.cautions = (*self.effect.cautions, *map(Message, self._bounder.cautions(self.factor)))
        self.label = f"Sensitivity to hidden bias: {self.effect.label}"
        self.bounds = self._bound(self.factor, LOWER), self._bound(self.factor, UPPER)
        self.interval = self._end(self.factor, LOWER), self._end(self.factor, UPPER)
        self.certificate: Certificate = self._bounder.certificate(self.factor)

    @cached_property
    def breakdown(self) -> float:
        """The factor at which the bounds reach `null`; infinite if 100 does not."""
        return self._reaching(self._bound, LARGEST_FACTOR)

    @cached_property
    def interval_breakdown(self) -> float:
        """The factor at which the interval reaches `null`; 1 if it holds that already."""
        return self._reaching(self._end, min(self.breakdown, LARGEST_FACTOR))

    @cached_property
    def benchmarks(self) -> pd.DataFrame:
        """By covariate, how its omission changes the weights: 95% of the weight by up to `factor`, all by `largest`."""
        return omission_factors(self._fitted)

    def frame(self, factors: Iterable[float] | None = None) -> pd.DataFrame:
        """A row for each factor, with the bounds `lower` and `upper`, and the interval `low` to `high`."""
        if factors is None:
            known = [self.factor, 1.3, *([self.breakdown] if self._has_null else []), *self.benchmarks["factor"]]
            last = 1.1 * max(each for each in known if each <= max(10, self.factor))
            factors = sorted({self.factor, *np.geomspace(1, min(last, LARGEST_FACTOR), 5).tolist()})
        elif not isinstance(factors, Iterable):
            raise InputError(f"factors must be a list of numbers, not {factors!r}.")
        index = pd.Index(list(map(_checked, factors)), name="factor")
        rows = [[end(each, side) for end in (self._bound, self._end) for side in (LOWER, UPPER)] for each in index]
        return pd.DataFrame(rows, index, ["lower", "upper", "low", "high"])

    def plot(self, *, ax: Any = None) -> Any:
        """The bounds and the interval over factors, with a mark for each measured covariate's benchmark."""
        return PLOTS["sensitivity"](self, ax)

    def programs(self, side: str = "upper") -> Programs:
        """The quantile regression and the linear programme in cvxpy. Both have the bound as their optimal value."""
        if self.effect.scale != "difference":
            raise InputError("A ratio's bound is no one programme's value. Those of the difference have the same t.")
        chosen = UPPER if choice("side", side, ("lower", "upper")) == "upper" else LOWER
        return Programs(*self._bounder.programs(self.factor, chosen))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pickles.reduced("Sensitivity", (state.state_of(self._fitted, None), self._arguments))

    def _bound(self, factor: float, side: int) -> float:
        return self.effect.estimate if factor == 1 else self._bounder.bound(factor, side).value

    def _end(self, factor: float, side: int) -> float:
        """No bias is one of the cases, so its own interval is always inside."""
        ends = [self.effect.interval[side == UPPER]]
        if factor > 1:
            ends.append(self._bounder.end(factor, side))
        return side * max(side * each for each in ends)

    def _reaching(self, end: Callable[[float, int], float], most: float) -> float:
        from scipy.optimize import brentq

        side = LOWER if self.effect.estimate > self.null else UPPER

        def beyond(logarithm: float) -> float:
            return side * (min(end(math.exp(logarithm), side), 1e300) - self.null)

        if beyond(low := 0.0) >= 0:
            return 1.0
        for high in np.log([each for each in (self.factor, 3 * self.factor) if 1 < each < most] + [most]):
            if beyond(high) >= 0:
                return math.exp(brentq(beyond, low, high, xtol=1e-5))
            low = high
        return most if most < LARGEST_FACTOR else math.inf

    def _lines(self) -> tuple[str, dict[str, str]]:
        number = self.effect._number
        lines = {
            "factor": f"{self.factor:g}, by which a hidden confounder may change each weight",
            "estimate": f"{number(self.effect.estimate)} with no hidden bias",
            "bounds": " to ".join(map(number, self.bounds)),
            f"{100 * self.level:g}% interval": " to ".join(map(number, self.interval)),
        }
        if self._has_null:
            bounds, interval = (
                f"at a factor of {each:.4g}" if each < math.inf else f"at no factor up to {LARGEST_FACTOR:g}"
                for each in (self.breakdown, self.interval_breakdown)
            )
            interval = "with no hidden bias at all" if self.interval_breakdown == 1 else interval
            lines["breakdown"] = f"the bounds reach {self.null:g} {bounds}, and the interval {interval}"
        lines["certificate"] = (
            f"{'passed' if self.certificate.ok else 'FAILED'}, duality gap {self.certificate.gap:.1e}"
        )
        return self.label, lines | ({"caution": " ".join(self.cautions)} if self.cautions else {})


def _checked(factor: Any) -> float:
    if not isinstance(factor, numbers.Real) or not 1 <= float(factor) <= LARGEST_FACTOR:
        name = either("factor", "--sensitivity")
        raise InputError(f"{name} must be a number from 1, for no hidden bias, to {LARGEST_FACTOR:g}; not {factor!r}.")
    return float(factor)


pickles.register("Sensitivity", lambda stored: Sensitivity(state.restore(stored[0]), **stored[1]))
