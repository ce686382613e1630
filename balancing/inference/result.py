"""An estimate with its uncertainty."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from balancing.display import Record


@dataclass(frozen=True, repr=False, eq=False)
class Effect(Record):
    """An effect, or a calibrated mean.

    Attributes:
        label: What was estimated, in words.
        influence: Each row's first-order part in the error, on the data's index; the variance adds up its squares.
        estimator, variance: Which were used.
        fixed_target: For a calibrated mean, whether the standard error counts the target as fixed; else None.
        replicates, failed_replicates: For the bootstrap, how many were drawn, and how many of them could not be
            fitted and were left out; else 0.
        cautions: Reasons to doubt the interval, in words.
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

    @property
    def interval(self) -> tuple[float, float]:
        """The normal confidence interval at `level`."""
        reach = NormalDist().inv_cdf((1 + self.level) / 2) * self.std_error
        return self.estimate - reach, self.estimate + reach

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        if self.std_error == 0:
            return float(self.estimate == 0)
        return math.erfc(abs(self.estimate / self.std_error) / math.sqrt(2))

    def _lines(self) -> tuple[str, dict[str, str]]:
        size = self.std_error or abs(self.estimate) or 1.0
        digits = min(max(3 - math.floor(math.log10(size)), 2), 20) if math.isfinite(size) else 2
        low, high = self.interval
        lines = {
            "estimate": f"{self.estimate:.{digits}f} ({self.estimator})",
            "standard error": f"{self.std_error:.{digits}f} ({self.variance})",
            f"{100 * self.level:g}% interval": f"{low:.{digits}f} to {high:.{digits}f}",
            "p-value": f"{self.p_value:.3g}" if self.p_value > 1e-15 else "below 1e-15",
        }
        if self.fixed_target is not None:
            lines["target"] = (
                "counted as fixed" if self.fixed_target else "counted as a sample with its own error, not as fixed"
            )
        if self.replicates:
            lines["replicates"] = f"{self.replicates}, of which {self.failed_replicates} failed"
        if self.cautions:
            lines["caution"] = " ".join(self.cautions)
        return self.label, lines
