"""The nowcaster, as its users see it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from feeds import COLUMNS, LAW, day, line_list, nowcast, table, triangle, with_holiday
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from sksurvbias import Nowcaster, plotting
from sksurvbias.datasets import load_dengue
from sksurvbias.exceptions import LimitedRangeWarning, SamplingBiasWarning

COUNTS = triangle(100 * 1.03 ** np.arange(30))
DATA = table(COUNTS)
SLOW = np.array([0.05, 0.15, 0.3, 0.3, 0.2])
GROUPS = {"fast": triangle(300, seed=1), "slow": triangle(100, law=SLOW, seed=2), "tiny": triangle(0.2, seed=3)}
GROUPED = pd.concat(table(counts).assign(region=name) for name, counts in GROUPS.items())
DENGUE = load_dengue().set_axis(list(COLUMNS), axis=1)
DENGUE_SO_FAR = DENGUE[DENGUE["report"] <= "2007-09-03"]


@pytest.fixture(scope="module")
def model():
    return nowcast(DATA)


@pytest.fixture(scope="module")
def grouped():
    return nowcast(GROUPED, by="region")


def test_the_table(model):
    found = model.predict()
    assert found.columns.tolist() == ["reported", "mean", 0.025, 0.25, 0.5, 0.75, 0.975]
    assert found.index.equals(day(np.arange(30))) and model.now_ == day(29)
    assert found["reported"].tolist() == [row[: 30 - k].sum() for k, row in enumerate(COUNTS)]
    assert_array_equal(found[:-4], np.tile(COUNTS.sum(axis=1)[:-4, None], 7))
    assert_allclose(found["mean"][-4:], COUNTS.sum(axis=1)[-4:], rtol=0.15)
    assert_allclose(model.delay_distribution_, LAW, atol=0.03)


def test_the_draws_are_those_of_the_table(model):
    draws, found = model.sample(20_000, random_state=1), model.predict([0.1, 0.9])
    assert draws.shape == (20_000, 30) and draws.columns.equals(found.index)
    assert_allclose(draws.quantile([0.1, 0.9]).T, found[[0.1, 0.9]], rtol=0.015)
    assert draws.iloc[:, -2].corr(draws.iloc[:, -1]) > 0.1
    assert_frame_equal(model.sample(5, np.random.RandomState(0)), model.sample(5, np.random.RandomState(0)))
    assert not model.sample(5, 0).equals(model.sample(5, 1))


def test_it_clones_and_pickles(model):
    assert_frame_equal(pickle.loads(pickle.dumps(model)).predict(), model.predict())
    with pytest.raises(NotFittedError):
        clone(model).predict()
    for check in ("no_attributes_set_in_init", "get_params_invariance", "set_params", "estimator_repr"):
        getattr(estimator_checks, f"check_{check}")("Nowcaster", Nowcaster(4))


def test_nothing_reported_after_now_changes_a_result(model):
    later = DATA["report"] > day(29)
    for data, now in ((DATA[~later], None), (DATA.assign(count=DATA["count"].mask(later, 10**6)), day(29))):
        other = nowcast(data, now=now)
        assert_frame_equal(other.predict(), model.predict(), check_exact=True)
        assert_frame_equal(other.backtest(day(27)), model.backtest(day(27)), check_exact=True)


def test_limits_cover_when_reports_come_in_batches():
    covered, sums = [], []
    for seed in range(20):
        batches = np.random.default_rng(seed).lognormal(0, 0.4, 34)[np.indices((30, 5)).sum(axis=0)]
        counts = triangle(300, law=LAW * batches, seed=seed)
        draws, final = nowcast(table(counts)).sample(500, seed).to_numpy()[:, -4:], counts.sum(axis=1)[-4:]
        covered.append(np.abs(np.mean(draws < final, axis=0) - 0.5))
        sums.append(np.abs(np.mean(draws.sum(axis=1) < final.sum()) - 0.5))
    for distance in np.array(covered), np.array(sums):  # wide bounds, as 20 runs are few
        assert 0.25 <= np.mean(distance < 0.25) <= 0.75 and np.mean(distance < 0.475) >= 0.8


def test_weekends_without_reports_are_foreseen():
    counts = with_holiday(triangle(200, 42, np.r_[LAW, 0, 0]), [k for k in range(48) if k % 7 >= 5])
    fit = nowcast(table(counts), max_delay=6, cycle="auto")
    assert fit.closures_.empty and fit.predict()["reported"].iloc[-2:].sum() == 0
    assert_allclose(fit.predict()[0.5][-4:], 200, rtol=0.15)


@pytest.mark.parametrize("holiday", [[28, 29], [27, 28], [20]])
def test_a_holiday_is_not_taken_for_a_fall_in_cases(holiday):
    ratios = []
    for seed in range(4):
        counts = with_holiday(triangle(300, law=np.r_[LAW, 0, 0], seed=seed), holiday)
        fit = nowcast(table(counts), max_delay=6)
        assert fit.closures_.equals(day(np.array(holiday)))
        ratios.append(fit.predict()[0.5][-4:] / counts.sum(axis=1)[-4:])
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)


def with_case(data, origin, report):
    return pd.concat([data, pd.DataFrame({"origin": [origin], "report": [report], "count": [1]}).astype(data.dtypes)])


@pytest.mark.parametrize("data", [DENGUE_SO_FAR, with_case(DENGUE_SO_FAR, "2007-08-27", "2007-09-24")])
def test_a_silence_just_too_long_for_a_holiday_is_taken_as_the_warning_says(data):
    with pytest.warns(SamplingBiasWarning, match="stop abruptly on 2007-09-03.* cases stopped too"):
        fit = nowcast(data, 10, "week", now="2007-09-24")
    found = fit.predict()
    assert fit.closures_.empty and (found[0.975] - found["reported"]).max() < 20


def test_a_silence_just_too_long_for_a_holiday_in_daily_reports():
    data = table(triangle(300, 42, np.full(15, 1 / 15)))
    with pytest.warns(SamplingBiasWarning, match=f"stop abruptly on {day(41):%Y-%m-%d}"):
        found = nowcast(data[data["report"] <= day(41)], 14, cycle=7, now=day(56)).predict()
    assert (found[0.975] - found["reported"]).max() < 20


@pytest.mark.parametrize("reopening", ["2007-09-17", "2007-09-24"])
def test_few_reports_after_a_holiday_do_not_multiply_the_backlog(reopening):
    few = DENGUE[DENGUE["report"] == reopening]
    few = few.assign(count=np.random.default_rng(0).binomial(few["count"], 0.1))
    found = nowcast(pd.concat([DENGUE_SO_FAR, few]), 10, "week", now=reopening).predict()[-11:]
    assert found["mean"].max() < 2 * found["reported"].max()


def test_a_now_long_after_the_feed_is_blamed():
    with pytest.warns(SamplingBiasWarning, match="70 weeks after the last report.* now='2007-09-03'") as caught:
        nowcast(DENGUE_SO_FAR, 10, "week", now="2009-01-05")
    assert len(caught) == 1


@pytest.mark.parametrize("dates", [["2007-09-17"], ["2007-09-24"], ["2007-10-08"], ["2007-09-24", "2008-09-22"]])
def test_stray_reports_that_set_now_are_named(dates):
    data = DENGUE_SO_FAR
    for date in dates:
        data = with_case(data, "2007-08-27", date)
    with pytest.warns(SamplingBiasWarning) as caught:
        nowcast(data, 10, "week", now=None)
    (message,) = [str(warning.message) for warning in caught if "stray" in str(warning.message)]
    assert ", ".join(map(str, range(len(DENGUE_SO_FAR), len(data)))) in message and "now='2007-09-03'" in message


def test_a_gap_is_no_sign_of_strays_in_a_thin_feed_or_before_ordinary_reports():
    thin = table(np.ones((20, 1), dtype=int), n_days=2)
    after_holiday = table(with_holiday(triangle(law=np.r_[LAW, 0, 0]), [27, 28])).query("count > 0")
    assert nowcast(with_case(thin, day(43), day(45)), now=None).now_ == day(45)  # any warning is an error here
    assert nowcast(after_holiday[after_holiday["report"] <= day(29)], 6, now=None).now_ == day(29)

    # A day with no reports, and then a public holiday with a trickle of them.
    busy = table(triangle(600)).query("report <= '2024-01-28'")
    trickle = pd.DataFrame({"origin": [day(27)], "report": [day(29)], "count": [25]})
    assert nowcast(pd.concat([busy, trickle]), now=None).now_ == day(29)


@pytest.mark.parametrize(("period", "unit", "start"), [("week", "W", "2025-07-07"), ("month", "M", "2025-07-01")])
def test_part_of_a_period_needs_daily_reports(period, unit, start):
    daily = table(triangle(20, 560)).query("report <= '2025-07-10'")
    labelled = daily.assign(**{name: daily[name].dt.to_period(unit) for name in ("origin", "report")})
    day_before = pd.Timestamp(start) - pd.Timedelta(days=1)
    with pytest.warns(SamplingBiasWarning, match=f"{period} of {start} is taken as whole.* now='{day_before:%F}'"):
        nowcast(labelled, 2, period, now="2025-07-10")
    for data, now in (labelled, day_before), (labelled.assign(report=daily["report"]), "2025-07-10"):
        latest = nowcast(data, 2, period, now=now).predict()[0.5].iloc[-1]
        assert latest == pytest.approx(20 * {"week": 7, "month": 30.5}[period], rel=0.15)


@pytest.mark.parametrize("name", ["count", "N", "Cases", "new_cases", "case count"])
def test_a_forgotten_count_is_named(name):
    with pytest.warns(SamplingBiasWarning, match=f"pass count='{name}'"):
        Nowcaster(4).fit(DATA.rename(columns={"count": name}), origin="origin", report="report", now=day(29))


def test_a_line_list_may_have_columns_that_are_no_counts():
    cases = line_list(COUNTS).assign(count=1, n=lambda rows: rows.index, cases="confirmed", platelet_count=250)
    fit = Nowcaster(4).fit(cases, origin="origin", report="report", now=day(29))  # any warning is an error here
    assert fit.predict()["reported"].iloc[0] == COUNTS[0].sum()


@pytest.mark.parametrize(
    ("step", "period", "spacing"), [("QS", "month", "3 months"), ("QS", "week", "3 months"), ("14D", "week", "2 weeks")]
)
def test_origins_that_skip_periods_are_told(step, period, spacing):
    dates = pd.date_range("2015-01-01", periods=34, freq=step)
    data = DATA.assign(**{name: dates[(DATA[name] - day(0)).dt.days] for name in ("origin", "report")})
    with pytest.warns(SamplingBiasWarning) as caught:
        nowcast(data, 14, period)
    assert any(f"a multiple of {spacing} apart" in str(warning.message) for warning in caught)


def test_a_change_of_delay_is_followed():
    fit = nowcast(table(triangle(1000, law=np.where(np.arange(30)[:, None] < 20, LAW, SLOW))))
    assert_allclose(fit.delay_distribution_, SLOW, atol=0.05)
    assert_allclose(fit.predict()[0.5][-4:], 1000, rtol=0.15)


def test_a_sudden_change_of_pace_is_not_taken_for_growth():
    rng, left, counts = np.random.default_rng(0), np.full(30, 1000), np.zeros((30, 9), dtype=int)
    for delay in range(9):
        counts[:, delay] = rng.binomial(left, np.where(np.arange(30) + delay < 27, 0.35, 0.65))
        left = left - counts[:, delay]
    latest = nowcast(table(counts), max_delay=8).predict().iloc[-1]
    at_the_old_pace = counts[-1, 0] / 0.35
    assert latest[0.025] <= 1000 <= latest[0.975] < at_the_old_pace


def test_part_of_a_month_is_not_taken_for_the_whole():
    fit = nowcast(table(triangle(600, 560, np.full(30, 1 / 30))), 2, "month", now="2025-07-10")
    assert_allclose(fit.predict()[0.5][-2:], [600 * 30, 600 * 31], rtol=0.1)


def test_a_short_history_says_so_and_has_wider_limits(model):
    with pytest.warns(SamplingBiasWarning, match="too little history"):
        young = nowcast(DATA[DATA["origin"] >= day(26)])
    widths = [np.ptp(fit.predict([0.025, 0.975]).iloc[-1, 2:]) for fit in (young, model)]
    assert widths[0] > 1.5 * widths[1]


def test_the_share_of_late_reports_is_told():
    known = DATA[DATA["report"] <= day(29)]
    share = known["count"][known["report"] - known["origin"] > pd.Timedelta(days=2)].sum() / known["count"].sum()
    with pytest.warns(LimitedRangeWarning, match=f"{share:.1%} of the cases .* max_delay=4 takes in"):
        fit = nowcast(DATA, max_delay=2)
    assert fit.late_share_ == pytest.approx(share)
    assert fit.predict()["reported"].iloc[0] == COUNTS[0, :3].sum()


def test_groups_add_up_to_the_total(grouped):
    found, draws = grouped.predict(), grouped.sample(50, 0)
    assert found.index.names == ["region", "origin"] and found.index.unique(0).tolist() == [*GROUPS, "total"]
    assert_array_equal(sum(draws[name] for name in GROUPS), draws["total"])
    assert_allclose(sum(found.loc[name, "mean"] for name in GROUPS), found.loc["total", "mean"])
    assert_frame_equal(found.loc["total"], nowcast(GROUPED).predict())


def test_large_groups_keep_their_own_delay_and_a_small_one_borrows(grouped):
    laws = grouped.delay_distribution_
    assert_allclose(laws[["fast", "slow"]].T, [LAW, SLOW], atol=0.04)
    assert_allclose(laws["tiny"], laws["total"], atol=0.06)
    assert_allclose(grouped.predict().loc["slow", "mean"][-3:], 100, rtol=0.25)


def test_a_backtest_is_the_fit_of_each_date_beside_what_came(model):
    found = model.backtest([day(27), "2024-01-21"])
    assert found.index.names == ["now", "origin"] and found["horizon"].tolist() == [3, 2, 1, 0] * 2
    first = found.loc[day(20)]
    expected = nowcast(DATA, now=day(20)).predict([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])[-4:]
    assert_frame_equal(first[expected.columns], expected)
    final = COUNTS.sum(axis=1)[17:21]
    assert_array_equal(first["final"], final)

    # The weighted interval score, as it is defined by its intervals.
    total = np.abs(final - first[0.5]) / 2
    for alpha, lower, upper in ((0.05, 0.025, 0.975), (0.2, 0.1, 0.9), (0.5, 0.25, 0.75)):
        outside = np.maximum(first[lower] - final, 0) + np.maximum(final - first[upper], 0)
        total += alpha / 2 * (first[upper] - first[lower]) + outside
    assert_allclose(first["score"], total / 3.5)
    assert_array_equal(first["covered_50"], (first[0.25] <= final) & (final <= first[0.75]))
    assert_array_equal(first["covered_95"], (first[0.025] <= final) & (final <= first[0.975]))
    assert found.loc[day(27)].iloc[:, -4:].isna().sum(axis=1).tolist() == [0, 0, 4, 4]


def test_a_backtest_of_groups_in_parallel(grouped, capsys):
    dates = day(np.array([15, 20]))
    with parallel_config("threading"):
        found = grouped.backtest(dates, n_jobs=2, verbose=1)
    assert "2/2" in capsys.readouterr().err
    assert_frame_equal(found, grouped.backtest(dates))
    assert_array_equal(found.loc[day(20)].loc["slow", "final"], GROUPS["slow"].sum(axis=1)[17:21])


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.SamplingBiasWarning")
@settings(max_examples=15)
@given(
    arrays(int, st.tuples(st.integers(1, 12), st.integers(2, 5)), elements=st.sampled_from([0, 0, 1, 7, 10**5])),
    st.sampled_from([None, 3]),
)
def test_any_triangle_gets_finite_and_ordered_limits(counts, cycle):
    counts[0, 0] += 1
    data = table(counts).assign(g=np.arange(counts.size) % 2)
    fit = nowcast(data, counts.shape[1] - 1, cycle=cycle, by="g")
    found = fit.predict()
    assert np.isfinite(found).all(axis=None) and (np.diff(found.drop(columns="mean")) >= 0).all()
    assert_allclose(fit.delay_distribution_.sum(), 1)


REFUSALS = {
    "max_delay must be a whole number": lambda _: nowcast(DATA, max_delay=0),
    "max_delay has a limit of 200": lambda _: nowcast(DATA, max_delay=365),
    "period must be one of": lambda _: nowcast(DATA, period="W"),
    "cycle must be": lambda _: nowcast(DATA, cycle=1),
    "quantiles must lie between": lambda model: model.predict([2.5, 97.5]),
    "n must be a whole number": lambda model: model.sample(0),
    "dates must hold one date or more": lambda model: model.backtest([10, 20]),
    "outside the reports, in row 1 ": lambda model: model.backtest([day(20), day(30)]),
    "has no group 'a'": lambda model: plotting.plot_nowcast(model, group="a"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message](model)


def test_the_plot_draws_the_table(grouped):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = plotting.plot_nowcast(grouped, group="slow", n_periods=10)
    rows = grouped.predict().loc["slow"]
    assert [bar.get_height() for bar in ax.patches] == rows["reported"][-10:].tolist()
    assert_array_equal(ax.lines[0].get_ydata(), rows[0.5][-5:])
    assert [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections] == [
        rows[level][-5:].max() for level in (0.975, 0.75)
    ]
    assert plotting.plot_nowcast(grouped).lines[0].get_ydata()[-1] == grouped.predict()[0.5].iloc[-1]
    pyplot.close("all")


def test_the_legend_is_clear_of_a_flat_series():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = plotting.plot_nowcast(nowcast(table(triangle(1000))))
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert not any(box.overlaps(bar.get_window_extent()) for bar in ax.patches)
    pyplot.close("all")


def test_dengue():
    data = load_dengue()
    assert data.shape == (5154, 3) and data["count"].sum() == 52_987
    fit = Nowcaster(10, "week").fit(data.set_axis(list(COLUMNS), axis=1), **COLUMNS)
    past = fit.backtest(pd.date_range("1998-07-06", periods=4, freq="28D"))
    assert past["score"].mean() < 0.35 * (past["final"] - past["reported"]).mean()
