"""A fitted weight function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from balancing.data.sample import Sample, Source
from balancing.data.study import Study
from balancing.fitting.recipe import Recipe
from balancing.models.basis import Basis
from balancing.sums import Array

if TYPE_CHECKING:
    from balancing.solvers.coupling import Coupling


@dataclass(frozen=True)
class Part(ABC):
    """The weights of some arms of one stratum, fitted together."""

    stratum: int
    arms: tuple[int, ...]

    @abstractmethod
    def weigh(self, x: Array, arm: int) -> Array:
        """w for rows of this arm."""

    def fitted(self, sample: Sample, arm: int) -> Array:
        """w for the very rows that were fitted."""
        return self.weigh(sample.x[sample.cell(self.stratum, arm)], arm)

    def held_out_risk(self, features: Study) -> float:
        """The unpenalised risk on other rows, summed rather than averaged."""
        raise NotImplementedError

    def coefficients(self) -> list[tuple[tuple[int, ...], Array]]:
        """Each vector beta, with the arms that it weights."""
        return []

    def light(self) -> Part:
        """The part without any rows, to send to a worker."""
        return self


@dataclass(frozen=True, eq=False)
class Weighting:
    """`study` has the terms of the balance table, and `features` those that the parts saw; they differ for a kernel.

    The recipe holds the values that tuning chose. `w` follows the sample's rows, and is None outside memory.
    """

    recipe: Recipe
    study: Study
    features: Study
    basis: Basis | None
    parts: Sequence[Part]
    w: Array | None
    coupling: Coupling | None = None

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        study: Study,
        features: Study,
        basis: Basis | None,
        parts: Sequence[Part],
        coupling: Coupling | None = None,
    ) -> Weighting:
        w = None
        if features.in_memory:
            w = np.ones(len(features.sample))
            for part in parts:
                for arm in part.arms:
                    w[features.sample.cell(part.stratum, arm)] = part.fitted(features.sample, arm)
        return cls(recipe, study, features, basis, tuple(parts), w, coupling)

    def attach(self, study: Study) -> Source:
        """The source of a study of the fitted rows, with w filled in."""
        if self.w is not None:
            return replace(study.sample, w=self.w)
        if study is self.features:
            return study.source.map(partial(_with_weights, [part.light() for part in self.parts]))
        return study.source.alongside(self.attach(self.features), _copy_weights)

    def predict(self, sample: Sample) -> Array:
        """w for other rows, given in the original terms."""
        return _weights(self.parts, self.basis(sample) if self.basis else sample)


def _with_weights(parts: Sequence[Part], sample: Sample) -> Sample:
    return replace(sample, w=_weights(parts, sample))


def _weights(parts: Sequence[Part], sample: Sample) -> Array:
    w = np.ones(len(sample))
    with np.errstate(all="ignore"):
        for part in parts:
            for arm in part.arms:
                rows = sample.cell(part.stratum, arm)
                w[rows] = part.weigh(sample.x[rows], arm)
    return w


def _copy_weights(sample: Sample, weighted: Sample) -> Sample:
    return replace(sample, w=weighted.w)
