"""What a model must supply to the convex methods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from balancing.data.sample import Sample
from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.pickles import ByFields
from balancing.sums import Array
from balancing.terms.matrix import Matrix


@dataclass(frozen=True)
class Basis(ABC):
    """A fitted map from a study's x to features, less their `origin`."""

    names: Sequence[str]
    covariates: Sequence[str]
    origin: Array

    # Whether the features are terms in their own right: standardised, and shown in the balance table
    makes_terms = True

    @abstractmethod
    def transform(self, x: Matrix) -> Matrix: ...

    def elsewhere(self) -> "Basis":
        """The basis, for rows that it was not fitted to."""
        return self

    def __call__(self, sample: Sample) -> Sample:
        points = tuple((coefficients, self.transform(x)) for coefficients, x in sample.points)
        return replace(sample, x=self.transform(sample.x), points=points)

    def expand(self, study: Study) -> Study:
        expanded = Study.measure(study.samples.map(self), study.estimand, self.names, self.covariates, self.origin)
        broken = ~np.isfinite(expanded.moments.second).all(axis=(0, 1))
        if broken.any():
            raise InputError(
                f"model gives missing or infinite values in the term {self.names[int(broken.argmax())]!r}."
            )
        return replace(expanded, expanded=True)


class Model(ByFields, ABC):
    @abstractmethod
    def fit(self, study: Study, seed: int) -> Basis: ...
