"""The simulation designs of Kato's paper, as seeded generators.

Each frame has the covariates `x1`, `x2`, ..., the treatment `treat`, the outcome `y`, and the truth: the expected
outcomes `mu0` and `mu1` and, where it is known, the `propensity`.
"""

from typing import Any

import numpy as np
import pandas as pd

from balancing.errors import InputError, whole_number
from balancing.sums import Array


def paper_simulation(rows: int = 3000, dimension: int = 3, outcome_model: int = 1, seed: int = 0) -> pd.DataFrame:
    """Normal covariates, a propensity that is quadratic in the first three, and an ATE of 5.

    The outcome is (x . beta)^2 + 1.1 + 5 treat + noise; `outcome_model=2` adds x . beta + 3 sin(x1). The seed draws the
    coefficients too, with variance 0.5. beta has an entry for each dimension, and its first three also multiply the
    squares in the propensity.
    """
    rows, dimension = whole_number("rows", rows, 1), whole_number("dimension", dimension, 3)
    if outcome_model not in (1, 2):
        raise InputError(f"outcome_model must be 1 or 2, not {outcome_model!r}.")
    random = np.random.default_rng(whole_number("seed", seed, 0))
    alpha, gamma, beta = (random.normal(0, np.sqrt(0.5), size) for size in (3, 3, dimension))
    x = random.standard_normal((rows, dimension))
    first = x[:, :3]
    propensity = 1 / (1 + np.exp(-(first @ alpha + first**2 @ beta[:3] + first * np.roll(first, -1, axis=1) @ gamma)))
    mu0 = (x @ beta) ** 2 + 1.1 + (x @ beta + 3 * np.sin(x[:, 0]) if outcome_model == 2 else 0)
    return _frame(x, random.random(rows) < propensity, mu0, mu0 + 5, random).assign(propensity=propensity)


def ihdp_simulation(covariates: Any, treatment: Any, seed: int = 0) -> pd.DataFrame:
    """Outcomes for the IHDP covariates, which are not bundled: an exponential surface for controls, and a linear one
    for the treated that makes the ATT 4.

    mu0 = exp(c + (x + 0.5) . beta) and mu1 = x . beta + a constant. beta_j is 0 with probability 0.6, else one of 0.1,
    0.2, 0.3 and 0.4; c is one of -1, -0.75, ..., 1.
    """
    x, treated = np.asarray(covariates, dtype=float), np.asarray(treatment) == 1
    if x.ndim != 2 or treated.shape != x.shape[:1] or not treated.any():
        raise InputError("covariates must be a matrix, and treatment a 0 or 1 for each of its rows.")
    random = np.random.default_rng(whole_number("seed", seed, 0))
    beta = random.choice([0, 0.1, 0.2, 0.3, 0.4], x.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
    mu0, linear = np.exp(random.integers(-4, 5) / 4 + (x + 0.5) @ beta), x @ beta
    return _frame(x, treated, mu0, linear + 4 - (linear - mu0)[treated].mean(), random)


def _frame(x: Array, treated: Array, mu0: Array, mu1: Array, random: np.random.Generator) -> pd.DataFrame:
    y = np.where(treated, mu1, mu0) + random.standard_normal(len(x))
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])])
    return frame.assign(treat=treated.astype(int), y=y, mu0=mu0, mu1=mu1)
