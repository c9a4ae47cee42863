"""Sums that are interpolated agree with those over every row at every time."""

import numpy as np
import pytest
from helpers import case_weights, clinic, flchain, make, small_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias import diagnostics
from sksurvbias._inputs.matrix.time_spline import spline_basis
from sksurvbias._solvers.cox import choice, cox_varying, mean_rate_smooth
from sksurvbias._solvers.interpolation import analytic, exponential, hazard_ratios
from sksurvbias._solvers.prediction import VaryingCurves
from sksurvbias._solvers.risk_equation import hazard_shares
from sksurvbias._solvers.scaled import VaryingCovariates
from sksurvbias._solvers.transformation_models import counting
from sksurvbias._weights.inverse_risk_sets import InverseRiskSets
from sksurvbias._weights.risk_sets import RiskSets

pytestmark = small_sample
LOG, LINEAR = sb.TimeInteraction("x0", "log"), sb.TimeInteraction(["x0", "x1"])
SPLINE, SPLINES = sb.TimeInteraction("x0", "spline"), sb.TimeInteraction(["x0", "x1"], "spline", 3)


@given(st.integers(0, 99), st.floats(0, 30), st.floats(-50, 50))
def test_an_analytic_function_is_interpolated(seed, spread, middle):
    x = middle + spread * np.random.default_rng(seed).uniform(-1, 1, 400)
    nodes, basis = analytic(x, np.pi)
    assert len(nodes) <= 60 * (1 + spread // 6)  # for each stretch of 12
    assert_allclose(basis @ expit(nodes - middle), expit(x - middle), atol=1e-10)


@given(st.integers(0, 99), st.floats(0, 10), st.floats(0, 5))
def test_an_exponential_keeps_its_relative_accuracy(seed, spread, duration):
    a, b, g = np.random.default_rng(seed).random((3, 300)) * [[1], [spread], [duration]]
    level, basis, by_time = exponential(a, b, g)
    assert_allclose(np.exp(level)[:, None] * basis @ by_time.T, np.exp(a[:, None] + np.outer(b, g)), rtol=1e-9)


@given(st.integers(0, 99), st.integers(1, 3), st.floats(0, 1))
def test_the_hazard_ratios_of_splines_keep_their_relative_accuracy(seed, n_columns, strength):
    rng = np.random.default_rng(seed)
    b = strength * rng.standard_t(5, (700, n_columns)) @ rng.uniform(-0.5, 0.5, (n_columns, 3))
    times = rng.exponential(size=400)
    g = spline_basis(times, tuple(np.quantile(times, [0.05, 0.35, 0.65, 0.95])))
    level, basis, by_time = hazard_ratios(np.zeros(700), b, g)
    assert_allclose(np.exp(level)[:, None] * basis @ by_time.T, np.exp(b @ g.T), rtol=1e-6)


@pytest.fixture
def both_ways(monkeypatch):
    def run(work):
        found = []
        for small in (0, np.inf):
            for module in (counting, choice, mean_rate_smooth):
                monkeypatch.setattr(module, "SMALL", small)
            found.append(work())
            monkeypatch.setattr(cox_varying, "InteractionCurves", VaryingCurves)
        return found

    return run


def everything(model, X, y, v):
    model, times = clone(model).fit(X, y, sample_weight=v), [0.01, 7.3, 12.1]
    found = [
        model.coef_,
        model.covariance_,
        model.predict(X),
        model.predict_survival_function(X, times=times, conditional_after=y["time"] / 4),
        model.predict_quantile(X, [0.1, 0.5, 0.999]),
        model.predict_survival_interval(X[:2], times),
        model.standardized_survival(X, y, "x1", times),
    ]
    if isinstance(model, sb.TruncatedCoxPH | sb.MeanRateCoxPH):
        found.append(diagnostics.martingale_residuals(model, X, y, v))
        found.append(diagnostics.schoenfeld_residuals(model, X, y, v))
        found.append(diagnostics.proportional_hazards_test(model, X, y, v).table)
    return found


@pytest.mark.parametrize(
    ("name", "kind", "params"),
    [
        ("cox", "right", {"time_varying": LOG}),
        ("cox", "right", {"time_varying": LINEAR, "ties": "efron", "stabilize": False}),
        ("cox", "entry", {"time_varying": sb.TimeInteraction("x0", np.sqrt), "strata": "x2"}),
        ("cox", "window", {"time_varying": LOG, "alpha": 2.0}),
        ("cox", "left+within+cluster", {"time_varying": LOG, "strata": "x2", "ties": "efron"}),
        ("cox", "right+given+cause", {"time_varying": LOG, "cause": "disease"}),
        ("cox", "right", {"time_varying": SPLINES, "strata": "x2", "ties": "efron"}),
        ("mean_rate", "right", {}),
        ("mean_rate", "right", {"time_varying": LOG}),
        ("mean_rate", "right+cluster", {"time_varying": LINEAR, "population_weights": False, "alpha": 2.0}),
        ("counting", "right", {}),
        ("counting", "entry", {"error": "extreme_value", "alpha": 2.0}),
        ("counting", "window+within", {"error": 2.0}),
        ("known", "none", {"error": "logistic"}),
    ],
)
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.filterwarnings("ignore:The curves of one cause", "ignore:This time is from one cause")
def test_smooth_fits_agree_with_exact_ones(both_ways, name, kind, params, whole):
    X, y = clinic(kind, whole=whole)
    smooth, exact = both_ways(lambda: everything(make(name, **params), X, y, case_weights(len(y))))
    for ours, theirs in zip(smooth, exact, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("interaction", [SPLINE, SPLINES])
def test_a_smooth_mean_rate_coefficient_keeps_six_digits(both_ways, interaction):
    X, y = clinic(whole=True)
    smooth, exact = both_ways(lambda: everything(make("mean_rate", time_varying=interaction), X, y, case_weights(150)))
    for ours, theirs in zip(smooth, exact, strict=True):
        size = np.abs(np.nan_to_num(theirs, posinf=0)).max()
        assert_allclose(ours, theirs, rtol=0, atol=1e-6 * size)


def test_the_fewer_nodes_of_a_large_sample_keep_four_digits(monkeypatch):
    X, y = clinic(n=700)
    model = make("mean_rate", time_varying=SPLINES)
    fine = model.fit(X, y).summary()
    monkeypatch.setattr("sksurvbias._solvers.interpolation._LARGE", 0)
    coarse = model.fit(X, y).summary()
    assert_allclose(coarse["coef"] / fine["se"], fine["coef"] / fine["se"], atol=1e-4)
    assert_allclose(coarse["se"], fine["se"], rtol=1e-4)


def test_a_real_cohort_on_the_age_scale(both_ways):
    X, y = flchain()
    model = sb.TruncatedCoxPH(time_varying=sb.TimeInteraction("top"))
    smooth, exact = both_ways(lambda: model.fit(X[::5], y[::5]).summary()[["coef", "se"]])
    assert_allclose(smooth, exact, rtol=1e-7)


def test_an_extreme_row_does_not_change_the_predictions_of_others():
    X, y = clinic()
    model = sb.TruncatedCoxPH(time_varying=LINEAR).fit(X, y)
    for column, extreme in (("x0", 30), ("x0", 1e5), ("x2", 1000)):
        mixed = X.assign(**{column: np.r_[extreme, X[column][1:]]})
        for predict in (lambda X: model.predict_survival_function(X, times=[5, 20]), model.predict_quantile):
            assert_allclose(predict(mixed)[1:], predict(X)[1:], rtol=1e-8)
        others = [np.array(model.predict_survival_interval(rows[:3], [5, 20]))[:, 1:] for rows in (mixed, X)]
        assert_allclose(*others, rtol=1e-8)


@pytest.mark.parametrize(("name", "params"), [("cox", {"time_varying": LOG}), ("mean_rate", {}), ("counting", {})])
def test_constant_and_separating_columns_are_reported(name, params):
    X, y = clinic(n=400)
    with pytest.warns(UserWarning, match="same"):
        assert make(name, **params).fit(X.assign(same=3.0), y).coef_[3] == 0
    with pytest.warns(UserWarning, match="spared"):
        make(name, **params).fit(X.assign(spared=~y["event"] & (np.arange(400) % 2 == 0)), y)


@pytest.mark.parametrize("spread", [1, 2000])
def test_shares_of_the_hazard_survive_steps_that_underflow(spread):
    log_steps, index = np.linspace(0, spread, 5), np.array([0, 2, 4])
    expected = [np.r_[softmax(log_steps[: j + 1]), np.zeros(4 - j)] for j in index]
    assert_allclose(hazard_shares(log_steps, index).T, expected)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("cox", {"time_varying": LOG}),
        ("cox", {"time_varying": SPLINES}),
        ("mean_rate", {"time_varying": SPLINES}),
        ("mean_rate", {}),
        ("mean_rate", {"time_varying": LOG}),
        ("counting", {}),
        ("known", {}),
    ],
)
def test_a_large_fit_never_visits_every_row_at_every_time(name, params, monkeypatch):
    for quadratic in (RiskSets, InverseRiskSets):
        monkeypatch.delattr(quadratic, "blocks")
    monkeypatch.delattr(VaryingCovariates, "at")
    model = make(name, **params).fit(*clinic("none" if name == "known" else "right", n=700))
    assert np.isfinite(model.covariance_).all()
