"""Competing risks."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ALL,
    assert_equal_to_rounding,
    case_weights,
    clinic,
    counted,
    field_or_zero,
    finite_differences,
    make,
    small_sample,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.nonparametric import cumulative_incidence_competing_risks

from sksurvbias import CauseSpecificEstimator, TruncatedAalenJohansen, TruncatedFineGray, TruncSurv, plotting
from sksurvbias.datasets import load_abortion, make_competing
from sksurvbias.metrics import BrierScorer, ConcordanceScorer, brier_score, concordance_index

DESIGNS = [f"{kind}+cause" for kind in (*ALL, "right+given", "entry+within")]


def test_abortion_against_r():
    X, y = load_abortion()
    # summary(survfit(Surv(entry, exit, factor(cause, 0:3)) ~ group, id = id), times = 43)
    table = TruncatedAalenJohansen(by="exposed").fit(X, y).summary([43]).xs("spontaneous", level="cause")
    assert_allclose(table[["incidence", "se"]], [[0.160781385, 0.0214992], [0.362323096, 0.0499226]], atol=1e-6)
    # coxph(Surv(entry, exit, cause == 3) ~ group, ties = "breslow"); the same on the rows of finegray(etype = 3)
    assert_allclose(make("cox", cause="spontaneous").fit(X, y).coef_, 1.21062866, atol=1e-6)
    model = TruncatedFineGray("spontaneous", variance="sandwich").fit(X, y)
    assert_allclose(model.coef_, 0.982299545, atol=1e-6)
    assert model.summary()["se"].iloc[0] == pytest.approx(0.197496125, rel=0.05)  # R takes the weights as known


def test_plain_censoring_agrees_with_scikit_survival():
    _, y, _ = make_competing(300, sampling="none", random_state=0)
    y["time"] = np.ceil(y["time"])
    times, expected = cumulative_incidence_competing_risks(y["cause"], y["time"])
    model = TruncatedAalenJohansen().fit(None, y)
    assert_allclose([model.cumulative_incidence(times, cause) for cause in model.causes_], expected[1:])


@small_sample
@pytest.mark.parametrize("kind", DESIGNS)
def test_incidences_and_survival_add_up_to_one_and_one_cause_changes_nothing(kind):
    X, y = clinic(kind, whole=True)
    times, curve, each = [0, 7.5, 14, 20], TruncatedAalenJohansen().fit(None, y), CauseSpecificEstimator(make("cox"))
    assert_allclose(
        sum(curve.cumulative_incidence(times, cause) for cause in curve.causes_), 1 - curve.survival_function(times)
    )
    assert_equal_to_rounding(curve.survival_function(times), make("curve").fit(None, y).survival_function(times))
    each.fit(X, y)
    incidence = sum(each.predict_cumulative_incidence(X, times, cause) for cause in ("disease", "other"))
    assert_allclose(incidence, 1 - each.predict_survival_function(X, times), atol=1e-12)
    one, cox = TruncSurv.extend(y, cause=np.full(150, 7)), make("cox").fit(X, y)
    assert_allclose(make("cox", cause=7).fit(X, one).summary(), cox.summary())
    assert_allclose(TruncatedFineGray(7).fit(X, one).summary(), cox.summary(), rtol=1e-6)
    assert_allclose(
        1 - each.fit(X, one).predict_cumulative_incidence(X, times), cox.predict_survival_function(X, times=times)
    )
    assert_allclose(1 - curve.fit(None, one).conf_int(times, 7)[::-1], make("curve").fit(None, y).conf_int(times))


@small_sample
@pytest.mark.parametrize("kind", DESIGNS)
def test_errors_by_differences(kind):
    X, y = clinic(kind, 50, seed=1, whole=True)
    v, model = case_weights(50), TruncatedFineGray("disease", variance="sandwich", alpha=1, check=False)

    def estimates(v):
        table = TruncatedAalenJohansen(by="x1", check=False).fit(X, y, v).summary([12])
        return np.r_[model.fit(X, y, v).coef_, model.transformation([12]), table["incidence"]], table["se"]

    errors = estimates(v)[1]
    influence, band = model.influence_, model.transformation_interval([12])
    model.set_params(variance=None)
    slopes = finite_differences(lambda v: estimates(v)[0], v, slice(None))
    assert_allclose(influence, slopes[:, :3], atol=1e-7)
    assert_allclose(
        np.r_[(band["upper"] - band["estimate"]) / 1.959963985, errors],
        np.sqrt(v**2 @ slopes[:, 3:] ** 2),
        rtol=1e-5,
        atol=1e-9,
    )


@small_sample
@pytest.mark.parametrize("kind", ALL)
def test_fine_gray_and_the_scores_equal_their_literal_sums(kind):
    X, y = clinic(f"{kind}+cause", 70, whole=True)
    W, T = X.to_numpy(), y["time"]
    referral, entry = field_or_zero(y, "referral"), field_or_zero(y, "entry")
    v = counted(y, case_weights(70))
    model = TruncatedFineGray("disease").fit(X, y, v)
    G = model.weighter_.selection_probability
    of_disease = y["cause"] == "disease"
    of_other_cause = y["event"] & ~of_disease
    risk = W[:, 0].round()  # with ties

    score = concordant = comparable = 0
    for j in np.flatnonzero(of_disease & (v > 0)):
        # The risk set holds those who are still free of any event, and those who have had another one.
        still_free = v * ((entry < T[j]) & (T[j] <= T)) / G(referral, T[j])
        had_other = v * (of_other_cause & (T[j] > T)) / G(referral, T)
        weight = still_free + had_other
        relative = weight * np.exp(W @ model.coef_)
        stabiliser = v[still_free > 0].sum() / still_free.sum()
        score += stabiliser * weight[j] * (W[j] - relative @ W / relative.sum())
        is_tied = of_disease & (T[j] == T)
        pair_weight = weight[j] * weight * ~is_tied
        concordant += pair_weight @ (np.sign(risk[j] - risk) + 1) / 2  # equal risks count a half
        comparable += pair_weight.sum()
    assert_allclose(score, 0, atol=1e-7)
    assert concordance_index(y, risk, v, cause="disease") == pytest.approx(concordant / comparable)

    weight = v * np.where(T > 12, (entry <= 12) / G(referral, 12.5), y["event"] / G(referral, T))
    expected = np.average(((of_disease & (T <= 12)) - 0.3) ** 2, weights=weight)
    assert_allclose(brier_score(y, np.full(70, 0.7), 12, v, cause="disease"), expected)


@pytest.mark.parametrize("sampling", ["right", "window", "entry"])
@pytest.mark.parametrize("model", ["cause_specific", "fine_gray"])
def test_the_truth_is_recovered_where_a_fit_that_is_told_less_misses_it(model, sampling):
    X, y, truth = make_competing(20_000, model=model, sampling=sampling, random_state=0)
    population, times = make_competing(2000, sampling="none", random_state=1)[0], [10, 16]
    estimator = TruncatedFineGray(1) if model == "fine_gray" else CauseSpecificEstimator(make("cox"))
    expected, fitted = truth.incidence(population, times, 1), estimator.fit(X, y)
    table = getattr(fitted, "estimators_", {1: fitted})[1].summary()
    assert (np.abs(table["coef"] - truth.coef) < 3.5 * table["se"]).all()
    key = "check" if model == "fine_gray" else "estimator__check"
    errors = [
        np.abs(
            clone(estimator).set_params(**{key: False}).fit(X, z).predict_cumulative_incidence(population, times, 1)
            - expected
        ).mean()
        for z in (y, y[["event", "time", *("referral", "cutoff") * (sampling == "window"), "cause"]])
    ]
    assert errors[0] < 0.01 and errors[1] > 2 * errors[0]
    assert_allclose(
        TruncatedAalenJohansen().fit(None, y).cumulative_incidence(times, 1), expected.mean(axis=0), atol=0.015
    )


@pytest.mark.parametrize("scorer", [BrierScorer(cause=1), ConcordanceScorer(cause=1)], ids=repr)
def test_a_search_prefers_the_model_that_is_not_shrunk_away(scorer):
    X, y, _ = make_competing(900, random_state=0)
    X = X.assign(x1=X["x1"] / 100)  # a ridge hides this column
    for model, name in ((TruncatedFineGray(1), "alpha"), (CauseSpecificEstimator(make("cox")), "estimator__alpha")):
        assert GridSearchCV(model, {name: [1000, 0]}, scoring=scorer, cv=3).fit(X, y).best_params_ == {name: 0}
    inside = CauseSpecificEstimator(make_pipeline(StandardScaler(), make("cox"))).fit(X, y, np.ones(900))
    assert scorer(inside, X, y) == pytest.approx(scorer(CauseSpecificEstimator(make("cox")).fit(X, y), X, y))


def test_causes_are_read_from_every_builder():
    data = pd.DataFrame(
        {"status": [0, 2, 1], "days": [3, 4, 5], "why": [None, "stroke", "cancer"], "code": [np.nan, 2, 1]}
    )
    for column, labels in (("why", ["", "stroke", "cancer"]), ("code", [0, 2, 1])):
        y = TruncSurv.from_dataframe(data.assign(died=data["status"] > 0), event="died", time="days", cause=column)
        assert y["cause"].tolist() == labels and y["cause"].dtype.kind in "iU"
        assert_array_equal(TruncSurv.extend(pd.DataFrame(y)), y)
    with pytest.raises(ValueError, match="cause is missing for the event in row 0 "):
        TruncSurv.from_arrays([1, 1, 1], data["days"], cause=data["why"])
    with pytest.raises(ValueError, match=r"event=\(status != 0\), cause=status"):
        TruncSurv.from_dataframe(data, event="status", time="days")
    assert TruncSurv.from_arrays(data["status"] != 0, data["days"], cause=data["status"])["cause"].tolist() == [0, 2, 1]


def test_a_cause_that_cannot_be_meant_is_refused():
    X, y, _ = make_competing(300, random_state=0)
    cox = make("cox", cause=1).fit(X, y)
    expected = concordance_index(y, cox.predict(X), cause=1)
    assert_equal_to_rounding(cox.score(X, y), expected)
    assert_equal_to_rounding(ConcordanceScorer()(cox, X, y), expected)
    for call, message in [
        (lambda: make("cox", cause="1").fit(X, y), r"one of those with events in y, \[1, 2\]"),
        (lambda: make("cox", cause=1).fit(X, y[["event", "time"]]), "needs a y with causes"),
        (lambda: TruncatedAalenJohansen().fit(None, y).cumulative_incidence(5), "one of those"),
        (lambda: BrierScorer()(cox, X, y), "CauseSpecificEstimator"),
        (lambda: ConcordanceScorer(cause=2)(cox, X, y), "Make them the same"),
        (lambda: CauseSpecificEstimator(TruncatedFineGray()).fit(X, y), "cause-specific hazard"),
        (lambda: brier_score(y, np.tile([0.1, 0.3], (300, 1)), [5, 9], cause=1), "1 - predict"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_plot_draws_each_cause_or_each_group():
    X, y = load_abortion()
    pooled, grouped = (TruncatedAalenJohansen(by=by).fit(X, y) for by in (None, "exposed"))
    for line, cause in zip(plotting.plot_curves(pooled).get_lines(), pooled.causes_, strict=True):
        assert_allclose(line.get_ydata(), pooled.cumulative_incidence(line.get_xdata(), cause))
    assert plotting.plot_curves(grouped, cause="spontaneous").get_lines()[1].get_ydata()[-1] == pytest.approx(0.362323)
    pytest.importorskip("matplotlib.pyplot").close("all")
