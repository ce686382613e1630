"""A continuous treatment: weights under which the dose is uncorrelated with the covariates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset
from balancing.data.moments import Moments
from balancing.data.sample import Points, Sample
from balancing.errors import InputError, whole_number
from balancing.estimands.estimand import Task, only_positional_fields
from balancing.estimands.one_sample import OneSample
from balancing.estimands.products import Products
from balancing.estimands.study import Study
from balancing.models.basis import Basis
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.limits import check_dense, check_terms
from balancing.terms.matrix import Matrix
from balancing.theory.features import Features
from balancing.theory.losses import Loss, Tailored

_MOST_DEGREE = 6


@only_positional_fields
@dataclass(frozen=True)
class Dose(OneSample):
    """For a numeric treatment. The weights keep the means of the terms and of the dose's powers up to `degree`, and
    remove the correlations between the two. A tolerance or a ridge loosens only the correlations."""

    degree: int = 1
    column: str = field(default="dose", repr=False, kw_only=True)

    name = "dose"
    population = "everyone in the data"
    role = "dose"
    measure = "correlation"
    estimators = ("weighted",)
    refusals: ClassVar[dict[str, str]] = {
        "model": "Write any squares or products in the formula.",
        "by": "The dose would still differ between the strata. Add the column to the covariates.",
        "no dual": "A dose has no propensity, and no arms to match. Use a convex method such as 'entropy'.",
    }

    def __post_init__(self) -> None:
        if whole_number("Dose's degree", self.degree, 1) > _MOST_DEGREE:
            raise InputError(f"Dose's degree must be at most {_MOST_DEGREE}, not {self.degree}.")

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        if treated is not None:
            raise InputError("A dose has no treated level.")
        return replace(super().bound(dataset, None), column=frames.title(dataset.roles["dose"], self.column))

    def adapt(self, loss: Loss, link: str) -> tuple[Loss, str]:
        if type(loss) is Tailored:
            raise InputError("The tailored loss keeps every w above 1, and a dose's weights average 1. Use 'entropy'.")
        return loss, link

    def basis(self, study: Study) -> Basis:
        total, powers = study.target_total(), np.arange(1, self.degree + 1)
        found = study.samples.sum(lambda sample: _PowerSums.of(sample.q, sample.extra["dose"], 2 * self.degree))
        mean, sums = found.center, found.sums[1:] / total
        variances = sums[2 * powers - 1] - sums[powers - 1] ** 2
        for power in powers[~(variances > 1e-12 * sums[2 * powers - 1] + (1e-14 * mean) ** (2 * powers))]:
            raise InputError(
                f"The dose {self.column!r} {'does not vary' if power == 1 else 'has too few values for that degree'}."
            )
        correction = 1 - study.moments.total_squares.sum() / total**2
        labels = [self.column, *(f"{self.column}^{power}" for power in powers[1:])]
        kept = [f"mean of {name}" for name in (*study.names, *labels)]
        products = [
            name if label == self.column else f"{name} with {label}" for label in labels for name in study.names
        ]
        return DoseBasis(
            [*kept, *products],
            [*kept, *(list(study.covariates) * self.degree)],
            np.concatenate([study.origin, np.zeros(self.degree + len(products))]),
            float(mean),
            sums[powers - 1],
            np.sqrt(variances / correction),
            study.overall[0],
        )

    def firm(self, study: Study) -> Array:
        return np.arange(len(study.names)) < self._terms(len(study.names)) + self.degree

    def target_mean(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> Array:
        """The target of a product is the product of the means, which centring makes 0."""
        means = super().target_mean(study, stratum, arms)
        return means * self.firm(study) if study.expanded else means

    def target_influence(self, task: Task, rows: Features, gamma: Array, points: Points = ()) -> Array:
        """A product of two centred means does not move, to first order."""
        moving = gamma.copy()
        moving[1 + self._terms(len(gamma) - 1) + self.degree :] = 0
        return rows.scores(moving)

    def variances(self, study: Study) -> list[Array]:
        """A product is measured in its term's SD, since the dose's is 1; its SMD is then a correlation."""
        own = study.moments.variance(self.target, study.binary)
        if not study.expanded:
            return [own]
        terms = self._terms(len(own))
        return [np.concatenate([own[: terms + self.degree], np.tile(own[:terms], self.degree)])]

    def tabled(self, study: Study) -> Array:
        return ~self.firm(study)

    def table(self, study: Study, after: Moments, usual: pd.DataFrame) -> pd.DataFrame:
        terms = np.tile(np.arange(self._terms(len(usual))), self.degree)
        means = {f"mean_{when}": usual[f"mean_sample_{when}"].to_numpy()[terms] for when in ("before", "after")}
        own = usual[self.tabled(study)]
        correlations = {f"correlation_{when}": own[f"smd_{when}"] for when in ("before", "after")}
        return pd.DataFrame({**means, "sd": own["sd"], **correlations})

    def state(self) -> dict[str, Any]:
        return {"degree": self.degree, "column": self.column}

    def regressor(self, sample: Sample) -> Array:
        return sample.extra["dose"]

    @property
    def heading(self) -> str:
        return f"Slope in {self.column} of"

    @property
    def title(self) -> str:
        return f"Weights for {self.purpose}"

    @property
    def purpose(self) -> str:
        return "the dose" if self.column == "dose" else f"the dose {self.column}"

    @property
    def subject(self) -> str:
        return "the covariates over the doses"

    @property
    def explanation(self) -> str:
        return "Each correlation is the weighted covariance of a term with the dose, over their unweighted SDs."

    @property
    def caveat(self) -> str:
        return (
            "The slope is the mean change in the outcome for each unit of the dose. It is causal only if the "
            "covariates above include everything that affects both, and if removing their correlations removes their "
            "influence."
        )

    @property
    def settings(self) -> dict[str, Any]:
        return {"estimand": f"a dose, to the degree {self.degree}"}

    def describe(self, task: Task, stratum: int) -> str:
        return "the sample over the doses"

    def _terms(self, features: int) -> int:
        return (features - self.degree) // (self.degree + 1)


@dataclass(frozen=True)
class DoseBasis(Basis):
    """The terms, the dose's standardised powers, and each of those times each centred term."""

    mean: float
    power_means: Array
    power_sds: Array
    center: Array

    def transform(self, x: Matrix) -> Matrix:
        raise AssertionError("The features need the dose too.")

    def __call__(self, sample: Sample) -> Sample:
        dose = sample.extra["dose"] - self.mean
        powers = np.array(list(itertools.accumulate([dose] * len(self.power_means), np.multiply))).T
        powers -= self.power_means
        powers /= self.power_sds
        if sample.x.is_dense:
            check_dense(len(sample), len(self.names))
            block = Products(sample.x.toarray(), powers=powers, center=self.center)
            return replace(sample, x=Matrix((block,), (np.arange(len(self.names)),)))
        check_terms(len(self.names), len(sample.x.pivot))
        features = sample.x.beside(powers)
        for power in powers.T:
            features = features.beside(sample.x.times(power, self.center))
        return replace(sample, x=features)


@dataclass(frozen=True)
class _PowerSums:
    """The sums of q (value - center)^k from k = 0 on. The centre is the mean, so that no digits are lost."""

    center: float
    sums: Array

    @classmethod
    def of(cls, q: Array, values: Array, most: int) -> Self:
        center = float(q @ values / (q.sum() or 1))
        powers = itertools.accumulate([values - center] * most, np.multiply, initial=q)
        return cls(center, np.array([each.sum() for each in powers]))

    def __add__(self, other: _PowerSums) -> _PowerSums:
        if not self.sums[0]:
            return other
        center = self.center + (other.center - self.center) * (other.sums[0] / (self.sums[0] + other.sums[0]))
        return _PowerSums(center, self._about(center) + other._about(center))

    def _about(self, center: float) -> Array:
        """By the binomial theorem."""
        shift, powers = self.center - center, range(len(self.sums))
        return np.array([sum(math.comb(k, j) * shift ** (k - j) * self.sums[j] for j in range(k + 1)) for k in powers])
