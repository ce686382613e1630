"""What many tests share."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import balancing

ROOT = Path(__file__).parent.parent
COLUMNS = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
FORMULA = " + ".join(COLUMNS)
CONVEX = ["riesz", "stable", "entropy", "tailored", "tilting", "binary_kl", "bounded", "empirical_likelihood"]


def fit_lalonde(data=None, covariates=COLUMNS, **options):
    if options.get("method") == "bounded":
        options.setdefault("bounds", (0, 60))
    return balancing.balance(balancing.datasets.lalonde() if data is None else data, "treat", covariates, **options)


def with_made_up_columns(data):
    """Sampling weights, base weights and clusters, as the stored results from R have them."""
    row = np.arange(len(data))
    return data.assign(sw=0.5 + row % 7 / 4, bw=0.5 + row % 5 / 2, cl=row % 40)


def design_matrix(data, columns=COLUMNS):
    return pd.get_dummies(data[columns], dtype=float).astype(float)


def simulated(rows=400, terms=3, seed=0, strength=0.8):
    """Normal covariates, a logistic treatment, and a linear outcome with an effect of 2."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, terms))
    d = (random.random(rows) < 1 / (1 + np.exp(0.4 - strength * x.sum(axis=1) / np.sqrt(terms)))).astype(int)
    return x, d, x.sum(axis=1) + 2 * d + random.normal(size=rows)


def assert_same(found, expected, within=1e-8):
    """Equal to within a share of the largest expected value."""
    expected = np.asarray(expected, dtype=float)
    np.testing.assert_allclose(
        np.asarray(found, dtype=float), expected, rtol=0, atol=within * np.nanmax(np.abs(expected))
    )


def largest_smd(fit):
    return fit.table()["smd_after"].abs().max()


class Hellinger(balancing.Loss):
    """A user's own loss: f(w) = (sqrt(w) - 1)^2."""

    domain = (0.0, np.inf)

    def value(self, w):
        return (np.sqrt(w) - 1) ** 2

    def conjugate(self, u):
        return np.where(u < 1, u / (1 - u), np.inf)

    def link(self, u):
        return (1 - u) ** -2.0

    def slope(self, u):
        return 2 * (1 - u) ** -3.0

    def value_expression(self, w):
        return w - 2 * cp.sqrt(w) + 1

    def conjugate_expression(self, u):
        return cp.inv_pos(1 - u) - 1


def example(path):
    """The names that a script under examples/ defines."""
    return runpy.run_path(str(ROOT / "examples" / path))
