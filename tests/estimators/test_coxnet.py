"""The elastic net: against scikit-survival, R's glmnet, and the optimality conditions of the literal score."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_equal_to_rounding, case_weights, clinic, followed_for, make, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxnetSurvivalAnalysis

import sksurvbias as sb
from sksurvbias import TruncatedCoxnet, TruncatedCoxnetCV, TruncSurv, plotting
from sksurvbias._solvers.cox.active_set import step_keeping_signs


@pytest.mark.parametrize("options", [{"l1_ratio": 1.0}, {"l1_ratio": 0.3, "penalty_factor": np.arange(12.0)}])
def test_the_path_is_that_of_scikit_survival(options):
    X, y = clinic("none", 200, n_features=12)
    theirs = CoxnetSurvivalAnalysis(tol=1e-18, fit_baseline_model=True, **options).fit(X, y)
    ours = TruncatedCoxnet(**options).fit(X, y)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-5)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.deviance_ratio_, theirs.deviance_ratio_, atol=1e-6)
    assert_allclose(ours.predict(X, alpha=0.03), theirs.predict(X, alpha=0.03), atol=5e-5)
    curves = (one.predict_survival_function(X, alpha=one.alphas_[9])[0]([8, 15]) for one in (ours, theirs))
    assert_allclose(*curves, atol=1e-5)


def test_delayed_entry_against_glmnet():
    data = pd.read_csv(DATA / "heart.csv")
    y = TruncSurv.from_dataframe(data, event="event", time="stop", entry="start")
    model = TruncatedCoxnet(0.8, [0.1, 0.02, 0.002], tol=1e-9, check=False)
    # glmnet 5.0, with standardize = FALSE and Breslow's ties
    expected = [
        [0.02540401, 0.02656259, 0.02698676],
        [-0.11016648, -0.14774298, -0.14630401],
        [0, -0.29623719, -0.59574986],
        [0, 0, 0],
    ]
    assert_allclose(model.fit(data[["age", "year", "surgery", "transplant"]], y).coef_, expected, atol=1e-6)


def literal_score(X, y, v, beta, stratum):
    """The stabilised Cox score for one unit of weight, event by event."""
    weighter, score, size = sb.TruncCensTransformer(zeta="axis", check=False).fit(None, y, v), 0, 0
    for i in np.flatnonzero(y["event"]):
        rows = np.flatnonzero((y["time"] >= y["time"][i]) & (stratum == stratum[i]))
        w = v[rows] / weighter.selection_probability(y["referral"][rows], y["time"][i])
        own, relative = w[rows == i][0] * v[rows].sum() / w.sum(), w * np.exp(X[rows] @ beta)
        score, size = score + own * (X[i] - relative @ X[rows] / relative.sum()), size + own
    return score / size * v[y["event"]].sum() / v.sum()


@small_sample
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["right", "left"]), st.sampled_from([1.0, 0.4]), st.booleans())
def test_under_referral_the_optimality_conditions_hold(seed, kind, ratio, stratified):
    (X, y), v = clinic(kind, 50, seed, n_features=70), case_weights(50)
    model = TruncatedCoxnet(ratio, n_alphas=6, alpha_min_ratio=0.1, strata=["x2"] * stratified, check=False).fit(
        X, y, v
    )
    assert not model.coef_[:, 0].any() and model.coef_[:, 1].any()
    for alpha, beta in list(zip(model.alphas_, model.coef_.T, strict=True))[::5]:
        score = literal_score(X[model.coef_names_].to_numpy(), y, v, beta, X["x2"].to_numpy() * stratified)
        left = (score - alpha * (1 - ratio) * beta) / (alpha * ratio)
        assert_allclose(left[beta != 0], np.sign(beta[beta != 0]), atol=2e-4)
        assert np.abs(left).max() == pytest.approx(1, abs=2e-4)


@small_sample
@pytest.mark.parametrize(("ratio", "form"), [(1.0, np.asarray), (0.9, sparse.csr_array)])
def test_a_path_that_nearly_orders_the_events_is_solved_in_few_steps(ratio, form):
    """Coordinate descent alone takes thousands here."""
    X, y = clinic("right", 60, n_features=300)
    X, v = X.to_numpy(), case_weights(60)
    model = TruncatedCoxnet(ratio, n_alphas=40, tol=1e-9, check=False).fit(form(X), y, v)
    assert model.n_iter_ < 400
    alpha, beta = model.alphas_[-1], model.coef_[:, -1]
    left = (literal_score(X, y, v, beta, np.zeros(60)) - alpha * (1 - ratio) * beta) / (alpha * ratio)
    assert_allclose(left[beta != 0], np.sign(beta[beta != 0]), atol=1e-5)
    assert np.abs(left).max() < 1 + 1e-5


@given(st.integers(0, 10**6))
def test_a_step_that_keeps_signs_ends_at_the_minimum_in_the_coefficients_that_are_left(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, 12))
    hessian = root @ root.T
    beta, gradient = rng.normal(size=(2, 8)) * [[1], [10]]
    has_kink = np.arange(8) > 0
    end = step_keeping_signs(beta, gradient, hessian, has_kink)
    assert (end * beta >= 0)[has_kink].all()
    assert_allclose((gradient + hessian @ (end - beta))[end != 0], 0, atol=1e-5)


@small_sample
@pytest.mark.parametrize("kind", ["window+within", "right+given+cause", "entry+cluster"])
def test_without_a_penalty_it_is_the_cox_fit(kind):
    X, y = clinic(kind)
    options = {"strata": "x2", "formula": "x0 * x1", "cause": "disease" if "cause" in kind else None}
    net, cox = TruncatedCoxnet(alphas=[0.1, 0], tol=1e-10, **options).fit(X, y), make("cox", **options).fit(X, y)
    assert_allclose(net.coef_[:, -1], cox.coef_, atol=1e-7)
    asked = {"times": [8, 14], "conditional_after": 5}
    assert_allclose(*(one.predict_cumulative_hazard_function(X, **asked) for one in (net, cox)), atol=1e-7)


def test_sparse_columns_give_the_dense_fit_and_stay_sparse():
    (X, y), rng = clinic(n=300), np.random.default_rng(0)
    X = sparse.hstack([X.to_numpy(), sparse.random_array((300, 20), density=0.1, rng=rng)], "csr")
    thin, full = (TruncatedCoxnet(n_alphas=8, strata=2, tol=1e-9).fit(Z, y) for Z in (X, X.toarray()))
    assert_allclose(thin.coef_, full.coef_, atol=1e-6)
    assert_allclose(*(one.predict_survival_function(X, times=[9]) for one in (thin, full)), atol=1e-6)
    wide = sparse.hstack([X, sparse.random_array((300, 10**5), density=1e-4, rng=rng)], "csc")
    tracemalloc.start()
    TruncatedCoxnetCV(n_alphas=3, alpha_min_ratio=0.2, strata=2, cv=2).fit(wide, y).predict(wide)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak < 8 * np.prod(wide.shape) / 4


def test_the_search_scores_each_fold_by_what_it_adds_to_the_partial_likelihood(capsys):
    X, y = clinic("none", 120, n_features=15)
    search = TruncatedCoxnetCV(n_alphas=8, alpha_min_ratio=0.01, cv=3, verbose=1, tol=1e-9).fit(X, y)
    assert "24/24" in capsys.readouterr().err

    def log_likelihood(rows, coef):
        eta, time = X.to_numpy()[rows] @ coef, y["time"][rows]
        return (eta - np.log((time >= time[:, None]) @ np.exp(eta)))[y["event"][rows]].sum(axis=0)

    total = 0
    for train, _ in sb.model_selection.SurvivalKFold(3).split(X, y):
        coef = TruncatedCoxnet(alphas=search.alphas_, tol=1e-9).fit(X.iloc[train], y[train]).coef_
        total += log_likelihood(slice(None), coef) - log_likelihood(train, coef)
    assert_allclose(search.cv_results_["score"], (total - total[0]) / 120, atol=1e-7)
    assert search.alpha_ == search.alphas_[total.argmax()] and 0 < total.argmax() < 7
    assert_allclose(search.predict(X), (X - X.mean()) @ search.coef_, atol=1e-12)


def test_a_search_in_a_pipeline_finds_the_true_columns_on_any_number_of_threads():
    X, y = clinic(n=600, n_features=40)
    one, two = (make_pipeline(StandardScaler(), TruncatedCoxnetCV(n_alphas=20, n_jobs=n)).fit(X, y) for n in (1, 2))
    assert_array_equal(one[-1].cv_results_, two[-1].cv_results_)
    assert set(np.argsort(-np.abs(one[-1].coef_))[:3]) == {0, 1, 2} and one.score(X, y) > 0.6
    labels = [text.get_text() for text in plotting.plot_path(one, n_labelled=3).get_legend().get_texts()]
    assert sorted(labels) == ["Picked by cross-validation", "x0", "x1", "x2"]
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_counts_and_completion():
    X, y = followed_for(8, n=200)
    net, cox = (
        sb.CompletedEstimator(model, sb.PrognosisModel("spline")).fit(X, y)
        for model in (TruncatedCoxnetCV(alphas=[1, 0], tol=1e-9), make("cox", variance=None))
    )
    assert net.alpha_ == 0
    assert_allclose(net.coef_, cox.coef_, atol=1e-6)
    (X, y), count = clinic(), np.arange(150) % 3 + 1
    rows, model = np.arange(150).repeat(count), TruncatedCoxnet(n_alphas=4, tol=1e-9, check=False)
    expected = model.fit(X.iloc[rows], y[rows]).coef_
    assert_allclose(model.fit(X, TruncSurv.extend(y, count=count)).coef_, expected, atol=1e-7)


def test_a_fold_of_a_completed_search_has_a_prognosis_of_its_own():
    """With one prognosis for all folds, its chance effects are in every test set, and the search keeps the noise."""
    noise = np.random.default_rng(0).normal(size=(300, 12))
    search = sb.CompletedEstimator(TruncatedCoxnetCV(n_alphas=10, cv=3, check=False), sb.PrognosisModel("spline"))
    kept = [search.fit(noise, sb.datasets.make_hepatitis(300, random_state=seed)[1]).coef_ != 0 for seed in range(3)]
    assert np.mean(kept) < 0.4


def test_a_search_deals_out_the_subjects_of_a_count():
    """Held out whole, a row takes its cell of the table with it."""
    X, y = clinic("none", 2000)
    table = X[["x1", "x2"]].assign(event=y["event"], time=np.ceil(y["time"])).value_counts().reset_index()
    counted = TruncSurv.from_dataframe(table, event="event", time="time", count="count")
    search = TruncatedCoxnetCV(n_alphas=10).fit(table[["x1", "x2"]], counted)
    repeated = TruncatedCoxnetCV(n_alphas=10).fit(X[["x1", "x2"]], TruncSurv.extend(y, time=np.ceil(y["time"])))
    assert repeated.coef_.all()
    assert_allclose(search.cv_results_["score"], repeated.cv_results_["score"], rtol=0.15)


def test_a_search_takes_masks_and_gives_clusters_to_a_splitter_of_groups():
    X, y = clinic("none+cluster")
    splits = list(GroupKFold(3).split(X, y, y["cluster"]))
    masks = [[np.isin(np.arange(len(y)), part) for part in split] for split in splits]
    listed, *others = (TruncatedCoxnetCV(n_alphas=4, cv=cv).fit(X, y) for cv in (splits, masks, GroupKFold(3)))
    for other in others:
        assert_equal_to_rounding(other.cv_results_, listed.cv_results_)
    TruncatedCoxnetCV(n_alphas=2, cv=KFold(2)).fit(X, y)  # which would warn of groups


def test_factors_by_name():
    factors = [[1, 1, 0.2], {"x2": 0.2}, pd.Series({"x2": 0.2, "x0": 1}), pd.Series([1, 1, 0.2])]
    listed, *others = (TruncatedCoxnet(n_alphas=4, penalty_factor=one).fit(*clinic()).coef_ for one in factors)
    assert_equal_to_rounding(others, [listed] * 3)


def test_the_twin_of_a_column_has_no_coefficient_of_round_off():
    X, y = clinic()
    coef = TruncatedCoxnet().fit(X.assign(twin=X["x0"]), y).coef_
    assert np.abs(coef[coef != 0]).min() > 1e-10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 0}, "For a ridge"),
        ({"alphas": [-1]}, "alphas is negative"),
        ({"alphas": []}, "at least one"),
        ({"alpha_min_ratio": 1}, "between 0 and 1"),
        ({"penalty_factor": [1, 1]}, "each of the 3 coefficients"),
        ({"penalty_factor": [0, 0, 0]}, "one must be positive"),
        ({"cv": [(np.arange(99), np.arange(50))]}, "no row of its test set"),
        ({"cv": [([], np.arange(50))]}, "has no event"),
        ({"penalty_factor": {"age": 0}}, "names 'age'"),
        ({"cv": 151}, "fewer folds"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        TruncatedCoxnetCV(**options).fit(*clinic())


def test_a_penalty_off_the_path_and_a_path_that_stops_short():
    X, y = clinic()
    for alpha in (0.001, 0.5):
        with pytest.raises(ValueError, match="outside the fitted path"):
            TruncatedCoxnet(alphas=[0.1, 0.01]).fit(X, y).predict(X, alpha)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        TruncatedCoxnet(max_iter=1).fit(X, y)
