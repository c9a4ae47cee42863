"""Shrinking a corrected Cox fit towards the uncorrected one."""

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, followed_for, make, small_sample
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import plotting, reporting

pytestmark = small_sample


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["right", "left", "window+within", "right+given"]))
def test_it_is_steins_share_of_the_way(seed, kind):
    X, y = clinic(kind, seed=seed)
    c, u = (make("cox", variance="sandwich").fit(X, z) for z in (y, y[["event", "time"]]))
    assume(not c.weighter_.n_disconnected_)  # or the two fits are of different rows
    d, M = c.coef_ - u.coef_, X.var().to_numpy()
    share = np.clip(M @ np.sum(c.influence_ * (c.influence_ - u.influence_), axis=0) / (M @ d**2), 0, 1)
    model = make("cox", variance="sandwich", shrink=True).fit(X, y)
    assert model.shrinkage_ == pytest.approx(share) and c.shrinkage_ == 0
    assert_allclose(model.coef_, c.coef_ - share * d, atol=1e-8)
    assert_allclose(model.covariance_, c.covariance_)


@pytest.mark.parametrize("kind", ["entry", "entry+within", "right"])
def test_a_column_shrinks_alike_in_X_and_in_a_history_however_that_is_cut(kind):
    X, y = clinic(kind)
    expected = make("cox", shrink=True).fit(X, y)
    assert 0 < expected.shrinkage_ < 1
    X = X.assign(id=X.index)
    whole = X[["id", "x2"]].assign(start=0)
    cut = pd.concat([whole, *(whole[X["x0"] > 0].assign(start=start) for start in (3, 6, 9))])
    for table in (whole, cut):
        model = make("cox", shrink=True, time_varying=sb.CovariateHistory(table)).fit(X.drop(columns="x2"), y)
        assert model.shrinkage_ == pytest.approx(expected.shrinkage_, rel=0.02)  # an episode's leverage is its own
        assert_allclose(model.coef_, expected.coef_, atol=1e-3)


def test_the_p_values_are_those_of_the_corrected_fit():
    X, y = clinic()
    shrunk = make("cox", shrink=True).fit(X, y)
    corrected = make("cox").fit(X, y)
    assert shrunk.shrinkage_ > 0.1
    assert_allclose(shrunk.summary()["p"], corrected.summary()["p"])
    assert_allclose(shrunk.compact().anova(), corrected.anova())
    assert_allclose(shrunk.contrast(X[:3], {"x0": 0})["p"], corrected.contrast(X[:3], {"x0": 0})["p"])


def test_the_baseline_is_refitted_with_the_corrected_weights():
    X, y = clinic()
    model, rows = make("cox", shrink=True).fit(X, y), sb.to_counting_process(X, y)
    risk = rows["weight"] * np.exp(rows[list(X)] @ model.coef_)
    steps = (rows["weight"] * rows["event"]).groupby(rows["stop"]).sum() / risk.groupby(rows["stop"]).sum()
    assert model.shrinkage_ > 0
    assert_allclose(model.baseline_cumulative_hazard([12])["estimate"], steps.loc[:12].sum())


def test_without_a_correction_nothing_moves_and_every_combination_fits():
    assert make("cox", shrink=True).fit(*clinic("none")).shrinkage_ == 0
    X, y = followed_for(6, "right+cluster+cause", 150)
    inner = make("cox", shrink=True, strata="x2", cause="disease", time_varying=sb.TimeInteraction("x1"))
    table = reporting.compare_fits(sb.CompletedEstimator(inner, sb.PrognosisModel("spline")), X, y, shrink=True)
    assert table.columns.unique(0).tolist() == ["corrected", "shrunk", "uncorrected"]
    assert_allclose(table["shrunk", "se"], table["corrected", "se"])
    assert not np.isclose(table["shrunk", "coef"], table["corrected", "coef"]).any()
    assert len(plotting.plot_forest(table).containers) == 3
    pytest.importorskip("matplotlib.pyplot").close("all")
    with pytest.raises(ValueError, match="cannot go with shrink"):
        make("cox", shrink=True, unseen_share=0.1).fit(X, y)
    with pytest.raises(TypeError, match="cannot shrink"):
        reporting.compare_fits(make("aft"), X, y, shrink=True)
