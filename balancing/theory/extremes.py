"""How high a weighted mean can be when each weight may be off by up to a factor F, and the terms keep their means.

With shares u that sum to 1:

    dual     maximise over t       sum u t y   subject to   sum u t a = sum u a,   1/F <= t <= F
    primal   minimise over gamma   sum u [a . gamma + max(F e, e / F)],   e = y - a . gamma

The primal is a quantile regression at F/(F + 1). Its value at any gamma is a bound.
"""

from dataclasses import dataclass

import numpy as np

from balancing.sums import Array
from balancing.theory.certificate import Certificate
from balancing.theory.features import Features


@dataclass(frozen=True)
class Extreme:
    """The rows' q are the shares u."""

    rows: Features
    y: Array
    factor: float

    def errors(self, gamma: Array) -> Array:
        return self.y - self.rows.scores(gamma)

    def adjustment(self, errors: Array) -> Array:
        """What each row's term in the primal adds to its outcome. The weighted mean of their sum is the bound."""
        return np.maximum((self.factor - 1) * errors, (1 / self.factor - 1) * errors)

    def certify(self, gamma: Array, t: Array) -> Certificate:
        u = self.rows.q
        primal, dual = float(u @ (self.y + self.adjustment(self.errors(gamma)))), float((u * t) @ self.y)
        violations = [np.abs(self.rows.moment(u * (t - 1))).max(), t.max() - self.factor, 1 / self.factor - t.min()]
        gap, violation = np.nan_to_num([abs(primal - dual), np.max(violations)], nan=np.inf)
        return Certificate(primal, dual, float(gap), float(violation))
