"""The scores against loops over pairs, scikit-survival, and the population's values."""

import numpy as np
import pytest
from helpers import ALL, assert_equal_to_rounding, case_weights, clinic, counted, make, small_sample
from numpy.testing import assert_allclose
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv import metrics as peer
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxPHSurvivalAnalysis, IPCRidge
from sksurv.svm import FastSurvivalSVM

from sksurvbias import InverseWeightedEstimator, TruncatedFineGray, TruncSurv
from sksurvbias.datasets import make_clinic, make_length_biased
from sksurvbias.exceptions import ShortFollowUpWarning
from sksurvbias.metrics import (
    AUCScorer,
    BrierScorer,
    ConcordanceScorer,
    HazardLogLossScorer,
    brier_score,
    concordance_index,
    cumulative_dynamic_auc,
    integrated_brier_score,
)

TIMES = np.array([8.0, 12, 18])


def chance(y, source, v=None):
    """G for each row of y at a time t."""
    G = make("weights").fit(None, source, v).selection_probability
    return lambda t: G(y["referral"] if "referral" in y.dtype.names else np.zeros(len(y)), t)


@small_sample
@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("other", [False, True])
def test_scores_equal_their_literal_sums(kind, other):
    X, y = clinic(kind, n=80, whole=True)
    v, risk, T = counted(y, case_weights(80)), X["x0"].round().to_numpy(), y["time"]
    reference = clinic(kind, n=200, seed=1, whole=True)[1] if other else None
    G = chance(y, reference) if other else chance(y, y, v)
    entry = y["entry"] if kind == "entry" else np.zeros(80)
    agree = total = 0
    for j in np.flatnonzero(y["event"]):
        later = ((T[j] < T) | ((T[j] == T) & ~y["event"])) & (entry < T[j])
        weight = later * v * v[j] / (G(T[j]) * G(T[j])[j])
        agree, total = agree + weight @ (np.sign(risk[j] - risk) + 1) / 2, total + weight.sum()
    assert concordance_index(y, risk, v, reference=reference) == pytest.approx(agree / total)
    survival = np.random.default_rng(0).random((80, 3))
    for S, t, found in zip(survival.T, TIMES, brier_score(y, survival, TIMES, v, reference=reference), strict=True):
        weight = v * np.where(t < T, (entry <= t) / G(t + 0.5), y["event"] / G(T))
        assert found == pytest.approx(np.average(((t < T) - S) ** 2, weights=weight))


def test_plain_censoring_agrees_with_scikit_survival():
    X, y, truth = make_clinic(300, sampling="none", random_state=0)
    risk, survival = X @ truth.coef, truth.survival(X, TIMES)
    assert concordance_index(y, risk) == pytest.approx(peer.concordance_index_ipcw(y, y, risk)[0])
    assert_allclose(brier_score(y, survival, TIMES), peer.brier_score(y, y, survival, TIMES)[1])
    expected = peer.integrated_brier_score(y, y, survival, TIMES)
    assert integrated_brier_score(y, survival[:, ::-1], TIMES[::-1]) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["right", "entry"])
def test_scores_estimate_the_populations_values(kind):
    def scores(n, kind, seed):
        X, y, truth = make_clinic(n, sampling=kind, random_state=seed)
        return concordance_index(y, X @ truth.coef), *brier_score(y, truth.survival(X, TIMES), TIMES)

    assert_allclose(
        np.mean([scores(3000, kind, seed) for seed in range(20)], axis=0), scores(200_000, "none", 0), atol=0.008
    )


def test_the_known_weight_score_undoes_the_weight():
    X, y, truth = make_length_biased(5000, random_state=0)
    model, rng = make("known").fit(X, y), np.random.default_rng(0)
    eta = np.c_[rng.random(10**6), rng.integers(2, size=10**6)] @ truth.coef
    expected = np.mean(1 / (1 + np.exp(-np.abs(eta[::2] - eta[1::2]))))
    assert model.score(X, y) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "model",
    [
        make("aft"),
        make("cox"),
        InverseWeightedEstimator(Ridge()),
        CoxPHSurvivalAnalysis(),
        IPCRidge(),
        FastSurvivalSVM(rank_ratio=0.0, fit_intercept=True),
        FastSurvivalSVM(),
        GradientBoostingSurvivalAnalysis(n_estimators=20),
        GradientBoostingSurvivalAnalysis(n_estimators=20, loss="ipcwls"),
    ],
    ids=repr,
)
def test_the_scorer_knows_which_way_a_model_points(model):
    X, y = clinic(n=300)
    search = GridSearchCV(make_pipeline(StandardScaler(), model), {}, cv=2, scoring=ConcordanceScorer())
    search.fit(X, y[["event", "time"]])
    assert ConcordanceScorer()(search, X, y) > 0.6


