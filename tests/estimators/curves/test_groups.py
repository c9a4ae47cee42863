"""Curves by group, their summaries and contrasts, the log-rank test, and the tables and figures of a study."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ALL,
    assert_equal_to_rounding,
    case_weights,
    clinic,
    counted,
    finite_differences,
    make,
    small_sample,
    veteran,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from sksurvbias import TruncSurv, plotting
from sksurvbias.datasets import load_channing, make_clinic, make_dependent, make_length_biased
from sksurvbias.diagnostics import logrank_test, schoenfeld_residuals, stationarity_test
from sksurvbias.exceptions import AssumptionWarning, EmptyRiskSetWarning, ShortFollowUpWarning
from sksurvbias.reporting import compare_fits, describe_cohort

Z = ndtri(0.975)


@pytest.fixture
def figures():
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_veteran_and_channing_against_r():
    data, y = veteran()
    curve = make("curve").fit(None, y)
    # fit <- survfit(Surv(time, status) ~ 1, conf.type = "log-log"); print(fit, rmean = 365); summary(fit, times)
    assert (curve.quantile(), *curve.quantile_interval(0.5)) == (80, 52, 100)
    mean = curve.restricted_mean(365)
    assert_allclose(mean, [115.659216, 9.883151, 115.659216 - Z * 9.883151, 115.659216 + Z * 9.883151], atol=2e-6)
    table = curve.summary([30, 100, 365])
    assert table["at_risk"].tolist() == [97, 55, 10] and table["events"].tolist() == [41, 79, 118]
    assert_allclose(table.loc[30, ["lower", "upper"]], [0.616083777, 0.769719665])
    # survdiff(Surv(time, status) ~ celltype); survdiff(Surv(time, status) ~ trt + strata(celltype))
    assert logrank_test(y, data["celltype"])[:2] == (pytest.approx(25.4037003, abs=1e-6), 3)
    assert_allclose(logrank_test(y, data["trt"], data["celltype"]), [0.701743347, 1, 0.402198524], atol=1e-6)
    X, y = load_channing()
    assert logrank_test(y, X["male"]).statistic == pytest.approx(3.49205109, abs=1e-6)


@small_sample
@pytest.mark.parametrize("kind", ALL)
def test_groups_with_their_own_weights_are_separate_fits(kind):
    X, y = clinic(kind, 200, whole=True)
    model = make("curve", by="x1").fit(X, TruncSurv.extend(y, within=X["x1"]))
    for level, curve in model.curves_.items():
        alone = make("curve").fit(None, y[X["x1"] == level])
        assert_allclose(model.summary([8, 14]).loc[level], alone.summary([8, 14]))
        assert_allclose(curve.restricted_mean(15), alone.restricted_mean(15))
        assert_array_equal(curve.quantile_interval([0.25, 0.5]), alone.quantile_interval([0.25, 0.5]))
    assert_equal_to_rounding(make("curve", by="x1").fit(X, y).survival_, make("curve").fit(X, y).survival_)
    assert "at_risk" in model._repr_html_() and not hasattr(model.set_params(by=None).fit(X, y), "curves_")


@small_sample
@pytest.mark.parametrize("kind", ["right", "window", "entry", "right+given"])
def test_contrasts_allow_for_the_shared_weights_and_for_clusters(kind):
    X, y = clinic(kind, 60, seed=1, whole=True)
    v, cluster, model = case_weights(60), np.arange(60) // 2, make("curve", by="x1", check=False)

    def contrasts(v):
        model.fit(X, TruncSurv.extend(y, cluster=cluster), v)
        return pd.concat([model.compare_restricted_means(14), model.compare_survival(11, reference=1)])

    table = contrasts(v)
    assert table["ratio"].iloc[1] == pytest.approx(np.divide(*(model.curves_[k].survival_function(11) for k in (0, 1))))
    both = finite_differences(lambda v: contrasts(v)[["difference", "ratio"]].to_numpy(), v, slice(None))
    for name, scale, slopes in (
        ("difference", np.asarray, both[..., 0]),
        ("ratio", np.log, both[..., 1] / table["ratio"].to_numpy()),
    ):
        se = np.linalg.norm((v[:, None] * slopes).reshape(30, 2, 2).sum(axis=1), axis=0)
        assert_allclose(scale(table[f"{name}_upper"]) - scale(table[name]), Z * se, rtol=1e-5)
        assert_allclose(-ndtri(table[f"{name}_p"] / 2), np.abs(scale(table[name])) / se, rtol=1e-5)


@pytest.mark.parametrize("kind", ["right", "entry"])
def test_quantile_limits_are_where_the_bands_cross(kind):
    curve = make("curve").fit(None, clinic(kind, 400)[1])
    times, shares = curve.unique_times_, np.array([0.1, 0.5, 0.9])
    expected = [[times[limit <= 1 - q][0] for q in shares] for limit in curve.conf_int(times, 0.9)]
    assert_array_equal(curve.quantile_interval(shares, 0.9), expected)
    assert curve.quantile_interval(1)[1] == np.inf


@pytest.mark.parametrize("kind", ALL)
def test_a_group_with_no_events_has_a_curve_of_ones(kind):
    X, y = clinic(kind, 300)
    well = ~y["event"] & (np.arange(300) % 2 == 0)
    grouped = make("curve", by="well", check=False).fit(X.assign(well=well), y).curves_[True]
    for curve in (grouped, make("curve", check=False).fit(None, y[~y["event"]])):
        assert_array_equal(np.vstack([curve.survival_function([1, 5]), curve.conf_int([1, 5])]), 1)
        assert_equal_to_rounding(curve.restricted_mean(5)[:2], (5, 0))
        assert curve.quantile() == curve.quantile_interval()[0] == np.inf


def test_intervals_beyond_follow_up_and_groups_that_empty_warn():
    curve = make("curve").fit(None, TruncSurv.from_arrays([1, 1, 0], [1, 2, 3]))
    for ask in (curve.conf_int, curve.restricted_mean, make("cox").fit(*clinic()).baseline_cumulative_hazard):
        with pytest.warns(ShortFollowUpWarning, match="Follow-up ends at time"):
            ask(900)
    assert_allclose(curve.conf_int(3), curve.conf_int(2))
    with pytest.warns(EmptyRiskSetWarning, match="In the group 1: .*start_time above 781"):
        make("curve", by="male").fit(*load_channing())
    assert make("curve", by="male", start_time=782).fit(*load_channing()).curves_[1].survival_function(900) > 0.5


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_the_logrank_test_holds_its_level_under_heavy_weights(share):
    def pvalue(seed):
        _, y, _ = make_clinic(300, severity="severe", random_state=seed)
        return logrank_test(y, np.random.default_rng([seed, 1]).random(300) < share, check=False).pvalue

    assert 0.02 < np.mean([pvalue(seed) < 0.05 for seed in range(400)]) < 0.075  # the influences alone give 0.10


def test_the_weighted_logrank_test_holds_its_level_where_the_plain_one_does_not():
    def pvalues(seed):
        rng = np.random.default_rng([seed, 1])
        group, cutoff = rng.integers(2, size=700), rng.gamma(2, 8, 700)
        T = 20 * rng.exponential(size=700) ** 0.4
        referral = T * np.where(group, 0.9, 0.2)  # the groups have one survival, but one is referred sooner
        seen = referral <= cutoff
        y = TruncSurv.from_arrays(np.ones(seen.sum()), T[seen], referral=referral[seen], cutoff=cutoff[seen])
        return [logrank_test(z, group[seen], check=False).pvalue for z in (y, y[["event", "time"]])]

    weighted, plain = np.mean(np.less([pvalues(seed) for seed in range(300)], 0.05), axis=0)
    assert 0.02 < weighted < 0.08 and plain > 0.5
    X, y = clinic(n=400)
    assert logrank_test(y, X["x1"], X["x2"]).pvalue < 1e-4
    X, y, _ = make_dependent(random_state=0)
    with pytest.warns(AssumptionWarning, match="groups"):
        logrank_test(y, X["x2"])
    logrank_test(TruncSurv.extend(y, within=X["x2"]), X["x2"])


def test_stationarity_is_rejected_only_when_onsets_grow():
    def pvalue(seed, growth):
        rng = np.random.default_rng(seed)
        entry, T = rng.uniform(0, 8, 3000), rng.weibull(1.5, 3000)
        seen = (entry < T) & (rng.random(3000) < np.exp(-growth * entry))
        end = entry + rng.exponential(2, 3000)
        return stationarity_test(
            TruncSurv.from_arrays((end >= T)[seen], np.minimum(T, end)[seen], entry=entry[seen])
        ).pvalue

    assert 0.025 < np.mean([pvalue(seed, 0) < 0.05 for seed in range(600)]) < 0.075 and pvalue(0, 1.5) < 1e-3
    with pytest.raises(ValueError, match="needs entry"):
        stationarity_test(clinic()[1])


def test_the_cohort_table_recovers_the_population():
    X, y, _ = make_clinic(20_000, random_state=0)
    table = describe_cohort(X.assign(x1=X["x1"].map({0: "no", 1: "yes"}), x0=X["x0"].mask(X.index < 7)), y)
    rows = ["x0", "x1[no]", "x1[yes]", "x2"]
    assert_allclose(table.loc[rows, ("population", "mean")], [0, 0.5, 0.5, 0.5], atol=0.02)
    assert table.loc["x0", ("sample", "mean")] > 0.08 and table.loc["x0", ("sample", "missing")] == 7
    assert table.loc["x0", ("population", "sd")] == pytest.approx(1, abs=0.02)
    table = describe_cohort(*load_channing())
    assert "population" not in table and "delayed entry" in str(table)


def test_fits_are_compared_and_drawn_as_ratios(figures):
    X, y = clinic(n=300)
    table = compare_fits(make("cox"), X, y)
    assert_equal_to_rounding(table["corrected"], make("cox").fit(X, y).summary())
    assert_equal_to_rounding(table["uncorrected"], make("cox").fit(X, y[["event", "time"]]).summary())
    assert_allclose(table["corrected"][["ratio_lower", "ratio_upper"]], np.exp(table["corrected"][["lower", "upper"]]))
    ax = plotting.plot_forest(table)
    for bars, fit in zip(ax.containers, ("corrected", "uncorrected"), strict=True):
        assert_allclose(bars[0].get_xdata().astype(float), table[fit]["hazard_ratio"])
        assert_allclose(np.array(bars[2][0].get_segments())[:, :, 0], table[fit][["ratio_lower", "ratio_upper"]])
    assert len(plotting.plot_forest(make("aft").fit(X, y)).get_yticks()) == 3 and ax.get_xscale() == "log"
    with pytest.raises(ValueError, match="different kinds of ratio"):
        plotting.plot_forest({name: make(name).fit(X, y) for name in ("cox", "aft")})
    curves = compare_fits(make("curve"), None, y)
    assert (curves["corrected", "survival"] > curves["uncorrected", "survival"]).all()
    known = compare_fits(make("known"), *make_length_biased(400, random_state=0)[:2])
    assert (known["uncorrected", "coef"].abs() > known["corrected", "coef"].abs()).all()


def test_the_figure_by_group_shows_the_curves_marks_and_numbers(figures):
    data, y = veteran()
    model = make("curve", by="trt").fit(data[["trt"]], y)
    ax = plotting.plot_curves(model, at_risk=[0, 100, 300])
    assert [text.get_text() for text in ax.texts][1:] == ["1", "69", "34", "5", "2", "68", "21", "8"]
    (line, marks), second = ax.get_lines()[2:], model.curves_[2]
    assert_allclose(line.get_ydata(), second.survival_function(line.get_xdata()))
    assert_array_equal(marks.get_xdata(), np.unique(y["time"][~y["event"] & (data["trt"] == 2)]))
    edge = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert np.isclose(second.conf_int([100]), edge).any(axis=1).all()


def test_the_smooth_of_the_residuals_shows_a_trend_and_covers_a_constant(figures):
    X, y = clinic(n=1500, interaction=1.5)
    model = make("cox").fit(X, y)
    ax = plotting.plot_schoenfeld(model, X, y, column="x1")
    smooth, edge = ax.get_lines()[0].get_ydata(), ax.collections[1].get_paths()[0].vertices[:, 1]
    assert smooth.mean() == pytest.approx(model.coef_[1]) and smooth[-1] > smooth[0] + 1
    assert edge.min() < smooth.min() < smooth.max() < edge.max()
    assert_allclose(ax.collections[0].get_offsets()[:, 1], schoenfeld_residuals(model, X, y)["x1"])


@small_sample
@pytest.mark.parametrize("kind", ["right", "entry", "window"])
@pytest.mark.parametrize("seed", range(5))
def test_a_curve_ends_at_exactly_zero_when_the_last_rows_fail(kind, seed):
    _, y = clinic(kind, seed=seed, whole=True)
    last = y["time"][(v := counted(y, case_weights(len(y)))) > 0].max()
    y["event"] |= y["time"] == last
    assert make("curve").fit(None, y, v).survival_function([last]) == 0


def test_contrasts_of_crossed_groups_have_a_level_for_each_column():
    model = make("curve", by=["x1", "x2"]).fit(*clinic())
    for table in (model.compare_survival(8), model.compare_restricted_means(8)):
        assert table.index.nlevels == 2 and len(table.loc[1.0]) == 2
