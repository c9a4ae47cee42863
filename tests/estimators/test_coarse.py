"""Events between visits and vague origins: against R, literal likelihoods and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, case_weights, check_influence, clinic, followed_for, make, public_estimators, small_sample
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import weibull_min

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics, metrics, plotting, reporting
from sksurvbias.exceptions import EmptyRiskSetWarning, SamplingBiasWarning

SPLINE = sb.PrognosisModel("spline")


def bcdeter():
    data = pd.read_csv(DATA / "bcdeter.csv")
    event = data["upper"].notna()
    return data[["treat"]], TruncSurv.from_arrays(
        event, data["upper"].fillna(data["lower"]), last_free=data["lower"].where(event)
    )


def visits(kind, n=40, seed=0):
    """Weibull times, of which two in three are known only between whole times."""
    rng = np.random.default_rng(seed)
    T, limit = 6 * rng.weibull(2, 4 * n), rng.integers(0, 6, 4 * n)
    exact, C = rng.random(4 * n) < 1 / 3, limit + rng.integers(2, 9, 4 * n)
    time = np.where(exact, T, np.ceil(T))
    fields = {
        "event": np.ones(4 * n),
        "time": time,
        "last_free": np.where(exact, T, np.maximum(time - rng.integers(1, 3, 4 * n), 0)),
    }
    if kind in ("none", "entry"):
        fields |= {"event": time <= C, "time": np.minimum(time, C)} | ({"entry": limit} if kind == "entry" else {})
    else:
        fields |= {"referral": time, "cutoff": limit + 7} | ({"left_cutoff": limit - 0.5} if kind == "window" else {})
    seen = {"none": T > 0, "entry": limit < T, "right": limit + 7 >= T, "window": (limit < T) & (limit + 7 >= T)}[kind]
    return TruncSurv.from_arrays(**{name: values[seen][:n] for name, values in fields.items()})


def limits_of(y):
    names = y.dtype.names
    lower = y["entry"] if "entry" in names else y["left_cutoff"] if "left_cutoff" in names else 0 * y["time"]
    return lower, y["cutoff"] if "cutoff" in names else lower + np.inf


def test_bcdeter_against_r():
    X, y = bcdeter()
    weibull, lognormal = (
        sb.TruncatedParametricAFT(law, variance="sandwich").fit(X, y) for law in ("weibull", "lognormal")
    )
    found = [[fit.intercept_, *fit.coef_, fit.scale_, fit.log_likelihood_] for fit in (weibull, lognormal)]
    expected = [[4.45363397, -0.56640192, 0.59595664, -149.756974], [3.95243840, -0.41576754, 0.85915069, -154.280969]]
    assert_allclose(found, expected, rtol=1e-6)
    # By finite differences. R's robust errors are these with the wrong sign on each interval's score in the scale.
    assert_allclose(weibull.summary()["se"], [0.28447137, 0.16003864, 0.11566929], rtol=1e-6)
    assert weibull.score(X, y) * len(y) == pytest.approx(weibull.log_likelihood_)
    curve = sb.TruncatedKaplanMeier().fit(None, y)
    assert_allclose(
        curve.survival_function([12, 20, 31, 40]), [0.79821935, 0.58250413, 0.48720388, 0.30018481], atol=1e-6
    )


@small_sample
@pytest.mark.parametrize("kind", ["none", "entry", "right", "window"])
def test_the_likelihood_is_its_definition_and_has_its_influences(kind):
    y = TruncSurv.extend(visits(kind), origin_width=np.arange(40) % 3 * 0.8)
    X = pd.DataFrame({"x": np.arange(40) % 2})
    v = case_weights(40)
    model = sb.TruncatedParametricAFT()
    check_influence(model, X, y, v)  # which leaves it fitted

    def over_origins(function, time, width):
        """The mean of `function` at the time since an origin that is uniform from 0 to `width`."""
        if width == 0 or time == np.inf:
            return function(time)
        kink = np.clip(time, 0, width)
        integral, _ = quad(lambda origin: function(time - origin), 0, width, points=[kink])
        return integral / width

    def chance_between(law, low, high, width):
        return over_origins(law.cdf, high, width) - over_origins(law.cdf, low, width)

    total = 0
    for row, scale, lower, upper, weight in zip(y, model.predict(X), *limits_of(y), v, strict=True):
        law = weibull_min(1 / model.scale_, scale=scale)
        width = row["origin_width"]
        if row["event"] and row["last_free"] == row["time"]:
            chance = over_origins(law.pdf, row["time"], width)
        else:
            latest = row["time"] if row["event"] else np.inf
            chance = chance_between(law, max(row["last_free"], lower), latest, width)
        total += weight * np.log(chance / chance_between(law, lower, upper, width))
    assert model.log_likelihood_ == pytest.approx(total)


def test_resolution_is_one_width_for_all():
    y = datasets.make_outbreak(random_state=0)[1]
    spelled = TruncSurv.from_arrays(
        y["event"], y["time"] + 1, referral=y["time"] + 1, cutoff=y["cutoff"] + 1, last_free=y["time"], origin_width=1
    )
    expected = sb.TruncatedParametricAFT("lognormal", resolution=1).fit(None, y).summary()
    assert_allclose(sb.TruncatedParametricAFT("lognormal").fit(None, spelled).summary(), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="resolution=1 cannot go with last_free"):
        sb.TruncatedParametricAFT(resolution=1).fit(None, spelled)


@small_sample
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["none", "entry", "right", "window"]))
def test_turnbulls_curve_is_no_less_likely_than_that_of_em(seed, kind):
    y, v = visits(kind, seed=seed), case_weights(40)
    curve = sb.TruncatedKaplanMeier().fit(None, y, v)
    assume(not curve.weighter_.n_disconnected_ and curve.survival_[-2] >= 1e-6)
    lower, upper = limits_of(y)
    points = np.unique(np.r_[y["time"], y["last_free"], lower, upper, 99])
    points = points[(points > 0) & (points < np.inf)]
    B = (lower[:, None] < points) & (points <= upper[:, None])  # the mass at a point may lie just before it
    after = (y["last_free"][:, None] < points) | (y["event"][:, None] & (y["time"][:, None] == points))
    A, p = B & after & (points <= np.where(y["event"], y["time"], np.inf)[:, None]), np.ones(len(points)) / len(points)
    for _ in range(3000):
        p = p * (v / (A @ p) @ A + v / (B @ p) @ ~B)
        p /= p.sum()
    ours = -np.diff(np.r_[1, curve.survival_function(points[:-1]), 0])
    assert v @ np.log(A @ ours / (B @ ours)) >= v @ np.log(A @ p / (B @ p)) - 1e-6


@small_sample
@pytest.mark.parametrize("kind", ["none", "entry", "right", "window"])
def test_with_tiny_intervals_turnbulls_curve_is_the_product_limit(kind):
    X, y = clinic(kind)
    y = TruncSurv.for_referral(y) if "referral" in y.dtype.names else y
    plain, turnbull = (
        make("curve", by="x1").fit(X, z) for z in (y, TruncSurv.extend(y, last_free=y["time"] - 1e-6 * y["event"]))
    )
    assert_allclose(turnbull.survival_function([6, 10, 14]), plain.survival_function([6, 10, 14]), atol=1e-6)
    if "none" in kind:
        assert_allclose(turnbull.summary([10, 14]), plain.summary([10, 14]), rtol=0.15)
        assert_allclose(
            turnbull.compare_restricted_means(15).iloc[0, :3], plain.compare_restricted_means(15).iloc[0, :3], atol=0.2
        )


def test_turnbulls_curve_through_the_tools_and_with_counts():
    X, y = bcdeter()
    curve = sb.TruncatedKaplanMeier(by="treat").fit(X[X["treat"] < 3], y[X["treat"] < 3])
    assert plotting.plot_curves(curve).has_data()
    pd.testing.assert_frame_equal(curve.compact([20]).summary(), curve.summary([20]), rtol=1e-12, atol=1e-14)
    assert plotting.plot_distribution(sb.TruncatedParametricAFT().fit(X, y), X, y).has_data()
    pytest.importorskip("matplotlib.pyplot").close("all")
    lower, upper = curve.curves_[2].quantile_interval()
    assert lower < curve.curves_[2].quantile() < upper and "at its time" in diagnostics.check_design(X, y).design
    assert len(reporting.describe_cohort(X, y)) == 1 and len(list(sb.model_selection.SurvivalKFold(3).split(X, y))) == 3
    rows, count = np.unique(y, return_counts=True)
    assert_allclose(
        make("curve").fit(None, TruncSurv.extend(rows, count=count)).survival_, curve.fit(X, y).survival_, atol=1e-6
    )


def test_a_curve_that_collapses_under_delayed_entry_names_a_start_that_works():
    y = TruncSurv.from_arrays([1, 1, 1, 0, 1], [1, 5, 6, 7, 8], entry=[0, 2, 2, 2, 3], last_free=[0.5, 4, 3, 7, 7.5])
    with pytest.warns(EmptyRiskSetWarning, match="start_time above 1"):
        make("curve").fit(None, y)
    assert make("curve", start_time=2).fit(None, y).survival_function(6) == pytest.approx(0.5)


def yearly(X, y):
    """The events as yearly visits after referral find them."""
    R, u = y["referral"], y["time"] - y["referral"]
    found, last_free = (R + np.where(y["event"], visit(u), u) for visit in (np.ceil, np.floor))
    return X, TruncSurv.extend(y, time=found, last_free=last_free)


def test_completion_spreads_each_event_over_its_interval():
    X, y = followed_for(1000, n=500)
    times, exact = [8, 12, 16], sb.TruncatedKaplanMeier().fit(None, y)
    visited = yearly(X, y)[1]
    found = sb.CompletedEstimator(make("curve"), SPLINE).fit(None, visited).survival_function(times)
    assert_allclose(found, exact.survival_function(times), atol=0.012)
    late = make("curve").fit(None, visited[["event", "time", "referral", "cutoff"]]).survival_function(times)
    assert (late - exact.survival_function(times) > np.abs(found - exact.survival_function(times))).all()


@small_sample
def test_the_influences_of_completion_between_visits():
    X, y = yearly(*followed_for(8, "window+cause", 70))
    check_influence(sb.CompletedEstimator(make("cox", cause="other"), SPLINE), X, y, case_weights(70))
    y["last_free"][np.flatnonzero(y["event"])[0]] = 0
    with pytest.raises(ValueError, match="last_free is before referral.*first visit"):
        sb.CompletedEstimator(make("cox")).fit(X, y)


@small_sample
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", public_estimators())
def test_a_model_takes_a_coarse_time_or_names_those_that_do(name):
    model, (X, y) = public_estimators()[name], yearly(*followed_for(8, n=60))
    y = y[["event", "time", "last_free"]] if "Biased" in name else y
    if name not in ("CompletedEstimator", "PrognosisModel"):
        with pytest.raises(ValueError, match="last_free.*CompletedEstimator"):
            model.fit(X, y)
    y = TruncSurv.extend(y, last_free=y["time"])
    with pytest.raises(ValueError, match="origin_width.*reporting.pool"):
        model.fit(X, TruncSurv.extend(y, origin_width=2))
    model.fit(X, TruncSurv.extend(y, origin_width=0.2))


def test_a_narrow_origin_is_taken_at_its_middle_and_scores_refuse_the_rest():
    X, y = clinic("entry")
    shifted = TruncSurv.extend(y, time=y["time"] - 0.1, entry=y["entry"] - 0.1)
    assert_allclose(*(make("curve").fit(X, z).unique_times_ for z in (TruncSurv.extend(y, origin_width=0.2), shifted)))
    X, y = bcdeter()
    for call in (metrics.concordance_index, diagnostics.logrank_test):
        with pytest.raises(ValueError, match="cannot take last_free.*no sure order"):
            call(y, X["treat"])
    with pytest.raises(ValueError, match="last_free is after time in row 0"):
        TruncSurv.from_arrays([1, 0], [2, 3], last_free=[3, 9])


def test_dates_of_a_year_or_a_month():
    data = pd.DataFrame(
        {"from": [1984, "1985-02", "1985-02-10"], "clear": ["1990-01-01", None, None], "to": "1992-01-01"}
    )
    columns = {"origin": "from", "end": "to", "event": [1, 1, 0], "last_free": "clear", "unit": "days"}
    y = TruncSurv.from_dates(data, **columns, partial_origin=True)
    assert y["origin_width"].tolist() == [366, 28, 0] and y["time"].tolist() == [2922, 2525, 2516]
    assert y["last_free"].tolist() == [2192, 0, 2516]
    assert (
        TruncSurv.from_dates(data.assign(**{"from": 1985.0}), **columns, partial_origin=True)["origin_width"][0] == 365
    )
    with pytest.warns(SamplingBiasWarning, match="partial_origin=True"):
        TruncSurv.from_dates(data.astype({"from": str}), **columns)
    table = pd.DataFrame(y).assign(n=2)
    built = TruncSurv.from_dataframe(
        table, event="event", time="time", last_free="last_free", origin_width=1, count="n"
    )
    assert built.dtype.names[2:] == ("last_free", "origin_width", "count")


def test_groups_that_differ_only_in_how_often_they_are_seen():
    T, group = 10 * np.sqrt(-np.log1p(-(np.arange(1000) + 0.5) / 1000)), np.arange(1000) % 2
    step = 1 + 2 * group
    found = step * np.ceil(T / step)
    y = TruncSurv.from_arrays(T > 0, found, last_free=found - step)
    curves = make("curve", by=0).fit(group[:, None], y)
    assert abs(curves.compare_restricted_means(14)["difference"].iloc[0]) < 0.02
    rarely = curves.curves_[1]
    for (lower, upper), true in ((rarely.conf_int(5), np.exp(-0.25)), (rarely.quantile_interval(), np.median(T))):
        assert lower < true < upper
    with pytest.warns(SamplingBiasWarning, match="group 1 was not seen at that time"):
        curves.compare_survival(5)
    assert curves.compare_survival(6)["difference_p"].iloc[0] > 0.9


def test_turnbulls_curve_checks_the_range_of_the_cutoffs():
    y = datasets.load_aids()[1]
    with pytest.warns(sb.exceptions.LimitedRangeWarning):
        make("curve").fit(None, TruncSurv.extend(y, last_free=np.maximum(y["time"] - 0.25, 0)))


def test_the_sensitivity_of_a_completed_fit_between_visits():
    y = yearly(*followed_for(8, n=100))[1]
    assert (
        "both laws" in diagnostics.follow_up_sensitivity(make("curve", check=False), None, y, times=[9], tails=[]).index
    )


def test_a_year_with_decimals_is_refused_and_follow_up_ends_at_the_last_visit():
    data = pd.DataFrame({"from": [1990, 1985.5], "clear": "2000-01-01", "to": ["2002-01-01", None]})
    columns = {"origin": "from", "end": "to", "event": [1, 0], "last_free": "clear", "end_of_study": "2010-01-01"}
    with pytest.raises(ValueError, match="year with decimals in row 1"):
        TruncSurv.from_dates(data, **columns, partial_origin=True)
    assert TruncSurv.from_dates(data.round(), **columns, partial_origin=True)["time"].round().tolist() == [12, 14]


@pytest.mark.parametrize("by", [None, "treat"])
def test_turnbulls_errors_do_not_depend_on_the_order_of_the_rows(by):
    data = pd.read_csv(DATA / "bcdeter.csv")
    y = TruncSurv.from_arrays(data["upper"].notna(), data["upper"].fillna(data["lower"]), last_free=data["lower"])
    forward = make("curve", by=by).fit(data[["treat"]], y)
    backward = make("curve", by=by).fit(data[["treat"]][::-1], y[::-1])
    assert_allclose(backward.summary([12, 30]), forward.summary([12, 30]), rtol=1e-4)


def test_a_restricted_mean_between_yearly_visits_warns_with_bounds_that_hold_the_truth():
    data = pd.read_csv(DATA / "veteran.csv").query("status == 1")
    last_visit = data["time"] // 365 * 365
    curve = make("curve").fit(None, TruncSurv.from_arrays(data["status"], last_visit + 365, last_free=last_visit))
    least, most = np.minimum([last_visit, last_visit + 365], 730).mean(axis=1)
    assert least < np.minimum(data["time"], 730).mean() < most
    with pytest.warns(sb.exceptions.SamplingBiasWarning, match=f"anything from {least:.3g} to {most:.3g}"):
        curve.restricted_mean(730)


@pytest.mark.parametrize("field", ["last_free", "origin_width"])
@pytest.mark.parametrize("model", [sb.TruncatedParametricAFT(cause=1), sb.TruncatedCoxPH(cause=1)])
def test_a_model_of_one_cause_is_not_sent_to_another_that_refuses(model, field):
    time = np.arange(2.0, 42)
    y = TruncSurv.from_arrays(time > 0, time, cause=1 + time % 2, **{field: time / 2})
    with pytest.raises(ValueError, match=r"[Nn]o model of one cause takes.*TruncatedParametricAFT without cause"):
        model.fit(np.c_[time % 3], y)
    sb.TruncatedParametricAFT(check=False).fit(np.c_[time % 3], y)


def test_the_weighted_likelihood_is_told_to_give_way_to_the_exact_one():
    with pytest.raises(ValueError, match=r'as likelihood="weighted". Use likelihood="auto"'):
        sb.TruncatedParametricAFT(likelihood="weighted").fit(*bcdeter())


def test_coarse_times_of_one_cause_are_not_told_to_give_last_free():
    X, y = datasets.load_abortion()
    with pytest.warns(UserWarning) as caught:
        sb.TruncatedFineGray(cause=y["cause"][y["event"]][0]).fit(X, y)
    (message,) = [str(warning.message) for warning in caught if "so coarse" in str(warning.message)]
    assert "same cause" in message and "last_free" not in message
