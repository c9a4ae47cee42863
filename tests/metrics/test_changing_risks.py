"""The concordance under time_varying, against R, against fixed risks and against a sum over all pairs."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, case_weights, clinic, make, small_sample
from sklearn.pipeline import make_pipeline

import sksurvbias as sb
from sksurvbias.metrics import BrierScorer, ConcordanceScorer, concordance_index

pytestmark = small_sample


def test_heart_against_r():
    data = pd.read_csv(DATA / "heart.csv")
    last = data.groupby("id").last().reset_index()
    X = last[["id"]]
    y = sb.TruncSurv.from_arrays(last["event"], last["stop"])
    history = sb.CovariateHistory(data[["id", "start", "transplant"]])
    model = make("cox", time_varying=history, ties="efron").fit(X, y)
    # The values are from concordance(fit) of survival 3.8, which has no censoring weights for (start, stop] rows.
    assert model.score(X, y) == pytest.approx(0.5116, abs=0.002)
    assert ConcordanceScorer()(make_pipeline(model), X, y) == model.score(X, y)
    # Among those who died there are no such weights, so the two agree exactly.
    X = last.loc[y["event"], ["id", "age", "surgery"]]
    y = y[y["event"]]
    assert model.fit(X, y).score(X, y) == pytest.approx(0.5304458137, abs=1e-9)


@pytest.mark.parametrize("kind", ["none", "entry", "right", "window+within", "none+given", "right+cause"])
def test_a_history_that_never_changes_scores_as_fixed_risks_do(kind):
    X, y = clinic(kind, 80, whole=True)
    X = X.assign(id=X.index)
    table = pd.concat([X[["id", "x0"]].assign(start=start) for start in (0, 4, 9, 15)])
    cause = "other" if "cause" in kind else None
    model = make("cox", time_varying=sb.CovariateHistory(table), strata="x2", cause=cause, ties="efron")
    model.fit(X.drop(columns="x0"), y)
    risk = X[["x1", "x0"]] @ model.coef_
    weights = case_weights(80)
    expected = concordance_index(y, risk, weights, cause=cause)
    assert model.score(X.drop(columns="x0"), y, weights) == pytest.approx(expected)
    expected = concordance_index(y[:50], risk[:50], reference=y, cause=cause)
    assert ConcordanceScorer(reference=y)(model, X.drop(columns="x0")[:50], y[:50]) == pytest.approx(expected)


def crossing(n):
    """Uncensored times of two causes, in which the effect of x0 changes its sign."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x0": rng.uniform(-1, 1, n), "x1": rng.normal(size=n)})
    time = rng.exponential(size=n) ** np.exp(X["x0"])
    return X, sb.TruncSurv.from_arrays(np.ones(n), time, cause=rng.integers(1, 3, n))


def share_of_all_pairs(model, X, y, cause=None):
    concordant = []
    for row in np.flatnonzero(y["cause"] == cause) if cause else range(len(y)):
        time = y["time"][row]
        risk = model.time_varying(X, time) @ model.coef_
        is_compared = (y["time"] > time) | (y["cause"] != cause if cause else False)
        concordant += list(risk[is_compared] < risk[row])
    return np.mean(concordant)


@pytest.mark.parametrize("cause", [None, 1])
def test_an_interaction_with_time_is_read_at_each_event(cause):
    X, y = crossing(120)
    model = make("cox", time_varying=sb.TimeInteraction("x0", "log"), cause=cause).fit(X, y)
    assert model.score(X, y) == pytest.approx(share_of_all_pairs(model, X, y, cause))
    if cause:
        by_cause = sb.CauseSpecificEstimator(model).fit(X, y)
        assert ConcordanceScorer(cause=cause)(by_cause, X, y) == pytest.approx(model.score(X, y))


def test_ten_intervals_come_near_the_exact_concordance(monkeypatch):
    X, y = crossing(300)
    model = make("cox", time_varying=sb.TimeInteraction("x0", "log")).fit(X, y)
    monkeypatch.setattr("sksurvbias._solvers.cox.changing_risks._MOST_EPISODES", 1)
    assert model.score(X, y) == pytest.approx(share_of_all_pairs(model, X, y), abs=0.01)


@pytest.mark.filterwarnings("error:The history changes only")
def test_a_history_that_is_known_in_advance_may_be_scored_by_its_curves():
    X, y = clinic("none", 80)
    X = X.assign(id=X.index)
    starts = np.random.default_rng(0).uniform(1, 30, 80)
    table = pd.concat([X[["id"]].assign(start=0, treated=0), X[["id"]].assign(start=starts, treated=1)])
    model = make("cox", time_varying=sb.CovariateHistory(table)).fit(X, y)
    assert BrierScorer([10])(model, X, y) > -0.25
