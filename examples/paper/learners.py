"""The outcome models, and the convex methods that are set beside the paper's."""

import hashlib

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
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
    """One layer of softplus units beside a linear term, fitted by Levenberg-Marquardt steps.

    The weight decay is the one that maximises the evidence (MacKay's rule), and is `smoothness` times weaker on the
    outgoing weights. That favours wide, gentle units, which carry a curve on beyond an arm's rows where ReLU units that
    are stopped early do not. Every method asks for the same fits, so they are remembered.
    """

    def __init__(self, units=6, iterations=50, smoothness=3000):
        self.units, self.iterations, self.smoothness = units, iterations, smoothness

    def fit(self, x, y):
        key = hashlib.sha256(x.tobytes() + y.tobytes()).digest(), self.units, self.iterations, self.smoothness
        self.x_, self.y_ = (x.mean(axis=0), np.where(np.ptp(x, axis=0), x.std(axis=0), 1)), (y.mean(), y.std() or 1)
        if key not in _FITTED:
            if len(_FITTED) > 20:
                _FITTED.clear()
            _FITTED[key] = self._train(self._inputs(x), (y - self.y_[0]) / self.y_[1])
        self.weights_ = _FITTED[key]
        return self

    def predict(self, x):
        return self.y_[0] + self.y_[1] * self._forward(self.weights_, self._inputs(x))[0]

    def _inputs(self, x):
        return np.column_stack([np.ones(len(x)), (x - self.x_[0]) / self.x_[1]])

    def _forward(self, weights, z):
        """The predictions, the units' values, and their outgoing weights."""
        linear, outer, inner = np.split(weights, [z.shape[1], z.shape[1] + self.units])
        scores = z @ inner.reshape(self.units, -1).T
        hidden = np.maximum(scores, 0) + np.log1p(np.exp(-np.abs(scores)))
        return z @ linear + hidden @ outer, hidden, outer

    def _train(self, z, y):
        weights = np.random.default_rng(0).normal(0, 0.5 / np.sqrt(z.shape[1]), (self.units + 1) * (z.shape[1] + 1) - 1)
        prior = np.where(np.arange(len(weights)) < z.shape[1] + self.units, 1 / self.smoothness, 1.0)
        decay, damping = 0.1, 10.0
        for step in range(self.iterations):
            fitted, hidden, outer = self._forward(weights, z)
            slopes = -np.expm1(-hidden) * outer
            jacobian = np.column_stack([z, hidden, (slopes[:, :, None] * z[:, None, :]).reshape(len(z), -1)])
            gram, errors = jacobian.T @ jacobian, y - fitted
            if step >= 6 and step % 3 == 0:
                used = len(weights) - decay * prior @ np.diag(np.linalg.inv(gram + np.diag(decay * prior)))
                decay = np.clip(used * (errors @ errors) / max(len(y) - used, 1) / (prior @ weights**2), 1e-6, 1e4)
            penalty = decay * prior
            descent, loss = errors @ jacobian - penalty * weights, errors @ errors + penalty @ weights**2
            while damping < 1e9:
                trial = weights + np.linalg.solve(gram + np.diag(penalty + damping), descent)
                if np.sum((y - self._forward(trial, z)[0]) ** 2) + penalty @ trial**2 < loss:
                    weights, damping = trial, damping / 3
                    break
                damping *= 4
        return weights


def kernel_ridge(terms):
    """Ridge regression on the terms and on up to 100 Gaussian basis functions, tuned by leaving one out."""
    features = make_union(
        FunctionTransformer(lambda x: x / np.sqrt(terms)), Nystroem(gamma=0.1 / terms, n_components=100)
    )
    return make_pipeline(StandardScaler(), features, RidgeCV(np.logspace(-6, 3, 19)))
