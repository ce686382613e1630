"""The Bregman risk of any pair of loss and link, as a function of a model's scores v.

A row adds f'(w) w - f(w) for its own arm's weight, and, if it is in the target, -f'(w) for every reweighted arm's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

import numpy as np

from balancing.sums import Array
from balancing.theory.losses import Loss


class Link(ABC):
    """Scores (a row each) to weights (a column for each reweighted arm)."""

    @property
    @abstractmethod
    def reach(self) -> tuple[float, float]:
        """The range of the weights."""

    @abstractmethod
    def weights(self, v: Array) -> Array: ...

    @abstractmethod
    def pull(self, v: Array, gradient: Array) -> Array:
        """A gradient in the weights as a gradient in the scores."""

    @abstractmethod
    def scores(self, w: Array) -> Array:
        """The inverse, for one row."""


@dataclass(frozen=True)
class Canonical(Link):
    """A loss's own link. The squared loss gives the linear link, and KL the exponential."""

    loss: Loss

    @property
    def reach(self) -> tuple[float, float]:
        return self.loss.domain

    def weights(self, v: Array) -> Array:
        return self.loss.link(v)

    def pull(self, v: Array, gradient: Array) -> Array:
        return gradient * self.loss.slope(v)

    def scores(self, w: Array) -> Array:
        return self.loss.derivative(w)


@dataclass(frozen=True)
class InversePropensity(Link):
    """w = 1 / e for each arm, under a multinomial logit whose `reference` arm has the score 0."""

    reference: int

    @property
    def reach(self) -> tuple[float, float]:
        return 1.0, inf

    def weights(self, v: Array) -> Array:
        return np.exp(-log_probabilities(v, self.reference))

    def pull(self, v: Array, gradient: Array) -> Array:
        w = self.weights(v)
        scaled = np.where(gradient == 0, 0.0, gradient * w)
        return np.delete(scaled.sum(axis=1, keepdims=True) / w - scaled, self.reference, axis=1)

    def scores(self, w: Array) -> Array:
        return np.delete(np.log(w[self.reference] / w), self.reference)


@dataclass(frozen=True)
class Limited(Link):
    """Another link, held within bounds. A weight at a bound follows only a gradient that leads back inside."""

    inner: Link
    bounds: tuple[float, float]

    @property
    def reach(self) -> tuple[float, float]:
        return max(self.bounds[0], self.inner.reach[0]), min(self.bounds[1], self.inner.reach[1])

    def weights(self, v: Array) -> Array:
        return np.clip(self.inner.weights(v), *self.bounds)

    def pull(self, v: Array, gradient: Array) -> Array:
        w = self.inner.weights(v)
        outward = np.where(gradient > 0, w <= self.bounds[0], w >= self.bounds[1])
        return self.inner.pull(v, np.where(outward, 0.0, gradient))

    def scores(self, w: Array) -> Array:
        return self.inner.scores(w)


@dataclass(frozen=True)
class Risk(ABC):
    """`arms` are the reweighted arms, and `focal` the target arm, or None if the target is everyone."""

    link: Link
    arms: tuple[int, ...]
    focal: int | None

    @abstractmethod
    def rows(self, v: Array, arm: Array, barrier: float = 0.0) -> tuple[Array, Array]:
        """Each row's part of the risk (infinite outside the domain), and its gradient in the row's scores."""

    def room(self, v: Array) -> Array | None:
        """How far each weight is from the edge of the domain; None if the link cannot leave it."""
        return None

    def weights(self, v: Array) -> Array:
        return self.link.weights(v)

    def own(self, arm: Array) -> Array:
        return arm[:, None] == np.array(self.arms)

    def in_target(self, arm: Array) -> Array:
        return np.ones(len(arm), dtype=bool) if self.focal is None else arm == self.focal


@dataclass(frozen=True)
class Bregman(Risk):
    loss: Loss

    def rows(self, v: Array, arm: Array, barrier: float = 0.0) -> tuple[Array, Array]:
        own, target = self.own(arm), self.in_target(arm)[:, None]
        with np.errstate(all="ignore"):
            w = self.link.weights(v)
            u = self.loss.derivative(w)
            pressure = own * w - target
            value = np.where(pressure == 0, 0.0, u * pressure) - np.where(own, self.loss.value(w), 0.0)
            slope = self.loss.slope(u)
            gradient = np.where((pressure == 0) | (slope == 0), 0.0, pressure / slope)
            for edge, sign in self._edges():
                value = np.where(sign * (w - edge) > 0, value - barrier * np.log(sign * (w - edge)), inf)
                gradient = gradient - barrier / (w - edge)
            total = np.where(own | target, value, 0.0).sum(axis=1)
            return np.where(np.isnan(total), inf, total), self.link.pull(v, np.where(own | target, gradient, 0.0))

    def room(self, v: Array) -> Array | None:
        edges = self._edges()
        return np.min([sign * (self.link.weights(v) - edge) for edge, sign in edges], axis=0) if edges else None

    def weights(self, v: Array) -> Array:
        return np.clip(self.link.weights(v), *self.loss.domain)

    def _edges(self) -> list[tuple[float, int]]:
        """The ends of the loss's domain that the link can cross."""
        pairs = zip(self.loss.domain, self.link.reach, (1, -1), strict=True)
        return [(edge, sign) for edge, reach, sign in pairs if sign * reach < sign * edge]


@dataclass(frozen=True)
class Likelihood(Risk):
    """Minus the multinomial log-likelihood: Burg's loss on inverse propensities or, for two arms, binary KL on odds."""

    reference: int

    def rows(self, v: Array, arm: Array, barrier: float = 0.0) -> tuple[Array, Array]:
        # Against a focal arm, the scores are the logarithms of the weights p(focal) / p(arm).
        sign = 1 if self.focal is None else -1
        logs = log_probabilities(sign * v, self.reference)
        own = arm[:, None] == np.arange(logs.shape[1])
        return -logs[own], sign * np.delete(np.exp(logs) - own, self.reference, axis=1)


def log_probabilities(v: Array, reference: int) -> Array:
    full = np.insert(v, reference, 0.0, axis=1)
    return full - np.logaddexp.reduce(full, axis=1, keepdims=True)
