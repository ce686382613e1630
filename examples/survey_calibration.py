"""Calibrate a survey to known population figures, and estimate mean earnings.

The 15,992 Current Population Survey rows of `nsw_cps` play the population, so that the true mean is known. The survey
of them is simulated: it oversamples people without a degree, and those who earned more in 1975 answer more often.
"""

import numpy as np

import balancing

population = balancing.datasets.nsw_cps().query("treat == 0")

random = np.random.default_rng(0)
selection = np.where(population["nodegree"] == 1, 0.2, 0.1)
response = 0.4 + 0.4 * population["re75"] / population["re75"].max()
survey = population.assign(design_weight=1 / selection)[random.random(len(population)) < selection * response]

# What a census or a register would tell us. The mean of a 0/1 column is a share.
known = population[["age", "black", "hisp", "married", "nodegree", "re75"]].mean().to_dict()
design = {"sample_weights": "design_weight", "total": len(population)}

fits = {
    "raking": balancing.calibrate(survey, known, **design),
    "linear (GREG)": balancing.calibrate(survey, known, method="riesz", **design),
    # The bounds are on the factor that multiplies a design weight, once those are scaled to the total.
    "logit, 0.7 to 1.5": balancing.calibrate(survey, known, method="bounded", bounds=(0.7, 1.5), **design),
}
print(fits["raking"], end="\n\n")
print(balancing.compare(fits, "re78")[["ess", "max_weight", "estimate", "low", "high"]].round(1).to_string())

print("\nMean earnings in 1978")
print(f"  design weights alone  {np.average(survey['re78'], weights=survey['design_weight']):,.0f}")
print(f"  raked                 {fits['raking'].mean('re78').estimate:,.0f}")
print(f"  population            {population['re78'].mean():,.0f}")
