"""Balance with a loss of your own. The solvers, the certificate and the standard errors then all work with it.

The loss here is a power between those of entropy and stable weights. For f(w) = (2/3) w^(3/2) on w >= 0, the maximum of
u w - f(w) is at w = max(u, 0)^2, which is the link. The maximum itself, max(u, 0)^3 / 3, is the conjugate.
"""

import cvxpy as cp
import numpy as np

import balancing


class ThreeHalves(balancing.Loss):
    """f(w) = (2/3) w^(3/2), on w >= 0."""

    domain = (0.0, np.inf)

    def value(self, w):
        return 2 / 3 * w**1.5

    def conjugate(self, u):
        return np.maximum(u, 0) ** 3 / 3

    def link(self, u):
        return np.maximum(u, 0) ** 2

    def slope(self, u):
        return 2 * np.maximum(u, 0)

    def value_expression(self, w):
        return 2 / 3 * cp.power(w, 1.5)

    def conjugate_expression(self, u):
        return cp.power(cp.pos(u), 3) / 3


data = balancing.datasets.lalonde()
covariates = "age + educ + race + married + nodegree + re74 + re75"
methods = {"entropy": "entropy", "three halves": ThreeHalves(), "stable": "stable"}
fits = {
    name: balancing.balance(data, "treat", covariates, estimand="ATT", method=method)
    for name, method in methods.items()
}

# The certificate checks the NumPy formulas against each other, and verify() checks the cvxpy ones against them.
own = fits["three halves"]
print(own.certificate, own.verify(), sep="\n\n", end="\n\n")
print(balancing.compare(fits, "re78")[["ess", "max_weight", "estimate", "std_error"]].round(2).to_string())
