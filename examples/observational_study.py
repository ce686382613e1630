"""Estimate the effect of job training on the trainees' earnings, from controls who were not randomised.

Settle the weights first, and look at the outcome last. Pass --report to write the results as one HTML page.
"""

import argparse

import balancing

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--report", metavar="FILE", help="where to write the HTML page")
report = parser.parse_args().report

data = balancing.datasets.lalonde()
covariates = "age + educ + race + married + nodegree + re74 + re75"

fit = balancing.balance(data, "treat", covariates, estimand="ATT")
print(fit, fit.verify(), sep="\n\n")

print("\nTerms that were not balanced")
others = "I(age**2) + I(re74 == 0) + I(re75 == 0)"
print(fit.table(others)[["smd_before", "smd_after"]].round(3).to_string())

print(f"\n{fit.effect('re78')}")

print("\nHow the estimate depends on our choices")
fits = {
    "as above": fit,
    "tolerance 0.05": balancing.balance(data, "treat", covariates, estimand="ATT", tolerance=0.05),
    "stable weights": balancing.balance(data, "treat", covariates, estimand="ATT", method="stable"),
    "those terms too": balancing.balance(data, "treat", f"{covariates} + {others}", estimand="ATT"),
}
print(balancing.compare(fits, "re78")[["max_smd", "ess", "estimate", "std_error"]].round(2).to_string())

if report:
    fit.report(report, outcome="re78")
