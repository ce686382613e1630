"""Any scikit-learn transformer as a model, and what else is needed to drive scikit-learn's estimators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.models.basis import Basis, Model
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
        try:
            fitted.fit(estimator_input(fitted, x, study.names))
        except (TypeError, ValueError) as error:
            raise InputError(f"model could not be fitted to the terms: {error}") from error
        probe = _apply(fitted, x[:: max(len(x) // 256, 1)], study.names)
        check_terms(probe.width)
        check_dense(len(x) * probe.is_dense, probe.width)
        try:
            names = [str(name) for name in fitted.get_feature_names_out(np.array(study.names, dtype=object))]
        except (AttributeError, ValueError):
            names = []
        if len(set(names)) != probe.width:
            names = [f"feature{j}" for j in range(probe.width)]
        return TransformerBasis(names, names, probe.find_origin(), fitted, study.names, study.origin)


@dataclass(frozen=True)
class TransformerBasis(Basis):
    fitted: Any
    input_names: Sequence[str]
    input_origin: Array

    def transform(self, x: Matrix) -> Matrix:
        return _apply(self.fitted, x.toarray() + self.input_origin, self.input_names).shifted(self.origin)


def seeded_copy(estimator: Any, seed: int, what: str) -> Any:
    """An unfitted copy, with `seed` wherever the caller left a random state open."""
    from sklearn.base import clone

    if isinstance(estimator, type):
        raise InputError(f"{what} must be an instance: write {estimator.__name__}().")
    copy = clone(estimator, safe=False)
    parameters = copy.get_params() if hasattr(copy, "get_params") else {}
    open_states = {name: seed for name, value in parameters.items() if name.endswith("random_state") and value is None}
    return copy.set_params(**open_states) if open_states else copy


def estimator_input(estimator: Any, x: Array, names: Sequence[str]) -> Any:
    """An array, unless the estimator may pick columns by name."""
    from sklearn.compose import ColumnTransformer

    steps = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    by_name = any(isinstance(step, ColumnTransformer) for step in (estimator, *steps))
    return pd.DataFrame(x, columns=list(names)) if by_name else x


def _apply(fitted: Any, x: Array, names: Sequence[str]) -> Matrix:
    try:
        features = fitted.transform(estimator_input(fitted, x, names))
        if sparse.issparse(features):
            return Matrix.of(features)
        return Matrix.of(np.require(features, float, "W").reshape(len(x), -1))
    except (TypeError, ValueError) as error:
        raise InputError(f"model could not transform the terms: {error}") from error
