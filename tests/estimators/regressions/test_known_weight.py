"""`BiasedSamplingTransformationModel` when censoring depends on the covariates."""

import numpy as np
import pytest
from helpers import case_weights, check_influence, clinic, followed, make, small_sample
from numpy.testing import assert_allclose

from sksurvbias import TruncSurv
from sksurvbias.datasets import make_length_biased
from sksurvbias.exceptions import AssumptionWarning

KINDS = ["none+within", "none+given", "none+within+given"]


def tilted(t, X):
    return t ** (1 + X["x1"])


def censored_by_x1(n, seed=0):
    """A length-biased sample in which those with x1 = 1 are censored at ten times the rate of the others."""
    X, y, truth = make_length_biased(n, censoring=0, random_state=seed)
    end = np.random.default_rng([seed, 1]).exponential(np.where(X["x1"], 4, 40))
    return X, TruncSurv.from_arrays(y["time"] <= end, np.minimum(y["time"], end)), truth


def literal_uncensored(y, v, times):
    """Each row's reverse Kaplan-Meier curve in its level of `within` just before the times, as (times, rows)."""
    chances = np.ones((len(times), len(y)))
    for level in np.unique(y["within"]):
        in_level = y["within"] == level
        for end in np.unique(y["time"][in_level & ~y["event"]]):
            censored = v[in_level & ~y["event"] & (y["time"] == end)].sum()
            staying = v[in_level & (y["time"] > end)].sum()
            if staying > 0:
                chances[np.ix_(times > end, in_level)] *= staying / (staying + censored)
    return chances


@small_sample
@pytest.mark.parametrize("weight", ["length", tilted])
@pytest.mark.parametrize(("kind", "n"), [("none+within", 60), ("none+given", 60), ("none+within", 320)])
def test_the_fit_solves_equations_6_and_7_with_each_rows_own_censoring_curve(kind, n, weight):
    X, y = clinic(kind, n, whole=True)
    v, W = case_weights(n), X.to_numpy()
    model = make("known", error="logistic", weight=weight).fit(X, y, v)
    times = model.unique_times_
    if "within" in kind:
        uncensored = literal_uncensored(y, v, times)
    else:
        chance = model.weighter_.selection_probability
        uncensored = np.array([chance(np.zeros(n), time, given=X[["x0", "x1"]]) for time in times])
    power = 1 if weight == "length" else 1 + W[:, 1]
    seen = times[:, None] ** power * uncensored
    died = y["event"] & (times[:, None] == y["time"])
    at_own_time = np.where(y["event"], (seen * died).sum(axis=0), np.inf)
    at_risk = (times[:, None] <= y["time"]) * seen / at_own_time

    cumulative_hazard = np.logaddexp(0, model.transformation(times)[:, None] + W @ model.coef_)
    residuals = v * (died - at_risk * np.diff(cumulative_hazard, axis=0, prepend=0))
    assert_allclose(residuals.sum(axis=1), 0, atol=1e-6)
    assert_allclose(residuals.sum(axis=0) @ W, 0, atol=1e-6)


@small_sample
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "params"), [(70, {"alpha": 2}), (70, {"weight": tilted}), (320, {"error": 1})])
def test_influences_allow_for_the_censoring_model(kind, n, params):
    check_influence(make("known", **params), *clinic(kind, n, whole=n < 100), case_weights(n))


@pytest.mark.parametrize("field", ["within", "given"])
def test_dependent_censoring_is_named_and_the_remedy_removes_the_bias(field):
    X, y, truth = censored_by_x1(6000)
    with pytest.warns(AssumptionWarning, match="Censoring depends.*'x1'") as caught:
        plain = make("known").fit(X, y)
    told = followed(caught[0], X, y) if field == "within" else TruncSurv.extend(y, given=X)
    assert any(name.startswith(field) for name in told.dtype.names)
    mended = make("known").fit(X, told)  # any warning is an error here
    assert abs(plain.coef_[1] - truth.coef[1]) > 0.15
    assert (np.abs(mended.coef_ - truth.coef) < 3 * mended.summary()["se"]).all()


@small_sample
def test_influences_hold_where_a_large_sample_reads_the_censoring_curves_at_fewer_times():
    X, y, _ = censored_by_x1(2100)
    check_influence(make("known"), X, TruncSurv.extend(y, given=X), case_weights(2100))


@small_sample
@pytest.mark.parametrize("kind", KINDS)
def test_counts_are_repeated_rows(kind):
    X, y = clinic(kind + "+cluster", 80)
    count = 1 + np.arange(80) % 3
    rows = np.repeat(np.arange(80), count)
    counted = make("known", variance="sandwich").fit(X, TruncSurv.extend(y, count=count))
    repeated = make("known", variance="sandwich").fit(X.iloc[rows], y[rows])
    assert_allclose(counted.summary(), repeated.summary(), rtol=1e-6)
