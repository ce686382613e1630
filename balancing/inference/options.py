"""The options of an estimate, checked against each other and against the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from balancing.errors import InputError, choice, finite_number, whole_number
from balancing.fitting.fitted import Fitted
from balancing.fitting.recipe import Recipe
from balancing.inference.leverage import work_for
from balancing.inference.units import Units, clustered
from balancing.models.network import Network
from balancing.models.scikit import can
from balancing.sums import Array
from balancing.wording import argument, option

ESTIMATORS = ("weighted", "ipw", "dm", "aipw", "augmented", "tmle")
VARIANCES = ("auto", "leverage", "sandwich", "bootstrap", "abadie_imbens")
WITH_A_MODEL = ("dm", "aipw", "augmented", "tmle")
_REPLICATES = 200
_QUICK_WORK, _MOST_WORK = 1e9, 2e11


@dataclass(frozen=True)
class Plan:
    """How to estimate. `automatic` says that the caller left the variance to us.

    `recipe` is what a fold refits, `name_rows` labels a sample's positions, and `units` is None for independent rows.
    """

    estimator: str
    learner: Any
    folds: int | None
    seed: int
    variance: str
    automatic: bool
    level: float
    replicates: int
    fixed_target: bool | None
    units: Units | None
    recipe: Recipe
    name_rows: Callable[[Array], Any]

    @property
    def clusters(self) -> Array | None:
        return None if self.units is None else self.units.codes

    @property
    def leverage(self) -> bool:
        return self.variance == "leverage"


def make_plan(
    fitted: Fitted,
    *,
    estimator: str = "weighted",
    variance: str = "auto",
    cluster: Any = None,
    learner: Any = None,
    folds: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    replicates: int | None = None,
    fixed_target: bool | None = None,
    of_means: bool = True,
) -> Plan:
    """`of_means` is False for any result but the arms' plain means."""
    estimator, asked = choice("estimator", estimator, ESTIMATORS), choice("variance", variance, VARIANCES)
    if finite_number(argument("level"), level, positive=True) >= 1:
        raise InputError(f"{argument('level')} must lie between 0 and 1, such as 0.95; not {level!r}.")
    _check_model(fitted, estimator, learner, folds)
    units = None if cluster is None else clustered(fitted.dataset, cluster)
    variance = _variance(asked, fitted, estimator, folds, units, of_means)
    if replicates is not None and whole_number(argument("replicates"), replicates, 2) and variance != "bootstrap":
        raise InputError(f"{argument('replicates')} applies only to {option('variance', 'bootstrap')}.")
    if variance == "bootstrap":
        fitted.study.samples.held("The bootstrap")
    if fitted.asked.constraints is not None and (folds is not None or variance == "bootstrap"):
        raise InputError(
            "constraints are tied to the fitted rows, so the weights cannot be refitted for folds or a bootstrap."
        )
    return Plan(
        estimator,
        learner,
        folds,
        whole_number(argument("seed"), seed, 0),
        variance,
        asked == "auto",
        level,
        replicates or _REPLICATES,
        fitted.estimand.target_is_fixed(fixed_target),
        units,
        fitted.asked,
        fitted.dataset.name_rows,
    )


def _check_model(fitted: Fitted, estimator: str, learner: Any, folds: int | None) -> None:
    if learner is not None and estimator not in WITH_A_MODEL:
        raise InputError(
            f"{option('estimator', estimator)} has no outcome model, so learner does not apply. "
            f"Use {option('estimator', 'aipw')}."
        )
    if learner is not None and not can(learner, "fit", "predict"):
        raise InputError(f"learner must be a scikit-learn regressor or classifier, not {learner!r}.")
    if folds is not None:
        whole_number(argument("folds"), folds, 2)
    needs_rows = estimator in WITH_A_MODEL and (estimator != "augmented" or learner is not None)
    if needs_rows and not fitted.estimand.has_target_rows:
        raise InputError(
            f"{option('estimator', estimator)} needs the target's rows, and this target is published figures. "
            f"Use {option('estimator', 'augmented')} without a learner."
        )


def _variance(
    variance: str, fitted: Fitted, estimator: str, folds: int | None, units: Units | None, of_means: bool
) -> str:
    recipe = fitted.asked
    matched = recipe.neighbors is not None and estimator != "dm"
    imputed = matched and units is None and of_means and estimator != "augmented"
    # `augmented` has a regression of its own to leave rows out of.
    regressed = estimator == "augmented" or (
        folds is None and recipe.neighbors is None and not isinstance(recipe.model, Network)
    )
    work = 0.0
    if units is not None and len(x := fitted.weighting.features.sample.x) and x.pivoted:
        work = work_for(x, units.codes[np.isin(fitted.study.sample.arm, fitted.estimand.reweighted)])
    if variance == "auto":
        return "abadie_imbens" if imputed else "leverage" if regressed and work < _QUICK_WORK else "sandwich"
    if variance == "abadie_imbens" and not imputed:
        raise InputError(
            f"{option('variance', variance)} is for matching estimates of means, without clusters. "
            f"Use {option('variance', 'auto')}."
        )
    if variance == "leverage" and (not regressed or work > _MOST_WORK):
        need = "needs weights with coefficients, and no folds"
        raise InputError(
            f"{option('variance', variance)} "
            f"{'would take too long for such clusters and levels' if regressed else need}. "
            f"Use {option('variance', 'sandwich')} or 'bootstrap'."
        )
    if variance == "bootstrap" and matched:
        raise InputError(f"The bootstrap is not valid for matching with replacement. Use {option('variance', 'auto')}.")
    return variance
