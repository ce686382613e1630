"""The outcome models, and the convex methods that are set beside the paper's."""

import hashlib

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from balancing import Kernel, Method, Polynomial

# Their outcome model is least squares on the same terms.
POLYNOMIALS = {
    "entropy, degree 2": {"model": Polynomial(2), "ridge": 0.01, "bounds": (None, 50)},
    "riesz, degree 3": {"method": "riesz", "model": Polynomial(3), "ridge": 0.001},
}
TUNED_KERNEL = {"method": "stable", "model": Kernel()}

_FITTED = {}


def on_network(method, network):
    """The paper assumes propensities away from 0 and 1. Without a bound, the squared risk falls without limit."""
    # Burg's loss under the logistic link is maximum likelihood, and takes a bound.
    method = Method("burg", "logistic") if method == "logistic" else method
    return {"method": method, "model": network, "bounds": (None, 100)}


class Perceptron(RegressorMixin, BaseEstimator):
    """scikit-learn's network on a standardised outcome. Every method asks for the same fits, so they are remembered."""

    def __init__(self, hidden=(100,)):
        self.hidden = hidden

    def fit(self, x, y):
        key = hashlib.sha256(x.tobytes() + y.tobytes()).digest(), self.hidden
        if key not in _FITTED:
            if len(_FITTED) > 20:
                _FITTED.clear()
            network = MLPRegressor(
                hidden_layer_sizes=self.hidden,
                batch_size=min(128, len(y) // 4),
                learning_rate_init=0.005,
                early_stopping=True,
                n_iter_no_change=10,
                random_state=0,
            )
            _FITTED[key] = TransformedTargetRegressor(network, transformer=StandardScaler()).fit(
                x.astype("float32"), y.astype("float32")
            )
        self.model_ = _FITTED[key]
        return self

    def predict(self, x):
        return self.model_.predict(x.astype("float32"))


def kernel_ridge(terms):
    """Ridge regression on the terms and on up to 100 Gaussian basis functions, tuned by leaving one out."""
    features = make_union(
        FunctionTransformer(lambda x: x / np.sqrt(terms)), Nystroem(gamma=0.1 / terms, n_components=100)
    )
    return make_pipeline(StandardScaler(), features, RidgeCV(np.logspace(-6, 3, 19)))