def test_the_brier_scorer_reads_any_models_curves():
    X, y = clinic(n=300)
    plain, times = y[["event", "time"]], [0, 10, 1e4]
    ours, theirs = (
        make_pipeline(StandardScaler(), model).fit(X, plain) for model in (make("cox"), CoxPHSurvivalAnalysis())
    )
    for scorer in (BrierScorer(), BrierScorer(times, reference=y)):
        assert scorer(theirs, X, y) == pytest.approx(scorer(ours, X, y), rel=1e-5)
    with pytest.warns(UserWarning, match="so far after it"):
        expected = -integrated_brier_score(y, ours.predict_survival_function(X, times=times), times)
    assert_equal_to_rounding(BrierScorer(times)(ours, X, y), expected)
    with pytest.raises(TypeError, match="concordance"):
        BrierScorer()(IPCRidge().fit(X, plain), X, y)


def test_a_score_does_not_depend_on_the_models_zeta():
    X, y = clinic(n=300)
    model = make("cox", zeta="square", max_weight=2).fit(X, y)
    expected = concordance_index(y, model.predict(X))
    assert_equal_to_rounding(model.score(X, y), expected)
    assert_equal_to_rounding(ConcordanceScorer()(model, X, y), expected)


def test_the_brier_score_at_and_after_a_fixed_end_of_study():
    T = np.random.default_rng(0).exponential(15, 500)
    y, survival = TruncSurv.from_arrays(T <= 5, np.minimum(T, 5)), np.full(500, 0.9)
    assert_allclose(brier_score(y, survival, 5), np.mean(((T > 5) - 0.9) ** 2))
    with pytest.warns(ShortFollowUpWarning, match="ends at time 5"):
        brier_score(y, survival, 6)


def test_before_the_first_entry_everyone_is_alive():
    y = TruncSurv.from_arrays([1, 1], [5, 6], entry=[3, 4])
    assert_allclose(brier_score(y, [0.9, 0.9], 1), 0.01)


def test_scorers_see_through_other_wrappers():
    X, y = clinic(n=300)
    model = make("aft").fit(X[["x0", "x1"]], y)
    for scorer in (ConcordanceScorer(), BrierScorer()):
        expected = scorer(model, X[["x0", "x1"]], y)
        assert_equal_to_rounding(scorer(FrozenEstimator(model), X[["x0", "x1"]], y), expected)
        noisy = X.assign(x2=1e3 * X["x2"]).to_numpy()
        assert scorer(RFE(make("aft"), n_features_to_select=2).fit(noisy, y), noisy, y) == pytest.approx(expected)


def test_no_comparable_pair_gives_nan_and_a_warning():
    with pytest.warns(UndefinedMetricWarning, match="more rows"):
        assert np.isnan(concordance_index(TruncSurv.from_arrays([0, 1], [1, 2]), [1, 2]))


def test_bad_input():
    X, y = clinic()
    with pytest.raises(ValueError, match="risk has 3 values"):
        concordance_index(y, [1, 2, 3])
    with pytest.raises(ValueError, match="fields"):
        concordance_index(y, X["x0"], reference=y[["event", "time"]])
    with pytest.raises(ValueError, match="rows by times"):
        brier_score(y, np.ones((3, 150)), TIMES)
    with pytest.raises(ValueError, match=r"outside \[0, 1\]"):
        brier_score(y, X, TIMES)


def test_the_auc_of_a_model_without_curves_is_that_of_its_risk():
    X, y = clinic("none")
    model = FastSurvivalSVM(random_state=0).fit(X, y)
    expected = cumulative_dynamic_auc(y, model.predict(X), TIMES)[1]
    assert expected > 0.6
    assert_equal_to_rounding(AUCScorer(TIMES)(model, X, y), expected)


def test_an_auc_before_the_first_event_is_nan():
    X, y = clinic("none")
    with pytest.warns(UndefinedMetricWarning, match="no event so far"):
        assert list(np.isnan(cumulative_dynamic_auc(y, X["x0"], [0.01, 12])[0])) == [True, False]


@small_sample
def test_what_cannot_be_scored_is_refused():
    X, y = clinic("none+cause")
    for scorer, advice in ((AUCScorer(), "ConcordanceScorer"), (HazardLogLossScorer(), "BrierScorer")):
        with pytest.raises(TypeError, match=advice):
            scorer(TruncatedFineGray("disease").fit(X, y), X, y)
    X, y = clinic("none")
    with pytest.raises(ValueError, match="X has 149 rows"):
        HazardLogLossScorer()(make("cox").fit(X, y), X[1:], y)
    with pytest.raises(ValueError, match="one value for each"):
        cumulative_dynamic_auc(y, X["x0"][1:], TIMES)
    with pytest.raises(ValueError, match="finite"):
        integrated_brier_score(y, np.full((150, 2), 0.5), [8, np.inf])


@pytest.mark.parametrize("scorer", [AUCScorer, BrierScorer, ConcordanceScorer, HazardLogLossScorer])
def test_a_printed_scorer_shows_no_outcomes(scorer):
    assert repr(scorer(reference=clinic()[1])) == repr(scorer())
