"""An estimate with its uncertainty."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from balancing.display import Record
from balancing.errors import InputError, finite_number

SCALES = ("difference", "ratio", "odds_ratio")


@dataclass(frozen=True, repr=False, eq=False)
class Effect(Record):
    """An effect, or a calibrated mean.

    Attributes:
        label: What was estimated, in words.
        std_error: For a ratio, that of its logarithm.
        influence: Each row's first-order part in the error, on the data's index; the variance adds up its squares.
        estimator, variance: Which were used.
        fixed_target: For a calibrated mean, whether the standard error counts the target as fixed; else None.
        replicates, failed_replicates: For the bootstrap, how many were drawn, and how many of them could not be
            fitted and were left out; else 0.
        cautions: Reasons to doubt the interval, in words.
        df: The degrees of freedom of the t interval; infinite for a normal one.
        corrected: Where imbalance is left or a learner is used, the `augmented` effect; else None.
        widened: Whether `interval` is the shortest that holds both the estimate and the interval of `corrected`.
        scale: "difference", or a kind of ratio.
        means: A frame by arm, with `estimate` and `std_error`; None where the effect compares no means.
        treated: The label of the treated arm, if there is one.
        assumption: What this kind of estimate takes for granted, beyond the weights.
    """

    label: str
    estimate: float
    std_error: float
    level: float
    influence: Any
    estimator: str
    variance: str
    fixed_target: bool | None = None
    replicates: int = 0
    failed_replicates: int = 0
    cautions: tuple[str, ...] = ()
    df: float = math.inf
    corrected: Effect | None = None
    widened: bool = False
    scale: str = "difference"
    means: Any = None
    treated: Any = None
    assumption: str | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """The confidence interval at `level`."""
        if self.widened and self.corrected is not None:
            low, high = self.corrected.interval
            return min(low, self.estimate), max(high, self.estimate)
        reach = critical_value(self.level, self.df) * self.std_error
        low, high = self._linear - reach, self._linear + reach
        return (low, high) if self.scale == "difference" else (math.exp(low), math.exp(min(high, 700)))

    @property
    def p_value(self) -> float:
        """Two-sided, against no effect. It is below 1 - `level` just when `interval` leaves that out."""
        if self.widened and self.corrected is not None:
            return self.corrected.p_value if self._linear * self.corrected._linear > 0 else 1.0
        return two_sided(self._linear, self.std_error, self.df)

    def versus(self, estimate: float, std_error: float) -> Effect:
        """This less, or over, an independent published estimate on the same scale: an indirect comparison.

        For a ratio, `std_error` is that of its logarithm. Two effects against a common comparator make an anchored
        comparison, and two means an unanchored one.
        """
        ratio = self.scale != "difference"
        if ratio:
            finite_number("A published ratio", estimate, positive=True)
        elif not isinstance(estimate, numbers.Real) or not math.isfinite(estimate):
            raise InputError(f"estimate must be a finite number, not {estimate!r}.")
        error = math.hypot(self.std_error, finite_number("std_error", std_error))
        anchored = self.means is None or len(self.means) > 1
        modifiers = (
            "modifies the effect" if anchored else "affects the outcome, since no common arm anchors the comparison"
        )
        return replace(
            self,
            label=f"{self.label}, {'over' if ratio else 'minus'} the published {estimate:g}",
            estimate=self.estimate / estimate if ratio else self.estimate - float(estimate),
            std_error=error,
            df=self.df * (error / self.std_error) ** 4 if self.std_error else math.inf,
            corrected=self.corrected and self.corrected.versus(estimate, std_error),
            means=None,
            assumption=" ".join(
                filter(
                    None,
                    [self.assumption, f"The target must hold all that differs between the studies and {modifiers}."],
                )
            ),
        )

    @property
    def _linear(self) -> float:
        """The estimate on the scale of its standard error."""
        return self.estimate if self.scale == "difference" else math.log(self.estimate)

    def _number(self, value: float) -> str:
        size = self.std_error * (1 if self.scale == "difference" else self.estimate) or abs(self.estimate) or 1.0
        digits = min(max(3 - math.floor(math.log10(size)), 2), 20) if math.isfinite(size) else 2
        return f"{value:.{digits}f}"

    def _lines(self) -> tuple[str, dict[str, str]]:
        number, (low, high) = self._number, self.interval
        error = number(self.std_error) if self.scale == "difference" else f"{self.std_error:.4g} of the logarithm"
        lines = {
            "estimate": f"{number(self.estimate)} ({self.estimator})",
            "standard error": f"{error} ({self.variance})",
            f"{100 * self.level:g}% interval": f"{number(low)} to {number(high)}",
            "p-value": f"{self.p_value:.3g}" if self.p_value > 1e-15 else "below 1e-15",
        }
        if math.isfinite(self.df):
            lines["degrees of freedom"] = f"{self.df:.3g}" if self.df < 100 else f"{self.df:.0f}"
        if (other := self.corrected) is not None:
            bias = f"a factor of {self.estimate / other.estimate:.3g}" if self.scale != "difference" else None
            lines["corrected"] = (
                f"{number(other.estimate)}, from {' to '.join(map(number, other.interval))} (augmented)"
            )
            lines["bias found"] = (bias or number(self.estimate - other.estimate)) + (
                "; the interval holds both the estimate and the corrected interval" * self.widened
            )
        plain_to_see = self.treated == 1 and (self.means is None or list(self.means.index) == [0, 1])
        if self.treated is not None and not plain_to_see:
            lines["treated level"] = repr(self.treated)
        if self.fixed_target is not None:
            lines["target"] = (
                "counted as fixed" if self.fixed_target else "counted as a sample with its own error, not as fixed"
            )
        if self.replicates:
            lines["replicates"] = f"{self.replicates}, of which {self.failed_replicates} failed"
        if self.assumption:
            lines["assumption"] = self.assumption
        if self.cautions:
            lines["caution"] = " ".join(self.cautions)
        return self.label, lines


def critical_value(level: float, df: float) -> float:
    if math.isinf(df):
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2))


def two_sided(estimate: float, std_error: float, df: float) -> float:
    if std_error == 0:
        return float(estimate == 0)
    if math.isinf(df):
        return math.erfc(abs(estimate / std_error) / math.sqrt(2))
    from scipy.special import stdtr

    return float(2 * stdtr(df, -abs(estimate / std_error)))
