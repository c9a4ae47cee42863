"""The shortcuts of a large sample, tried on small ones: against many cells, finite differences and other row orders."""

import numpy as np
import pytest
from helpers import case_weights, check_influence, followed_for, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias._inputs.indexing import staggered
from sksurvbias._solvers import cells
from sksurvbias._solvers.cells import Layout
from sksurvbias._solvers.community import failures
from sksurvbias._solvers.prognosis import futures

pytestmark = small_sample
COX = sb.TruncatedCoxPH(variance="sandwich", check=False)
SPLINE = sb.PrognosisModel("spline")
MANY_CELLS = Layout(n_cells=40, n_tabulated=48, is_antithetic=True)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(cells, "LARGE", 50)


def exponential_cells(layout, end, n=1000):
    times = np.tile(np.linspace(0, end, layout.n_tabulated), (n, 1))
    return layout.cut(times, times, staggered(np.arange(n)))


@settings(max_examples=10)
@given(end=st.floats(0.01, 8), n_cells=st.sampled_from([2, 4, 6]), is_antithetic=st.booleans())
def test_the_events_of_the_cells_have_the_right_mean(end, n_cells, is_antithetic):
    starts, events, ends = exponential_cells(Layout(n_cells, 5, is_antithetic), end)
    assert (starts <= events).all() and (events <= ends).all() and (starts[:, 1:] == ends[:, :-1]).all()
    mean = np.sum((np.exp(-starts) - np.exp(-ends)) * events, axis=1).mean()
    assert mean == pytest.approx(1 - (1 + end) * np.exp(-end), rel=2e-3)


def test_four_antithetic_cells_add_less_noise_than_ten_equal_ones():
    def noise(layout):
        starts, events, ends = exponential_cells(layout, end=20)
        return np.sum((np.exp(-starts) - np.exp(-ends)) * events, axis=1).std()

    assert noise(Layout(4, 5, is_antithetic=True)) < noise(Layout(10, 5))


def test_the_prognosis_is_the_same_maximum(monkeypatch):
    (X, y), v = followed_for(5, n=500), case_weights(500)
    expected = sb.PrognosisModel().fit(X, y, v).predict_survival_interval(X[:3], [12, 20], referral=8)
    monkeypatch.setattr(cells, "LARGE", 100)
    found = sb.PrognosisModel().fit(X, y, v).predict_survival_interval(X[:3], [12, 20], referral=8)
    assert_allclose(found, expected, atol=1e-4)


def stated(model, **hazard):
    return sb.CommunityEstimator(model, horizon=20, **hazard)


@pytest.mark.parametrize(
    "model",
    [sb.CompletedEstimator(COX, tail=2), stated(COX, ratio=0.3), stated(sb.CompletedEstimator(COX, SPLINE), rate=0.02)],
    ids=["completed", "ratio", "both"],
)
def test_it_is_within_a_tenth_of_an_error_of_many_cells(model, monkeypatch):
    X, y = followed_for(4, n=1500)
    with monkeypatch.context() as patch:
        patch.setattr(futures, "_LAYOUT", MANY_CELLS)
        patch.setattr(failures, "_LAYOUT", MANY_CELLS)
        exact = model.fit(X, y).summary()
    monkeypatch.setattr(cells, "LARGE", 1000)
    fast = model.fit(X, y).summary()
    sampling_error = exact["se"] * np.sqrt(1 - exact.get("assumed", 0))
    assert (abs(fast["coef"] - exact["coef"]) < 0.1 * sampling_error).all()
    assert_allclose(fast["se"], exact["se"], rtol=0.03)


def between_visits(y):
    return sb.TruncSurv.extend(y, last_free=np.where(y["event"], np.maximum(y["referral"], y["time"] - 1), y["time"]))


@pytest.mark.parametrize(
    ("kind", "options"), [("right+cause", {"tail": 2}), ("window", {"tail": 0}), ("left", {"tail": np.inf})]
)
def test_the_influences_of_completion_are_finite_differences(large, kind, options):
    X, y = followed_for(8, kind, 70)
    check_influence(sb.CompletedEstimator(COX, SPLINE, **options), X, between_visits(y), case_weights(70))


def test_the_influences_of_a_community_are_finite_differences(large):
    X, y = followed_for(8, "right+cause", 90)
    model = stated(sb.TruncatedCoxPH(cause="disease", strata="x1", check=False), ratio={"disease": 0.1, "other": 0.5})
    v, direction = case_weights(90), np.random.default_rng(0).normal(size=90)
    up, down = (model.fit(X, y, 2000, v + step * direction).coef_ for step in (1e-6, -1e-6))
    assert_allclose(direction @ model.fit(X, y, 2000, v).influence_, (up - down) / 2e-6, rtol=1e-4)


def test_the_order_of_rows_changes_nothing_and_repeating_a_row_is_weighting_it(large):
    X, y = followed_for(5, n=200)
    copies = 1 + np.arange(200) % 3
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(200), copies))
    model = stated(sb.CompletedEstimator(COX), ratio=0.2)
    assert_allclose(model.fit(X.iloc[rows], y[rows]).coef_, model.fit(X, y, sample_weight=copies).coef_, rtol=1e-6)
