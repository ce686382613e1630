"""Results of R's WeightIt, optweight, cobalt, survey and Matching on the LaLonde data. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, fit_lalonde, with_made_up_columns

import balancing

R = json.loads((Path(__file__).parent / "data" / "results_from_r.json").read_text())


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("case", R["cases"], ids=lambda case: case["id"])
def test_weights_estimates_and_errors(lalonde, case, solver):
    data, options = with_made_up_columns(lalonde), case["options"]
    solver = "auto" if options["method"] == "logistic" and solver == "clarabel" else solver
    if case["call"] == "calibrate":
        fit = balancing.calibrate(data[data["treat"] == 0], data, case["covariates"], solver=solver, **options)
        result = fit.mean("re78")
    else:
        fit = balancing.balance(data, case["treatment"], case["covariates"], solver=solver, **options)
        result = fit.effect("re78", variance="sandwich", contrast=case.get("contrast"))
    assert_same(fit.weights, case["weights"], 1e-5)
    assert result.estimate == pytest.approx(case["estimate"], abs=1e-5 * data["re78"].std())
    if "se_sandwich" in case:
        assert result.std_error == pytest.approx(case["se_sandwich"], rel=1e-5)
    if "se_sandwich_clustered" in case:
        clustered = fit.effect("re78", variance="sandwich", cluster="cl")
        assert clustered.std_error == pytest.approx(case["se_sandwich_clustered"], rel=1e-5)
    if fit.certificate and solver == "newton":
        assert fit.verify().ok


@pytest.mark.parametrize("table", R["tables"], ids=lambda table: table["case"])
def test_tables_match_cobalt(lalonde, table):
    estimand = table["case"].removeprefix("entropy_")
    fit, expected = fit_lalonde(estimand=estimand), pd.DataFrame(table["rows"]).T.astype(float)
    elsewhere = balancing.balance_table(lalonde, "treat", FORMULA, weights=fit.weights, estimand=estimand)
    for found in (fit.table(), elsewhere):
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found[expected.columns], expected, atol=1e-6)
    assert fit.ess.to_dict() == pytest.approx({int(arm): ess for arm, ess in table["ess"].items()})


@pytest.mark.parametrize("case", R["matching"]["cases"], ids=lambda case: f"{case['estimand']}{case['neighbors']}")
def test_matching(lalonde, case):
    data = pd.get_dummies(lalonde, prefix_sep="")
    method = balancing.Matching(neighbors=case["neighbors"])
    effect = fit_lalonde(data, R["matching"]["columns"], estimand=case["estimand"], method=method).effect("re78")
    assert effect.variance == "abadie_imbens"
    assert effect.estimate == pytest.approx(case["estimate"], rel=1e-8)
    assert effect.std_error == pytest.approx(case["se_abadie_imbens_4_neighbors"], rel=1e-8)


SQUARES = " + I(age**2) + I(educ**2) + I(re74**2) + I(re75**2)"


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize(
    ("extra", "options", "estimate", "std_error", "ess"),
    [
        ("", {"estimand": "ATT"}, 1270.735, 644.975, 417.68),
        ("", {"estimand": "ATT", "method": "stable"}, 1146.644, None, 526.86),
        (SQUARES, {"estimand": "ATT"}, 1345.934, None, 143.50),
        ("", {"method": "tailored"}, -2428.956, 1242.765, None),
    ],
)
def test_nsw_cps_in_dollars(nsw_cps, solver, extra, options, estimate, std_error, ess):
    fit = fit_lalonde(nsw_cps, " + ".join(nsw_cps.columns[1:-1]) + extra, solver=solver, **options)
    effect = fit.effect("re78", variance="sandwich")
    assert effect.estimate == pytest.approx(estimate, abs=1e-3)
    assert std_error is None or effect.std_error == pytest.approx(std_error, abs=1e-3)
    assert ess is None or fit.ess[0] == pytest.approx(ess, abs=5e-3)


def test_the_experiment():
    means = balancing.datasets.nsw_dw().groupby("treat")["re78"].mean()
    assert means[1] - means[0] == pytest.approx(1794.342, abs=1e-3)
