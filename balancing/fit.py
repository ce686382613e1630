"""The result of `balance` and `calibrate`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset, scatter
from balancing.data.sample import Sample
from balancing.diagnostics import coefficients, verification
from balancing.diagnostics.frontier import frontier
from balancing.diagnostics.table import Balance
from balancing.errors import InputError
from balancing.files.atomic import staged
from balancing.fitting.convex import certificate_of
from balancing.fitting.recipe import Recipe, Tolerance
from balancing.fitting.weighting import Weighting
from balancing.inference.effect import effect
from balancing.inference.estimators import checked_weights
from balancing.inference.result import Effect
from balancing.report import page
from balancing.report.check import quick_check
from balancing.report.fitted import effects
from balancing.report.plots.accessor import Plots
from balancing.report.summary import Summary
from balancing.terms.terms import Covariates
from balancing.theory.certificate import Certificate

# The layout of a pickled fit. Raise it with any change to the classes inside, and migrate in `_restore`.
_FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """Weights with their proof. It never changes, and computes its diagnostics when they are asked for."""

    _dataset: Dataset
    _recipe: Recipe
    _weighting: Weighting
    passes: int | None  # how often a Dask frame was read to make the fit; None in memory

    @property
    def weights(self) -> pd.Series:
        """Sampling weight times base weight times w, on the data's index. Lazy for a Dask frame."""
        return self._dataset.series(self._weighting.attach(self._weighting.features), Sample.final, "weights")

    @property
    def representer(self) -> pd.Series:
        """The Riesz representer h: the mean of h y under the sampling weights is the `ipw` estimate.

        It is positive for the treated and negative for other arms; where no arm is the treated one, positive for all.
        """
        study = self._dataset.study
        groups = study.groups
        signs = np.array([1.0 if groups.treated in (None, arm) else -1.0 for arm in range(len(groups.arms))])
        factors = signs * study.moments.total[:, groups.observed].sum() / study.target_total()
        source = self._weighting.attach(self._weighting.features)
        return self._dataset.series(
            source, lambda sample: sample.by_row(factors) * sample.base * sample.w, "representer"
        )

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """beta, for terms centred at the target's mean and divided by the table's `sd`; a column for each problem."""
        return coefficients.coefficient_frame(self._weighting)

    @property
    def shadow_prices(self) -> pd.Series | None:
        """By term, how fast the dual value rises with that term's tolerance. None where there is no dual."""
        return coefficients.shadow_prices(self._weighting)

    @property
    def ess(self) -> pd.Series:
        """The effective sample size by arm. A calibrated sample is arm 0."""
        return self._balance.ess()

    @property
    def certificate(self) -> Certificate | None:
        """The proof, recomputed from the returned numbers. None where there is no dual."""
        return certificate_of(self._weighting)

    @property
    def tolerance(self) -> Tolerance:
        """The tolerance in force, with "minimal" and "auto" as the numbers that they chose."""
        tolerance = self._weighting.recipe.tolerance
        return dict(tolerance) if isinstance(tolerance, dict) else tolerance

    @property
    def ridge(self) -> float:
        """The ridge in force, tuned or given."""
        return float(self._weighting.recipe.ridge)

    @property
    def model(self) -> Any:
        """The model in force; a Kernel has the bandwidth that tuning chose."""
        return self._weighting.recipe.given_model

    def table(self, covariates: Covariates = None) -> pd.DataFrame:
        """Means, SMDs, variance ratios and KS statistics by term, before and after. `covariates` may name any."""
        if covariates is None:
            return self._table.copy()
        study = self._dataset.restated(covariates)
        return Balance.of(study, self._weighting.attach(study)).frame()

    def verify(self, solver: str = "clarabel") -> verification.Verification:
        """Solve the primal and the dual in cvxpy, independently, and compare them with each other and with the fit."""
        return verification.verify(self._dataset, self._weighting, solver)

    def programs(self) -> verification.Programs:
        """The primal and the dual as fresh `cvxpy.Problem`s. Redundant equalities are left out."""
        return verification.programs(self._weighting)

    def frontier(self, tolerances: Iterable[float] | None = None) -> pd.DataFrame:
        """The largest SMD, the ESS and the largest weight at each tolerance; NaN where it is infeasible."""
        return frontier(self._dataset.study, self._weighting, tolerances)

    def effect(
        self,
        outcome: Any,
        *,
        estimator: str = "weighted",
        variance: str = "auto",
        cluster: Any = None,
        contrast: Sequence[Hashable] | None = None,
        learner: Any = None,
        folds: int | None = None,
        level: float = 0.95,
        seed: int = 0,
        replicates: int | None = None,
    ) -> Effect:
        """The effect of the treatment on an outcome.

        Args:
            outcome, cluster: A column name, or values.
            estimator: "weighted" (normalised means), "ipw" (unnormalised), "dm" (the outcome model alone) or "aipw".
            variance: "leverage", "sandwich", "bootstrap", "abadie_imbens", or "auto" for the one that suits the fit.
            contrast: (a, b) for arm a minus arm b. Required with three or more arms.
            learner: A scikit-learn regressor for "dm" and "aipw"; None is least squares on the table's terms.
            folds: Cross-fit the weights and the outcome model in this many folds.
            level: The interval's confidence level.
            seed: Governs the folds, the learner and the bootstrap.
            replicates: The number of bootstrap replicates; 200 if None.
        """
        if self._dataset.study.groups.calibrates:
            raise InputError("A calibration has no treatment, and so no effect. Use mean(outcome).")
        options = {"cluster": cluster, "learner": learner, "folds": folds, "level": level, "seed": seed}
        return self._estimate(
            outcome, estimator, variance, contrast=contrast, replicates=replicates, fixed_target=None, **options
        )

    def mean(
        self,
        outcome: Any,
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
    ) -> Effect:
        """An outcome's mean in the target of a calibration. The arguments are those of `effect`.

        Published figures count as fixed. A target frame counts as an independent sample with an error of its own,
        unless `fixed_target` is True, as it should be for a census.
        """
        if not self._dataset.study.groups.calibrates:
            raise InputError("mean() is for a calibrated sample. After balance(), use effect(outcome).")
        options = {"cluster": cluster, "learner": learner, "folds": folds, "level": level, "seed": seed}
        return self._estimate(
            outcome, estimator, variance, contrast=None, replicates=replicates, fixed_target=fixed_target, **options
        )

    def predict(self, new_data: Any, *, treatment: Any = None) -> pd.Series:
        """w for new rows, without sampling or base weights; after `calibrate`, the density ratio.

        Each row's arm is read from the treatment's column, unless `treatment` names another or gives the values.
        """
        if self._recipe.constraints is not None:
            raise InputError("constraints are tied to the fitted rows, so this fit gives no weights for new ones.")
        sample, usable, index = self._dataset.new_rows(new_data, treatment)
        w = checked_weights(self._weighting.predict(sample), sample, lambda rows: usable.table.index[rows])
        return scatter(w, sample.position, usable, index, "w")

    @property
    def plot(self) -> Plots:
        """`love()`, `weights()`, `distribution(term)`, `frontier()`, `duality()` and `prices()`."""
        return Plots(self)

    def report(self, path: str | os.PathLike[str], outcome: Any = None) -> None:
        """Write one HTML file that works offline, with the effect on `outcome` (or its calibrated mean) if given.

        The page includes `verify()` where that takes only a few seconds.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must name the HTML file to write, not {type(path).__name__}.")
        with staged(Path(path).expanduser()) as new:
            estimates = [] if outcome is None else effects(self, outcome)
            check = quick_check(self, "fit.verify() runs it.")
            new.write_text(page.report_page(self, check, estimates, {}), encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return page.notebook_table(self._summary)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_FORMAT, self._dataset, self._recipe, self._weighting, self.passes)

    def _estimate(self, outcome: Any, estimator: str, variance: str, **options: Any) -> Effect:
        return effect(
            self._dataset, self._recipe, self._weighting, outcome, estimator=estimator, variance=variance, **options
        )

    @cached_property
    def _balance(self) -> Balance:
        return Balance.of(self._weighting.study, self._weighting.attach(self._weighting.study))

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._balance.frame()

    @cached_property
    def _summary(self) -> Summary:
        return Summary(self._dataset, self._recipe, self._weighting, self._balance, self.passes)


def _restore(stored_format: int, *fields: Any) -> Fit:
    if stored_format > _FORMAT:
        raise InputError(
            f"This fit was stored in format {stored_format} by a later release. Upgrade balancing to open it."
        )
    return Fit(*fields)
