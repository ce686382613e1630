"""Calibrate a survey to a census's tables, and estimate mean earnings with the survey's design.

The 15,992 Current Population Survey rows of `nsw_cps` play the population, so that the true mean is known. The survey
of them is simulated: it oversamples people without a degree, and those who earned more in 1975 answer more often.
"""

import numpy as np
import pandas as pd

import balancing

population = balancing.datasets.nsw_cps().query("treat == 0")

random = np.random.default_rng(0)
selection = np.where(population["nodegree"] == 1, 0.2, 0.1)
response = 0.4 + 0.4 * population["re75"] / population["re75"].max()
survey = population.assign(design_weight=1 / selection)[random.random(len(population)) < selection * response]

# Tables as a census prints them: counts of two variables crossed, counts of one, and means. Files would do as well.
known = balancing.margins(
    pd.crosstab(population["married"], population["nodegree"]),
    population["black"].value_counts(),
    population[["age", "re75"]].agg(["mean"]).round(1),
)

options = {"sample_weights": "design_weight"}  # the counts give the total
fits = {
    "raking": balancing.calibrate(survey, known, **options),
    "linear (GREG)": balancing.calibrate(survey, known, method="riesz", **options),
    # The bounds are on the factor that multiplies a design weight, once those are scaled to the total.
    "logit, 0.7 to 1.5": balancing.calibrate(survey, known, method="bounded", bounds=(0.7, 1.5), **options),
}
print(fits["raking"], end="\n\n")
print(balancing.compare(fits, "re78")[["ess", "max_weight", "estimate", "low", "high"]].round(1).to_string())

design = balancing.SurveyDesign(strata="nodegree")
print("", fits["raking"].mean("re78", design=design, by="married"), sep="\n")

print("\nMean earnings in 1978")
print(f"  design weights alone  {np.average(survey['re78'], weights=survey['design_weight']):,.0f}")
print(f"  raked                 {fits['raking'].mean('re78', design=design).estimate:,.0f}")
print(f"  population            {population['re78'].mean():,.0f}")
