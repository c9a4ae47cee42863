"""The checks at fit: what they find, what they advise, and that the advice works. Any other warning is an error."""

import numpy as np
import pandas as pd
import pytest
from helpers import ESTIMATORS, case_weights, clinic, each, flchain, followed, make
from numpy.testing import assert_allclose
from reference import ridge_cox
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvbias import TruncSurv
from sksurvbias.datasets import load_rotterdam, make_bounded, make_clinic, make_dependent
from sksurvbias.diagnostics import check_design, quasi_independence_test, selection_test
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning
from sksurvbias.metrics import BrierScorer


def errors(model, truth):
    return np.abs(model.coef_ - truth.coef) / model.summary()["se"]


def subset(X, y, seen):
    return X[seen].reset_index(drop=True), y[seen]


def late_entry_for_x1(n=3000):
    X, y = clinic("none", n)
    entry = np.random.default_rng(1).exponential(np.where(X["x1"], 12, 3)) - 1
    X, y, entry = *subset(X, y, entry < y["time"]), entry[entry < y["time"]]
    return X, TruncSurv.extend(y, entry=np.maximum(entry, 0))


@pytest.mark.parametrize("dependence", ["proportional", "accelerated", "binary"])
@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_following_the_advice_ends_the_warning_and_the_bias(dependence, form):
    X, y, truth = make_dependent(4000, dependence=dependence, random_state=0)
    X = form(X)
    with pytest.warns(AssumptionWarning, match=r"cutoff depends.*or \d+\.\d standard errors") as caught:
        biased = make("cox").fit(X, y)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert ("within" if dependence == "binary" else "given") in str(caught[0].message)
    assert errors(make("cox").fit(X, followed(caught[0], X, y)), truth).max() < 3 < errors(biased, truth).max()


@each(ESTIMATORS, ("right",))
def test_every_estimator_checks_unless_told_not_to(name, kind):
    X, y, _ = make_dependent(random_state=0)
    with pytest.warns(AssumptionWarning, match="TruncatedCoxPH" if name == "mean_rate" else "given="):
        make(name).fit(X, y)
    make(name, check=False).fit(X, y)
    with pytest.raises(ValueError, match="check must be"):
        make(name, check="no").fit(X, y)


def test_resamples_do_not_check_and_checks_draw_no_random_numbers():
    X, y, _ = make_dependent(random_state=0)
    options = {"variance": "perturbation", "n_resamples": 5}
    with pytest.warns(AssumptionWarning) as caught:
        checked = make("cox", **options, random_state=np.random.default_rng(0)).fit(X, y)
    quiet = make("cox", **options, random_state=np.random.default_rng(0), check=False).fit(X, y)
    assert len(caught) == 1 and (checked.covariance_ == quiet.covariance_).all()


def test_an_opening_that_depends_on_a_covariate_is_found():
    X, y = clinic("left", 4000)
    X, y = subset(X, y, (X["x1"] == 0) | (y["left_cutoff"] < 0) | (np.arange(4000) % 4 == 0))
    with pytest.warns(AssumptionWarning, match="cutoff depends.*'x1'") as caught:
        make("cox").fit(X, y)
    make("cox").fit(X, followed(caught[0], X, y))


def test_censoring_matters_only_where_its_weights_are_used():
    X, y, truth = make_clinic(6000, sampling="none", random_state=0)
    end = np.random.default_rng(1).exponential(25 * np.exp(-X["x0"]))
    y = TruncSurv.from_arrays(y["event"] & (y["time"] <= end), np.minimum(y["time"], end))
    make("cox").fit(X, y)
    with pytest.warns(AssumptionWarning, match="Censoring depends.*'x0'") as caught:
        plain = make("curve").fit(X, y)
    mended, expected = make("curve").fit(X, followed(caught[0], X, y)), truth.survival(X, [15]).mean()
    assert abs(mended.survival_function(15) - expected) < 0.02 < abs(plain.survival_function(15) - expected)
    with pytest.warns(AssumptionWarning, match="cannot allow for that"):
        make("mean_rate").fit(X[:1000], y[:1000])


