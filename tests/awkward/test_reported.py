"""Inputs of the kinds that users report to other libraries, each with its right result."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import case_weights, clinic, make, small_sample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxPHSurvivalAnalysis, IPCRidge
from sksurv.svm import FastSurvivalSVM

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics, metrics, reporting
from sksurvbias._estimators.wrappers.learners import predicts_time
from sksurvbias._weights import risk_sets
from sksurvbias.exceptions import SamplingBiasWarning

ROW = np.arange(150)


@small_sample
@pytest.mark.parametrize("lone_entrant", [False, True])
def test_boosted_hazards_begin_where_people_are_at_risk(lone_entrant):
    X, y = datasets.load_channing()
    y["entry"][0] *= not lone_entrant
    model = sb.PiecewiseHazardEstimator(check=False).fit(X, y)
    assert np.median(model.predict_quantile(X)) == pytest.approx(992, abs=30)
    assert (model.predict_survival_function(X, [600]) == 1).all() and (model.predict(X) < 500).all()


@pytest.mark.parametrize("n_intervals", [2, 20])
def test_boosted_hazards_of_whole_years(n_intervals):
    time = np.repeat([1, 2, 3, 4, 4], [3000, 2100, 1470, 1029, 2401])[::10]
    y = TruncSurv.from_arrays(np.arange(1000) < 760, time)
    model = sb.PiecewiseHazardEstimator(n_intervals=n_intervals).fit(np.zeros((1000, 1)), y)
    assert_allclose(model.predict_survival_function([[0]], [1, 3])[0], [0.7, 0.343], atol=0.003)
    assert metrics.HazardLogLossScorer()(model, np.zeros((1000, 1)), y) == pytest.approx(
        -0.76, abs=1e-4
    )  # its rate is the scorer's


def pairs():
    """In 60 of 100 pairs the treated fails first."""
    treated, pair = np.arange(200) % 2, np.arange(200) // 2
    return pd.DataFrame({"treated": treated, "pair": pair}), TruncSurv.from_arrays(
        pair >= 0, 2 - (treated == (pair < 60))
    )


@pytest.mark.filterwarnings("ignore:The times are so coarse")
def test_matched_pairs_get_the_error_of_conditional_logistic_regression():
    X, y = pairs()
    assert make("cox", strata="pair").fit(X, y).summary()["se"].iloc[0] == pytest.approx(np.sqrt(1 / 60 + 1 / 40), 0.01)
    weights = np.r_[1.001, np.ones(199)]
    for v in (None, weights):
        assert diagnostics.logrank_test(y, X["treated"], X["pair"], sample_weight=v).statistic == pytest.approx(4, 0.02)


def test_a_group_that_is_one_cluster():
    X, y = clinic("none", 600)
    y, arm = (
        TruncSurv.extend(y, cluster=np.arange(600) // 20),
        np.array(list("abc"))[np.minimum(np.arange(600) // 20, 1) * (1 + np.arange(600) % 2)],
    )
    with pytest.warns(UserWarning, match="rows 0, 1, 2.*rows as independent"):  # it is the reference level
        errors = make("cox").fit(pd.DataFrame({"arm": arm}), y).summary()["se"]
    assert_allclose(
        errors, make("cox").fit(pd.DataFrame({"arm": arm}), y[["event", "time"]]).summary()["se"], rtol=0.15
    )
    with pytest.warns(UserWarning, match="holds 100%"):
        assert diagnostics.logrank_test(y, arm == "a").pvalue > 0.05
    with pytest.warns(UserWarning, match="holds 50%.*too small. Merge"):
        make("curve", by=0).fit(np.c_[np.arange(600) < 40], y)


@small_sample
@pytest.mark.parametrize("name", ["cox", "counting"])
def test_one_level_of_within_is_none_whatever_stabilize(name):
    X, y = datasets.load_channing()
    assert_allclose(
        *(make(name, stabilize=False).fit(X, z).coef_ for z in (y, TruncSurv.extend(y, within=0 * y["time"])))
    )


@pytest.mark.parametrize("origin", [1900.1, 2_451_545.3])
def test_times_from_subtracted_dates_tie(origin):
    tenths, start = np.arange(600) % 30 + 1, origin + np.arange(600) % 77 / 10
    y = TruncSurv.from_arrays(tenths > 0, start + tenths / 10 - start, entry=(start + 0.1) - start - 0.1)
    assert len(np.unique(y["time"])) == 30 and not np.ptp(y["entry"])
    crowded = 1 + np.arange(1000) ** 2 * 1e-10
    assert_array_equal(TruncSurv.from_arrays(crowded > 0, crowded)["time"], crowded)


def test_what_comes_after_the_end_of_the_study_is_censored_there():
    data = pd.DataFrame({"from": "2000-01-01", "to": ["2000-01-21", "2000-01-11", None, "2000-02-01"]})
    with pytest.warns(SamplingBiasWarning, match="after end_of_study.*rows 0, 3"):
        y = TruncSurv.from_dates(
            data, origin="from", end="to", event=[1, 1, 0, 0], end_of_study="2000-01-11", unit="days"
        )
    assert y.tolist() == [(False, 10), (True, 10), (False, 10), (False, 10)]


def test_events_count_from_the_start_time():
    y = TruncSurv.from_arrays(np.ones(6), np.arange(1, 7))
    assert make("curve", start_time=3.5).fit(None, y).summary([5])["events"].tolist() == [2]


def test_arrow_columns_as_covariates_groups_and_fields():
    X, y = clinic("right+cause")
    X = X.assign(
        size=pd.Categorical.from_codes(ROW % 3, ["small", "medium", "large"], ordered=True),
        site=np.where(X["x2"], "n", "s"),
    )

    def results(X):
        z = TruncSurv.extend(y, cause=X["site"], given=X[["size"]])
        cox = make("cox", strata="site", formula="x0 + size", check=False).fit(X, z).summary()
        return cox, make("curve", by="size", check=False).fit(X, z).summary([9])

    for found, expected in zip(results(pa.table(X).to_pandas(types_mapper=pd.ArrowDtype)), results(X), strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=1e-14)
    assert list(make("cox").fit(pa.table(X[["size"]]), y).summary().index) == ["size[medium]", "size[large]"]


def test_names_that_the_results_use_too():
    X, y = clinic()
    for name, call in (
        ("log_scale", make("weibull").fit),
        ("size[b]", make("cox").fit),
        ("time to referral", reporting.describe_cohort),
    ):
        with pytest.raises(ValueError, match="A column is named.*Rename it"):
            call(X.assign(size=np.array(["a", "b"])[ROW % 2], **{name: np.sin(ROW)}), y)
    X = X.rename(columns={"x1": "time", "x0": "intercept"})
    assert make("cox").fit(X, y).wald_test("intercept").df == 1
    assert len(make("curve", by="time").fit(X, y).summary([9, 12])) == 4
    assert len(make("cox", strata="time").fit(X, y).baseline_cumulative_hazard([9])) == 2
    assert len(make("cox").fit(X, y).standardized_contrast(X, y, "time", [9, 12])) == 2


def test_labels_stay_distinct():
    y, large = clinic(n=4)[1], [1, 2**63 + 1, 2**63 + 2, 2**64 - 1]
    crossed = pd.DataFrame({"a": ["x, y", "x", "'x", "x, y"], "b": ["z", "y, z", "y', z", "w"]})
    for labels in (
        pd.Series(large, dtype="UInt64"),
        pd.Series(large, dtype=object),
        pd.Series([-1, *large[1:]]),
        crossed,
    ):
        assert len(set(TruncSurv.extend(y, cluster=labels)["cluster"])) == 4


@pytest.mark.parametrize("selector", [RFE, SelectFromModel])
def test_selectors_work_or_are_refused(selector):
    X, y = clinic(n=400, n_features=6)
    assert selector(make("cox")).fit(X, y).get_support()[:2].all()
    with pytest.raises(ValueError, match="one coefficient for each column"):
        selector(make("cox", strata=2)).fit(X, y)


def test_codes_for_no_value_and_spellings_are_named():
    X, y = clinic()
    with pytest.warns(UserWarning, match="'x0' of X is -99999 in row 1 "), np.errstate(over="ignore"):
        make("aft").fit(X, y).predict(X.assign(x0=X["x0"].mask(ROW == 1, -99999)))
    with pytest.warns(UserWarning, match="'x0' of X is 999"):
        make("cox", check=False).fit(X.assign(x0=X["x0"].mask(ROW == 1, 999)), y)
    make("cox").fit(X.assign(x0=np.minimum(300 * X["x0"] + 500, 999)), y)
    for model in (make("cox", formula="z"), make("curve", by="z"), sb.PiecewiseHazardEstimator()):
        with pytest.warns(UserWarning, match=r"'No', 'No ', 'no'"):
            model.fit(X.assign(z=np.array(["No", "No ", "no"])[ROW % 3]), y)
    make("cox").fit(X.assign(genotype=np.array(["AA", "Aa", "aa"])[ROW % 3]), y)


def test_tables_show_every_column_in_a_terminal_and_a_ridge_says_what_it_is(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    X, y = clinic()
    for table in (make("cox").fit(X, y).summary(), reporting.compare_fits(make("cox"), X, y).round(3)):
        assert isinstance(table, pd.DataFrame) and max(map(len, repr(table).splitlines())) <= 80
        assert "..." not in repr(table) and {"p", "hazard_ratio", "ratio_upper"} <= set(repr(table).split())
    ridge = make("cox", alpha=5).fit(X, y)
    assert all(
        "penalised" in text for text in (repr(ridge.summary()), ridge.summary()._repr_html_(), ridge._repr_html_())
    )
    assert "penalised" not in repr(table)


def test_verdicts_give_the_size_and_the_p_of_the_test_itself():
    X, y = datasets.load_abortion()
    row, test = diagnostics.check_design(X, y).table.iloc[0], diagnostics.selection_test(X, y)
    assert row["pvalue"] == pytest.approx(test.pvalue) and row["size"] == pytest.approx(test.size)
    assert row["message"].startswith("No clear evidence") and f"{test.size:.2f}" in row["message"]


def test_results_say_what_they_are():
    X, y = clinic("right+cause")
    result = diagnostics.logrank_test(y, X["x1"])
    assert "any cause" in repr(result) and "any cause" in repr(pickle.loads(pickle.dumps(result))) and len(result) == 3
    assert "the cause 'other'" in repr(diagnostics.logrank_test(y, X["x1"], cause="other"))
    assert "Hotelling's law, as F(3, " in repr(diagnostics.proportional_hazards_test(make("cox").fit(X, y), X, y))


def test_answers_formats_and_named_months():
    data = pd.DataFrame({"a": ["24 Aug 1986", "August 25, 1986"], "b": ["01/09/86", "02/09/86"], "ill": ["Yes", " no"]})
    options = {"origin": "a", "end": "b", "event": "ill", "unit": "days"}
    y = TruncSurv.from_dates(data, **options, entry="26-Aug-1986", date_format={"b": "%d/%m/%y"})
    assert y.tolist() == [(True, 8, 2), (False, 8, 1)]
    with pytest.raises(ValueError, match="date_format names 'c'"):
        TruncSurv.from_dates(data, **options, date_format={"c": "%Y"})
    with pytest.raises(ValueError, match="not a date"):
        TruncSurv.from_dates(data.assign(b="24 Aug 86"), **options)


def test_polars_expressions_lazy_frames_and_output():
    table = pl.DataFrame({"status": [2, 1, 2], "days": [7, 14, 21]})
    y = TruncSurv.from_dataframe(
        table.lazy(), event=pl.col("status") == 2, time=pl.col("days") / 7, within=[pl.col("days") > 9]
    )
    assert y.tolist() == [(True, 1, False), (False, 2, True), (True, 3, True)]
    with pytest.raises(TypeError, match="needs a polars table"):
        TruncSurv.from_dataframe(table.to_pandas(), event=pl.col("status") == 2, time="days")
    X, y = clinic()
    assert len(make("curve", by="x1").fit(pl.from_pandas(X).lazy(), y).curves_) == 2
    for learner in (Ridge(), sb.PiecewiseHazardEstimator()._learner):
        steps = (make_pipeline(StandardScaler().set_output(transform=kind), learner) for kind in ("polars", "pandas"))
        assert_allclose(*(sb.PiecewiseHazardEstimator(one).fit(X, y).predict(X) for one in steps))


def test_no_causes_and_an_empty_column_are_named():
    X, y = clinic("none+cause")
    with pytest.raises(ValueError, match="no events"):
        sb.TruncatedAalenJohansen().fit(None, TruncSurv.extend(y, event=ROW < 0))
    with pytest.raises(ValueError, match="'z' of X has no value"):
        sb.PiecewiseHazardEstimator().fit(X.assign(z=np.nan), y)


def test_metadata_routing():
    (X, y), v = clinic("right+cause"), case_weights(150)
    wrappers = [
        sb.InverseWeightedEstimator(make_pipeline(StandardScaler(), Ridge())),
        sb.PiecewiseHazardEstimator(make_pipeline(StandardScaler(), DummyRegressor())),
        sb.CauseSpecificEstimator(make_pipeline(StandardScaler(), make("cox"))),
    ]
    expected = [model.fit(X, y, v).predict(X) for model in wrappers]
    with config_context(enable_metadata_routing=True):
        assert_allclose([model.fit(X, y, v).predict(X) for model in wrappers], expected)
        folds = sb.model_selection.SurvivalKFold(2)
        found = cross_validate(
            make("cox", check=False), X, y, cv=folds, params={"groups": ROW // 30}, return_indices=True
        )
    assert all(len(test) % 30 == 0 == test[0] % 30 for test in found["indices"]["test"])


def test_curves_by_default_and_kaplan_meier_as_the_null_model():
    X, y = clinic("right+cause")
    each = sb.CauseSpecificEstimator(make("cox")).fit(X, y)
    assert_allclose(
        [f([0, 9]) for f in each.predict_survival_function(X[:2])], each.predict_survival_function(X[:2], [0, 9])
    )
    null, groups = make("curve").fit(X, y), make("curve", by="x1").fit(X, y)
    flat = np.tile(null.survival_function([8, 12]), (150, 1))
    assert metrics.BrierScorer([8, 12])(null, X, y) == pytest.approx(-metrics.integrated_brier_score(y, flat, [8, 12]))
    expected = [np.divide(*groups.curves_[level].survival_function([12, 8])) for level in X["x1"]]
    assert_allclose([f(12) for f in groups.predict_survival_function(X, conditional_after=8)], expected)
    with pytest.raises(ValueError, match="a group that the fit did not see"):
        groups.predict_survival_function(X.assign(x1=5), [8])


def test_the_calibration_of_one_cause():
    X, y = clinic("right+cause")
    table = metrics.calibration_curve(y, 0.5 + X["x1"] / 4, 12, n_bins=4, cause="other")
    incidence = sb.TruncatedAalenJohansen(by="x1").fit(X, y).summary([12]).xs("other", level="cause")
    assert_allclose(table[["observed", "lower", "upper"]], 1 - incidence[["incidence", "upper", "lower"]])


def test_the_direction_of_scikit_survivals_models_comes_from_their_parameters():
    times = IPCRidge(), FastSurvivalSVM(rank_ratio=0.5), GradientBoostingSurvivalAnalysis(loss="squared")
    risks = CoxPHSurvivalAnalysis(), FastSurvivalSVM(), GradientBoostingSurvivalAnalysis()
    assert all(map(predicts_time, times)) and not any(map(predicts_time, risks))


@small_sample
@pytest.mark.parametrize(("kind", "tolerance"), [("entry+cause+cluster", 1e-9), ("right+cause", 0.1)])
def test_the_errors_of_many_small_groups_come_from_their_own_rows(kind, tolerance, monkeypatch):
    X, y = clinic(kind, 900)
    X, found = X.assign(group=np.arange(900) % 30), []
    for share in (0, 1):
        monkeypatch.setattr(risk_sets, "_SMALL_SHARE", share)
        with warnings.catch_warnings(action="ignore"):
            tables = [
                model(by="group", start_time=5).fit(X, y).summary([9, 14])
                for model in (sb.TruncatedKaplanMeier, sb.TruncatedAalenJohansen)
            ]
            found.append([*tables, make("cox", strata="group", ties="efron").fit(X, y).transformation_interval([14])])
    for together, apart in zip(*found, strict=True):
        assert_allclose(apart, together, rtol=tolerance, atol=tolerance / 10)
