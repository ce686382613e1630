"""What the three tables share: the command line, the replication loop, and the summary with Monte Carlo errors."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import balancing


def command_line(description, replications):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--first-seed", type=int, default=0, help="the settings were chosen on seeds from 10,000 up")
    parser.add_argument("--jobs", type=int, default=1, help="processes to use")
    parser.add_argument("--skip", nargs="+", default=[], metavar="TEXT", help="leave out methods with this in the name")
    return parser


def replicate(one_replication, arguments):
    """Gather the records that `one_replication(seed, wanted)` yields; `wanted` says whether to run a method."""

    def wanted(method):
        return not any(text in method for text in arguments.skip)

    def run(seed):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sklearn")
            return list(one_replication(seed, wanted))

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replications)
    batches = Parallel(arguments.jobs, return_as="generator")(delayed(run)(seed) for seed in seeds)
    return pd.DataFrame([record for batch in tqdm(batches, total=len(seeds)) for record in batch])


def covariates(data):
    return [name for name in data if name.startswith("x")]


def try_balance(data, seed, options):
    """The fit, or None where the package refuses to return weights."""
    try:
        return balancing.balance(data, "treat", covariates(data), seed=seed, **options)
    except balancing.BalancingError:
        return None


def record(design, method, estimator, error=np.nan, std_error=np.nan, covered=np.nan):
    """`covered` is by the package's default interval."""
    names = {"design": design, "method": method, "estimator": estimator}
    return names | {"error": error, "std_error": std_error, "covered": float(covered)}


def estimates(design, method, fit, data, estimators, learner=None, **options):
    """A record for each estimator; a failure is recorded as NaN, and counted."""
    truth = (data["mu1"] - data["mu0"]).mean()
    for estimator in estimators:
        model = {"learner": learner} if estimator in ("dm", "aipw") else {}
        try:
            effect = fit and fit.effect(data["y"], estimator=estimator, **model, **options)
        except balancing.BalancingError:
            effect = None
        if effect is None:
            yield record(design, method, estimator)
            continue
        low, high = effect.interval
        yield record(design, method, estimator, effect.estimate - truth, effect.std_error, low <= truth <= high)


def mean_of_scores(design, method, estimator, scores, truth):
    scores = np.asarray(scores, dtype=float)
    return record(design, method, estimator, scores.mean() - truth, scores.std(ddof=1) / np.sqrt(len(scores)))


def oracle(design, data):
    """The estimators with the true propensity and outcome model."""
    treated, difference = data["treat"] == 1, data["mu1"] - data["mu0"]
    h = np.where(treated, 1 / data["propensity"], -1 / np.maximum(1 - data["propensity"], 1e-300))
    residual = data["y"] - np.where(treated, data["mu1"], data["mu0"])
    yield mean_of_scores(design, "Oracle", "ipw", h * data["y"], difference.mean())
    yield mean_of_scores(design, "Oracle", "aipw", h * residual + difference, difference.mean())


def report(records, paper):
    """Print a Markdown table for each design. `paper` maps (design, method, estimator) to the paper's figures.

    There is no column for bias: each replication draws its own coefficients, so biases of either sign would cancel.
    """
    for design, rows in records.groupby("design", sort=False):
        print(f"\n### {design}\n\n| Method | Estimator | MSE | Plain | Default | Failed | Paper |\n{'|---' * 7}|")
        for (method, estimator), runs in rows.groupby(["method", "estimator"], sort=False):
            done = runs.dropna(subset=["error", "std_error"])
            error = done["error"]
            covered = (error.abs() <= 1.959964 * done["std_error"]).astype(float)
            figures = [with_error(error**2, 3), with_error(covered, 2), with_error(done["covered"], 2)]
            cells = [method, estimator, *figures, len(runs) - len(done), paper.get((design, method, estimator), "")]
            print(f"| {' | '.join(map(str, cells))} |")


def with_error(values, digits):
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})" if values.count() else ""