def test_entry_may_depend_on_the_covariates_of_a_hazard_model_only():
    X, y = late_entry_for_x1()
    cox = make("cox").fit(X, y)
    make("counting").fit(X[:500], y[:500])
    for name in ("curve", "aft", "wrapper"):
        with pytest.warns(AssumptionWarning, match="Entry depends.*TruncatedCoxPH") as caught:
            make(name).fit(X, y)
        make(name).fit(X, followed(caught[0], X, y))
    with pytest.warns(AssumptionWarning, match="Brier"):
        BrierScorer()(cox, X, y)
    advised = BrierScorer()(cox, X, TruncSurv.extend(y, within=X["x1"]))
    assert advised != pytest.approx(BrierScorer(check=False)(cox, X, y))


def test_a_hazard_that_depends_on_entry_is_found_and_mended():
    X, y = clinic("none", 2000)
    entry = np.maximum(4 + 2 * X["x0"], 0)
    X, y = subset(X[["x1", "x2"]], TruncSurv.extend(y, entry=np.minimum(entry, y["time"])), entry < y["time"])
    with pytest.warns(AssumptionWarning, match="hazard depends on the time of entry.*Add the entry time"):
        make("cox").fit(X, y)
    make("cox").fit(X.assign(entry=y["entry"]), y)


def test_the_flchain_aft_warns_and_its_advice_turns_the_sign():
    X, y = flchain()
    with pytest.warns(AssumptionWarning, match="Entry depends") as caught:
        assert np.exp(make("aft").fit(X, y).coef_) == pytest.approx(1.046, abs=1e-3)
    assert make("aft").fit(X, followed(caught[0], X, y)).coef_ < 0 < make("cox").fit(X, y).coef_


def test_a_dependence_with_no_remedy_says_so():
    X, y = clinic(n=1000)
    y["cutoff"] += y["referral"]
    with pytest.warns(AssumptionWarning, match=r"tau is 0\.\d\d.*Report both fits"):
        make("curve").fit(None, y)


def test_a_window_taken_for_a_cutoff_is_named():
    X, y = load_rotterdam()
    with pytest.warns(AssumptionWarning, match="stops sharply at 5.96.*left_cutoff") as caught:
        make("cox").fit(*subset(X, y, y["referral"] >= y["cutoff"] - 6))
    assert len(caught) == 1


