"""A prediction far after the end of follow-up warns, in every model."""

import numpy as np
import pytest
from helpers import clinic, make
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import sksurvbias as sb
from sksurvbias.exceptions import ShortFollowUpWarning
from sksurvbias.metrics import BrierScorer

X, y = clinic("right+cause", 100)
END = 20.0
X, y = X[y["referral"] < END], y[y["referral"] < END]
y = sb.TruncSurv.extend(y, event=y["event"] & (y["time"] <= END), time=np.minimum(y["time"], END))


def far_warnings(recwarn):
    return [warning for warning in recwarn if "so far after it" in str(warning.message)]


def survival(model, times):
    return model.predict_survival_function(X[:2], times=times)


CASES = {
    "cox": (make("cox"), survival),
    "hazard": (make("cox"), lambda model, times: model.compact().predict_cumulative_hazard_function(X[:2], times)),
    "transformation": (make("counting"), lambda model, times: model.transformation(times)),
    "weibull": (make("weibull"), survival),
    "interval": (make("weibull"), lambda model, times: model.predict_survival_interval(X[:2], times)),
    "standardised": (make("weibull"), lambda model, times: model.standardized_survival(X, y, "x1", times)),
    "lasso": (sb.TruncatedCoxnet(alphas=[0.1]), survival),
    "piecewise": (sb.PiecewiseHazardEstimator(PoissonRegressor()), survival),
    "causes": (
        sb.CauseSpecificEstimator(make("cox")),
        lambda model, times: model.predict_cumulative_incidence(X[:2], times, "other"),
    ),
    "curve": (make("curve"), lambda model, times: model.compact().survival_function(times)),
    "rows of a curve": (make("curve"), survival),
    "incidence": (sb.TruncatedAalenJohansen(), lambda model, times: model.cumulative_incidence(times, "other")),
    "prognosis": (
        sb.PrognosisModel("spline"),
        lambda model, times: model.predict_survival_function(X[:2], times, referral=5),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_only_a_far_time_warns_and_once(name, recwarn):
    model, predict = CASES[name]
    model = clone(model).fit(X, y)
    predict(model, [10, 1.4 * END])
    assert not far_warnings(recwarn)
    with pytest.warns(ShortFollowUpWarning, match="ends at time 20, .* so far after it") as caught:
        predict(model, [10, 5 * END])
    assert len(far_warnings(caught)) == 1


def test_sound_use_is_silent(recwarn):
    model = make("cox").fit(X, y)
    model.predict_survival_function(X[:2], times=[np.inf])
    BrierScorer([35])(model, *clinic("right", 100))

    all_failed = sb.TruncSurv.from_arrays([1, 1, 1], [1, 2, 3])
    assert make("curve").fit(None, all_failed).survival_function(100) == 0

    # One group's follow-up ends long before the other's last event.
    groups = np.array([[0], [0], [1], [1], [1]])
    outcomes = sb.TruncSurv.from_arrays([1, 0, 1, 1, 0], [1, 2, 3, 30, 40])
    make("curve", by=0).fit(groups, outcomes).predict_survival_function(groups)
    assert not far_warnings(recwarn)
