"""Categories, strata and clusters in the regressions."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ALL,
    REGRESSIONS,
    ROOT,
    assert_equal_to_rounding,
    case_weights,
    check_influence,
    clinic,
    each,
    finite_differences,
    make,
    small_sample,
    switch,
    veteran,
)
from numpy.testing import assert_allclose
from scipy.special import ndtri
from sklearn.model_selection import cross_val_score

from sksurvbias import TimeInteraction, TruncSurv
from sksurvbias.datasets import make_length_biased
from sksurvbias.diagnostics import martingale_residuals, proportional_hazards_test, schoenfeld_residuals

Z = ndtri(0.975)


def with_site(X, n_sites=3):
    return X.assign(site=np.array(list("abcdefgh"))[np.arange(len(X)) % n_sites])


def test_veteran_categories_against_r():
    data, y = veteran()
    # coxph(Surv(time, status) ~ karno + celltype, ties = "breslow", robust = TRUE)
    model = make("cox", variance="sandwich").fit(data[["karno", "celltype"]], y)
    assert_allclose(model.coef_, [-0.0309039304, -0.8256587, -0.4386533, -1.1508014], atol=1e-6)
    assert model.summary().index[1:].tolist() == ["celltype[large]", "celltype[smallcell]", "celltype[squamous]"]
    test = model.wald_test("celltype")
    assert test.statistic == pytest.approx(22.707655, abs=1e-5) and test.df == 3
    assert test.pvalue == pytest.approx(4.6457e-5, rel=1e-3)
    assert model.wald_test(["karno"]).pvalue == pytest.approx(model.summary().loc["karno", "p"])
    assert "celltype[large]" in model._repr_html_() and "celltype[large]" in model._repr_mimebundle_()["text/html"]
    assert "ratio_lower" not in make("cox")._repr_html_()


def test_veteran_strata_residuals_and_standardised_curves_against_r():
    data, y = veteran()
    # coxph(Surv(time, status) ~ karno + age + strata(celltype), ties = "breslow", robust = TRUE)
    table = make("cox", strata="celltype", variance="sandwich").fit(data[["karno", "celltype", "age"]], y).summary()
    assert_allclose(table[["coef", "se"]].T, [[-0.0365611653, -0.00853777236], [0.00499124, 0.00969197]], atol=1e-8)
    # fit <- coxph(Surv(time, status) ~ karno + age + trt, ties = "breslow"); residuals(fit); rowMeans(survfit(...))
    X = data[["karno", "age", "trt"]]
    model = make("cox").fit(X, y)
    assert_allclose(martingale_residuals(model, X, y)[:3], [0.436479223, -1.30682469, -0.893613387], atol=1e-6)
    curves = model.standardized_survival(X, y, "trt", [100, 200])
    assert_allclose(curves["estimate"], [0.419470949, 0.229212117, 0.36445794, 0.18321598], atol=1e-6)
    assert curves.index.tolist() == [(1, 100), (1, 200), (2, 100), (2, 200)]


def test_diabetic_clusters_against_r():
    data = pd.read_csv(ROOT / "sksurvbias/datasets/data/diabetic.csv")
    y = TruncSurv.from_dataframe(data, event="status", time="time", cluster="id")
    # coxph(Surv(time, status) ~ trt + risk, ties = "breslow", cluster = id)
    table = make("cox", variance="sandwich").fit(data[["trt", "risk"]], y).summary()
    assert_allclose(table[["coef", "se"]].T, [[-0.777446603, 0.14603743], [0.14971401, 0.0591083356]], atol=1e-7)


@small_sample
@each(REGRESSIONS, first=True)
def test_categories_equal_their_indicators_in_any_order(name, kind):
    X, y = clinic(kind)
    X = with_site(X).assign(flag=X["x1"] > 0).drop(columns="x1")
    X["site"] = pd.Categorical(X["site"].map({"a": 30, "b": 10, "c": 20}), [30, 99, 20, 10])
    model, by_hand = (
        make(name).fit(X, y),
        X.assign(b=X["site"] == 10, site=X["site"] == 20)[["x0", "x2", "site", "b", "flag"]],
    )
    assert model.summary().loc["site[20]":"flag"].index.tolist() == ["site[20]", "site[10]", "flag"]
    assert_allclose(model.summary(), make(name).fit(by_hand, y).summary())
    shuffled = X.assign(site=X["site"].astype(int).astype("category")).iloc[:, ::-1]
    assert_equal_to_rounding(model.predict(shuffled[1:2]), model.predict(X[1:2]))
    with pytest.raises(ValueError, match="'site' of X has the level 99.* row 0 .*one of .30, 20, 10"):
        model.predict(X[:1].assign(site=99))
    with pytest.raises(ValueError, match="'site' of X is missing"):
        make(name).fit(X.assign(site=X["site"].mask(X.index == 2)), y)


@small_sample
def test_categories_that_change_their_effect_or_their_level_with_time():
    X, y = clinic()
    text, coded = with_site(X[["x0"]]), pd.get_dummies(with_site(X[["x0"]]), drop_first=True)
    model = make("cox", time_varying=TimeInteraction("site")).fit(text, y)
    assert_allclose(model.summary(), make("cox", time_varying=TimeInteraction([1, 2])).fit(coded, y).summary())
    own = make("cox", time_varying=lambda X, t: X).fit(text, y)
    assert_allclose(own.predict_quantile(text), make("cox").fit(text, y).predict_quantile(text))


@small_sample
@pytest.mark.parametrize("kind", [*ALL, "right+given", "entry+within", "window+within"])
@pytest.mark.parametrize("params", [{"ties": "efron"}, {"n_paths": 5, "alpha": 1}])
def test_strata_by_the_fast_and_the_plain_route_and_by_differences(kind, params):
    X, y = clinic(kind, 90, whole=True)
    X = np.c_[X, np.arange(90) % 4]  # an array, which the plain route copies at each time far faster than a table
    v = case_weights(90)
    fast, plain = (make("cox", strata=3, time_varying=f, **params).fit(X, y, v) for f in (None, lambda X, t: X[:, :3]))
    assert_allclose(plain.summary(), fast.summary(), rtol=1e-6)
    assert_allclose(plain.baseline_cumulative_hazard([9, 14]), fast.baseline_cumulative_hazard([9, 14]), rtol=1e-6)
    assert_allclose(*(model.predict_survival_interval(X[:4], [9, 14]) for model in (plain, fast)), rtol=1e-6)
    assert_allclose(*(martingale_residuals(model, X, y, v) for model in (plain, fast)), atol=1e-6)
    assert_allclose(*(proportional_hazards_test(m, X, y, stratum=1).table for m in (plain, fast)), rtol=1e-5)
    check_influence(fast, X, y, v)


@small_sample
def test_strata_solve_the_literal_score_and_have_their_own_baselines():
    X, y = clinic(n=80, whole=True)
    site, W, T = np.arange(80) // 2 % 9, X.to_numpy(), y["time"]
    model = make("cox", strata=3, stabilize=False).fit(np.c_[W, site], y)
    score, hazard = 0, np.zeros(9)
    for j in np.flatnonzero(y["event"]):
        w = (site == site[j]) * (T[j] <= T) / model.weighter_.selection_probability(y["referral"], T[j])
        risk = w * np.exp(W @ model.coef_)
        score += w[j] * (W[j] - risk @ W / risk.sum())
        hazard[site[j]] += w[j] / risk.sum() * (T[j] <= 14)
    assert_allclose(score, 0, atol=1e-7)
    assert_allclose(model.baseline_cumulative_hazard([14])["estimate"], hazard)
    assert_allclose(
        model.predict_cumulative_hazard_function(np.c_[W, site], times=[14])[:, 0],
        hazard[site] * np.exp(W @ model.coef_),
    )
    assert len(schoenfeld_residuals(model, np.c_[W, site], y, stratum=2)) == y["event"][site == 2].sum()


def test_matched_pairs_score_without_a_baseline_but_have_no_curves():
    X, y = clinic(n=3000)
    X = X.assign(pair=np.arange(3000) // 2)
    assert cross_val_score(make("cox", strata="pair"), X, y, cv=2).min() > 0.6
    with pytest.raises(ValueError, match="stratum that the fit did not see.* row 0 "):
        make("cox", strata="pair").fit(X, y).predict_survival_function(X[:1].assign(pair=-1))
    with pytest.raises(ValueError, match="strata cannot find the column 'site'"):
        make("cox", strata="site").fit(X, y)


@small_sample
@each(REGRESSIONS, first=True)
def test_rows_repeated_within_clusters_add_no_information(name, kind):
    X, y = clinic(kind, 80)
    rows = np.repeat(np.arange(80), 2)
    once, twice = (
        (X, TruncSurv.extend(y, cluster=np.arange(80))),
        (X.iloc[rows], TruncSurv.extend(y[rows], cluster=rows)),
    )
    for options in ({"variance": "sandwich"}, {"variance": "perturbation", "n_resamples": 8, "random_state": 0}):
        assert_allclose(
            make(name, **options).fit(*twice).summary(), make(name, **options).fit(X, y).summary(), rtol=1e-5
        )
    assert_allclose(make(name).fit(*once).summary(), make(name).fit(X, y).summary())
    limits = (
        make(name, variance="sandwich").fit(*data).predict_survival_interval(X[:2], [9]) for data in (once, twice)
    )
    assert_allclose(*limits, rtol=0.03 if name == "aft" else 1e-6)  # its kernel narrows with the rows


def test_few_clusters_warn():
    X, y = clinic(n=300)
    for name in ("cox", "curve"):
        with pytest.warns(UserWarning, match="only 5 clusters.*strata"):
            make(name).fit(X, TruncSurv.extend(y, cluster=np.arange(300) % 5))
        with pytest.raises(ValueError, match="one cluster"):
            make(name).fit(X, TruncSurv.extend(y, cluster=np.zeros(300)))


@small_sample
@pytest.mark.parametrize(
    ("name", "kind", "params"),
    [
        *((name, kinds[0], {}) for name, (_, kinds) in REGRESSIONS.items() if name != "aft"),
        ("cox", "window", {"strata": "x2"}),
        ("cox", "entry", {"time_varying": switch}),
        ("mean_rate", "right", {"time_varying": TimeInteraction("x1")}),
    ],
)
def test_intervals_for_predictions_and_standardised_curves_by_differences(name, kind, params):
    X, y = clinic(kind, n=45, seed=1, whole=True)
    v, model = case_weights(45), make(name, variance="sandwich", check=False, **params)

    def estimates(X, v):
        model.fit(X, y, v)
        own = model.predict_survival_function(X[:2], times=[8, 12]).ravel()
        return np.r_[own, model.standardized_survival(X, y, "x1", [12], values=[1])["estimate"]]

    survival, upper = estimates(X, v), model.predict_survival_interval(X[:2], [8, 12])[1].ravel()
    upper = np.r_[upper, model.standardized_survival(X, y, "x1", [12])["upper"].iloc[1]]
    model.set_params(variance=None)
    X = X.to_numpy()  # the many refits are faster without a table
    slopes = finite_differences(lambda v: np.log(-np.log(estimates(X, v))), v, slice(None))
    assert_allclose(np.log(np.log(survival) / np.log(upper)) / Z, np.sqrt(v**2 @ slopes**2), rtol=1e-4)


@small_sample
def test_least_squares_intervals_match_the_spread():
    row, found = pd.DataFrame([[1.0, 1, 0]], columns=["x0", "x1", "x2"]), []
    for seed in range(150):
        model = make("aft", check=False).fit(*clinic(n=400, seed=seed))
        found.append(
            np.log(
                -np.log([model.predict_survival_function(row, times=[10]), *model.predict_survival_interval(row, [10])])
            )
        )
    estimate, lower, upper = np.reshape(found, (-1, 3)).T
    assert np.mean(lower - upper) / (2 * Z) == pytest.approx(estimate.std(), rel=0.15)


def test_the_curve_alone_undoes_length_bias():
    T = np.random.default_rng(0).gamma(2, size=400)  # a length-biased sample of Exp(1)
    model = make("known").fit(None, TruncSurv.from_arrays(np.ones(400), T))
    lower, upper = model.conf_int([0.5, 1, 2])
    assert ((lower < np.exp([-0.5, -1, -2])) & (np.exp([-0.5, -1, -2]) < upper)).all() and upper[1] < np.mean(T > 1)
    assert model.survival_function([1])[0] == pytest.approx(
        np.average(T > 1, weights=1 / T), abs=0.01
    )  # Cox's estimate
    with pytest.raises(ValueError, match="pass X=None"):
        model.predict(make_length_biased(5, random_state=0)[0])
    with pytest.raises(ValueError, match="needs at least one covariate.*TruncatedKaplanMeier"):
        make("cox").fit(None, clinic()[1])


def test_a_covariance_that_the_caller_sets_is_used():
    model = make("cox").fit(*clinic())
    se = model.summary()["se"]
    model.covariance_ = 4 * model.covariance_
    assert_allclose(model.summary()["se"], 2 * se)
