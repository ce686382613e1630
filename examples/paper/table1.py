"""The paper's first table: four designs of 3,000 rows, three-layer networks for the weights, and no cross-fitting."""

import harness
import riesznet
from learners import POLYNOMIALS, TUNED_KERNEL, Perceptron, on_network

from balancing import Method, Network, datasets

HIDDEN = (100, 100, 100)
LOSSES = {"LS": Method("squared", "logistic"), "KL": Method("kl", "logistic"), "TL": "tailored", "MLE": "logistic"}
METHODS = {
    **{f"Network, {name}": on_network(method, Network(HIDDEN)) for name, method in LOSSES.items()},
    "CBPS": {"method": "tailored"},
    "stable, kernel": TUNED_KERNEL,
    **POLYNOMIALS,
}

PAPER_COLUMNS = [
    ("Outcome network", "dm"),
    *((method, each) for method in ("Network, LS", "Network, KL", "Network, MLE", "CBPS") for each in ("ipw", "aipw")),
    *(("RieszNet", each) for each in ("ipw", "dm", "aipw")),
    ("Linear outcome", "dm"),
]
# Mean squared errors, then biases
PAPER_ROWS = {
    "Model 1, K = 3": (
        "0.006 0.392 0.005 0.374 0.005 0.330 0.004 1.429 0.006 0.017 0.021 0.040 2.781",
        "-0.037 -0.299 -0.024 -0.316 -0.023 -0.257 -0.022 -0.747 -0.037 -0.027 -0.025 -0.053 -0.197",
    ),
    "Model 1, K = 10": (
        "0.521 1.956 0.481 2.779 0.478 6.510 0.507 3.570 0.515 0.464 0.510 0.379 7.511",
        "0.094 -0.930 0.086 -0.822 0.088 -0.268 0.091 -1.422 0.089 -0.093 -0.106 -0.017 0.101",
    ),
    "Model 2, K = 3": (
        "0.048 0.343 0.033 0.819 0.037 2.838 0.045 1.848 0.044 0.030 0.034 0.051 2.866",
        "-0.009 -0.275 -0.011 -0.382 -0.010 -0.403 -0.011 -0.781 -0.012 -0.022 -0.020 -0.057 -0.214",
    ),
    "Model 2, K = 10": (
        "0.517 2.006 0.474 2.980 0.477 6.517 0.507 3.816 0.512 0.407 0.446 0.424 7.482",
        "0.085 -0.944 0.082 -0.823 0.085 -0.269 0.089 -1.410 0.084 -0.087 -0.096 -0.012 0.093",
    ),
}
PAPER = {
    (design, *column): f"MSE {mse}, bias {bias}"
    for design, (errors, biases) in PAPER_ROWS.items()
    for column, mse, bias in zip(PAPER_COLUMNS, errors.split(), biases.split(), strict=True)
}


def one_replication(seed, wanted):
    for dimension in (3, 10):
        # The two outcome models share their covariates and treatment, and so their weights.
        frames = {model: datasets.paper_simulation(3000, dimension, model, seed) for model in (1, 2)}
        fits = {name: harness.try_balance(frames[1], seed, METHODS[name]) for name in filter(wanted, METHODS)}
        plain = harness.try_balance(frames[1], seed, {"method": "riesz"})
        for model, data in frames.items():
            design = f"Model {model}, K = {dimension}"
            yield from harness.oracle(design, data)
            yield from harness.estimates(design, "Linear outcome", plain, data, ["dm"])
            yield from harness.estimates(design, "Outcome network", plain, data, ["dm"], Perceptron())
            arrays = (data[harness.covariates(data)].to_numpy(), data["treat"].to_numpy(), data["y"].to_numpy())
            for estimator, scores in riesznet.scores(*arrays, seed).items() if wanted("RieszNet") else ():
                yield harness.mean_of_scores(design, "RieszNet", estimator, scores, 5.0)
            for name, fit in fits.items():
                learner = None if name in POLYNOMIALS else Perceptron()
                yield from harness.estimates(design, name, fit, data, ["ipw", "aipw"], learner)


if __name__ == "__main__":
    harness.report(harness.replicate(one_replication, harness.command_line(__doc__, 50).parse_args()), PAPER)
