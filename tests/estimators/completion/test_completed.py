"""Fits after completion: against a known truth, a literal completion and finite differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_equal_to_rounding,
    case_weights,
    check_influence,
    clinic,
    followed_for,
    make,
    rescaled,
    small_sample,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import CompletedEstimator as Completed
from sksurvbias import datasets
from sksurvbias._estimators.completion.prognosis_columns import prognosis_columns
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning, ShortFollowUpWarning
from sksurvbias.metrics import BrierScorer, ConcordanceScorer

SPLINE = sb.PrognosisModel("spline")  # the quicker law, for what does not depend on it
TIMES = [8.0, 14, 20]


def test_it_finds_the_truth_that_the_weights_miss():
    X, y, truth = datasets.make_hepatitis(3000, random_state=0)
    true = truth.survival(None, [20, 30])[0]
    assert_allclose(Completed(sb.TruncatedKaplanMeier()).fit(None, y).survival_function([20, 30]), true, atol=0.04)
    assert sb.TruncatedKaplanMeier(check=False).fit(None, y).survival_function([20]) < true[0] - 0.07


@pytest.mark.parametrize("tail", [0.5, 1, 3])
def test_the_curve_is_the_weighted_mean_of_each_subjects_future(tail):
    y, v = followed_for(5, n=300)[1], case_weights(300)
    model = Completed(sb.TruncatedKaplanMeier(), tail=tail).fit(None, y, v)
    prognosis = sb.PrognosisModel().fit(None, y, v)
    future = (y["time"][:, None] > TIMES).astype(float)
    for row in np.flatnonzero(~y["event"]):
        _, time, referral, _ = y[row]
        edge = max(time, referral + prognosis.reach_)
        S = prognosis.predict_survival_function(None, [edge, *TIMES], referral=referral, conditional_after=time)[0]
        future[row] = np.where(np.array(TIMES) > edge, S[0] * (S[1:] / S[0]) ** tail, S[1:])
    weights = v * sb.TruncCensTransformer(zeta="axis").fit_transform(None, sb.TruncSurv.for_referral(y), v).ravel()
    assert_allclose(model.survival_function(TIMES), np.average(future, axis=0, weights=weights), atol=0.004)


CASES = [
    (make("cox"), "right", {}),
    (make("cox", cause="disease"), "left+cause", {"prognosis": SPLINE, "tail": 2}),
    (make("cox", strata="x1", alpha=0.5, max_weight=3), "window+within", {"prognosis": SPLINE, "horizon": 25}),
    (make("cox", time_varying=sb.TimeInteraction("x1")), "right+given+cluster", {"prognosis": SPLINE, "tail": 0}),
    (make("cox", unseen_share=0.1), "right", {"prognosis": SPLINE}),
    (make("aft"), "window", {"prognosis": sb.PrognosisModel("share")}),
    (make("weibull"), "right+within+given", {"prognosis": SPLINE, "tail": np.inf}),
    (make("mean_rate"), "right+cluster", {"prognosis": SPLINE}),
    (make("pairwise"), "left+given", {"prognosis": SPLINE}),
    (make("counting"), "window+cluster", {"prognosis": SPLINE}),
    (sb.TruncatedFineGray("disease"), "right+cause", {"prognosis": SPLINE}),
]


@small_sample
@pytest.mark.parametrize(("inner", "kind", "options"), CASES, ids=[f"{type(m).__name__}-{k}" for m, k, _ in CASES])
def test_the_influences_are_finite_differences(inner, kind, options):
    X, y = followed_for(8, kind, 70)
    check_influence(Completed(inner, **options), X, y, case_weights(70))


def _curve(model, X):
    return model.summary(TIMES[:2])[["survival", "se"]].to_numpy().T


def _incidence(model, X):
    return model.summary(TIMES[:2])[["incidence", "se"]].to_numpy().T


def _baseline(model, X):
    H, upper = model.baseline_cumulative_hazard(TIMES[:2])[["estimate", "upper"]].to_numpy().T
    return H, H * np.log(upper / H) / 1.959964


@small_sample
@pytest.mark.filterwarnings("ignore:y has only 6 clusters")
@pytest.mark.parametrize(
    ("inner", "kind", "read"),
    [
        (sb.TruncatedKaplanMeier(by="x1"), "window+cluster", _curve),
        (sb.TruncatedAalenJohansen(), "right+cause+cluster", _incidence),
        (sb.TruncatedCoxPH(variance="sandwich"), "left+cluster", _baseline),
    ],
)
def test_the_errors_of_curves_are_finite_differences(inner, kind, read):
    X, y = followed_for(8, kind, 60)
    y["cluster"] = np.arange(60) % 6
    model, v = Completed(clone(inner).set_params(check=False), SPLINE, doubt=0), case_weights(60)
    value, se = read(model.fit(X, y, v), X)
    slopes = [(read(model.fit(X, y, v * (1 + 1e-6 * (y["cluster"] == k))), X)[0] - value) / 1e-6 for k in range(6)]
    ratio = se / np.sqrt(np.sum(np.square(slopes), axis=0))
    assert_allclose(ratio, 1, rtol=1e-3)


def test_perturbation_refits_everything_and_agrees_with_the_influences():
    X, y = followed_for(8, n=150)
    inner = sb.TruncatedCoxPH(variance="perturbation", n_resamples=60, random_state=0)
    one, two = (Completed(clone(inner).set_params(n_jobs=n), SPLINE).fit(X, y) for n in (1, 2))
    assert_allclose(two.covariance_, one.covariance_)
    assert_allclose(one.summary()["se"], Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y).summary()["se"], rtol=0.3)


@small_sample
def test_with_nothing_censored_it_is_the_plain_fit():
    X, y = followed_for(1000, n=100)
    model = Completed(sb.TruncatedCoxPH()).fit(X, y)
    assert y["event"].all() and model.prognosis_ is None
    pd.testing.assert_frame_equal(model.summary(), sb.TruncatedCoxPH().fit(X, y).summary())


@small_sample
@pytest.mark.parametrize("registry", [False, True])
def test_a_horizon_alone_only_censors(registry):
    X, y = followed_for(1000, n=100)
    y = sb.TruncSurv.for_referral(y) if registry else y
    model = Completed(sb.TruncatedKaplanMeier(), horizon=15).fit(X, y)
    assert_allclose(
        model.survival_function([8, 14, 30]), sb.TruncatedKaplanMeier().fit(X, y).survival_function([8, 14, 15])
    )


@small_sample
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["right", "left", "window"]))
def test_a_higher_tail_lowers_the_curve_and_its_ends_need_no_extrapolation(seed, kind):
    y, times = followed_for(4, kind, 100, seed)[1], np.linspace(2, 25, 12)
    curves = [Completed(sb.TruncatedKaplanMeier(), SPLINE, tail).fit(None, y) for tail in (0, 1, np.inf)]
    assert (np.diff([curve.survival_function(times) for curve in curves], axis=0) < 0.01).all()
    for curve in curves[::2]:
        sample = curve.estimator_._curve.sample
        since = (sample.time - sample.oriented(sample.referral))[sample.event]
        assert since.max() <= np.max(y["time"] - y["referral"]).round(6) + 1e-6


def test_nothing_is_known_after_a_horizon():
    X, y = followed_for(5, n=150)
    for inner, read in ((sb.TruncatedKaplanMeier(), "survival_function"), (sb.TruncatedCoxPH(), "transformation")):
        with pytest.warns(LimitedRangeWarning, match="ends at its horizon, 15"):
            found = getattr(Completed(inner, SPLINE, horizon=15).fit(X, y), read)([15, 16])
        assert np.isnan(found).tolist() == [False, True]


def test_units_the_order_of_rows_and_the_scale_of_weights_change_nothing():
    (X, y), v = followed_for(5, n=150), case_weights(150)
    before = X.copy(), y.copy(), v.copy()
    expected = Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y, v).summary()
    assert X.equals(before[0]) and (y == before[1]).all() and (v == before[2]).all()
    found = Completed(sb.TruncatedCoxPH(), SPLINE).fit(X[::-1], rescaled(y[::-1], 365), 10 * v[::-1]).summary()
    assert_allclose(found, expected, rtol=1e-5)


def test_counts_are_of_the_real_subjects():
    X, y = followed_for(5, n=200)
    plain = sb.TruncatedKaplanMeier(by="x1", check=False).fit(X, y).summary(TIMES)
    model = Completed(sb.TruncatedKaplanMeier(by="x1"), SPLINE).fit(X, y)
    pd.testing.assert_frame_equal(model.summary(TIMES)[["at_risk", "events"]], plain[["at_risk", "events"]])
    assert model.weighter_.n_events_ == y["event"].sum()


def test_the_prognosis_sees_what_the_estimator_and_the_weights_see_and_no_more():
    X, y = followed_for(5, "right+within", 200)
    table = X.assign(id=np.arange(200), status=y["event"])
    curves = Completed(sb.TruncatedKaplanMeier(by="x1", check=False), SPLINE).fit(table, y)
    assert curves.prognosis_.feature_names_in_.tolist() == ["x1", "within"]
    assert Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y).prognosis_.feature_names_in_.tolist() == list(X)
    learner = make_pipeline(make_column_transformer(("passthrough", ["x0", "x2"])), Ridge())
    wrapped = Completed(sb.InverseWeightedEstimator(learner, check=False), SPLINE).fit(table, y)
    assert wrapped.prognosis_.n_features_in_ == 2


def test_the_checks_are_of_the_real_subjects_but_not_of_follow_up():
    X, y, _ = datasets.make_dependent(400, random_state=0)
    with pytest.warns(AssumptionWarning, match="cutoff"):
        Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y)
    X, y = followed_for(3)
    with pytest.warns(ShortFollowUpWarning), pytest.warns(AssumptionWarning):
        sb.TruncatedCoxPH().fit(X, y)
    Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y)


@pytest.mark.parametrize(
    "inner",
    [
        sb.PiecewiseHazardEstimator(PoissonRegressor(alpha=1e-3)),
        sb.InverseWeightedEstimator(Ridge()),
        sb.CauseSpecificEstimator(sb.TruncatedCoxPH()),
    ],
    ids=lambda inner: type(inner).__name__,
)
def test_wrappers_rank_patients_as_the_truth_does(inner):
    X, y = followed_for(6, "right+cause", 400)
    model = Completed(inner, SPLINE).fit(X, y)
    wraps = isinstance(inner, sb.InverseWeightedEstimator)
    later = model.predict(X) if wraps else model.predict_survival_function(X, times=[14])[:, 0]
    assert np.corrcoef(later, X @ [0.5, 0.8, -0.5])[0, 1] < -0.8
    cause = "disease" if isinstance(inner, sb.CauseSpecificEstimator) else None
    assert ConcordanceScorer(cause=cause, check=False)(model, X, y) > 0.55


def test_the_incidences_of_causes_follow_their_shares():
    X, y = followed_for(6, "right+cause", 600)
    incidence = (
        Completed(sb.TruncatedAalenJohansen(by="x1"), SPLINE).fit(X, y).summary([25])["incidence"].unstack("cause")
    )
    assert_allclose(incidence["other"] / incidence.sum(axis=1), 1 / 3, atol=0.1)


def test_it_works_in_a_pipeline_in_a_search():
    X, y = followed_for(8, n=200)
    pipeline = make_pipeline(StandardScaler(), Completed(sb.TruncatedCoxPH(variance=None)))
    grid = {"completedestimator__prognosis__law": ["spline"], "completedestimator__estimator__alpha": [0, 1e6]}
    search = GridSearchCV(pipeline, grid, scoring=BrierScorer(check=False), cv=2).fit(X, y)
    assert search.best_estimator_[-1].estimator_.alpha == 0 and search.best_estimator_[-1].prognosis_.law == "spline"
    assert pipeline[-1].prognosis is None


def test_it_has_the_estimators_methods_only_once_it_is_fitted():
    X, y = followed_for(5, n=150)
    model = Completed(sb.TruncatedCoxPH(check=False).fit(X, y), SPLINE)
    assert not hasattr(model, "coef_") and not hasattr(Completed(sb.TruncatedKaplanMeier()), "predict")
    with pytest.raises(NotFittedError):
        model.summary()
    assert "wald_test" in dir(model.fit(X, y)) and "hazard_ratio" in model._repr_html_()
    small = pickle.loads(stored := pickle.dumps(model.compact()))
    assert_equal_to_rounding(
        small.predict_survival_function(X, times=TIMES), model.predict_survival_function(X, times=TIMES)
    )
    assert X["x0"].to_numpy()[:1].tobytes() not in stored
    with pytest.raises(ValueError, match="no referral"):
        model.fit(X, y[["event", "time"]])
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize(
    ("model", "kind", "message"),
    [
        (Completed(sb.TruncatedCoxPH()), "entry", "y has no referral"),
        (Completed(sb.TruncatedKaplanMeier()), "none", "y has no referral"),
        (Completed(Ridge()), "right", "Wrap another library's learner"),
        (Completed(sb.BiasedSamplingTransformationModel()), "right", "for a referral cohort"),
        (Completed(make_pipeline(sb.TruncatedCoxPH())), "right", "inside the Pipeline"),
        (Completed(sb.InverseWeightedEstimator(GridSearchCV(Ridge(), {}))), "right", "Put the search around"),
        (Completed(sb.TruncatedCoxPH(time_varying=lambda X, t: X)), "right", "fixed in time"),
        (Completed(sb.TruncatedCoxPH(zeta="linear"), SPLINE), "right", 'zeta="axis"'),
        (Completed(sb.TruncatedAFT(), tail=0), "right", "finite horizon"),
        (Completed(sb.TruncatedCoxPH(), tail=-1), "right", "tail multiplies"),
        (Completed(sb.TruncatedCoxPH(), horizon=0), "right", "horizon must be"),
        (Completed(sb.TruncatedCoxPH(), horizon=0.01), "right", "before the first event"),
        (Completed(sb.TruncatedCoxPH(), "share"), "right", "prognosis must be"),
        (sb.CauseSpecificEstimator(Completed(sb.TruncatedCoxPH())), "right", "goes around this class"),
    ],
)
def test_refusals(model, kind, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*clinic(kind, 100))


def test_a_long_follow_up_leaves_little_to_complete():
    X, y = datasets.load_rotterdam()
    plain, completed = (
        model.fit(None, y) for model in (sb.TruncatedKaplanMeier(), Completed(sb.TruncatedKaplanMeier()))
    )
    assert_allclose(completed.survival_function([2, 5, 8]), plain.survival_function([2, 5, 8]), atol=0.02)


def two_stages(rate_after_a_year, follow_up, n=1500):
    """A hazard of 0.1 from referral on, which in group 1 changes after a year. Nobody is truncated."""
    rng = np.random.default_rng(0)
    R, group, E = rng.uniform(0, 10, n), rng.integers(2, size=n), rng.exponential(size=n)
    T = R + np.where(group * (E > 0.1), 1 + (E - 0.1) / rate_after_a_year, E / 0.1)
    return pd.DataFrame({"group": group}), R, T, R + np.take(follow_up, group)


def test_each_group_has_its_own_reach():
    X, R, T, C = two_stages(0.4, [12, 1])
    y = sb.TruncSurv.from_arrays(T <= C, np.minimum(T, C), referral=R, cutoff=np.inf)
    fits = [Completed(sb.TruncatedKaplanMeier(by="group"), SPLINE, tail).fit(X, y) for tail in (np.inf, 0)]
    lower, upper = (fit.curves_[1].survival_function(10) for fit in fits)
    assert lower < np.mean(T[X["group"] == 1] > 10) < upper
    with pytest.warns(ShortFollowUpWarning, match="In the level 1, few"), pytest.warns(AssumptionWarning):
        sb.TruncatedKaplanMeier().fit(X, sb.TruncSurv.extend(y, within=X))


@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_whole_years_are_taken_as_intervals(unit):
    _, R, T, C = map(np.ceil, two_stages(0.1, [4, 4], 4000))
    y = sb.TruncSurv.from_arrays(T <= C, unit * np.minimum(T, C), referral=unit * R, cutoff=np.inf)
    with pytest.warns(UserWarning, match="If they were rounded"):  # nothing shows that follow-up ends with a year
        model = Completed(sb.TruncatedKaplanMeier(), SPLINE).fit(None, y)
    assert_allclose(model.unique_times_, unit * np.arange(1, 15))
    found = model.prognosis_.predict_survival_function(None, unit * np.array([6, 7, 9]), referral=5 * unit)
    assert_allclose(found[0], np.exp(-0.1 * np.array([1, 2, 4])), atol=0.025)
    assert model.survival_function(10.5 * unit) == pytest.approx(np.mean(T > 10), abs=0.02)


def test_the_prognosis_sees_what_a_learner_gets_with_its_blanks_marked():
    X, y = followed_for(12, n=300)
    blank = np.arange(300) % 3 == 0
    X = X.assign(x0=X["x0"].mask(blank), x1=X["x1"].map({0: "no", 1: "yes"}).mask(np.roll(blank, 1)))
    table = prognosis_columns(sb.PiecewiseHazardEstimator(), X, y)[0]
    assert_allclose(table["x0"], X["x0"].fillna(X["x0"].mean()))
    assert table["x0 is missing"].tolist() == blank.tolist()
    assert table["x1"].tolist() == X["x1"].fillna("(missing)").tolist()
    steps = make_pipeline(make_column_transformer(("passthrough", ["x2", "interval"])), PoissonRegressor())
    assert_allclose(prognosis_columns(sb.PiecewiseHazardEstimator(steps), X, y)[0], np.c_[X["x2"], np.zeros(300)])


def test_an_estimator_that_is_no_model_is_shown_and_then_refused_by_fit():
    model = Completed("cox")
    assert not hasattr(model, "predict") and "fit" in dir(model)
    with pytest.raises(ValueError, match="estimator must be one of this package's"):
        model.fit(*followed_for(5, n=60))
