"""The advice of each warning is followed: it runs, ends the warning, and gives the right answer."""

import ast
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from advice import (
    CAUSES,
    CENSORED,
    DATES,
    EVENTS,
    HISTORY,
    LATE,
    ROW,
    VISITS,
    XR,
    XS,
    X,
    changed,
    cox,
    curve,
    dates,
    everyone,
    extend,
    first,
    follow,
    prognosis,
    with_history,
    y,
    yR,
    yS,
)
from feeds import day, nowcast, table, triangle
from helpers import DATA, ROOT, clinic, followed, followed_for, make
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics, metrics, reporting

SELDOM = TruncSurv.from_arrays(ROW >= 0, 25 * np.ceil(y["time"] / 25), last_free=25 * (y["time"] // 25))
STOPS = HISTORY.assign(start=HISTORY["start"] * (1 + HISTORY["id"] % 3), stop=3 + 3 * (HISTORY["id"] % 3))
TWO_CAUSES = extend(y, cause=ROW // 2 % 2)
WHILE_FOLLOWED = HISTORY[HISTORY["start"] < y["time"][HISTORY["id"]]]
# Those who outlive time 12 are cut there into two (start, stop] rows.
OWNER = np.r_[ROW, ROW[y["time"] > 12]]
HALVES = TruncSurv.from_arrays(
    np.r_[y["event"] & (y["time"] <= 12), y["event"][OWNER[200:]]],
    np.r_[np.minimum(y["time"], 12), y["time"][OWNER[200:]]],
    entry=12 * (np.arange(len(OWNER)) >= 200),
)
EVEN = TruncSurv.from_arrays(ROW >= 0, 1.0 + ROW)
HEAPED = TruncSurv.from_arrays(ROW >= 0, np.where((ROW > 40) & (ROW < 110), 75, 1 + ROW) / 4)
TWO_WAVES = TruncSurv.from_arrays(ROW >= 0, np.r_[np.linspace(1, 2, 100), np.linspace(50, 60, 100)])
ONE_VISIT = TruncSurv.from_arrays(y["time"] < 15, np.full(200, 15), last_free=np.where(y["time"] < 15, 0, 15))


def mean_survival(X, y):
    return cox(X, y, check=False).standardized_survival(X, y, "x1", [14])["estimate"]


def causes_with_history():
    model = sb.CauseSpecificEstimator(make("cox", time_varying=sb.CovariateHistory(HISTORY)))
    return model.fit(X.assign(id=ROW), TWO_CAUSES)


def smooth(y, **options):
    return sb.TruncatedParametricPH(check=False, **options).fit(None, y)


def falling_from(start):
    """Everyone enters at `start`, and the hazard then falls faster than any Weibull's does so late."""
    waits = -np.log1p(-(ROW + 0.5) / 200)
    return TruncSurv.from_arrays(ROW < 100, start + np.where(ROW < 100, waits, 20), entry=start)


def in_whole_windows():
    """Events in whole years, each seen only in a window of eight years."""
    rng = np.random.default_rng(0)
    time = np.floor(20 * rng.weibull(3, 3000))
    opening = rng.integers(1, 30, 3000)
    seen = (opening <= time) & (time <= opening + 7)
    time, opening = time[seen], opening[seen]
    return TruncSurv.from_arrays(time > 0, time, referral=time, left_cutoff=opening, cutoff=opening + 7)


def at(rows):
    return 1.0 * np.isin(ROW, rows)


def in_years(draw=False):
    """The cohort with its times rounded up; or with each drawn within its year, in their order."""
    times = np.ceil([yS["referral"], yS["time"], yS["cutoff"]]) - draw * np.random.default_rng(0).random((3, 200))
    return extend(yS, referral=times.min(axis=0), time=times[1], cutoff=times[2])


def windows(n_apart):
    referral = np.r_[np.linspace(1, 3, 20), np.linspace(50, 51, n_apart)]
    return TruncSurv.from_arrays(
        referral > 0, referral + 9, referral=referral, left_cutoff=referral - 2, cutoff=referral + 2
    )


def at_relapse(*, as_entry):
    """The colon patients whom a service saw, with their relapse as an entry or as a referral."""
    patients, outcomes = datasets.load_colon()
    is_followed = outcomes["referral"] < outcomes["time"]
    outcomes = outcomes[is_followed]
    if as_entry:
        outcomes = extend(outcomes[["event", "time"]], entry=outcomes["referral"])
    return patients.loc[is_followed, ["lev_5fu"]], outcomes


def colon_community(columns, *, after=0.0, with_table=True, rate=0.01, **fields):
    """A Cox fit to the colon trial, from the patients who relapse `after` a time, and some `columns` of its table."""
    patients, outcomes = datasets.load_colon()
    is_kept = outcomes["referral"] > after
    outcomes = extend(outcomes, **fields)[is_kept] if fields else outcomes[is_kept]
    trial = datasets.load_colon(community=True)[0][columns] if with_table else None
    model = sb.CommunityEstimator(sb.TruncatedCoxPH(check=False), rate=rate)
    return model.fit(patients.loc[is_kept, ["lev_5fu"]], outcomes, community=trial)


def colon_by_age(band):
    """A Cox fit in which the trial's table has ages in decades, and X has them in bands of this width."""
    patients, outcomes = datasets.load_colon()
    trial = datasets.load_colon(community=True)[0]
    table = trial[["cutoff"]].assign(age=trial["age"] // 10 * 10)
    return everyone(make("cox", check=False), patients[["age"]] // band * band, outcomes, table, rate=0.01)


def colon_with_cutoffs(later_by):
    trial = datasets.load_colon(community=True)[0]
    return everyone("curve", None, datasets.load_colon()[1], trial[["cutoff"]] + later_by, rate=0.01)


def colon_sensitivity(rates):
    trial = datasets.load_colon(community=True)[0][["cutoff"]]
    return diagnostics.community_sensitivity(
        make("curve"), None, datasets.load_colon()[1], rates=rates, community=trial
    )


COLON = datasets.load_colon()[1]
DIES_FIRST = np.where(np.arange(len(COLON)) == np.argmax(COLON["event"]), COLON["referral"] / 2, COLON["time"])

# What each message says: the call that earns it; the right answer, if there is one; and each way to follow the advice.
FEED = table(triangle(n_origins=16))
WEEKLY_FEED = table(triangle(n_origins=16), n_days=7)


def numbered(feed, n_days):
    """A feed with each of its periods of so many days as one day."""
    numbers = {name: (feed[name] - day(0)).dt.days // n_days for name in ("origin", "report")}
    return feed.assign(**{name: pd.to_datetime(number, unit="D") for name, number in numbers.items()})


def corrected(feed, delay, count):
    """A feed with one more row for its first origin."""
    return pd.concat([feed, pd.DataFrame({"origin": [day(0)], "report": [day(delay)], "count": [count]})])


WARNINGS = {
    "drop them to silence": (lambda: first(X.assign(z=1)), first, first),
    "constant among the events, and so": (
        lambda: make("aft", check=False).fit(X.assign(z=at(CENSORED[:9])), y),
        None,
        lambda: first(X.assign(z=at(CENSORED[:9])), alpha=1, variance=None),
    ),
    "no finite root in the column": (
        lambda: first(X.assign(z=at(CENSORED[:9]))),
        None,
        first,
        lambda: first(X.assign(z=at(CENSORED[:9])), alpha=1),
    ),
    "Only a single event": (lambda: first(X.assign(z=at([EVENTS[0], *CENSORED[:9]]))), None, first),
    "The test leaves out": (
        lambda: cox(X.assign(z=at(CENSORED[:20]))).wald_test(["x0", "z"]),
        None,
        lambda: diagnostics.logrank_test(y, at(CENSORED[:20])),
    ),
    "last_free is before the end of follow-up": (
        lambda: curve(changed(VISITS, "event", VISITS["time"] == 12, False)),
        lambda: curve(VISITS).survival_function(12),
        lambda: curve(changed(VISITS, "event", VISITS["time"] == 12, True)).survival_function(12),
    ),
    "restate the outcome": (lambda: first(X.assign(z=y["time"])), first, first),
    "are dated at referral": (
        lambda: curve(extend(yR, time=np.where(ROW < 60, yR["referral"], yR["time"]))),
        None,
        lambda: curve(yR),
        lambda: curve(extend(yR, time=np.where(ROW < 60, yR["referral"], yR["time"])), check=False),
    ),
    "The times are so coarse": (
        lambda: first(y=extend(y, time=y["time"] // 8)),
        None,
        lambda: first(y=extend(y, time=y["time"] // 8), ties="efron"),
    ),
    "clusters, so standard errors": (
        lambda: first(y=extend(y, cluster=ROW % 5)),
        None,
        lambda: first(X.assign(z=ROW % 5), strata="z"),
    ),
    "Merge that group": (
        lambda: curve(extend(y, cluster=ROW // 5), X.assign(z=ROW < 5), by="z"),
        None,
        lambda: curve(extend(y, cluster=ROW // 5)[5:], X[5:], by="x1"),
    ),
    "Follow-up ends at time": (
        lambda: curve(y[y["time"] < np.sort(y["time"][CENSORED])[-9] + 1e-9]).conf_int(99),
        None,
        lambda: curve().conf_int(9),
    ),
    "observed events stand for everyone": (
        lambda: make("aft", check=False).fit(*datasets.make_short_follow_up(random_state=0)[:2]),
        None,
        lambda: make("weibull", check=False).fit(*datasets.make_short_follow_up(random_state=0)[:2]),
    ),
    "all the groups pooled": (lambda: curve(X=X, by="x1").quantile(), curve().quantile, lambda: curve().quantile()),
    "nothing to compare": (
        lambda: curve(X=X, by="x1").compare_survival(0),
        None,
        lambda: curve(X=X, by="x1").compare_survival(9),
    ),
    "was not seen at that time": (
        lambda: curve(VISITS, np.c_[ROW % 2], by=0).compare_survival(11),
        None,
        lambda: curve(VISITS, np.c_[ROW % 2], by=0).compare_survival(12),
    ),
    "The visits are so far apart": (
        lambda: curve(SELDOM).restricted_mean(25),
        lambda: np.mean(SELDOM["time"] > 25),
        lambda: curve(SELDOM).summary([25])["survival"].iloc[0],
    ),
    "Start at a visit": (
        lambda: curve(VISITS[1::2], start_time=9),
        lambda: np.mean(VISITS["time"][1::2] > 12) / np.mean(VISITS["time"][1::2] > 6),
        lambda: curve(VISITS[1::2], start_time=6).survival_function(12),
    ),
    "curve falls to zero": (
        lambda: curve(extend(LATE, last_free=LATE["time"] - 0.5 * LATE["event"])),
        lambda: 0.5,
        lambda: curve(extend(LATE, last_free=LATE["time"] - 0.5 * LATE["event"]), start_time=2).survival_function(6),
    ),
    "others failed before entering": (
        lambda: first(*at_relapse(as_entry=True)),
        None,
        lambda: first(*at_relapse(as_entry=False)),
        lambda: sb.CommunityEstimator(make("cox"), rate=0.01).fit(*at_relapse(as_entry=True)),
        lambda: sb.CommunityEstimator(make("cox"), ratio=1).fit(*at_relapse(as_entry=True)),
        lambda: first(*at_relapse(as_entry=True), check=False),
    ),
    "of the events come before referral": (
        lambda: colon_community(["lev_5fu", "cutoff"], rate=0.25),
        None,
        lambda: colon_community(["lev_5fu", "cutoff"], rate=lambda X, t: 0.25 - 0.05 * X["lev_5fu"]),
    ),
    "Give X the same bands": (lambda: colon_by_age(1), None, lambda: colon_by_age(10)),
    "than those of community make likely": (
        lambda: colon_with_cutoffs(later_by=1),
        None,
        lambda: colon_with_cutoffs(later_by=0),
    ),
    "community lacks the column": (
        lambda: colon_community(["cutoff"]),
        None,
        lambda: colon_community(["lev_5fu", "cutoff"]),
    ),
    "Nobody was referred before time": (
        lambda: colon_community(["lev_5fu"], after=0.6),
        None,
        lambda: colon_community(["lev_5fu", "cutoff"], after=0.6),
    ),
    "No window opens before time": (
        lambda: colon_community(["lev_5fu"], after=0.6, left_cutoff=np.minimum(0.6, COLON["referral"])),
        None,
        lambda: colon_community([], after=0.6, with_table=False, left_cutoff=np.minimum(0.6, COLON["referral"])),
    ),
    "with the rate 0 none of": (
        lambda: colon_community(["lev_5fu", "cutoff"], rate=0, time=DIES_FIRST),
        None,
        lambda: colon_community([], with_table=False, rate=0, time=DIES_FIRST),
    ),
    "There is no fit at": (lambda: colon_sensitivity([0, 1]), None, lambda: colon_sensitivity([0, 0.3])),
    "The risk set empties": (
        lambda: curve(LATE),
        lambda: 0.5,
        lambda: curve(LATE, start_time=2).survival_function(6),
        lambda: curve(LATE[1:]).survival_function(6),
    ),
    "In the group": (
        lambda: curve(np.r_[LATE, extend(LATE, entry=0)], np.c_[np.arange(10) // 5], by=0),
        None,
        lambda: curve(np.r_[LATE, extend(LATE, entry=0)], np.c_[np.arange(10) // 5], by=0, start_time=2),
    ),
    "To keep such a row": (
        lambda: curve(changed(extend(y, entry=0), "entry", 0, y["time"][0])),
        None,
        lambda: curve(changed(extend(y, entry=0), "entry", 0, y["time"][0] - 1e-3)),
    ),
    "No chain of windows joins": (
        lambda: curve(windows(5), check=False),
        lambda: 11,
        lambda: curve(windows(0), check=False).quantile().round(),
    ),
    "results beyond it are NaN|Ask for earlier times": (
        lambda: curve(yR, unseen_share=0.1).survival_function(999),
        None,
        lambda: curve(yR, unseen_share=0.1).survival_function(9),
    ),
    "leave unseen_share at 0": (
        lambda: curve(changed(yR, "time", ROW < 40, yR["referral"][:40] / 2), unseen_share=0.1, check=False),
        None,
        lambda: curve(changed(yR, "time", ROW < 40, yR["referral"][:40] / 2), check=False),
    ),
    "MeanRateCoxPH assumes": (
        lambda: make("mean_rate").fit(XR, changed(yR, "time", ROW < 9, yR["referral"][:9] / 2)),
        None,
        lambda: first(XR, changed(yR, "time", ROW < 9, yR["referral"][:9] / 2)),
    ),
    "which gives cumulative incidence": (
        lambda: cox(y=CAUSES, cause=1).standardized_survival(X, CAUSES, "x1", [9]),
        None,
        lambda: sb.CauseSpecificEstimator(make("cox")).fit(X, CAUSES).standardized_incidence(X, CAUSES, "x1", [9], 1),
    ),
    "is a product with": (
        lambda: cox(Z := X.assign(z=X["x0"] * X["x1"])).standardized_survival(Z, y, "x1", [9]),
        None,
        lambda: cox(formula="x0 * x1 + x2").standardized_survival(X, y, "x1", [9]),
    ),
    "which count as different": (
        lambda: first(X.assign(x1=np.where(X["x1"], "yes", np.where(ROW % 2, "No ", "no")))),
        first,
        lambda: first(
            X.assign(x1=pd.Series(np.where(X["x1"], "yes", np.where(ROW % 2, "No ", "no"))).str.strip().str.lower())
        ),
    ),
    "Predictions for it are arbitrary": (
        lambda: cox(X.assign(x2=X["x1"] * X["x2"]), formula="x1 * x2").predict(X),
        None,
        lambda: cox(X.assign(x2=X["x1"] * X["x2"]), formula="x1 + x2").predict(X),
    ),
    "so that removes nothing": (
        lambda: first(formula=". - x22"),
        lambda: first(X[["x0", "x1"]]),
        lambda: first(formula=". - x2"),
    ),
    "outside I": (
        lambda: first(formula="x0 / 10"),
        lambda: 10 * first(formula="x0"),
        lambda: first(formula="I(x0 / 10)"),
    ),
    "unlike R": (
        lambda: first(formula="x0 %in% x1"),
        lambda: first(formula="x1 + x0 %in% x1"),
        lambda: first(formula="x1 / x0"),
    ),
    "only extrapolated": (
        lambda: cox(formula="ns(x0, df=3)").predict(X + 50),
        None,
        lambda: cox(formula="ns(x0, df=3)").predict(X),
    ),
    "code for no value": (
        lambda: first(XR, changed(yR, "cutoff", yR["cutoff"].argmax(), 9999)),
        partial(first, XR, yR),
        lambda: first(XR, changed(yR, "cutoff", yR["cutoff"].argmax(), np.inf)),
    ),
    "after the end of follow-up": (
        lambda: with_history(HISTORY.assign(start=365 * HISTORY["start"])),
        None,
        lambda: with_history(HISTORY),
    ),
    "holds throughout": (
        lambda: with_history(HISTORY.assign(start=HISTORY["start"] / 365)),
        None,
        lambda: with_history(HISTORY),
    ),
    "see the future": (
        lambda: with_history(STOPS),
        None,
        lambda: with_history(STOPS.drop(columns="stop")),
    ),
    "has a blank text": (
        lambda: first(X.assign(x1=np.where(X["x1"], "yes", " "))),
        first,
        lambda: first(X.assign(x1=np.where(X["x1"], "yes", "not stated"))),
    ),
    "The history begins late": (lambda: with_history(HISTORY.drop(ROW[::2])), None, lambda: with_history(HISTORY)),
    "dates without a day": (
        lambda: dates(DATES.assign(a="1990-01")),
        lambda: [379, 744],
        lambda: dates() + 14,
        lambda: dates(DATES.assign(a="1990-01"), partial_origin=True),
    ),
    "look like placeholders": (
        lambda: dates(DATES.replace("1992-01-15", "9999-12-31")),
        dates,
        lambda: dates(DATES.replace("1992-01-15", None), end_of_study="1992-01-15"),
    ),
    "after end_of_study": (lambda: dates(end_of_study="1991-06-01"), dates, lambda: dates(end_of_study="1992-01-15")),
    "HOW_TO_BUILD|y is a plain array": (
        lambda: curve(y["time"]),
        None,
        lambda: curve(TruncSurv.from_arrays(y["event"], y["time"])),
    ),
    "or else max_iter": (
        lambda: sb.TruncatedCoxnet(max_iter=1).fit(X, y),
        None,
        lambda: sb.TruncatedCoxnet().fit(X, y),
    ),
    "have no penalty, and separate": (
        lambda: sb.TruncatedCoxnet(n_alphas=3, penalty_factor={"z": 0}).fit(X.assign(z=at(CENSORED[1:])), y),
        None,
        lambda: sb.TruncatedCoxnet(n_alphas=3).fit(X, y),
        lambda: sb.TruncatedCoxnet(alphas=[0.01], penalty_factor={"z": 0.1}).fit(X.assign(z=at(CENSORED[1:])), y),
    ),
    "split the cluster": (
        lambda: sb.TruncatedCoxnetCV(n_alphas=2, cv=ROW % 2).fit(X, extend(y, cluster=ROW // 4)),
        None,
        lambda: sb.TruncatedCoxnetCV(n_alphas=2, cv=2).fit(X, extend(y, cluster=ROW // 4)),
    ),
    "takes its penalty there": (
        lambda: sb.TruncatedCoxnet(n_alphas=3).fit(X, y).predict_survival_function(X[:1], 0.1),
        None,
        lambda: sb.TruncatedCoxnet(n_alphas=3).fit(X, y).predict_survival_function(X[:1], alpha=0.1),
        lambda: sb.TruncatedCoxnet(n_alphas=3).fit(X, y).predict_survival_function(X[:1], times=0.1),
    ),
    "never lets them in": (
        lambda: sb.TruncatedCoxnet(n_alphas=5).fit(X * [1e-6, 1, 1], y),
        None,
        lambda: make_pipeline(StandardScaler(), sb.TruncatedCoxnet(n_alphas=5)).fit(X * [1e-6, 1, 1], y),
        lambda: sb.TruncatedCoxnet(n_alphas=5, penalty_factor={"x0": 1e-6}).fit(X * [1e-6, 1, 1], y),
    ),
    "Add them to X as columns": (
        lambda: prognosis(XS[["x0"]], extend(yS, within=XS["x1"])),
        None,
        lambda: prognosis(XS, extend(yS, within=XS["x1"])),
    ),
    "constant among the events after referral": (
        lambda: prognosis(XS.assign(z=~yS["event"] & (ROW < 30))),
        None,
        prognosis,
    ),
    "It needs more patients": (lambda: prognosis(y=extend(yS, event=yS["event"] & (ROW < 6))), None, prognosis),
    "draw each at random": (lambda: prognosis(y=in_years()), None, prognosis, lambda: prognosis(y=in_years(True))),
    "decide its effect on everyone": (
        lambda: prognosis(XS.assign(x0=np.exp(XS["x0"] + 7 * at(0)))),
        None,
        prognosis,
        lambda: prognosis(XS.assign(x0=np.exp(XS["x0"] + 7 * at(0)).clip(upper=10))),
        lambda: prognosis(XS.assign(x0=XS["x0"] + 7 * at(0))),
    ),
    "far outside the fit's values": (
        lambda: prognosis().predict_survival_function(XS * 100, [19], referral=15),
        None,
        lambda: prognosis().predict_survival_function(XS, [19], referral=15),
    ),
    "bends the whole prognosis": (
        lambda: prognosis(y=changed(yS, "time", 0, 120)),
        None,
        prognosis,
        lambda: prognosis(y=changed(changed(yS, "event", 0, False), "time", 0, yS["referral"][0] + 12)),
    ),
    "referral is far later": (
        lambda: prognosis().predict_survival_function(XS, [1999], referral=1995),
        None,
        lambda: prognosis().predict_survival_function(XS, [19], referral=15),
    ),
    "All the times are before referral": (
        lambda: prognosis().predict_survival_function(XS, [4], referral=15),
        None,
        lambda: prognosis().predict_survival_function(XS, [19], referral=15),
    ),
    "so the concordance is NaN": (
        lambda: metrics.concordance_index(TruncSurv.from_arrays([0, 1], [1, 2]), [1, 2]),
        None,
        lambda: metrics.concordance_index(y, X["x0"]),
    ),
    "so the AUC is NaN": (
        lambda: metrics.cumulative_dynamic_auc(y, X["x0"], [0.001, 9]),
        None,
        lambda: metrics.cumulative_dynamic_auc(y, X["x0"], [9]),
    ),
    "reward pessimism": (
        lambda: metrics.brier_score(
            extend(y, event=y["event"] & (y["time"] < 9), time=np.minimum(y["time"], 9)), np.ones((200, 1)), [12]
        ),
        None,
        lambda: metrics.brier_score(y, np.ones((200, 1)), [8]),
    ),
    "looks like a measurement": (
        lambda: diagnostics.logrank_test(y, X["x0"].round(1)),
        None,
        lambda: diagnostics.logrank_test(y, pd.qcut(X["x0"], 3)),
    ),
    "All the fits are the same": (
        lambda: reporting.pool([cox(), cox()]),
        None,
        lambda: reporting.pool([cox(), cox(X + at(0)[:, None])]),
    ),
    "far after all others": (
        lambda: curve(changed(changed(changed(yR, "cutoff", 0, 500), "time", 0, 450), "referral", 0, 400), check=False),
        None,
        lambda: curve(yR[1:]),
    ),
    "too many knots for the events": (
        lambda: first(time_varying=sb.TimeInteraction("x0", "spline", 40), alpha=1),
        None,
        lambda: first(time_varying=sb.TimeInteraction("x0", "spline", 4), alpha=1),
    ),
    "undoes the offset": (
        lambda: first(offset="x2", time_varying=lambda X, t: X),
        lambda: first(offset="x2"),
        lambda: first(offset="x2", time_varying=lambda X, t: X.drop(columns="x2")),
    ),
    "were reported later than max_delay": (
        lambda: nowcast(FEED, max_delay=2),
        None,
        lambda: nowcast(FEED, max_delay=4),
    ),
    "came later than max_delay": (
        lambda: nowcast(corrected(FEED, 6, -1)),
        None,
        lambda: nowcast(corrected(FEED, 6, -1), max_delay=6),
    ),
    "does not foresee more of them": (lambda: nowcast(corrected(FEED, 4, -70)), None, lambda: nowcast(FEED)),
    "The dates of origin are a": (
        lambda: nowcast(table(triangle(n_origins=16), n_days=7), max_delay=28),
        None,
        lambda: nowcast(table(triangle(n_origins=16), n_days=7), period="week"),
    ),
    "no recent period has a case": (
        lambda: nowcast(corrected(FEED, 400, 1), now=None),
        None,
        lambda: nowcast(corrected(FEED, 400, 1), now=day(15)),
    ),
    "The reports stop abruptly": (
        lambda: nowcast(FEED[FEED["report"] <= day(15)], now=day(19)),
        None,
        lambda: nowcast(FEED[FEED["report"] <= day(15)], now=day(15)),
    ),
    "after the last report of a case": (lambda: nowcast(FEED, now=day(200)), None, lambda: nowcast(FEED, now=day(19))),
    "only stray reports": (
        lambda: nowcast(corrected(FEED[FEED["report"] <= day(15)], 17, 1), now=None),
        None,
        lambda: nowcast(corrected(FEED[FEED["report"] <= day(15)], 17, 1), now=day(15)),
    ),
    "is taken as whole": (
        lambda: nowcast(WEEKLY_FEED, period="week", now=day(107)),
        None,
        lambda: nowcast(WEEKLY_FEED, period="week", now=day(104)),
        lambda: nowcast(WEEKLY_FEED, period="week", now=day(111)),
    ),
    "looks like a count": (
        lambda: sb.Nowcaster(4).fit(FEED, origin="origin", report="report", now=day(15)),
        None,
        lambda: sb.Nowcaster(4).fit(FEED, origin="origin", report="report", now=day(15), count="count"),
        lambda: sb.Nowcaster(4).fit(FEED.drop(columns="count"), origin="origin", report="report", now=day(15)),
    ),
    "dates of origin are a multiple of": (
        lambda: nowcast(table(triangle(n_origins=16), n_days=14), max_delay=8, period="week"),
        lambda: nowcast(FEED).predict(),
        lambda: nowcast(numbered(table(triangle(n_origins=16), n_days=14), 14)).predict(),
    ),
    "too little history": (lambda: nowcast(FEED[FEED["origin"] > day(8)]), None, lambda: nowcast(FEED)),
    "large effect on when referral comes": (
        lambda: sb.CompletedEstimator(make("cox")).fit(*followed_for(2)),
        None,
        lambda: diagnostics.follow_up_sensitivity(make("cox"), *followed_for(2), tails=[2]),
    ),
    "does not know the weights of these rows": (
        lambda: diagnostics.martingale_residuals(make("cox").fit(X, y, 1 + ROW % 3), X[:99], y[:99]),
        None,
        lambda: diagnostics.martingale_residuals(make("cox").fit(X, y, 1 + ROW % 3), X[:99], y[:99], 1 + ROW[:99] % 3),
        lambda: diagnostics.martingale_residuals(make("cox").fit(X, y, 1 + ROW % 3), X[:99], y[:99], np.ones(99)),
    ),
    "which the model was fitted with": (
        lambda: diagnostics.proportional_hazards_test(cox(X, extend(y, cluster=ROW // 2)), X, y),
        None,
        lambda: diagnostics.proportional_hazards_test(
            cox(X, extend(y, cluster=ROW // 2)), X, extend(y, cluster=ROW // 2)
        ),
    ),
    "so each row is taken for one subject": (
        lambda: diagnostics.martingale_residuals(cox(X, extend(y, count=1 + ROW % 2)), X, y),
        None,
        lambda: diagnostics.martingale_residuals(cox(X, extend(y, count=1 + ROW % 2)), X, extend(y, count=1 + ROW % 2)),
        lambda: diagnostics.martingale_residuals(
            cox(X, extend(y, count=1 + ROW % 2)), X, extend(y, count=np.ones(len(y)))
        ),
    ),
    "gives away who survived": (
        lambda: metrics.BrierScorer([9])(with_history(WHILE_FOLLOWED), X.assign(id=ROW), y),
        None,
        lambda: metrics.ConcordanceScorer()(with_history(WHILE_FOLLOWED), X.assign(id=ROW), y),
    ),
    "ranks everyone at one time": (
        lambda: causes_with_history().score(X.assign(id=ROW), TWO_CAUSES),
        None,
        lambda: metrics.ConcordanceScorer(cause=1)(causes_with_history(), X.assign(id=ROW), TWO_CAUSES),
    ),
    "at risk twice over": (
        lambda: make("cox", time_varying=sb.CovariateHistory(HISTORY)).fit(
            X.assign(id=ROW).iloc[OWNER], HALVES[["event", "time"]]
        ),
        lambda: with_history().coef_,
        lambda: make("cox", time_varying=sb.CovariateHistory(HISTORY)).fit(X.assign(id=ROW), y).coef_,
    ),
    "long survivors count many times": (
        lambda: mean_survival(X.iloc[OWNER], HALVES),
        lambda: mean_survival(X, y),
        lambda: mean_survival(X.iloc[OWNER], extend(HALVES, cluster=OWNER)),
    ),
    "Check the unit of the times": (
        lambda: cox().predict_survival_function(X, times=[3650]),
        None,
        lambda: cox().predict_survival_function(X, times=[y["time"].max()]),
    ),
    "seem to be of different outcomes": (
        lambda: reporting.pool([cox(), cox(y=changed(y, "event", EVENTS[:30], False))]),
        None,
        lambda: reporting.pool([cox(), cox(X.assign(x0=X["x0"] + ROW % 2))]),
    ),
    "is too many knots": (lambda: smooth(y[:30], n_knots=20), None, lambda: smooth(y[:30], n_knots=2)),
    "has too many knots": (
        lambda: smooth(y[:15], knots=[1, 12, 14, 16, 50]),
        None,
        lambda: smooth(y[:15], knots=[1, 50]),
    ),
    "knots are equal": (
        lambda: smooth(HEAPED, n_knots=3),
        None,
        lambda: smooth(HEAPED, n_knots=1),
        lambda: smooth(HEAPED, knots=[1, 15, 50]),
    ),
    "events lie outside the knots": (lambda: smooth(y, knots=[12, 16]), None, lambda: smooth(y, knots=[1, 12, 16, 50])),
    "cannot tell how many failed earlier": (
        lambda: smooth(falling_from(4), baseline="weibull"),
        None,
        lambda: smooth(falling_from(0), baseline="weibull"),
        lambda: smooth(falling_from(4), baseline="gompertz"),
    ),
    "this result is an extrapolation": (
        lambda: smooth(extend(EVEN, time=EVEN["time"] + 200, entry=200), baseline="gompertz").survival_function([300]),
        lambda: smooth(EVEN, baseline="gompertz").survival_function([100]),
        lambda: smooth(extend(EVEN, time=EVEN["time"] + 200, entry=200), baseline="gompertz").survival_function(
            [300], conditional_after=200
        ),
    ),
    "from one cause's hazard alone": (
        lambda: smooth(CAUSES, cause=1).predict_mean(None),
        None,
        lambda: smooth(CAUSES).predict_mean(None),
    ),
    "hazard is negative": (lambda: smooth(TWO_WAVES, n_knots=3), None, lambda: smooth(TWO_WAVES, n_knots=0)),
    "did not converge: the data cannot tell": (
        lambda: make("weibull", distribution="gengamma").fit(None, EVEN),
        None,
        lambda: make("weibull").fit(None, EVEN),
        lambda: make("weibull", distribution="lognormal").fit(None, EVEN),
    ),
    "from the other parameters": (
        lambda: make("weibull").fit(X, ONE_VISIT),
        None,
        lambda: make("weibull", distribution="exponential").fit(X, ONE_VISIT),
        lambda: make("weibull").fit(X, VISITS),
    ),
    "so they look rounded": (
        lambda: make("weibull").fit(None, in_whole_windows()),
        None,
        lambda: make("weibull", resolution=1).fit(None, in_whole_windows()),
    ),
    "resamples failed": (
        lambda: first(X.assign(z=at(CENSORED[:9])), variance="perturbation", n_resamples=3),
        None,
        lambda: first(X.assign(z=at(CENSORED[:9])), variance="perturbation", n_resamples=3, alpha=1),
    ),
}
# These say what the data cannot tell. Their tests are with their models, and check that the warning is deserved.
WITHOUT_REMEDY = (
    "has no maximum|flat ridge|did not reach a maximum|Turnbull's curve did not|can use no event|so ignored\\.'$"
    "|error of the weights did not converge|but a fit failed there"
)


@pytest.mark.parametrize("message", WARNINGS)
def test_the_advice_of_a_warning(message):
    if message == "look like placeholders" and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 parses no date beyond 2262, so there the same advice comes in an error")
    trouble, right, *remedies = WARNINGS[message]
    with warnings.catch_warnings(record=True, action="always") as caught:
        trouble()
    assert any(re.search(message, str(warning.message)) for warning in caught)
    follow(right, remedies)


def test_no_warning_is_left_out():
    """Those of the design checks are built elsewhere, and their advice is followed in the tests of those."""
    for path in (ROOT / "sksurvbias").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn":
                text = ast.unparse(node.args[0])
                is_built_elsewhere = len(re.sub(r"\{.*?\}", "", text)) < 30
                assert is_built_elsewhere or re.search("|".join([*WARNINGS, WITHOUT_REMEDY]), text), text


def advice_to_pass(X, y):
    """The one warning of a curve's fit that says to pass other outcomes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        curve(y, X)
    (advice,) = [warning for warning in caught if "ass TruncSurv" in str(warning.message)]
    return advice


@pytest.mark.parametrize("on_age_scale", [True, False])
def test_advice_on_columns_with_blanks_and_measurements_is_one_call(on_age_scale):
    data = pd.read_csv(DATA / "flchain.csv").query("futime > 0")
    X = data[["sex", "kappa", "creatinine", "chapter"]].assign(year=data["sample.yr"].mask(data["creatinine"].isna()))
    if on_age_scale:
        y = TruncSurv.from_arrays(data["death"], data["age"] + data["futime"] / 365.25, entry=data["age"])
    else:
        # The remedy hardly moves the curve, but with causes a large dependence always warns.
        y = TruncSurv.from_arrays(data["death"], data["futime"], cause=data["sex"])
        X = X.drop(columns="sex")
    advice = advice_to_pass(X, y)
    message = str(advice.message)
    assert ("TruncSurv.groups(" in message) == on_age_scale  # only within needs groups
    assert bool(re.search("the blanks of [^,]*'year'", message)) != on_age_scale
    assert "chapter" not in message and "lambda" not in message
    with warnings.catch_warnings(action="ignore"):
        assert curve(followed(advice, X, y)).quantile(0.2) == pytest.approx(curve(y).quantile(0.2), rel=0.05)


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("has_within", [False, True])
def test_cutting_a_measurement_into_bins_ends_the_warning(form, has_within):
    X, y = clinic("none", 1500)
    entry = np.random.default_rng(1).exponential(6 * np.exp(0.3 * X["x0"])) - 1
    seen = entry < y["time"]
    X, y = X[seen].reset_index(drop=True), extend(y[seen], entry=np.maximum(entry[seen], 0))
    if has_within:
        y = extend(y, within=X["x2"])
    X = form(X.assign(x0=X["x0"].mask(X.index % 50 == 0)))
    advice = advice_to_pass(X, y)
    mended = followed(advice, X, y)
    assert len(np.unique(mended["within"])) == (6 if has_within else 3)
    curve(mended, X)  # any warning is an error here


@pytest.mark.parametrize(("output", "form"), [("default", "an array"), ("pandas", "a DataFrame")])
def test_advice_in_a_pipeline_says_which_x_it_means(output, form):
    X, y, _ = datasets.make_dependent(600, random_state=0)
    steps = make_column_transformer((StandardScaler(), ["x2", "x0"]), remainder="passthrough")
    pipeline = make_pipeline(steps.set_output(transform=output), sb.TruncatedCoxPH())
    with pytest.warns(UserWarning, match=f"as y. Here X is what reaches the model, as {form}") as caught:
        pipeline.fit(X, y)
    pipeline.fit(X, followed(caught[0], steps.transform(X), y))  # any warning is an error here