def test_the_year_of_origin_is_never_advised_and_warns_if_used():
    X, y = load_rotterdam()
    year = 1992.5 - y["cutoff"]
    with pytest.warns(AssumptionWarning) as caught:
        make("cox").fit(X.assign(year=year), y)
    assert "'year' nearly fixes the cutoff" in str(caught[0].message) and "year" not in str(caught[1].message)
    make("cox").fit(X, followed(caught[1], X, y))
    for field in ({"within": year // 3}, {"given": year}):
        with pytest.warns(LimitedRangeWarning, match="brings the bias back"):
            assert make("curve").fit(None, TruncSurv.extend(y, **field)).quantile() < 5


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.UnstableWeightsWarning")
def test_cutoffs_that_end_before_the_referrals_warn():
    X, y, _ = make_bounded(random_state=0)
    with pytest.warns(LimitedRangeWarning, match="% of referrals come in the last quarter"):
        make("cox").fit(X, y)
    _, y = clinic("left", 2000)
    with pytest.warns(LimitedRangeWarning, match="smallest left_cutoff, 8"):
        make("curve").fit(None, y[y["left_cutoff"] >= 8])


@pytest.mark.parametrize("kind", ["right", "left", "entry", "none"])
def test_a_dependence_too_small_to_matter_is_quiet(kind):
    X, y = clinic(kind, 20_000)
    limit = y[y.dtype.names[-1]]
    X["hint"] = np.random.default_rng(0).normal(size=len(y)) + 0.25 * pd.Series(limit).rank(pct=True)
    if kind != "none":
        assert (test := selection_test(X, y)).pvalue < 1e-6 and test.size < 0.1
    assert check_design(X, y).passed


def test_columns_that_cannot_be_checked_are_passed_over():
    X, y, _ = make_dependent(random_state=0)
    messy = X.assign(x2=np.where(X["x2"], "a", None), when=pd.Timestamp(0), id=[f"p{k}" for k in range(500)])
    messy = messy.assign(x0=X["x0"].mask(X["x0"] > 2), closing=y["cutoff"], none=np.nan)
    with pytest.warns(AssumptionWarning, match="'x0'"):
        make("curve").fit(messy, y)
    make("curve").fit(y, y)


def test_selection_test_is_the_score_test_of_the_cutoffs():
    X, y = clinic(n=60)
    V, R, L = X.to_numpy(), y["referral"], y["cutoff"]
    sets = [(i, (L[i] >= R) & (L[i] <= L)) for i in range(60)]
    score = sum(V[i] - V[risk].mean(axis=0) for i, risk in sets)
    information = sum(np.cov(V[risk].T, bias=True) for _, risk in sets if risk.sum() > 1)
    rows = sum((np.eye(60)[i] - risk / risk.sum())[:, None] * (V - V[risk].mean(axis=0)) for i, risk in sets)
    test = selection_test(X, y)
    assert test.statistic == pytest.approx(min(score @ np.linalg.solve(M, score) for M in (information, rows.T @ rows)))
    assert_allclose(test.table["coef"], ridge_cox(sets, V / V.std(axis=0)) / V.std(axis=0), rtol=1e-5)
    assert_allclose(selection_test(X, y, np.full(60, 9)).table, test.table)


@pytest.mark.parametrize("kind", ["right", "left", "entry", "none"])
def test_selection_test_holds_its_level(kind):
    pvalues = [selection_test(*clinic(kind, 200, seed), case_weights(200)).pvalue for seed in range(400)]
    assert 0.02 < np.mean(np.less(pvalues, 0.05)) < 0.08


def test_the_tests_look_at_what_remains():
    X, y, _ = make_dependent(20_000, random_state=0)
    assert_allclose(selection_test(X, y).table["coef"], [0.3, 0, 0.7], atol=0.04)
    mended = TruncSurv.extend(y, given=X[["x0"]], within=X["x2"])
    test = selection_test(X, mended)
    assert test.df == 1 and test.pvalue > 0.01 and test.table["pvalue"].isna().tolist() == [True, False, True]
    X, y = late_entry_for_x1()
    assert (
        quasi_independence_test(y).pvalue < 1e-3 < quasi_independence_test(TruncSurv.extend(y, within=X["x1"])).pvalue
    )
    with pytest.raises(ValueError, match="NaN.*'x0'"):
        selection_test(X.assign(x0=np.nan), y)


def test_the_report_gives_verdicts_and_does_not_warn():
    X, y = load_rotterdam()
    report = check_design(X, y)
    assert not report.passed and "FAIL     Independence of the cutoff and X" in str(report)
    assert "963 rows" in str(report) and "TruncSurv.extend" in str(report)
    assert check_design(X, TruncSurv.extend(y, given=X)).passed and check_design(None, y).passed
    report = check_design(*late_entry_for_x1())
    assert report.passed and report.table.loc["Entry does not depend on X", "verdict"] == "caution"


@pytest.mark.parametrize(
    ("kind", "design"),
    [
        ("none", "No truncation"),
        ("entry+within", "Delayed entry, within 2 levels"),
        ("right+given", "Referral before a cutoff, given 2 column(s)"),
        ("left", "Referral after an opening"),
        ("window", "Referral in a window"),
    ],
)
def test_the_report_names_the_design(kind, design):
    X, y = clinic(kind)
    assert check_design(X, y).design.startswith(f"{design}: ")


def test_the_advice_works_for_a_frame_whose_columns_have_no_names():
    X, y, _ = make_dependent(random_state=0)
    X = pd.DataFrame(X.to_numpy())
    with pytest.warns(AssumptionWarning, match="cutoff depends") as caught:
        make("cox").fit(X, y)
    make("cox").fit(X, followed(caught[0], X, y))


def test_checks_work_inside_a_pipeline():
    X, y, _ = make_dependent(random_state=0)
    with pytest.warns(AssumptionWarning, match=r"X\[:, \[0, 2\]\]"):
        make_pipeline(StandardScaler(), make("cox")).fit(X, y)


@pytest.mark.parametrize("of", ["cutoff", "censoring"])
def test_the_names_of_the_levels_do_not_change_a_selection_test(of):
    X, y = clinic(n=600)
    north = X.pop("x2").to_numpy() > 0
    tests = [selection_test(X, TruncSurv.extend(y, within=level), of=of) for level in (north, ~north)]
    assert_allclose(tests[0].table, tests[1].table)
