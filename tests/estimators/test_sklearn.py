"""scikit-learn's own checks, and its tools for model selection."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ESTIMATORS, REGRESSIONS, assert_equal_to_rounding, case_weights, clinic, make, small_sample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

import sksurvbias as sb
from sksurvbias.datasets import make_bivariate
from sksurvbias.metrics import BrierScorer, ConcordanceScorer


def as_outcome(estimator, y):
    """A truncated, censored outcome in which each row depends only on that row's number."""
    if y is None or getattr(getattr(y, "dtype", None), "names", None) or np.asarray(y).dtype.kind == "c":
        return y
    z = np.asarray(y, dtype=float)
    time = 0.5 + np.abs(z - 3.7)
    event = np.cos(5 * z) < 0.9
    event = event if np.ptp(z) and event.sum() > 1 else z == z
    if isinstance(estimator, sb.BivariateKaplanMeier):
        return sb.TruncSurv.from_pairs(event, time, z == z, 3 + np.sin(z), entry1=time / 4, entry2=np.cos(z))
    if isinstance(estimator, sb.BiasedSamplingTransformationModel):
        return sb.TruncSurv.from_arrays(event, time)
    return sb.TruncSurv.from_arrays(event, time, referral=time / 4, cutoff=time * (1.5 + np.sin(z) / 3))


class Adapter:
    """Turns the numbers that scikit-learn's checks pass as y into outcomes."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_outcome(self, y), sample_weight=sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_outcome(self, y), sample_weight)


class TransformerAdapter(Adapter):
    """The checks transform X alone, so its first column stands for the outcomes."""

    def fit_transform(self, X, y, sample_weight=None):
        return self.fit(X, y, sample_weight).transform(X)

    def transform(self, X):
        first = X.toarray()[:, 0] if hasattr(X, "toarray") else np.asarray(X, dtype=float)[:, 0]
        return super().transform(as_outcome(self, np.r_[np.nan_to_num(first), 0.5, 0.7])[:-2])[:, None]


def adapted(estimator):
    base = type(estimator)
    name = f"Adapted{base.__name__}"
    adapter = TransformerAdapter if hasattr(base, "transform") else Adapter
    globals()[name] = type(name, (adapter, base), {"__module__": __name__})  # pickle finds it by name
    return globals()[name](**estimator.get_params(deep=False))


WRAPPERS = {
    "InverseWeightedEstimator": sb.InverseWeightedEstimator(Ridge()),
    "CauseSpecificEstimator": sb.CauseSpecificEstimator(sb.TruncatedCoxPH()),
    "CommunityEstimator": sb.CommunityEstimator(sb.TruncatedCoxPH(), rate=0.05),
    "CompletedEstimator": sb.CompletedEstimator(sb.TruncatedCoxPH()),
}
# A Nowcaster takes no X and y, so its own tests run the checks that need none.
NAMES = [name for name in sb.__all__ if hasattr(getattr(sb, name), "fit") and name != "Nowcaster"]
SHIPPED = [getattr(sb, name)() for name in NAMES if name not in WRAPPERS]
SHIPPED += WRAPPERS.values()
# The checks pass no pairs, and transform X alone, so two estimators need the adapter to pass them all.
NEED_ADAPTER = sb.BivariateKaplanMeier | sb.TruncCensTransformer
ONLY_ADAPTED = [adapted(estimator) for estimator in SHIPPED if isinstance(estimator, NEED_ADAPTER)]
ALSO_ADAPTED = [adapted(estimator) for estimator in SHIPPED if not isinstance(estimator, NEED_ADAPTER)]
# No array of numbers is a sample of pairs, so that estimator is checked through the adapter alone.
SHIPPED = [estimator for estimator in SHIPPED if not isinstance(estimator, sb.BivariateKaplanMeier)]
TRANSFORM_X_ALONE = """
    check_dict_unchanged check_estimators_dtypes check_estimators_pickle check_f_contiguous_array_estimator
    check_fit_idempotent check_methods_sample_order_invariance check_methods_subset_invariance
    check_sample_weight_equivalence_on_dense_data check_sample_weight_equivalence_on_sparse_data
    check_transformer_general check_transformer_preserve_dtypes
