"""What many tests share."""

import numpy as np
import pandas as pd

import balancing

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
