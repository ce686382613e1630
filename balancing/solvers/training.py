"""Training a perceptron on a risk with JAX and optax.

The risk and its gradient in the network's outputs are computed in NumPy, so any `Loss` serves as it is; JAX carries
that gradient back through the layers.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from balancing.errors import SolverError, import_extra
from balancing.solvers.smooth import Objective
from balancing.sums import Array
from balancing.wording import option

Layers = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Trained:
    """The layers with the lowest held-out risk, and that risk after each epoch, starting before the first."""

    layers: Layers
    history: tuple[float, ...]


def forward(layers: Any, x: Any, xp: Any = np) -> Any:
    """Hidden layers with ELU, then a linear one. `xp` is NumPy or its JAX twin."""
    for weight, bias in layers[:-1]:
        x = x @ weight + bias
        x = xp.where(x > 0, x, xp.expm1(xp.minimum(x, 0)))
    return x @ layers[-1][0] + layers[-1][1]


def initial_layers(inputs: int, hidden: tuple[int, ...], start: Array, generator: np.random.Generator) -> Layers:
    """Random hidden layers under an output layer that gives every row the scores `start`."""
    sizes = (inputs, *hidden)
    layers = [
        (generator.normal(0, n**-0.5, (n, m)), generator.normal(0, 0.5, m)) for n, m in zip(sizes, hidden, strict=False)
    ]
    layers.append((np.zeros((sizes[-1], len(start))), start))
    return [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in layers]


def train(
    layers: Layers,
    training: Objective,
    held_out: Objective,
    generator: np.random.Generator,
    *,
    epochs: int,
    batch_size: int,
    learning_rate: float,
    patience: int,
) -> Trained:
    """Adam on shuffled batches, stopped once the held-out risk has not fallen for `patience` epochs."""
    predict, update, optimiser = _compiled()
    x, count = training.a.astype(np.float32), len(training.q)
    size = min(batch_size, count)

    def score(candidate: Layers) -> float:
        return float(held_out.q @ held_out.risk.rows(forward(candidate, held_out.a), held_out.arm)[0])

    best, state, history = layers, optimiser.init(layers), [score(layers)]
    for _ in range(epochs):
        # Every batch has one shape, so that JAX compiles once; the last is filled up from the first.
        for batch in np.resize(generator.permutation(count), (-(-count // size), size)):
            gradient = training.risk.rows(np.asarray(predict(layers, x[batch]), dtype=float), training.arm[batch])[1]
            with np.errstate(all="ignore"):
                gradient = (gradient * training.q[batch, None] * (count / size)).astype(np.float32)
            layers, state = update(layers, state, x[batch], gradient, learning_rate, training.ridge)
        current = [(np.asarray(weight), np.asarray(bias)) for weight, bias in layers]
        with np.errstate(all="ignore"):
            history.append(score(current))
        if not np.isfinite(history[-1]):
            history.pop()
            if len(history) == 1:
                raise SolverError("The network diverged in its first epoch. Lower its learning_rate.")
            break
        if history[-1] == min(history):
            best = current
        if len(history) - 1 - int(np.argmin(history)) >= patience:
            break
    if min(history) < history[0] - 1e3 * (1 + abs(history[0])):
        raise SolverError(
            "The risk is unbounded below, on held-out rows too: the network raises weights without limit where an arm "
            f"has no rows. Give w an upper bound, such as {option('bounds', (None, 100))}, "
            "or use a gentler loss, such as 'tailored'."
        )
    return Trained(best, tuple(history))


@cache
def _compiled() -> tuple[Any, Any, Any]:
    jax, optax = (import_extra(name, "neural", "Network") for name in ("jax", "optax"))
    # One row's weight can be enormous; clipping keeps it from undoing the rest.
    optimiser = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam())

    def update(layers: Any, state: Any, x: Any, gradient: Any, rate: float, ridge: float) -> tuple[Any, Any]:
        def surrogate(layers: Any) -> Any:
            decay = sum((weight**2).sum() for weight, _ in layers)
            return (forward(layers, x, jax.numpy) * gradient).sum() + ridge / 2 * decay

        steps, state = optimiser.update(jax.grad(surrogate)(layers), state)
        return jax.tree.map(lambda value, step: value - rate * step, layers, steps), state

    return jax.jit(lambda layers, x: forward(layers, x, jax.numpy)), jax.jit(update), optimiser
