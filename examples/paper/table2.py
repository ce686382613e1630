"""The paper's second table: outcome model 2 with K = 3, one-layer networks, and cross-fitting."""

import harness
from learners import POLYNOMIALS, TUNED_KERNEL, Perceptron, on_network

from balancing import Method, Network, datasets

DESIGN = "Model 2, K = 3, cross-fitted"
LOSSES = {"LS": "riesz", "KL": Method("kl", "logistic"), "TL": "tailored", "MLE": "logistic"}
METHODS = {f"Network, {name}": on_network(method, Network(100)) for name, method in LOSSES.items()}
PAPER = {
    (DESIGN, method, estimator): f"MSE {mse}, coverage {coverage}"
    for method, estimator, mse, coverage in [
        ("Oracle", "ipw", "1.10", "0.92"),
        ("Oracle", "aipw", "0.01", "0.97"),
        ("Outcome network", "dm", "0.30", "0.17"),
        ("Network, LS", "ipw", "0.59", "0.97"),
        ("Network, LS", "aipw", "0.11", "0.87"),
        ("Network, KL", "ipw", "0.41", "0.97"),
        ("Network, KL", "aipw", "0.08", "0.88"),
        ("Network, TL", "ipw", "0.36", "0.92"),
        ("Network, TL", "aipw", "0.09", "0.87"),
    ]
}


def one_replication(seed, wanted):
    data = datasets.paper_simulation(3000, 3, 2, seed)
    yield from harness.oracle(DESIGN, data)
    methods = {name: each for name, each in (METHODS | {"stable, kernel": TUNED_KERNEL}).items() if wanted(name)}
    for number, (name, options) in enumerate(methods.items()):
        fit = harness.try_balance(data, seed, options)
        if number == 0:  # the direct method's estimate does not depend on the weights
            yield from harness.estimates(DESIGN, "Outcome network", fit, data, ["dm"], Perceptron(), folds=2, seed=seed)
        yield from harness.estimates(DESIGN, name, fit, data, ["ipw", "aipw"], Perceptron(), folds=2, seed=seed)
    for name in filter(wanted, POLYNOMIALS):
        fit = harness.try_balance(data, seed, POLYNOMIALS[name])
        yield from harness.estimates(DESIGN, name, fit, data, ["aipw"], folds=5, seed=seed)


if __name__ == "__main__":
    harness.report(harness.replicate(one_replication, harness.command_line(__doc__, 100).parse_args()), PAPER)
