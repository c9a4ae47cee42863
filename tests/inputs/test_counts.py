"""A row with a count is so many rows: in every estimate, error, test, check and number at risk."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, followed_for, make, public_estimators, switch
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import sksurvbias as sb
from sksurvbias import diagnostics, metrics, reporting

MODELS = public_estimators() | {
    "PiecewiseHazardEstimator": sb.PiecewiseHazardEstimator(PoissonRegressor(solver="newton-cholesky", tol=1e-10), 4),
    "TruncatedCoxnetCV": sb.TruncatedCoxnetCV(alphas=[0.01], tol=1e-10),  # its folds are of rows
    "efron": make("cox", ties="efron", strata="x2", shrink=True),
    "efron-varying": make("cox", ties="efron", time_varying=switch),
    "groups": make("curve", by="x1"),
}
COUNT = np.random.default_rng(0).integers(0, 4, 70)


def both_forms(X, y, count=COUNT):
    rows = np.repeat(np.arange(len(y)), count)
    return (X, sb.TruncSurv.extend(y, count=count)), (X.iloc[rows], y[rows])


def assert_same(function, forms):
    """The results agree, and so do the warnings, but for the rows that they name."""
    found, told = [], []
    for X, y in forms:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found.append(np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in function(X, y)]))
        told.append([str(warning.message).split(" row")[0] for warning in caught])
    assert_allclose(*found, rtol=1e-6, atol=1e-9)
    assert told[0] == told[1]


@pytest.mark.parametrize("fields", ["", "+cluster+cause"])
@pytest.mark.parametrize("name", MODELS)
def test_every_estimator(name, fields):
    new = clinic(n=3, seed=5)[0]

    def results(X, y):
        model = clone(MODELS[name]).fit(X, y)
        yield model.score(X, y)
        if hasattr(model, "summary"):
            yield model.summary()
        if hasattr(model, "weighter_"):
            yield from list(vars(diagnostics.weights_report(model)).values())[:5]
        if hasattr(model, "standardized_contrast"):
            yield model.standardized_contrast(
                X, y, "x1", [9], **{"cause": "other"} if "Cause" in name and fields else {}
            )
        if hasattr(model, "predict_survival_interval"):
            yield model.predict_survival_interval(new, [9], **{"referral": 6} if "Prognosis" in name else {})
        elif hasattr(model, "predict"):
            yield model.predict(new)

    X, y = clinic("none" + fields, 70) if "Biased" in name else followed_for(12, "right" + fields, 70)
    assert_same(results, both_forms(X, y))


@pytest.mark.parametrize("kind", ["right+given", "left", "window+within", "entry", "none", "none+cluster"])
def test_every_test_and_check(kind):
    def results(X, y):
        yield diagnostics.check_design(X, y).table[["size", "pvalue"]]
        yield diagnostics.selection_test(X, y).table
        yield from (diagnostics.logrank_test(y, X["x1"], rho=1), diagnostics.gray_test(y, X["x1"], "other"))
        model = make("cox", ties="efron").fit(X, y)
        hazards = diagnostics.proportional_hazards_test(model, X, y)
        yield from (hazards.table, hazards.pvalue, np.sort(diagnostics.schoenfeld_residuals(model, X, y), axis=0))
        yield reporting.describe_cohort(X.assign(x0=X["x0"].mask(X["x0"] > 1)), y)
        yield metrics.calibration_curve(y, model.predict_survival_function(X, times=[12]), 12, n_bins=3)
        yield [
            scorer()(model, X, y) for scorer in (metrics.BrierScorer, metrics.AUCScorer, metrics.HazardLogLossScorer)
        ]
        if "none" not in kind:
            yield diagnostics.quasi_independence_test(y).pvalue
        if kind == "entry":
            yield from (diagnostics.stationarity_test(y), diagnostics.likelihood_ratio_test(None, model))

    assert_same(results, both_forms(*clinic(kind + "+cause", 70, whole=True)))


def test_efrons_rule_for_large_counts():
    X = pd.DataFrame({"x": [0.0, 1, 0, 1, 1, 0]})
    y = sb.TruncSurv.from_arrays([1, 1, 1, 1, 0, 1], [1, 1, 2, 2, 2, 3])
    forms = both_forms(X, y, np.array([3000, 900, 700, 4000, 50, 1000]))
    assert_same(lambda X, y: [(fit := make("cox", ties="efron").fit(X, y)).summary(), fit.log_likelihood_], forms)
    huge = make("cox", ties="efron").fit(X, sb.TruncSurv.extend(y, count=forms[0][1]["count"] * 10**6))
    assert_allclose(huge.coef_, make("cox", ties="efron").fit(*forms[0]).coef_, atol=1e-3)


def test_perturbation_and_influences():
    (X, y), repeated = both_forms(*clinic("none", 70), 5 * COUNT)
    model = make("cox").fit(X, y)
    assert_allclose(
        make("cox", variance="perturbation", random_state=0).fit(X, y).summary()["se"], model.summary()["se"], rtol=0.2
    )
    assert_allclose(
        model.influence_[COUNT > 0],
        pd.DataFrame(make("cox").fit(*repeated).influence_).groupby(repeated[0].index).sum(),
    )
    weights = make("weights").fit(y)
    assert_allclose(
        [weights.weights_.sum(), weights.transform(y).sum()], make("weights").fit(repeated[1]).weights_.sum()
    )


def test_bad_counts_and_an_export_are_refused():
    X, y = clinic(n=3)
    for count, message in (([1, 2.5, 1], "not a whole number in row 1"), ([1, -1, 1], "negative")):
        with pytest.raises(ValueError, match=message):
            sb.TruncSurv.extend(y, count=count)
    with pytest.raises(ValueError, match="Repeat the rows"):
        sb.to_counting_process(X, sb.TruncSurv.extend(y, count=[1, 2, 3]))


def test_the_knots_of_a_spline():
    model = make("cox", formula="bs(x0, df=4)", check=False)
    assert_same(lambda X, y: [model.fit(X, y).summary()], both_forms(*clinic(n=70), COUNT + 1))
