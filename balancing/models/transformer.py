"""Any scikit-learn transformer as a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.models.basis import Basis, Model
from balancing.models.scikit import estimator_input, explained, seeded_copy
from balancing.sums import Array
from balancing.terms.limits import check_dense, check_terms
from balancing.terms.matrix import Matrix


@dataclass(frozen=True)
class Transformer(Model):
    """A copy of the transformer is fitted to the terms in their own units, and its output replaces them."""

    transformer: Any

    def fit(self, study: Study, seed: int) -> Basis:
        x = study.samples.held("A scikit-learn transformer").x.toarray() + study.origin
        fitted = seeded_copy(self.transformer, seed, "model")
        with explained("model could not be fitted to the terms"):
            fitted.fit(estimator_input(fitted, x, study.names))
        probe = _apply(fitted, x[:: max(len(x) // 256, 1)], study.names)
        check_terms(probe.width)
        check_dense(len(x) * probe.is_dense, probe.width)
        try:
            names = [str(name) for name in fitted.get_feature_names_out(np.array(study.names, dtype=object))]
        except (AttributeError, ValueError):
            names = []
        if len(set(names)) != probe.width:
            names = [f"feature{j}" for j in range(probe.width)]
        return TransformerBasis(
            names, names, probe.find_origin(), fitted, study.names, study.origin, _is_row_by_row(fitted, x, study.names)
        )


@dataclass(frozen=True)
class TransformerBasis(Basis):
    fitted: Any
    input_names: Sequence[str]
    input_origin: Array
    row_by_row: bool = True

    def elsewhere(self) -> Basis:
        if not self.row_by_row:
            raise InputError(
                "The transformer's output for a row depends on the other rows that it is given, so it would mean "
                "something else for new or held-out rows. Use one that learns in fit(), such as StandardScaler."
            )
        return self

    def transform(self, x: Matrix) -> Matrix:
        return _apply(self.fitted, x.toarray() + self.input_origin, self.input_names).shifted(self.origin)


def _apply(fitted: Any, x: Array, names: Sequence[str]) -> Matrix:
    with explained("model could not transform the terms"):
        features = fitted.transform(estimator_input(fitted, x, names))
        if sparse.issparse(features):
            return Matrix.of(features)
        return Matrix.of(np.require(features, float, "W").reshape(len(x), -1))


def _is_row_by_row(fitted: Any, x: Array, names: Sequence[str]) -> bool:
    """Whether extreme rows get the same features among others, among themselves, and alone."""
    extreme = np.unique([*x.argmin(axis=0)[:4], *x.argmax(axis=0)[:4]])
    many = _apply(fitted, np.concatenate([x[extreme], x[:: max(len(x) // 256, 1)]]), names)[: len(extreme)].toarray()
    try:
        with np.errstate(all="ignore"):
            few = [
                _apply(fitted, x[extreme[rows]], names).toarray() for rows in (slice(None), slice(1), slice(-1, None))
            ]
    except InputError:
        return False
    pairs = zip(few, (many, many[:1], many[-1:]), strict=True)
    with np.errstate(invalid="ignore"):  # infinite features are refused later, by name
        limit = 1e-5 * np.abs(many).max(axis=0) + 1e-12
        return all(a.shape == b.shape and not (np.abs(a - b) > limit).any() for a, b in pairs)
