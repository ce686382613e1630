"""Everything that a fit knows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset
from balancing.data.sample import Sample
from balancing.errors import InputError, counted, listing
from balancing.estimands.estimand import Estimand
from balancing.estimands.study import Study
from balancing.fitting.convex import convex_parts
from balancing.fitting.engine import Expansion
from balancing.fitting.recipe import Recipe, make_recipe
from balancing.fitting.tuning import fit_minimal, fit_weights
from balancing.fitting.weighting import Weighting
from balancing.sums import Array
from balancing.terms.terms import Covariates
from balancing.wording import option


@dataclass(frozen=True, eq=False)
class Fitted:
    """`study` has the caller's terms, and `asked` is the recipe before any tuning.

    `passes` is how often a Dask frame was read to make the weights, and None in memory.
    """

    dataset: Dataset
    study: Study
    asked: Recipe
    weighting: Weighting
    passes: int | None

    @classmethod
    def of(cls, dataset: Dataset, estimand: Estimand, treated: Hashable, **options: Any) -> Fitted:
        study = Study.of(dataset, estimand.bound(dataset, treated))
        recipe = make_recipe(dataset, study, **options)
        return cls(dataset, study, recipe, fit_weights(study, recipe), dataset.passes)

    @property
    def estimand(self) -> Estimand:
        return self.study.estimand

    def weights(self, weighting: Weighting | None = None) -> pd.Series:
        """The final weights on the caller's index: its own, or those of another weighting of its rows."""
        return self.dataset.series((weighting or self.weighting).weighted, Sample.final, "weights")

    def representer(self) -> pd.Series:
        estimand, study = self.estimand, self.study
        signs = np.array([1.0 if estimand.treated in (None, arm) else -1.0 for arm in range(len(estimand.arms))])
        factors = signs * study.moments.total[:, estimand.shown].sum() / study.target_total()
        return self.dataset.series(
            self.weighting.weighted, lambda sample: sample.by_row(factors) * sample.base * sample.w, "representer"
        )

    @cached_property
    def leaves_imbalance(self) -> bool:
        """Whether the weights may miss their target in the table's terms."""
        recipe = self.weighting.recipe
        if not recipe.convex or self.weighting.study is not self.weighting.features:
            return True
        return any(not part.problem.exact.all() for part in convex_parts(self.weighting))

    @property
    def recipe_for_replicates(self) -> Recipe:
        """Tuned settings stay at the fit's, since copies of a row would sit on both sides of a tuning split."""
        return self.asked if self.asked.tolerance == "minimal" else self.weighting.recipe

    def refitted(self, rows: Array) -> tuple[Study, Weighting]:
        """The fit to these of the sample's rows, which may repeat."""
        study, recipe = self.study.take(rows), self.recipe_for_replicates
        if ((study.moments.count == 0) & (self.study.moments.count > 0)).any():
            raise InputError("The replicate has no rows in one of the arms.")
        if self.estimand.separate_samples:
            totals = study.moments.total.sum(axis=0)
            study = study.rescaled(self.study.target_total() / np.where(totals > 0, totals, 1), has_base=False)
        expansion = Expansion(study, recipe)
        return study, fit_minimal(expansion, recipe) if recipe.tolerance == "minimal" else expansion.fit(recipe)

    def restated(self, covariates: Covariates) -> Study:
        """The study of the same rows, with other terms."""
        return Study.of(self.dataset.restated(covariates), self.estimand)

    def predict(self, new_data: Any, treatment: Any) -> pd.Series:
        if self.asked.constraints is not None:
            raise InputError("constraints are tied to the fitted rows, so this fit gives no weights for new ones.")
        sample, usable, index = self.dataset.new_rows(new_data, treatment)
        w = checked_weights(self.weighting.predict(sample), sample, lambda rows: usable.table.index[rows])
        return usable.scatter(w, sample.position, index, "w")


def checked_weights(w: Array, sample: Sample, name_rows: Any) -> Array:
    """Refuse rows that were not fitted and fall where the link gives no weight."""
    broken = np.sort(sample.position[~np.isfinite(w)])
    if broken.size:
        raise InputError(
            f"The link gives no finite weight for {counted(len(broken), 'row')} outside the fitted range: "
            f"{listing(name_rows(broken))}. Fit with an upper bound, such as {option('bounds', (None, 100))}, "
            "or with another method."
        )
    return w
