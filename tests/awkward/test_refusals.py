"""Calls that make no sense are refused, in words that name what is wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, followed_for, make
from sklearn.linear_model import LogisticRegression

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics, metrics, plotting, reporting

X, y = clinic("none")
XS, yS = followed_for(12, n=200)
extend = TruncSurv.extend
CAUSES = extend(y, cause=np.arange(150) % 2)


def fit(name="cox", X=X, y=y, **options):
    return make(name, **options).fit(X, y)


def pairs():
    return sb.BivariateKaplanMeier().fit(None, datasets.make_bivariate(200, random_state=0)[1])


def by_cause(model):
    return sb.CauseSpecificEstimator(model).fit(X, CAUSES)


REFUSED = {
    "data must be a table": lambda: TruncSurv.from_dataframe([1, 2], event="a", time="b"),
    "y is a window": lambda: TruncSurv.from_arrays([1], [2], referral=[1], cutoff=2, left_cutoff=0, truncation="left"),
    "within has no column": lambda: extend(y, within=X[[]]),
    "one label for each of the 150 rows": lambda: TruncSurv.from_arrays(y["event"], y["time"], cause=[1, 2]),
    "two columns named 'z'": lambda: sb.CovariateHistory(pd.DataFrame([[0] * 4], columns=["id", "start", "z", "z"])),
    "X must be given": lambda: fit("curve", None, by="x1"),
    "adds itself": lambda: sb.PiecewiseHazardEstimator().fit(X.assign(interval=1.0), y),
    "must be a scikit-learn regressor": lambda: sb.PiecewiseHazardEstimator(LogisticRegression()).fit(X, y),
    "reference must be one of the levels": lambda: fit("curve", by="x1").compare_survival(9, reference=7),
    "times cannot be given as well": lambda: fit().predict_survival_function(X, [9], times=[9]),
    "none to replace": lambda: fit().with_history(X),
    "cannot find 'age'": lambda: fit().wald_test("age"),
    "leave stratum out": lambda: fit().baseline_cumulative_hazard([9], stratum=1),
    r"stratum must be one of \[0.0, 1.0\];": lambda: fit(strata="x1").baseline_cumulative_hazard([9], stratum=7),
    "Standardising needs a bare": lambda: by_cause(sb.TruncatedCoxnet(n_alphas=2)).standardized_incidence(
        X, CAUSES, "x1", [9], 1
    ),
    "has no compact form": lambda: by_cause(sb.TruncatedCoxnet(n_alphas=2)).compact(),
    "predicts no risk": lambda: metrics.ConcordanceScorer()(fit("curve"), X, y),
    "Nobody in y is followed": lambda: (
        sb.PrognosisModel("spline").fit(XS, yS).score(XS, extend(yS, time=yS["referral"]))
    ),
    "no likelihood to compare": lambda: diagnostics.likelihood_ratio_test(None, fit("counting")),
    "fit it with X=None": lambda: diagnostics.likelihood_ratio_test(None, fit("weibull")),
    "no summary to compare": lambda: reporting.compare_fits(sb.TruncatedCoxnet(), X, y),
    "given must be two times": lambda: pairs().conditional_survival(1, 1, given=1),
    "opening_year must be": lambda: datasets.load_rotterdam(opening_year=2050),
    "which TruncatedCoxnet lacks": lambda: plotting.plot_transformation(sb.TruncatedCoxnet(n_alphas=2).fit(X, y)),
    "needs a TruncatedParametricAFT": lambda: plotting.plot_distribution(fit(), X, y),
    "needs a fitted model with": lambda: plotting.plot_effect(fit("curve"), X, "x0"),
    "no effect to draw": lambda: plotting.plot_effect(fit(formula="x1"), X, "x0"),
    "not a TruncatedCoxPH": lambda: plotting.plot_curves(fit()),
    "needs a fitted regression": lambda: plotting.plot_forest(fit("curve")),
    "calibration_curve returns": lambda: plotting.plot_calibration(X),
    "needs a TruncatedCoxnet": lambda: plotting.plot_path(fit()),
    "y is neither": lambda: plotting.plot_zeta(y),
    "unseen_sensitivity returns": lambda: plotting.plot_unseen_sensitivity(X),
}


@pytest.mark.parametrize("message", REFUSED)
def test_it_is_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message]()
