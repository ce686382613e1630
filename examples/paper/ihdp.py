"""The paper's third table: simulated outcomes on the IHDP covariates, with cross-fitting.

The covariates are not bundled. They are in datasets/IHDP/csv/ihdp_npci_10.csv of github.com/AMLab-Amsterdam/CEVAE.
"""

from functools import partial

import harness
import pandas as pd
from learners import Perceptron, kernel_ridge, on_network

from balancing import Kernel, Method, Network, datasets

DESIGN = "IHDP"
LOSSES = {"LS": "riesz", "KL": Method("kl", "logistic"), "TL": "tailored", "MLE": "logistic"}
ESTIMATORS = ("dm", "ipw", "aipw")
OURS = {"entropy, linear terms": {"ridge": 0.1, "bounds": (None, 30)}}
PAPER_COLUMNS = [
    (f"{model}, {loss}", each) for model in ("Network", "Kernel") for loss in LOSSES for each in ESTIMATORS
]
PAPER_MSE = """1.52 6.82 0.31 1.57 9.42 0.44 1.55 2.84 0.32 1.58 3.00 0.43
    19.98 3.56 19.97 3.50 1.91 4.58 2.59 1.78 4.45 2.48 1.22 2.32"""
PAPER_COVERAGE = """0.03 0.41 1.00 0.06 0.08 1.00 0.03 0.73 0.94 0.01 0.61 0.90
    0.00 0.00 0.00 0.34 0.91 0.82 0.48 0.93 0.88 0.39 0.81 0.84"""
PAPER = {
    (DESIGN, *column): f"MSE {mse}, coverage {coverage}"
    for column, mse, coverage in zip(PAPER_COLUMNS, PAPER_MSE.split(), PAPER_COVERAGE.split(), strict=True)
}


def read_covariates(path):
    """The treatment is the first column and the 25 covariates the last, with or without a header."""
    table = pd.read_csv(path, header=None).apply(pd.to_numeric, errors="coerce").dropna(how="all")
    if table.shape[1] < 26 or table.isna().any(axis=None):
        raise SystemExit(f"{path} must hold numbers only: the treatment first, and the 25 covariates last.")
    return table.iloc[:, -25:], table.iloc[:, 0]


def one_replication(x, treatment, seed, wanted):
    data = datasets.ihdp_simulation(x, treatment, seed)
    for name, model, learner in (
        ("Network", Network(100, epochs=100), Perceptron(iterations=30, smoothness=1)),  # few rows for 25 terms
        ("Kernel", Kernel(), kernel_ridge(25)),
    ):
        for loss, method in LOSSES.items():
            if not wanted(f"{name}, {loss}"):
                continue
            fit = harness.try_balance(
                data, seed, on_network(method, model) if name == "Network" else {"method": method, "model": model}
            )
            # The direct method does not depend on the loss.
            estimators = ESTIMATORS if loss == "LS" else ESTIMATORS[1:]
            yield from harness.estimates(DESIGN, f"{name}, {loss}", fit, data, estimators, learner, folds=2, seed=seed)
    for name in filter(wanted, OURS):
        fit = harness.try_balance(data, seed, OURS[name])
        yield from harness.estimates(DESIGN, name, fit, data, ["aipw"], folds=5, seed=seed)
    if wanted("Least squares"):  # in each arm, with no folds; the weights play no part
        fit = harness.try_balance(data, seed, {"method": "riesz", "ridge": 0.1})
        yield from harness.estimates(DESIGN, "Least squares", fit, data, ["dm"])


if __name__ == "__main__":
    parser = harness.command_line(__doc__, 100)
    parser.add_argument("path", help="the CSV file of the covariates")
    arguments = parser.parse_args()
    harness.report(harness.replicate(partial(one_replication, *read_covariates(arguments.path)), arguments), PAPER)
