"""The verbs."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset
from balancing.data.memory import MemoryDataset
from balancing.data.request import Request
from balancing.diagnostics.table import Balance
from balancing.errors import InputError, import_extra
from balancing.fit import Fit
from balancing.fitting.method import Matching, Method
from balancing.fitting.recipe import Bounds, Tolerance, make_recipe
from balancing.fitting.tuning import fit_weights
from balancing.report.comparison import comparison
from balancing.terms import frames
from balancing.terms.terms import Covariates
from balancing.theory.losses import Loss


def balance(
    data: Any,
    treatment: Any,
    covariates: Covariates = None,
    *,
    estimand: str = "ATE",
    method: str | Method | Matching | Loss = "entropy",
    model: Any = None,
    tolerance: Tolerance = 0.0,
    ridge: float | str | None = None,
    bounds: Bounds | None = None,
    sample_weights: Any = None,
    base_weights: Any = None,
    treated: Hashable = None,
    by: Any = None,
    missing: str = "error",
    constraints: Callable[[Any], Any] | None = None,
    solver: str = "auto",
    seed: int = 0,
) -> Fit:
    """Find the least dispersed weights that balance the covariates between the arms of a treatment.

    Args:
        data: A pandas, Polars or Dask frame, or a 2-D array. It is never changed.
        treatment, sample_weights, base_weights, by: A column name, or values; a Series is aligned by index.
        covariates: The right-hand side of a formula, a list of column names, or None for every column if the
            treatment is given as values.
        estimand: "ATE", "ATT" or "ATC".
        method: "entropy", "stable", "riesz", "tailored", "tilting", "binary_kl", "bounded", "empirical_likelihood",
            "logistic" or "matching"; or a `Method`, a `Matching` or a `Loss`.
        model: `Polynomial`, `Quantiles`, `Kernel`, `Network`, a scikit-learn transformer, or None for the terms.
        tolerance: The largest absolute SMD allowed: a number, a mapping by term or covariate, "minimal" or "auto".
        ridge: A penalty that makes balance soft, or "cv" to choose it by held-out risk.
        bounds: (low, high) on w, imposed inside the programme; either may be None.
        treated: The treated level, unless the coding is 0/1 or boolean.
        missing: "error", "drop" (those rows get the weight NaN) or "indicator".
        constraints: A function from the cvxpy variable of all rows' weights to a list of further constraints.
        solver: "auto" (Newton's method, backed by Clarabel), "newton", or the name of a cvxpy solver.
        seed: Governs kernel centres, tuning folds and networks.

    Raises:
        InputError: An argument or a column cannot be used.
        InfeasibleError: It is proved that no such weights exist. The error says what would work.
        SolverError: No weights passed the certificate, and nothing proved that none exist.
    """
    request = Request(covariates, treatment, estimand, treated, sample_weights, base_weights, by, missing)
    options = {"tolerance": tolerance, "ridge": ridge, "bounds": bounds, "constraints": constraints, "solver": solver}
    return _fit(_read(data, request), method=method, model=model, seed=seed, **options)


def calibrate(
    data: Any,
    target: Any,
    covariates: Covariates = None,
    *,
    total: float | None = None,
    target_weights: Any = None,
    method: str | Method | Matching | Loss = "entropy",
    model: Any = None,
    tolerance: Tolerance = 0.0,
    ridge: float | str | None = None,
    bounds: Bounds | None = None,
    sample_weights: Any = None,
    base_weights: Any = None,
    by: Hashable = None,
    missing: str = "error",
    constraints: Callable[[Any], Any] | None = None,
    solver: str = "auto",
    seed: int = 0,
) -> Fit:
    """Weight one sample to a target: raking, GREG, logit calibration, indirect comparison or covariate shift.

    The other arguments, and the errors, are those of `balance`.

    Args:
        target: A frame or array of target rows, or published figures such as
            `{"age": {"mean": 27.4, "sd": 7.1}, "educ": 10.3, "race": {"black": 0.4, "white": 0.6}}`.
        covariates: As in `balance`; None means those that the target names.
        total: What the weights sum to; by default, what the sampling weights do.
        target_weights: The target rows' sampling weights: a column of the target, or values.
        by: A column of both frames, within whose levels the sample is calibrated.
    """
    if target is None:
        raise InputError("target is required: a frame, an array, or a mapping of published figures.")
    figures = dict(target.items()) if isinstance(target, Mapping | pd.Series) else None
    request = Request(
        covariates,
        sample_weights=sample_weights,
        base_weights=base_weights,
        by=by,
        missing=missing,
        calibrates=True,
        figures=figures,
        target_weights=target_weights,
        total=total,
    )
    options = {"tolerance": tolerance, "ridge": ridge, "bounds": bounds, "constraints": constraints, "solver": solver}
    return _fit(
        _read(data, request, target if figures is None else None), method=method, model=model, seed=seed, **options
    )


def balance_table(
    data: Any,
    treatment: Any,
    covariates: Covariates = None,
    *,
    weights: Any,
    estimand: str = "ATE",
    sample_weights: Any = None,
    treated: Hashable = None,
    missing: str = "error",
) -> pd.DataFrame:
    """The balance table for final weights made anywhere: a column name, values, or None for no weighting.

    `sample_weights` set the "before" columns and the standard deviations; `weights` must include them already. With
    missing="drop", rows whose weight is missing are left out too.
    """
    request = Request(covariates, treatment, estimand, treated, sample_weights, missing=missing, weights=weights)
    dataset = MemoryDataset(data, request)
    study = dataset.study
    final = study.sample.q if weights is None else dataset.own.roles["weights"].to_numpy()[study.sample.position]
    for arm in np.flatnonzero(np.bincount(study.sample.arm, final) <= 0):
        raise InputError(
            f"weights must have a positive sum in every arm, and do not in {study.groups.phrase([int(arm)])}."
        )
    return Balance.of(study, replace(study.sample, w=final / study.sample.q)).frame()


def compare(
    fits: Mapping[Any, Fit], outcome: Any = None, *, contrast: Sequence[Hashable] | None = None
) -> pd.DataFrame:
    """A row for each named fit: its balance, ESS, largest weight and duality gap, and its effect on `outcome`.

    `max_smd` and `mean_smd` are absolute, over each fit's own terms; `ess` adds up the reweighted arms. `low` and
    `high` are the 95% interval. A calibration's estimate is its mean. `contrast` is that of `Fit.effect`.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError('fits must map names to fits, such as {"entropy": fit, "stable": other}.')
    if outcome is None and contrast is not None:
        raise InputError("contrast needs an outcome.")
    return comparison(fits, outcome, contrast)


def _read(data: Any, request: Request, target: Any = None) -> Dataset:
    if frames.library(data) != "dask":
        return MemoryDataset(data, request, target)
    import_extra("dask.dataframe", "dask", "A Dask frame")
    from balancing.data.dask.dataset import DaskDataset

    return DaskDataset(data, request, target)


def _fit(dataset: Dataset, **options: Any) -> Fit:
    recipe = make_recipe(dataset, **options)
    weighting = fit_weights(dataset.study, recipe)
    return Fit(dataset, recipe, weighting, dataset.passes)
