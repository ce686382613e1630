"""How often the default 95% interval covers, for entropy weights and an outcome that is linear in the terms.

There are five normal covariates. The treatment's logit has a standard deviation of 0.5 (good overlap) or 2 (weak), the
effect varies with x1, and the noise grows with |x2|.
"""

import itertools

import harness
import numpy as np

import balancing

OVERLAPS = {"good": 0.5, "weak": 2.0}


def one_replication(seed):
    for rows, (overlap, strength) in itertools.product((300, 3000), OVERLAPS.items()):
        random = np.random.default_rng([seed, rows])
        x = random.standard_normal((rows, 5))
        d = random.random(rows) < 1 / (1 + np.exp(-strength * x.sum(axis=1) / np.sqrt(5)))
        y = (
            x @ [1, 0.5, 0.5, 0, -0.5]
            + d * (1 + 0.5 * x[:, 0])
            + (0.6 + 0.5 * np.abs(x[:, 1])) * random.standard_normal(rows)
        )
        for tolerance in (0.0, 0.02, 0.1):
            cell = {"n": rows, "overlap": overlap, "tolerance": tolerance}
            try:
                fit = balancing.balance(x, d, tolerance=tolerance)
            except balancing.InfeasibleError:
                yield cell
                continue
            kinds = {"default": {}, "sandwich": {"variance": "sandwich"}, "aipw": {"estimator": "aipw"}}
            intervals = {name: fit.effect(y, **options).interval for name, options in kinds.items()}
            yield cell | {name: float(low <= 1 <= high) for name, (low, high) in intervals.items()}


if __name__ == "__main__":
    records = harness.replicate(one_replication, harness.command_line(__doc__, 1000).parse_args())
    print("| n | Overlap | Tolerance | Default | `sandwich` | `aipw` | Infeasible |\n|---|---|---|---|---|---|---|")
    for (rows, overlap, tolerance), runs in records.groupby(["n", "overlap", "tolerance"]):
        shares = " | ".join(f"{runs[name].mean():.3f}" for name in ("default", "sandwich", "aipw"))
        print(f"| {rows:,} | {overlap} | {tolerance:g} | {shares} | {runs['default'].isna().sum()} |")
