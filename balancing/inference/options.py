"""The options of an estimate, checked against each other and against the fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from balancing.errors import InputError, choice, finite_number, listing, whole_number
from balancing.fitting.fitted import Fitted
from balancing.fitting.recipe import Recipe
from balancing.inference.design import Supplied, SurveyDesign, stratified, supplied
from balancing.inference.leverage import work_for
from balancing.inference.units import Units, clustered
from balancing.models.network import Network
from balancing.models.scikit import can
from balancing.sums import Array
from balancing.wording import argument, option

ESTIMATORS = ("weighted", "ipw", "dm", "aipw", "augmented", "tmle")
VARIANCES = ("auto", "leverage", "sandwich", "bootstrap", "jackknife", "abadie_imbens")
REFITTING = ("bootstrap", "jackknife")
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
    supplied: Supplied | None = None
    earlier_units: Sequence[Units | None] = ()  # in a chain, those of each earlier fit, back to the first

    @property
    def first_units(self) -> Units | None:
        return self.earlier_units[-1] if self.earlier_units else self.units

    @property
    def clusters(self) -> Array | None:
        return None if self.units is None else self.units.codes

    @property
    def in_clusters(self) -> bool:
        """Whether any unit has several rows."""
        return self.units is not None and np.bincount(self.units.codes).max() > 1

    @property
    def leverage(self) -> bool:
        return self.variance == "leverage"


def make_plan(
    fitted: Fitted,
    *,
    estimator: str = "weighted",
    variance: str = "auto",
    cluster: Any = None,
    design: SurveyDesign | None = None,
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
    allowed = fitted.estimand.estimators
    if allowed is not None and (estimator not in allowed or (folds is not None and len(allowed) == 1)):
        refused = option("estimator", estimator) if estimator not in allowed else option("folds")
        raise InputError(
            f"Weights for {fitted.estimand.purpose} do not go with {refused}. The estimators are {listing(allowed)}."
        )
    estimator = allowed[0] if allowed and estimator == "weighted" else estimator
    if fitted.earlier is not None and (folds is not None or learner is not None):
        raise InputError(
            "A chain of fits takes no folds and no learner. Pass the earlier fit's .weights to treat them as fixed."
        )
    first, *later = fitted.chain
    units, given = _units(first, cluster, design, asked, fitted)
    earlier_units: list[Units | None] = []
    for step in later:
        earlier_units.insert(0, units)
        if units is not None:  # each row of a target is a cluster of its own
            units = replace(
                units,
                codes=np.where(step.links < 0, units.codes.max() + np.cumsum(step.links < 0), units.codes[step.links]),
            )
    variance = _variance(asked if given is None else "jackknife", fitted, estimator, folds, units, of_means)
    if replicates is not None and whole_number(argument("replicates"), replicates, 2) and variance != "bootstrap":
        raise InputError(f"{argument('replicates')} applies only to {option('variance', 'bootstrap')}.")
    if variance == "bootstrap":
        fitted.study.samples.held("The bootstrap")
    if "household" in fitted.dataset.roles and folds is not None:
        raise InputError(f"A fit with {option('household')} gives no weights for held-out rows, so it takes no folds.")
    if fitted.asked.constraints is not None and (folds is not None or variance in REFITTING):
        raise InputError(
            "constraints are tied to the fitted rows, so the weights cannot be refitted for folds, a bootstrap or "
            "replicates."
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
        given,
        earlier_units,
    )


def _units(
    fitted: Fitted, cluster: Any, design: Any, variance: str, last: Fitted
) -> tuple[Units | None, Supplied | None]:
    """Those of a chain's first fit, whose rows are what was drawn."""
    dataset, household = fitted.dataset, fitted.dataset.roles.get("household")
    if last is not fitted and "household" in last.dataset.roles and cluster is None and design is None:
        raise InputError(
            f"After {option('household')} in a chain of fits, name the households or larger units as the cluster."
        )
    if design is not None and not isinstance(design, SurveyDesign):
        raise InputError(f"design must be a SurveyDesign, not {type(design).__name__}.")
    if design is not None and cluster is not None:
        raise InputError("Give the clusters once: as the design's cluster, or as cluster= without a design.")
    if design is not None and design.replicate_weights is not None:
        if variance not in ("auto", "jackknife"):
            raise InputError(
                f"Replicate weights give the variance themselves, so {option('variance', variance)} does not apply."
            )
        return None, supplied(dataset.held("A design"), design)
    if design is not None and variance == "bootstrap":
        raise InputError(f"The bootstrap ignores a survey's design. Use {option('variance', 'jackknife')}.")
    cluster = next((each for each in (cluster, design and design.cluster, household) if each is not None), None)
    units: Units | None = None
    if design is not None or variance == "jackknife":
        units = stratified(dataset.held("A design" if design else "The jackknife"), design or SurveyDesign(), cluster)
    elif cluster is not None:
        units = clustered(dataset, cluster)
    if household is not None and units is not None:
        homes = fitted.study.sample.extra["household"]
        if len(np.unique(homes * len(units.codes) + units.codes)) > len(np.unique(homes)):
            raise InputError(
                "A household shares one weight, so it must lie within one cluster and stratum; some do not."
            )
    return units, None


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
    if needs_rows and fitted.estimand.separate_samples and not fitted.estimand.has_target_rows:
        raise InputError(
            f"{option('estimator', estimator)} needs the target's rows, and this target is published figures. "
            f"Use {option('estimator', 'augmented')} without a learner."
        )


def _variance(
    variance: str, fitted: Fitted, estimator: str, folds: int | None, units: Units | None, of_means: bool
) -> str:
    recipe = fitted.asked
    matched = recipe.neighbors is not None and estimator != "dm"
    imputed = matched and units is None and of_means and estimator != "augmented" and fitted.earlier is None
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
    if variance in REFITTING and matched:
        raise InputError(
            f"The {variance} is not valid for matching with replacement. Use {option('variance', 'auto')}."
        )
    return variance