""".split()  # noqa: SIM905
# These vary the form of X, how it is passed, or the rows to predict for. None of that depends on the design of y.
OF_X_ALONE = """
    check_dtype_object check_estimator_sparse_array check_estimator_sparse_matrix check_estimators_dtypes
    check_estimators_nan_inf check_f_contiguous_array_estimator check_methods_sample_order_invariance
    check_methods_subset_invariance check_pipeline_consistency check_positive_only_tag_during_fit
""".split()  # noqa: SIM905


def expected_failures(estimator):
    if isinstance(estimator, TransformerAdapter):
        return {"check_transformer_general": "X is ignored, so its number of columns is not checked"}
    if isinstance(estimator, sb.TruncCensTransformer):
        return dict.fromkeys(TRANSFORM_X_ALONE, "it maps outcomes to weights, and refuses to transform covariates")
    return {}


@small_sample
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:.*column\\(s\\)")
@parametrize_with_checks(SHIPPED + ONLY_ADAPTED, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def checks_with_outcomes():
    """The checks of the adapted estimators, less those of X alone, which they pass as they are shipped."""
    for adapter in ALSO_ADAPTED:
        for estimator, check in estimator_checks_generator(adapter):
            name = getattr(check, "func", check).__name__
            if name not in OF_X_ALONE:
                yield pytest.param(estimator, check, id=f"{type(estimator).__name__}-{name}")


@small_sample
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:.*column\\(s\\)")
@pytest.mark.parametrize(("estimator", "check"), checks_with_outcomes())
def test_scikit_learn_checks_with_truncated_outcomes(estimator, check):
    check(estimator)


@pytest.fixture(params=[*ESTIMATORS, "pairs"])
def case(request):
    if request.param == "pairs":
        return sb.BivariateKaplanMeier(), *make_bivariate(300, random_state=0)[:2]
    return make(request.param), *clinic(ESTIMATORS[request.param][1][0], n=300)


def test_clone_and_pickle(case):
    model, X, y = case
    expected = clone(model).fit(X, y).score(X[:100], y[:100])
    restored = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert restored.score(X[:100], y[:100]) == expected
    if hasattr(model, "transformation_interval"):
        assert_array_equal(restored.transformation_interval([10]), model.transformation_interval([10]))


@small_sample
def test_cross_validation_in_parallel(case):
    model, X, y = case
    one, two = (cross_validate(model, X, pd.DataFrame(y), cv=3, n_jobs=n, error_score="raise") for n in (1, 2))
    assert_allclose(two["test_score"], one["test_score"])


@small_sample
def test_case_weights_are_routed_through_a_pipeline_in_a_search(case):
    model, X, y = case
    v, folds = case_weights(len(y)), list(KFold(2).split(X))
    grid = {"zeta": ["sqrt", "linear"]} if "zeta" in model.get_params() else {"alpha": [0, 1]}
    with config_context(enable_metadata_routing=True):
        final = clone(model).set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = Pipeline([("same", FunctionTransformer()), ("model", final)])
        search = GridSearchCV(pipeline, {f"model__{name}": values for name, values in grid.items()}, cv=folds)
        search.fit(X, y, sample_weight=v)
    (train, test), first = folds[0], {name: values[0] for name, values in grid.items()}
    expected = model.set_params(**first).fit(X.iloc[train], y[train], v[train]).score(X.iloc[test], y[test], v[test])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize("routing", [False, True])
def test_scorers_get_case_weights(routing):
    X, y = clinic(n=300)
    v, scorers = case_weights(300), {"concordance": ConcordanceScorer(), "brier": BrierScorer()}
    with config_context(enable_metadata_routing=routing):
        model = make("cox").set_fit_request(sample_weight=True) if routing else make("cox")
        search = GridSearchCV(model, {}, scoring=scorers, refit=False, cv=2).fit(X, y, sample_weight=v)
    model = make("cox").fit(X[150:], y[150:], v[150:])
    for name, scorer in scorers.items():
        assert search.cv_results_[f"split0_test_{name}"][0] == pytest.approx(scorer(model, X[:150], y[:150], v[:150]))


@pytest.mark.parametrize("name", REGRESSIONS)
def test_columns_are_found_by_name(name):
    X, y = clinic("none", n=300)
    model = make(name).fit(X, y)
    assert_equal_to_rounding(model.predict(X.iloc[:, ::-1]), model.predict(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X.rename(columns={"x0": "age"}))
