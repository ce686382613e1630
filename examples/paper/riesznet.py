"""A small RieszNet (Chernozhukov, Newey, Quintas-Martinez and Syrgkanis), as a comparator.

One body serves a linear head for the representer h and, through one more layer, an outcome head for each arm. The loss
is the outcome's squared error, plus the Riesz loss, plus a targeting term. Training stops on the held-out error.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

WIDTH, BATCH, EPOCHS, PATIENCE = 64, 100, 150, 10
RIESZ_WEIGHT = 0.01
LIMIT = 30  # on |h|: overlap is so weak in these designs that the Riesz loss would fall without end
OPTIMISER = optax.adamw(2e-3, weight_decay=1e-2)


def heads(parameters, x, d):
    """h(d, x) and the outcome model at (d, x)."""
    z = jnp.column_stack([d, x])
    for weight, bias in parameters["body"]:
        z = jax.nn.elu(z @ weight + bias)
    (riesz, riesz_bias), (inner, inner_bias), (outer, outer_bias) = parameters["heads"]
    outcomes = jax.nn.elu(z @ inner + inner_bias) @ outer + outer_bias
    h = LIMIT * jnp.tanh((z @ riesz + riesz_bias)[:, 0] / LIMIT)
    return h, jnp.where(d == 1, outcomes[:, 1], outcomes[:, 0])


def at_both_arms(parameters, x, d):
    """h and the outcome model at each row's own arm, and their differences between the arms."""
    (h1, mu1), (h0, mu0) = heads(parameters, x, jnp.ones_like(d)), heads(parameters, x, jnp.zeros_like(d))
    return jnp.where(d == 1, h1, h0), jnp.where(d == 1, mu1, mu0), h1 - h0, mu1 - mu0


@jax.jit
def outcome_error(parameters, x, d, y):
    return jnp.mean((y - heads(parameters, x, d)[1]) ** 2)


def loss(parameters, x, d, y):
    h, mu, h_difference, _ = at_both_arms(parameters, x, d)
    targeted = y - mu - parameters["epsilon"] * h
    return jnp.mean((y - mu) ** 2 + RIESZ_WEIGHT * (h**2 - 2 * h_difference) + targeted**2)


@jax.jit
def epoch(parameters, state, batches):
    def step(carry, batch):
        updates, state = OPTIMISER.update(jax.grad(loss)(carry[0], *batch), carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(step, (parameters, state), batches)[0]


def scores(x, d, y, seed):
    """Values by row whose means are the ipw, dm and aipw estimates."""
    random = np.random.default_rng(seed)

    def layer(inputs, outputs):
        return random.normal(0, inputs**-0.5, (inputs, outputs)).astype("float32"), np.zeros(outputs, "float32")

    body = [layer(x.shape[1] + 1, WIDTH), layer(WIDTH, WIDTH), layer(WIDTH, WIDTH)]
    parameters = {
        "body": body,
        "heads": [layer(WIDTH, 1), layer(WIDTH, WIDTH), layer(WIDTH, 2)],
        "epsilon": np.float32(0),
    }
    data = [np.asarray(each, "float32") for each in (x, d, (y - y.mean()) / y.std())]
    held_out, training = np.split(random.permutation(len(y)), [len(y) // 5])
    state, best, lowest, waited = OPTIMISER.init(parameters), parameters, np.inf, 0
    for _ in range(EPOCHS):
        rows = np.resize(random.permutation(training), (len(training) // BATCH, BATCH))
        parameters, state = epoch(parameters, state, [each[rows] for each in data])
        risk = float(outcome_error(parameters, *(each[held_out] for each in data)))
        best, lowest, waited = (parameters, risk, 0) if risk < lowest else (best, lowest, waited + 1)
        if waited == PATIENCE:
            break
    h, mu, h_difference, difference = (np.asarray(each, float) for each in at_both_arms(best, *data[:2]))
    epsilon = h @ (data[2] - mu) / (h @ h)  # its exact value, which Adam only hovers around
    fitted, effect = y.mean() + y.std() * (mu + epsilon * h), y.std() * (difference + epsilon * h_difference)
    return {"ipw": h * y, "dm": effect, "aipw": effect + h * (y - fitted)}
