"""Compare our rows with a group known only from a published table: matching-adjusted indirect comparison (MAIC).

Our rows are the untrained PSID respondents of `lalonde`. The table is not from a publication: it summarises the
trainees of the same data, rounded as a journal would print it. The two groups share no control arm, so the comparison
is unanchored. It assumes that the table holds every predictor of the outcome on which they differ.
"""

import math

import balancing

PUBLISHED = {
    "age": {"mean": 25.8, "sd": 7.2},
    "educ": {"mean": 10.3, "sd": 2.0},
    "race": {"black": 0.843, "hispan": 0.060, "white": 0.097},  # 0.0595 is rounded up, so that the shares sum to 1
    "married": 0.189,
    "nodegree": 0.708,
    "re74": 2096,
    "re75": 1532,
}
PUBLISHED_OUTCOME = {"mean": 6349, "sd": 7867, "rows": 185}

ours = balancing.datasets.lalonde().query("treat == 0")
fit = balancing.calibrate(ours, PUBLISHED)
adjusted = fit.mean("re78")
print(fit, adjusted, sep="\n\n")

# The groups are independent samples, so their variances add. As is usual, the table's covariates count as fixed.
difference = PUBLISHED_OUTCOME["mean"] - adjusted.estimate
error = math.hypot(adjusted.std_error, PUBLISHED_OUTCOME["sd"] / math.sqrt(PUBLISHED_OUTCOME["rows"]))

print("\nEarnings in 1978, the published group minus ours")
print(f"  unadjusted    {PUBLISHED_OUTCOME['mean'] - ours['re78'].mean():,.0f}")
print(f"  adjusted      {difference:,.0f}")
print(f"  95% interval  {difference - 1.96 * error:,.0f} to {difference + 1.96 * error:,.0f}")
