"""The forms of the predictions, and their agreement with each other."""

import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import REGRESSIONS, clinic, each, make, small_sample, switch
from numpy.testing import assert_allclose, assert_array_equal
from sksurv.functions import StepFunction

from sksurvbias import TruncSurv

pytestmark = small_sample
TIMES = np.array([0, 4, 12.5, 20, 1e6])


@pytest.fixture(scope="module", params=[*REGRESSIONS, "varying"])
def fitted(request):
    X, y = clinic("none" if request.param == "known" else "right")
    model = make("cox", time_varying=switch) if request.param == "varying" else make(request.param)
    return model.fit(X, y), X[:6]


def test_functions_arrays_and_times_agree(fitted):
    model, X = fitted
    survival = model.predict_survival_function(X, times=TIMES)
    assert_array_equal(survival[:, 0], 1)
    assert (np.diff(survival) <= 1e-14).all()  # a flat stretch may be rounded either way
    assert_allclose(model.predict_survival_function(X, times=[np.inf])[:, 0], survival[:, -1])
    assert_allclose(np.exp(-model.predict_cumulative_hazard_function(X, times=TIMES)), survival)
    functions = pickle.loads(pickle.dumps(model.predict_survival_function(X)))
    assert all(isinstance(function, StepFunction) for function in functions)
    assert_allclose([function(TIMES) for function in functions], survival)
    assert_allclose([function(model.unique_times_) for function in functions], model.predict_survival_function(X, True))
    assert_allclose([np.exp(-f(TIMES)) for f in model.predict_cumulative_hazard_function(X)], survival)


def test_quantiles_are_where_the_curve_crosses(fitted):
    model, X = fitted
    for row, time in enumerate(model.predict_quantile(X, 0.3)):
        before, at = model.predict_survival_function(X[row : row + 1], times=[time * (1 - 1e-6), time])[0]
        assert before > 0.7 >= at - 1e-12
    assert model.predict_quantile(X, [0.2, 0.5]).shape == (6, 2)
    with pytest.raises(ValueError, match="q must"):
        model.predict_quantile(X, 50)


def test_a_curve_that_never_gets_there_has_an_infinite_quantile():
    X, y = clinic()
    assert make("cox").fit(X, y).predict_quantile(X[:1].assign(x0=-30)) == np.inf


def test_conditioning_divides_by_survival_so_far(fitted):
    model, X = fitted
    after = np.array([0, 2, 5, 8, 12.5, 15])
    expected = model.predict_survival_function(X, times=TIMES)
    expected = np.minimum(expected / np.diag(model.predict_survival_function(X, times=after))[:, None], 1)
    assert_allclose(model.predict_survival_function(X, times=TIMES, conditional_after=after), expected)
    assert_allclose([f(TIMES) for f in model.predict_survival_function(X, conditional_after=after)], expected)
    with pytest.raises(ValueError, match="conditional_after"):
        model.predict_survival_function(X, conditional_after=[1, 2])


@pytest.mark.parametrize("name", ["aft", "cox"])
def test_conditioning_on_the_impossible_gives_nan_for_that_row(name):
    X, y = clinic()
    X, model = X[:2].assign(x0=[0, 25]), make(name).fit(X, y)
    survival = model.predict_survival_function(X, times=[5, 500], conditional_after=[3, 400])
    assert np.isfinite(survival[0]).all() and np.isnan(survival[1]).all()


def test_summary(fitted):
    model, _ = fitted
    table = model.summary(level=0.9)
    assert list(table.columns[:5]) == ["coef", "se", "lower", "upper", "p"]
    assert_allclose(table["upper"] - table["lower"], 2 * 1.6448536 * np.sqrt(np.diag(model.covariance_)))
    assert_allclose(table.iloc[:, 5], np.exp(table["coef"]))
    assert model.influence_.shape == (150, len(table))
    with pytest.raises(ValueError, match="level"):
        model.summary(95)


@each(REGRESSIONS, first=True)
def test_predict_and_score_point_the_right_way(name, kind):
    X, y = clinic(kind, n=400)
    model = make(name).fit(X, y)
    linear = X @ model.coef_
    assert_allclose(
        model.predict(X), np.exp(model.intercept_ + linear) if name in ("aft", "weibull") else linear, atol=1e-12
    )
    assert 0.6 < model.score(X, y) < 0.8


def test_kaplan_meier_forms():
    y = TruncSurv.from_arrays([1, 1, 1, 0], [1, 2, 3, 4])
    model = make("curve").fit(None, y)
    assert_allclose(model.survival_function([-1, 1, 2.5, 99]), [1, 0.75, 0.5, 0.25])
    assert_array_equal(model.quantile([0.2, 0.5, 0.75, 0.8]), [1, 2.5, 3, np.inf])
    assert_array_equal(model.conf_int(0.5), [1, 1])
    assert_allclose(make("curve", start_time=2).fit(None, y).survival_function([1, 2]), [1, 2 / 3])
    with pytest.raises(ValueError, match="start_time"):
        make("curve", start_time=3.5).fit(None, y)


@pytest.mark.parametrize("name", ["aft", "cox"])
def test_three_times_take_memory_for_three_columns(name):
    X, y = clinic(n=50_000)
    model = make(name, variance=None).fit(X, y)
    tracemalloc.start()
    survival = model.predict_survival_function(X, times=[5, 10, 20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * survival.nbytes


@pytest.mark.parametrize(("name", "params"), [*((name, {}) for name in REGRESSIONS), ("cox", {"time_varying": switch})])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.filterwarnings("ignore:.*code for no value")
def test_a_row_whose_hazard_overflows_leaves_the_errors_of_a_mean(name, params, sign):
    X, y = clinic(REGRESSIONS[name][1][0])
    model = make(name, **params).fit(X, y)
    far, beyond = (X.assign(x0=np.r_[sign * size, X["x0"][1:]]) for size in (100, 99_999))
    assert_allclose(*(model.standardized_survival(rows, y, "x1", [20]) for rows in (beyond, far)), equal_nan=False)
    assert np.isfinite(model.predict_survival_interval(beyond[:2], [5, 20])).all()
