"""Does verify() ever fail on a feasible problem?  python examples/benchmarks/reliability.py [--problems 100]

Each seeded problem has 1,000 to 10,000 rows, and skewed, binary, categorical and collinear terms in mixed units. The
seeds cycle through the methods, the estimands, and exact balance, a tolerance and a ridge.
"""

import argparse
import time

import numpy as np
import pandas as pd

import balancing

METHODS = ["entropy", "stable", "riesz", "tailored", "tilting", "binary_kl", "bounded", "empirical_likelihood"]
RELAXATIONS = [{}, {"tolerance": 0.02}, {}, {"ridge": 0.01}, {"tolerance": 0.01, "ridge": 0.001}]


def problem(seed, rows=None):
    """Covariates, a treatment, and options for balance(). Propensities stay in (0.05, 0.95), so weights exist."""
    random = np.random.default_rng(seed)
    rows = rows or int(10 ** random.uniform(3, 4))
    normal = random.normal(size=(rows, random.integers(4, 12)))
    data = pd.DataFrame(normal).add_prefix("z")
    data["income"] = 20_000 * np.exp(normal[:, 0] / 2 + random.normal(size=rows) * 0.8)
    data["waiting"] = random.exponential(1e-3, rows)
    data["common"] = (normal[:, 1] + random.normal(size=rows) > 0).astype(int)
    data["rare"] = random.random(rows) < 0.06
    data["region"] = random.choice(["north", "south", "east", "west"], rows, p=[0.5, 0.25, 0.15, 0.1])
    data["sum"] = data["z0"] - 3 * data["z1"]
    data["twin"] = data["z2"] + 0.01 * random.normal(size=rows)
    logit = normal @ random.normal(size=normal.shape[1]) * 0.7 / np.sqrt(normal.shape[1]) + 0.4 * data["common"] - 0.6
    treatment = random.random(rows) < 0.05 + 0.9 / (1 + np.exp(-logit.to_numpy()))
    options = {"method": METHODS[seed % 8], "estimand": ["ATT", "ATE", "ATC"][seed % 3], **RELAXATIONS[seed % 5]}
    return data, treatment, options | ({"bounds": (0, 30)} if options["method"] == "bounded" else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    results = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.problems):
        data, treatment, options = problem(seed)
        started = time.perf_counter()
        check = balancing.balance(data, treatment, **options).verify()
        seconds = time.perf_counter() - started
        results.append((check.ok, check.gap, check.weight_difference, check.imbalance, seconds))
        if not check.ok:
            print(f"seed {seed}, {len(data)} rows, {options}\n{check}")
    table = pd.DataFrame(results, columns=["ok", "gap", "weight difference", "imbalance", "seconds"])
    print(f"{table['ok'].sum()} of {len(table)} verified\n{table.drop(columns='ok').agg(['median', 'max'])}")
    return 0 if table["ok"].all() else 1


if __name__ == "__main__":
    raise SystemExit(main())
