"""What the lasso makes of its folds, its penalty factors and scikit-learn's selectors."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_equal_to_rounding, clinic, followed_for, make
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import TruncatedCoxnet, TruncatedCoxnetCV, TruncSurv
from sksurvbias._solvers.cox.elastic_net import Columns

ROW = np.arange(150)


def veterans():
    data = pd.read_csv(DATA / "veteran.csv")
    numbers = data[["karno", "age"]]
    X = ((numbers - numbers.mean()) / numbers.std()).assign(celltype=data["celltype"])
    return X, TruncSurv.from_arrays(data["status"], data["time"])


def only_a_and_b_matter():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("cdabef"))
    return X, TruncSurv.from_arrays(np.ones(400), rng.exponential(np.exp(0.8 * X["b"] - X["a"])))


def scores(cv):
    return TruncatedCoxnetCV(n_alphas=3, cv=cv).fit(*clinic("none")).cv_results_


def test_cv_may_give_each_rows_fold():
    fold = ROW % 3
    expected = scores(PredefinedSplit(fold))
    for labels in (fold, list(fold + 1), fold / 2, pd.Series(fold, index=ROW[::-1]).map("site {}".format)):
        assert_equal_to_rounding(scores(labels), expected)
    assert_equal_to_rounding(scores(fold - 1), scores(PredefinedSplit(fold - 1)))


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (ROW[:-1] % 3, "149 values, but y has 150"),
        (np.where(ROW == 4, np.nan, ROW % 3), r"missing \(NaN\) in row 4"),
        (0 * ROW, "has no event"),
        (5.0, "must be a number of folds"),
        ("5", "must be a number of folds"),
        ([ROW[:50], ROW[50:]], "no such pairs"),
        ([(ROW[:50], ROW[50:] + 1)], "among the 150 rows"),
        (iter([]), "no test rows"),
    ],
)
def test_bad_folds(cv, message):
    with pytest.raises(ValueError, match=message):
        scores(cv)


@pytest.mark.parametrize("cv", [KFold(3, shuffle=True, random_state=0), ROW % 2, [(ROW[:139], ROW[139:])]])
def test_folds_that_split_a_cluster_are_warned_of(cv):
    X, y = clinic("none")
    with pytest.warns(UserWarning, match="folds of cv split the cluster"):
        TruncatedCoxnetCV(n_alphas=2, cv=cv).fit(X, TruncSurv.extend(y, cluster=ROW // 3))


def test_groups_may_join_clusters_but_not_split_them():
    X, y = clinic("none")
    y = TruncSurv.extend(y, cluster=ROW // 3)
    list(sb.model_selection.SurvivalKFold().split(X, y, groups=ROW // 6))
    with pytest.warns(UserWarning, match="folds of groups split the cluster"):
        list(sb.model_selection.SurvivalKFold().split(X, y, groups=ROW // 2))


def test_a_wrapped_search_is_given_whole_clusters():
    """With each subject four times, a search that splits them rewards a fit to noise."""
    rng = np.random.default_rng(0)
    subject = rng.permutation(np.arange(60).repeat(4))
    X = rng.normal(size=(60, 40))[subject]
    y = TruncSurv.from_arrays(np.ones(240), rng.exponential(size=60)[subject], cluster=subject)
    search = GridSearchCV(Ridge(), {"alpha": [1, 1e5]}, cv=3)
    assert sb.InverseWeightedEstimator(search).fit(X, y[["event", "time"]]).estimator_.best_params_["alpha"] == 1
    assert sb.InverseWeightedEstimator(search).fit(X, y).estimator_.best_params_["alpha"] == 1e5
    assert sb.InverseWeightedEstimator(RidgeCV([1, 1e5])).fit(X, y).estimator_.alpha_ == 1e5
    nested = GridSearchCV(RidgeCV(), {"fit_intercept": [True]})
    for wrapper in (sb.InverseWeightedEstimator, sb.PiecewiseHazardEstimator):
        with pytest.raises(ValueError, match="inside another cross-validation"):
            wrapper(nested).fit(X, y)


@pytest.mark.parametrize(
    ("formula", "by_name", "listed"),
    [
        (None, {"celltype": 0}, [1, 1, 0, 0, 0]),
        (None, {"celltype[large]": 3, "celltype": 0}, [1, 1, 3, 0, 0]),
        ("karno + ns(age, df=3)", {"age": 0}, [1, 0, 0, 0]),
        ("karno + ns(age, df=3)", pd.Series({"ns(age,df=3)": 2}), [1, 2, 2, 2]),
        ("karno * age", {"age": 0}, [1, 0, 1]),
        ("karno * age", {"age:karno": np.inf}, [1, 1, np.inf]),
    ],
)
def test_a_factor_goes_by_the_name_of_a_column_or_a_term(formula, by_name, listed):
    named, expected = (
        TruncatedCoxnet(n_alphas=3, formula=formula, penalty_factor=factor).fit(*veterans()).coef_
        for factor in (by_name, listed)
    )
    assert_equal_to_rounding(named, expected)


def test_names_that_disagree_are_refused():
    model = TruncatedCoxnet(formula="ns(karno, df=2) * ns(age, df=2)", penalty_factor={"karno": 0, "age": 2})
    with pytest.raises(ValueError, match="another under a second name"):
        model.fit(*veterans())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_infinite_factor_gives_the_fit_without_that_column(form):
    X, y = clinic()
    model = TruncatedCoxnetCV(n_alphas=4, cv=2, penalty_factor=[np.inf, 1, 3]).fit(form(X), y)
    without = TruncatedCoxnetCV(n_alphas=4, cv=2, penalty_factor=[1, 3]).fit(form(X[["x1", "x2"]]), y)
    assert not model.coef_path_[0].any()
    assert_allclose(model.coef_path_[1:], without.coef_path_, atol=1e-9)
    expected = without.predict_survival_function(form(X[["x1", "x2"]]), times=[9])
    assert_allclose(model.predict_survival_function(form(X), times=[9]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": [1, -1, 1]}, "negative for 'x1'"),
        ({"penalty_factor": {"x2": np.nan}}, r"missing \(NaN\) for 'x2'"),
        ({"penalty_factor": [0, np.inf, 0]}, "positive and finite"),
        ({"penalty_factor": 1}, "each of the 3 coefficients"),
        ({"alphas": [1, np.inf]}, "infinite at position 1"),
    ],
)
def test_an_error_in_a_list_does_not_speak_of_rows(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        TruncatedCoxnet(**options).fit(*clinic())
    assert "row" not in str(caught.value)


def test_an_error_in_times_or_shares_does_not_speak_of_rows():
    curve = make("curve").fit(None, clinic()[1])
    for read in (curve.survival_function, curve.quantile):
        with pytest.raises(ValueError, match=r"missing \(NaN\) at position 1"):
            read([0.5, np.nan])


@pytest.mark.parametrize("options", [{"penalty_factor": {"s": 0}}, {"alphas": [0.1, 0]}])
def test_an_unpenalised_column_that_separates_the_events_is_named(options):
    X, y = veterans()
    also_named = pytest.warns(UserWarning, match="restate the outcome")
    with pytest.warns(ConvergenceWarning, match=r"\['s'\] have no penalty"), also_named:
        TruncatedCoxnet(n_alphas=5, **options).fit(X.assign(s=~y["event"]), y)


def test_unpenalised_columns_may_separate_only_together():
    X, y = veterans()
    X = X[["karno", "age"]].assign(s=X["age"] + ~y["event"])
    TruncatedCoxnet(n_alphas=3, penalty_factor={"s": 0}).fit(X, y)
    with pytest.warns(ConvergenceWarning, match=r"\['x1', 'x2'\] have no penalty"):
        TruncatedCoxnet(n_alphas=3, penalty_factor=[1, 0, 0]).fit(sparse.csr_array(X), y)


def test_a_column_that_separates_in_one_fold_does_not_decide_the_search():
    """Its coefficient must not drift along the path, or the score of its one event would swamp all the others."""
    X, y = veterans()
    rare = ~y["event"]
    rare[0] = True
    search = TruncatedCoxnetCV(penalty_factor={"s": 0}, n_alphas=40).fit(X.assign(s=rare), y)
    assert search.coef_[0] == pytest.approx(TruncatedCoxnetCV(n_alphas=40).fit(X, y).coef_[0], abs=0.15)


@pytest.mark.parametrize(
    "lasso", [TruncatedCoxnet(alphas=[0.05]), TruncatedCoxnet(n_alphas=6), TruncatedCoxnetCV(n_alphas=6, cv=2)]
)
def test_a_selector_around_a_lasso_keeps_the_true_columns(lasso):
    X, y = only_a_and_b_matter()
    scaled = make_pipeline(StandardScaler(), lasso)
    getter = f"named_steps.{scaled.steps[-1][0]}.coef_"
    selectors = [
        RFE(lasso, n_features_to_select=2).fit(X, y),
        SelectFromModel(lasso).fit(X, y),
        SelectFromModel(scaled, importance_getter=getter).fit(X, y),
        SelectFromModel(lasso.fit(X, y), prefit=True),
    ]
    for selector in selectors:
        assert_array_equal(selector.get_support(indices=True), [2, 3])


def test_only_the_selector_is_given_one_penalty_of_the_path():
    X, y = only_a_and_b_matter()
    lasso = TruncatedCoxnet(alphas=[0.2, 0.05])
    selector = RFECV(lasso, step=2, cv=2, min_features_to_select=2, scoring=sb.metrics.ConcordanceScorer()).fit(X, y)
    assert selector.support_[[2, 3]].all()
    assert selector.estimator_.coef_.shape == (selector.n_features_, 2)


def test_a_selector_reads_through_a_wrapper():
    X, y = followed_for(8, n=200)
    completed = sb.CompletedEstimator(TruncatedCoxnet(alphas=[0.2, 0.01]), sb.PrognosisModel("spline")).fit(X, y)
    kept = SelectFromModel(completed, prefit=True, max_features=1, threshold=0).get_support(indices=True)
    assert_array_equal(kept, [np.abs(completed.coef_[:, -1]).argmax()])


@pytest.mark.parametrize("model", [sb.TruncatedCoxPH, TruncatedCoxnet])
@pytest.mark.parametrize("options", [{"strata": "site"}, {"offset": "site"}, {"formula": "b + a"}, {}])
def test_a_selector_refuses_a_coded_model_that_was_fitted_before(model, options):
    X, y = only_a_and_b_matter()
    X.insert(0, "site", np.arange(400) % 3)
    if not options:
        X["site"] = X["site"].astype("category")
    selector = SelectFromModel(model(**options).fit(X, y), prefit=True)
    with pytest.raises(ValueError, match="one coefficient for each column"):
        selector.get_support()


def test_the_deviance_under_ties_counts_from_the_best_that_any_model_can_do():
    X, y = only_a_and_b_matter()
    time = np.ceil(20 * y["time"])
    model = TruncatedCoxnet(0.5, [0.1, 0.01], check=False).fit(X, TruncSurv.extend(y, time=time))

    def log_likelihood(eta):
        return np.sum(eta - np.logaddexp.reduce(np.where(time >= time[:, None], eta, -np.inf), axis=1))

    null = log_likelihood(np.zeros(400))
    saturated = log_likelihood(-100 * time)  # which orders the events perfectly
    fitted = np.array([log_likelihood(X.to_numpy() @ beta) for beta in model.coef_.T])
    assert_allclose(model.deviance_ratio_, (fitted - null) / (saturated - null), rtol=1e-8)


@pytest.mark.parametrize("method", ["predict_survival_function", "predict_cumulative_hazard_function"])
def test_a_lone_time_that_may_be_a_penalty_is_warned_of(method):
    X, y = only_a_and_b_matter()
    predict = getattr(TruncatedCoxnet(alphas=[0.1, 0.01]).fit(X, y), method)
    with pytest.warns(UserWarning, match="Write alpha=0.1 "):
        assert_array_equal(predict(X[:1], 0.1), predict(X[:1], times=0.1))
    for second in (2.0, [0.1], True, 0):  # none of these warns
        predict(X[:1], second)


def test_factors_by_name_are_refused_where_a_selector_moves_the_columns():
    X, y = only_a_and_b_matter()
    X = X.to_numpy()
    lasso = TruncatedCoxnet(alphas=[0.05], penalty_factor={"x2": np.inf}, check=False)
    for selector in (RFE(lasso), RFECV(lasso, cv=2), SequentialFeatureSelector(lasso, cv=2)):
        with pytest.raises(ValueError, match="penalty_factor cannot follow its columns"):
            selector.fit(X, y)
    assert_array_equal(SelectFromModel(lasso).fit(X, y).get_support(indices=True), [3])


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_the_spread_of_a_column_is_about_its_weighted_mean(container):
    values = np.random.default_rng(0).normal([0, 3, 2000], size=(150, 3))
    weights = np.exp(values[:, 2] - 2000)  # such as those of a design that favours one end of a column
    deviations = values - np.average(values, axis=0, weights=weights)
    assert_allclose(Columns(container(values), ROW, weights).variances(), np.mean(deviations**2, axis=0), rtol=1e-6)
