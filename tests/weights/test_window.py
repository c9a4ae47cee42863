"""Recruitment that opens as well as closes."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ESTIMATORS,
    assert_equal_to_rounding,
    case_weights,
    clinic,
    each,
    followed,
    make,
    outputs,
    small_sample,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import window_chance, window_follow_up
from scipy.sparse.csgraph import connected_components
from sklearn.exceptions import ConvergenceWarning

from sksurvbias import TruncCensTransformer, TruncSurv, plotting
from sksurvbias.datasets import load_rotterdam, make_clinic, make_dependent
from sksurvbias.diagnostics import check_design, quasi_independence_test, selection_test, weights_report
from sksurvbias.exceptions import AssumptionWarning, EmptyRiskSetWarning


def uncensored(R, U, L):
    return TruncSurv.from_arrays(np.ones(len(R)), R, referral=R, left_cutoff=U, cutoff=L)


def test_rotterdam_against_double_truncation_in_r():
    X, y = load_rotterdam(1993, opening_year=1989)
    y = uncensored(y["referral"], y["left_cutoff"], y["cutoff"])
    curve = make("curve").fit(None, y)
    # double.truncation::NPMLE(U, R, L), then coxph with the weights 1 / (chance of being seen)
    assert len(y) == 575
    assert_allclose(1 - curve.survival_function([1, 2, 5]), [0.15855613, 0.34522123, 0.67062634], atol=1e-6)
    assert curve.weighter_.truncation_probability_ == pytest.approx(0.389221209, abs=1e-6)
    model = make("cox", stabilize=False).fit(np.log1p(X[["nodes", "pgr"]]), y)
    assert_allclose(model.coef_, [0.414594334, -0.141345363], atol=1e-6)


@small_sample
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 7), *[st.sampled_from([0, 1, 2, 4, np.inf])] * 2, st.integers(1, 3)),
        min_size=3,
        max_size=14,
    )
)
def test_open_ends_ties_and_zero_widths_follow_the_literal_iteration_on_the_main_component(rows):
    R, before, after, v = map(np.array, zip(*rows, strict=True))
    U, L = R - before, R + after
    assume((U > 0).any() and np.isfinite(L).any())
    component = connected_components((U[:, None] <= R) & (L[:, None] >= R), connection="strong")[1]
    sizes = np.bincount(component, v)
    main = component == sizes.argmax()
    assume((sizes == sizes.max()).sum() == 1)
    if 2 * sizes.max() < v.sum() or main.sum() < 2:
        with pytest.raises(ValueError, match="overlap too little|2 rows"):
            make("weights").fit(None, uncensored(R, U, L), v)
        return
    model = make("weights").fit(None, uncensored(R, U, L), v)
    assert model.n_disconnected_ == (~main).sum() and not model.weights_[~main].any()
    assert_allclose(1 / model.weights_[main], window_chance(R[main], U[main], L[main], v[main]), rtol=1e-8)


@small_sample
def test_both_legs_equal_their_literal_versions_in_the_cox_score():
    X, y = clinic("window", 70, seed=1)
    v, W, R, T = case_weights(70), X.to_numpy(), y["referral"], y["time"]
    model, first = make("cox", stabilize=False).fit(X, y, v), window_chance(R, y["left_cutoff"], y["cutoff"], v)
    score = 0
    for j in np.flatnonzero(y["event"]):
        G = first * [window_follow_up(i, T[j], R, T, y["event"], v) for i in range(70)]
        assert_allclose(model.weighter_.selection_probability(R, T[j]), G, rtol=1e-8)
        risk = v / G * (T[j] <= T) * np.exp(W @ model.coef_)
        score += v[j] / G[j] * (W[j] - risk @ W / risk.sum())
    assert_allclose(score, 0, atol=1e-6)


def test_the_chance_between_referrals_is_that_of_the_windows():
    model = make("weights").fit(uncensored([1, 2], [0.5, 0.9], [2.5, 3]))
    assert_allclose(model.selection_probability([0.7, 1.5, 2.7], 0), [0.5, 1, 0.5])


@each(ESTIMATORS, ("window",))
def test_an_end_that_is_open_for_everyone_gives_the_fit_of_one_cutoff(name, kind):
    for one, end in (("right", {"left_cutoff": -np.inf}), ("left", {"cutoff": np.inf})):
        X, y = clinic(one, 300)
        assert_equal_to_rounding(outputs(make(name).fit(X, TruncSurv.extend(y, **end))), outputs(make(name).fit(X, y)))


def test_a_window_removes_the_bias_of_a_lone_cutoff():
    X, y, truth = make_clinic(20_000, sampling="window", random_state=0)
    table = make("cox").fit(X, y).summary()
    assert (np.abs(table["coef"] - truth.coef) < 3 * table["se"]).all()
    population = make_clinic(50_000, sampling="none", random_state=1)[0]
    expected = truth.survival(population, [10, 16]).mean(axis=0)
    assert_allclose(make("curve").fit(None, y).survival_function([10, 16]), expected, atol=0.015)
    lone = y[["event", "time", "referral", "cutoff"]]
    with pytest.warns(AssumptionWarning, match="stops sharply at 15.*left_cutoff"):
        assert make("cox").fit(X, lone).coef_[1] > truth.coef[1] + 0.3
    assert_array_equal(TruncSurv.extend(lone, left_cutoff=lone["cutoff"] - 15), y)


def test_a_handful_of_disconnected_rows_is_quiet_and_many_warn():
    X, y = clinic("window", 300)
    n_before, far = make("weights").fit(y).n_disconnected_, 500.0 + 20 * np.arange(12)
    wider, X = np.r_[y, uncensored(far, far - 1, far + 1)], pd.concat([X, X[:12]])
    model = make("cox").fit(X[:302], wider[:302])
    assert_allclose(model.summary(), make("cox").fit(X[:300], y).summary())
    assert weights_report(model).n_disconnected == n_before + 2 and not model.influence_[300:].any()
    assert "Disconnected" in str(weights_report(model)) and "No chain" in str(check_design(None, wider[:302]))
    with pytest.warns(EmptyRiskSetWarning, match=f"these {n_before + 12} rows.*referral times from"):
        make("cox").fit(X, wider)


def test_windows_that_depend_on_a_covariate_are_found_and_mended():
    X, y, truth = make_dependent(6000, dependence="window", random_state=0)
    with pytest.warns(AssumptionWarning, match="window depends.*standard errors.*within=X..'x2'") as caught:
        plain = make("cox").fit(X, y).summary()
    mended = make("cox").fit(X, followed(caught[0], X, y)).summary()
    errors = [np.abs((table["coef"] - truth.coef) / table["se"]).max() for table in (mended, plain)]
    assert errors[0] < 3 < errors[1]
    with pytest.warns(AssumptionWarning, match="'year' nearly fixes"):
        make("cox").fit(X.assign(year=-y["cutoff"]), TruncSurv.extend(y, within=X["x2"]))


@small_sample
def test_tau_in_a_window_is_the_sum_over_pairs():
    X, y = clinic("window", 60, seed=1, whole=True)
    R, L = y["referral"], y["cutoff"]
    holds = (y["left_cutoff"][:, None] <= R) & (L[:, None] >= R) & ~np.eye(60, dtype=bool)
    order = (holds & holds.T) * np.sign(np.subtract.outer(L, L))
    expected = [
        (order * np.sign(np.subtract.outer(z, z))).sum() / (holds & holds.T).sum() for z in (R, *X.to_numpy().T)
    ]
    assert_allclose([quasi_independence_test(y).statistic, *selection_test(X, y).table["coef"]], expected)


@small_sample
def test_the_tests_hold_their_level_in_a_window():
    samples = [clinic("window", 200, seed) for seed in range(400)]
    pvalues = np.array([(selection_test(X, y).pvalue, quasi_independence_test(y).pvalue) for X, y in samples])
    assert_allclose((pvalues < 0.05).mean(axis=0), 0.05, atol=0.03)


def test_every_builder_takes_an_opening():
    data = pd.DataFrame({"born": ["1990-01-01", "1996-01-01"], "seen": ["1995-01-01", "2000-01-01"], "ill": [1, 0]})
    dates = {"origin": "born", "referral": "seen", "end": "seen", "event": "ill", "unit": "days"}
    y = TruncSurv.from_dates(data, **dates, left_cutoff="1995-01-01", cutoff="2000-01-01")
    assert y.tolist() == [(True, 1826, 1826, 3652, 1826), (False, 1461, 1461, 1461, -365)]
    assert_array_equal(TruncSurv.from_dataframe(pd.DataFrame(y), **{name: name for name in y.dtype.names}), y)
    left = TruncSurv.from_dates(data, **dates, cutoff="1995-01-01", truncation="left")
    assert_array_equal(TruncSurv.from_dates(data, **dates, left_cutoff="1995-01-01"), left)


def test_what_cannot_be_valid_in_a_window_is_refused():
    X, y = clinic("window")
    with pytest.raises(ValueError, match="outside its window.* rows 0, 2 "):
        uncensored([1, 2, 5], [2, 2, 2], 4)
    with pytest.raises(ValueError, match="swapped"):
        uncensored([1, 2], 5, 0)
    with pytest.raises(ValueError, match="Pass within"):
        TruncSurv.extend(y, given=X)
    with pytest.raises(ValueError, match='zeta="axis"'):
        TruncCensTransformer().fit(y)
    with pytest.raises(ValueError, match="Use TruncatedCoxPH"):
        make("mean_rate").fit(X, y)
    with pytest.raises(ValueError, match="axis alone"):
        plotting.plot_zeta(y, ["polar"])
    assert len(plotting.plot_zeta(y).get_lines()) == 1
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_errors_from_an_unfinished_solve_are_warned_of(monkeypatch):
    curve = make("curve").fit(*clinic("window"))
    monkeypatch.setattr("sksurvbias._weights.surfaces.window._MOST_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="error of the weights did not converge"):
        curve.conf_int(10)
