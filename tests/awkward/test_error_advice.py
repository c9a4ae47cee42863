"""Where an error says what to do instead, that runs, raises and warns of nothing, and gives the right answer."""

import numpy as np
import pandas as pd
import pytest
from advice import (
    CAUSES,
    DATES,
    EVENTS,
    HISTORY,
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
from helpers import clinic, followed_for, make, switch
from matplotlib import pyplot
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
from sksurv.svm import FastSurvivalSVM

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics, metrics, plotting, reporting

TEXT = X.assign(z=np.array(list("abc"))[ROW % 3])
INFECTED = datasets.make_outbreak(300, random_state=0)[1]
CLOSED = extend(INFECTED, left_cutoff=np.where(INFECTED["time"] == INFECTED["cutoff"], INFECTED["time"], 0))
BOOSTING = GradientBoostingSurvivalAnalysis(n_estimators=2)
TREES = GradientBoostingRegressor(n_estimators=2)
SPLINE = "ns(x0, knots=[0], lower_bound=-9, upper_bound=9)"
BLANKS = HISTORY.assign(z=np.r_[HISTORY["z"][:-1], np.nan])
EARLY = yR["cutoff"] < np.median(yR["cutoff"])
MATCHED, yM = followed_for(12, n=450)
CHAIN = TruncSurv.from_arrays(ROW >= 0, ROW + 10, referral=ROW + 9, left_cutoff=ROW, cutoff=ROW + 18)
ENDS = np.r_[:20, 90:110, 180:200]


def spline(**options):
    return sb.TruncatedParametricPH(**options).fit(X, y)


def completed(model=None, X=XS, y=yS, **options):
    model = make("cox", variance=None) if model is None else model
    return sb.CompletedEstimator(model, sb.PrognosisModel("spline"), **options).fit(X, y)


def boosted(learner=None, X=X):
    return sb.PiecewiseHazardEstimator(learner, n_intervals=3).fit(X, y)


def weighted(learner, X=X):
    return sb.InverseWeightedEstimator(learner, check=False).fit(X, y)


def lasso(model=sb.TruncatedCoxnet, X=X, y=y, **options):
    return model(**{"n_alphas": 3} | options).fit(X, y)


def by_cause(model=None):
    return sb.CauseSpecificEstimator(make("cox") if model is None else model).fit(X, CAUSES)


def fine_gray(cause=1):
    return sb.TruncatedFineGray(cause).fit(X, CAUSES)


def pooled(formula):
    return reporting.pool([cox(X + shift, formula=formula) for shift in (0, 0.1 * (ROW % 2)[:, None])])


def timed(name="cox", **options):
    return make(name, time_varying=sb.TimeInteraction("x1"), **options)


# What each message says: the call that earns it; the right answer, if there is one; and each way to follow the advice.
OF_DATA = {
    "passing a comparison": (
        lambda: TruncSurv.from_arrays(y["event"] + 1, y["time"]),
        first,
        lambda: first(y=TruncSurv.from_arrays(y["event"] + 1 == 2, y["time"])),
    ),
    "to_numeric": (
        lambda: first(X.astype({"x0": str})),
        first,
        lambda: first(X.assign(x0=pd.to_numeric(X["x0"].astype(str)))),
    ),
    "SimpleImputer": (
        lambda: first(X.mask(X > 2)),
        None,
        lambda: make_pipeline(SimpleImputer(), make("cox")).fit(X.mask(X > 2), y),
    ),
    "add entry to it": (lambda: extend(y, entry=60), first, lambda: first(y=extend(y, entry=60, time=y["time"] + 60))),
    'truncation="left"': (
        lambda: TruncSurv.from_arrays([1, 1], [5, 6], referral=[3, 4], cutoff=2),
        None,
        lambda: TruncSurv.from_arrays([1, 1], [5, 6], referral=[3, 4], cutoff=2, truncation="left"),
    ),
    "date_format": (
        lambda: dates(DATES.assign(a="15/01/1990")),
        dates,
        lambda: dates(DATES.assign(a="15/01/1990"), date_format={"a": "%d/%m/%Y"}),
    ),
    "as end_of_study": (
        lambda: dates(DATES.replace("1992-01-15", None)),
        dates,
        lambda: dates(DATES.replace("1992-01-15", None), end_of_study="1992-01-15"),
    ),
    "blank rows": (
        lambda: dates(DATES.reindex(range(4))),
        dates,
        lambda: dates(DATES.reindex(range(4)).dropna(how="all")),
    ),
    "Pass within, with a column cut": (
        lambda: extend(y, entry=0, given=X["x0"]),
        first,
        lambda: first(y=extend(y, entry=0, within=ROW < 0)),
    ),
    "Leave cluster out": (lambda: first(y=extend(y, cluster=0 * ROW)), None, first),
    "I\\(x \\*\\* 2\\)": (
        lambda: first(formula="x0 ** 2"),
        lambda: first(X[["x0"]] ** 2),
        lambda: first(formula="I(x0 ** 2)"),
    ),
    "Rename it": (
        lambda: make("aft").fit(X.assign(intercept=ROW), y),
        None,
        lambda: make("aft").fit(X.assign(z=ROW), y),
    ),
    "pandas.to_numeric; for dates": (
        lambda: TruncSurv.from_arrays(y["event"], y["time"].astype(str).astype(object) + " "),
        first,
        lambda: first(y=TruncSurv.from_arrays(y["event"], pd.to_numeric(y["time"].astype(str)))),
    ),
    "competing causes, pass both": (
        lambda: TruncSurv.from_arrays(y["event"] * (1 + ROW % 2), y["time"]),
        lambda: first(y=CAUSES, cause=1),
        lambda: first(y=TruncSurv.from_arrays((s := y["event"] * (1 + ROW % 2)) != 0, y["time"], cause=s), cause=2),
    ),
    "For delayed entry, give entry": (
        lambda: TruncSurv.from_arrays(y["event"], y["time"], truncation="left"),
        first,
        lambda: first(y=TruncSurv.from_arrays(y["event"], y["time"], entry=0 * ROW)),
    ),
    "holds numbers, not dates": (
        lambda: dates(DATES.assign(a=19900115)),
        dates,
        lambda: dates(DATES.assign(a=19900115), date_format={"a": "%Y%m%d"}),
    ),
    "use sample_weight": (
        lambda: extend(y, count=1.5 + 0 * ROW),
        first,
        lambda: make("cox").fit(X, y, sample_weight=1.5 + 0 * ROW).coef_[0],
    ),
    "Repeat the rows, and build y without count": (
        lambda: sb.to_counting_process(X, extend(y, count=2 + 0 * ROW)),
        lambda: 2 * len(sb.to_counting_process(X, y)),
        lambda: len(sb.to_counting_process(X.iloc[ROW.repeat(2)], y.repeat(2))),
    ),
    'such as "unknown"': (
        lambda: extend(y, cause=np.where(ROW % 2, "liver", None)),
        lambda: first(y=CAUSES, cause=1),
        lambda: first(y=extend(y, cause=np.where(ROW % 2, "liver", "unknown")), cause="liver"),
    ),
    "Build it with cause=": (lambda: first(cause=1), first, lambda: first(y=extend(y, cause=1 + 0 * ROW), cause=1)),
    "as an ID would": (lambda: first(X.assign(z=[f"no. {row}" for row in ROW])), None, first),
    "Turn them into numbers": (
        lambda: first(X.assign(x1=pd.to_timedelta(X["x1"], "D"))),
        first,
        lambda: first(X.assign(x1=pd.to_timedelta(X["x1"], "D").dt.days)),
    ),
    "give them a level": (
        lambda: first(X.assign(x1=np.where(X["x1"], "yes", None))),
        first,
        lambda: first(X.assign(x1=np.where(X["x1"], "yes", "not stated"))),
    ),
    "Write np.tanh": (
        lambda: first(formula="tanh(x0)"),
        lambda: first(np.tanh(X[["x0"]])),
        lambda: first(formula="np.tanh(x0)"),
    ),
    r"C\(x, Treatment\('level'\)\)": (
        lambda: first(formula="relevel(x1, ref=1)"),
        lambda: first(1 - X[["x1"]]),
        lambda: first(formula="C(x1, Treatment(1))"),
    ),
    "each comparison in brackets": (
        lambda: first(formula="I(x0 > 0 & x1 == 1)"),
        lambda: first(X[["x1"]].mul(X["x0"] > 0, axis=0)),
        lambda: first(formula="I((x0 > 0) & (x1 == 1))"),
    ),
    "knots must lie inside the bounds": (
        lambda: first(formula="ns(x0, knots=[0, 8])"),
        None,
        lambda: first(formula="ns(x0, knots=[0])"),
        lambda: first(formula="ns(x0, knots=[0, 8], upper_bound=9)"),
    ),
    r"Use center\(\) or scale\(\)": (
        lambda: first(formula="I(x0 - x0.mean())"),
        lambda: first(X[["x0"]]),
        lambda: first(formula="center(x0)"),
        lambda: first(formula="scale(x0)") / X["x0"].std(),
    ),
    r"log\(x \+ 1\)": (
        lambda: first(formula="x0 + x2 + log(x1)"),
        first,
        lambda: first(formula="x0 + x2 + log(x1 + 1)"),
    ),
    "with groupby and ffill": (
        lambda: with_history(BLANKS),
        lambda: with_history(BLANKS[:-1]).coef_,
        lambda: with_history(BLANKS.assign(z=BLANKS.groupby("id")["z"].ffill())).coef_,
    ),
    "Keep the one row that holds": (
        lambda: with_history(pd.concat([HISTORY, HISTORY[-1:]])),
        None,
        with_history,
    ),
    "Drop it from X": (lambda: with_history(X=X.assign(z=X["x0"] ** 2)), None, with_history),
    "Put any spline or product of it in the history's table": (
        lambda: with_history(formula="x1 * z"),
        None,
        lambda: with_history(HISTORY.assign(product=HISTORY["z"] * X["x1"][HISTORY["id"]].values), formula="x1"),
    ),
    "Give its time as exact": (
        lambda: prognosis(y=extend(yS, last_free=0.9 * yS["referral"] * yS["event"])),
        None,
        prognosis,
    ),
    "pass reference=y": (
        lambda: metrics.concordance_index(CHAIN[ENDS], -CHAIN["time"][ENDS], check=False),
        lambda: 1,
        lambda: metrics.concordance_index(CHAIN[ENDS], -CHAIN["time"][ENDS], reference=CHAIN, check=False),
    ),
}
OF_MODELS = {
    "Use TruncatedCoxPH, with any within": (
        lambda: make("mean_rate").fit(XR, extend(yR, within=XR["x1"])),
        None,
        lambda: first(XR, extend(yR, within=XR["x1"])),
    ),
    'Use zeta="axis"': (
        lambda: first(*clinic("window"), zeta="linear"),
        None,
        lambda: first(*clinic("window"), zeta="axis"),
    ),
    "To add up several columns": (
        lambda: first(offset=["x1", "x2"]),
        lambda: first(X[["x0"]].assign(both=X["x1"] + X["x2"]), offset="both"),
        lambda: first(formula=". + offset(x1 + x2)"),
    ),
    "nothing to choose. Use TruncatedCoxPH": (
        lambda: lasso(X=X[["x0"]], offset="x0"),
        None,
        lambda: cox(X[["x0"]], offset="x0"),
    ),
    "Leave it at 0": (lambda: first(unseen_share=0.1), None, lambda: first(unseen_share=0)),
    "use TruncatedParametricAFT": (
        lambda: first(y=extend(y, origin_width=2)),
        None,
        lambda: make("weibull").fit(X, extend(y, origin_width=2)),
    ),
    "Give a positive time, or use TruncatedCoxPH": (
        lambda: make("aft").fit(X, changed(y, "time", EVENTS[0], 0)),
        None,
        lambda: first(y=changed(y, "time", EVENTS[0], 0)),
    ),
    "Use TruncatedCoxnet": (
        lambda: first(sparse.eye_array(200, 6000)),
        None,
        lambda: sb.TruncatedCoxnet(n_alphas=2, alpha_min_ratio=0.5).fit(sparse.eye_array(200, 6000), y),
    ),
    "For a ridge": (
        lambda: sb.TruncatedCoxnet(0).fit(X, y),
        lambda: sb.TruncatedCoxnet(1e-9, [0.1], tol=1e-9).fit(X, y).coef_[0],
        lambda: first(alpha=20),
    ),
    "For a curve alone": (
        lambda: cox(None),
        lambda: 1,
        lambda: abs(curve().survival_function(9) - make("weibull").fit(None, y).survival_function(9)) < 0.05,
    ),
    "For curves, use TruncatedKaplanMeier": (
        lambda: cox(X[["x1"]], strata="x1"),
        None,
        lambda: curve(X=X, by="x1"),
    ),
    "Use by for groups": (
        lambda: curve(extend(VISITS, within=X["x1"])),
        None,
        lambda: curve(VISITS, X, by="x1"),
    ),
    "Fit with by": (lambda: curve().compare_survival(9), None, lambda: curve(X=X, by="x1").compare_survival(9)),
    "is after the last event": (lambda: curve(start_time=999), None, lambda: curve(start_time=9)),
    "Use TruncatedTransformationModel": (
        lambda: make("pairwise").fit(X, extend(y, entry=0)),
        lambda: make("counting").fit(X, y).coef_,
        lambda: make("counting").fit(X, extend(y, entry=0)).coef_,
    ),
    "Fit each group apart": (
        lambda: curve(yR, XR, by="x1", unseen_share=0.1),
        None,
        lambda: curve(yR[XR["x1"] == 1], unseen_share=0.1),
    ),
    "Fit each level apart": (
        lambda: curve(extend(yR, within=EARLY), unseen_share=0.1, check=False),
        None,
        lambda: curve(yR[~EARLY], unseen_share=0.1, check=False),
    ),
    "X does not hold the target population's covariates": (
        lambda: cox(XR, yR, unseen_share=0.1).standardized_survival(XR, yR, "x1", [9]),
        None,
        lambda: curve(yR, unseen_share=0.1).conf_int(9),
    ),
    "Leave resolution out": (
        lambda: make("weibull", resolution=1).fit(X, VISITS),
        None,
        lambda: make("weibull").fit(X, VISITS),
    ),
    'Use likelihood="auto", without resolution': (
        lambda: make("weibull", likelihood="exact").fit(XR, yR),
        None,
        lambda: make("weibull", likelihood="auto").fit(XR, yR),
    ),
    "add 1 / 2 to each of them": (
        lambda: make("weibull", cause=0, resolution=1).fit(X, extend(CAUSES, time=y["time"] // 1)),
        None,
        lambda: make("weibull", cause=0, check=False).fit(X, extend(CAUSES, time=y["time"] // 1 + 1 / 2)),
    ),
    "The splines are not nested": (
        lambda: diagnostics.likelihood_ratio_test(spline(n_knots=1), spline(n_knots=2)),
        None,
        lambda: diagnostics.likelihood_ratio_test(spline(n_knots=1), spline(knots=[10, *spline(n_knots=1).knots_])),
    ),
    "resolution needs the exact likelihood": (
        lambda: make("weibull", likelihood="weighted", resolution=1).fit(None, INFECTED),
        None,
        lambda: make("weibull", likelihood="auto", resolution=1).fit(None, INFECTED),
    ),
    "give their unit as resolution": (
        lambda: make("weibull", check=False).fit(None, CLOSED),
        None,
        lambda: make("weibull", resolution=1, check=False).fit(None, CLOSED),
    ),
    "cannot go with formula. Use a TimeInteraction": (
        lambda: first(formula="x0 + x1 + x2", time_varying=switch),
        lambda: timed().fit(X, y).coef_,
        lambda: timed(formula="x0 + x1 + x2").fit(X, y).coef_,
    ),
    "Use standardized_contrast": (
        lambda: timed().fit(X, y).contrast(X[:1], X[1:2]),
        None,
        lambda: timed().fit(X, y).standardized_contrast(X, y, "x1", [9]),
    ),
    "which a history lacks": (lambda: with_history(name="mean_rate"), None, with_history),
    "Choose some, as values": (
        lambda: cox().standardized_survival(X, y, "x0", [9]),
        None,
        lambda: cox().standardized_survival(X, y, "x0", [9], values=[0, 1]),
    ),
    "Fit with a variance": (lambda: cox(variance=None).wald_test("x0"), None, lambda: cox().wald_test("x0")),
    "Ask the full model": (
        lambda: cox().compact().standardized_survival(X, y, "x1", [9]),
        None,
        lambda: cox().standardized_survival(X, y, "x1", [9]),
    ),
    "being free of them. Use CauseSpecificEstimator": (
        lambda: fine_gray().standardized_survival(X, CAUSES, "x1", [9], conditional_after=3),
        None,
        lambda: by_cause().standardized_incidence(X, CAUSES, "x1", [9], 1, conditional_after=3),
    ),
    r"Fit TruncatedFineGray\(0\) for that one": (
        lambda: fine_gray().predict_cumulative_incidence(X, [9], 0),
        None,
        lambda: fine_gray(0).predict_cumulative_incidence(X, [9], 0),
    ),
    "Fit again with it among alphas": (
        lambda: lasso().predict(X, alpha=1e-9),
        lambda: np.ptp(cox().predict(X)),
        lambda: np.ptp(lasso(alphas=[1e-9], tol=1e-10).predict(X, alpha=1e-9)),
    ),
    "Use a number of folds": (
        lambda: lasso(sb.TruncatedCoxnetCV, cv=[(ROW, ROW)]),
        None,
        lambda: lasso(sb.TruncatedCoxnetCV, cv=2),
    ),
    "Ask for fewer folds": (
        lambda: lasso(sb.TruncatedCoxnetCV, cv=201),
        None,
        lambda: lasso(sb.TruncatedCoxnetCV, cv=2),
    ),
    "Choose the columns with a bare TruncatedCoxnetCV": (
        lambda: SelectFromModel(make("cox", strata="x1")).fit(X, y).transform(X),
        None,
        lambda: SelectFromModel(sb.TruncatedCoxnetCV(n_alphas=3, cv=2)).fit(X, y).transform(X),
    ),
    'Use n_paths="auto"': (
        lambda: first(*clinic("window", 5001), n_paths=None),
        None,
        lambda: first(*clinic("window", 5001), n_paths="auto"),
    ),
    "Pass n_intervals=50": (
        lambda: sb.to_counting_process(*clinic(n=8000)),
        None,
        lambda: sb.to_counting_process(*clinic(n=8000), n_intervals=50),
    ),
}
OF_WRAPPERS = {
    "wrap the model in CompletedEstimator": (
        lambda: first(XS, extend(yS, last_free=yS["referral"] * yS["event"])),
        None,
        lambda: sb.CompletedEstimator(make("cox", variance=None)).fit(
            XS, extend(yS, last_free=yS["referral"] * yS["event"])
        ),
    ),
    "OneHotEncoder": (
        lambda: sb.InverseWeightedEstimator(Ridge()).fit(TEXT[["z"]], y),
        None,
        lambda: sb.InverseWeightedEstimator(make_pipeline(OneHotEncoder(), Ridge()), check=False).fit(TEXT[["z"]], y),
    ),
    "inside the Pipeline": (
        lambda: sb.CompletedEstimator(make_pipeline(SimpleImputer(), make("cox"))).fit(XS, yS),
        None,
        lambda: make_pipeline(SimpleImputer(), sb.CompletedEstimator(make("cox", variance=None))).fit(XS, yS),
    ),
    "remove the TruncCensTransformer step|cannot be a step of a Pipeline": (
        lambda: make_pipeline(sb.TruncCensTransformer(), make("cox")).fit(XR, yR),
        None,
        lambda: make_pipeline(make("cox", zeta="polar")).fit(XR, yR),
    ),
    "Wrap another library's learner in PiecewiseHazardEstimator": (
        lambda: completed(TREES),
        None,
        lambda: completed(sb.PiecewiseHazardEstimator(TREES, n_intervals=3)),
    ),
    "Put the search around CompletedEstimator": (
        lambda: completed(sb.InverseWeightedEstimator(GridSearchCV(Ridge(), {"alpha": [1]})), XR, yR),
        None,
        lambda: GridSearchCV(clone(completed()), {"estimator__alpha": [1]}, cv=2, error_score="raise").fit(XR, yR),
    ),
    "y has no referral, so fit": (lambda: completed(X=X, y=y), None, first, curve),
    "Give a finite horizon": (
        lambda: completed(make("aft"), tail=0),
        None,
        lambda: completed(tail=0, horizon=30),
        lambda: completed(make("weibull", variance=None), tail=0, horizon=30),
    ),
    "Choose a later one": (lambda: completed(horizon=0.01), None, lambda: completed(horizon=30)),
    "Use a TimeInteraction, or leave time_varying out": (
        lambda: completed(make("cox", time_varying=switch)),
        None,
        lambda: completed(timed(variance=None)),
        completed,
    ),
    "Give matched sets as the cluster of y": (
        lambda: completed(make("cox", strata="z"), MATCHED.assign(z=np.arange(450) // 2), yM),
        None,
        lambda: completed(X=MATCHED, y=extend(yM, cluster=np.arange(450) // 2)),
    ),
    "so pass it as referral": (
        lambda: prognosis().predict_survival_function(XS, [19]),
        None,
        lambda: prognosis().predict_survival_function(XS, [19], referral=15),
    ),
    "A CompletedEstimator goes around this class": (
        lambda: sb.CauseSpecificEstimator(clone(completed())).fit(XS, extend(yS, cause=ROW % 2)),
        None,
        lambda: completed(sb.CauseSpecificEstimator(make("cox", variance=None)), y=extend(yS, cause=ROW % 2)),
    ),
    "Wrap a learner that does": (lambda: weighted(KNeighborsRegressor()), None, lambda: weighted(TREES)),
    "so it gives no curves. Score it by concordance": (
        lambda: metrics.BrierScorer()(FastSurvivalSVM(max_iter=99).fit(X, y), X, y),
        None,
        lambda: metrics.ConcordanceScorer()(FastSurvivalSVM(max_iter=99).fit(X, y), X, y),
    ),
    'remainder="passthrough"': (
        lambda: boosted(make_pipeline(make_column_transformer((StandardScaler(), [0])), TREES)),
        None,
        lambda: boosted(
            make_pipeline(make_column_transformer((StandardScaler(), [0]), remainder="passthrough"), TREES)
        ),
        lambda: make_pipeline(make_column_transformer((StandardScaler(), [0])), clone(boosted(TREES))).fit(X, y),
    ),
    "Turn n_iter_no_change off": (
        lambda: boosted(clone(TREES).set_params(n_iter_no_change=1)),
        None,
        lambda: GridSearchCV(clone(boosted(TREES)), {"estimator__n_estimators": [1]}, cv=2).fit(X, y),
    ),
    "Give it a scoring that takes sample_weight": (
        lambda: weighted(GridSearchCV(RandomSurvivalForest(2), {"max_depth": [2]}, cv=2)),
        None,
        lambda: weighted(
            GridSearchCV(RandomSurvivalForest(2), {"max_depth": [2]}, cv=2, scoring=metrics.ConcordanceScorer())
        ),
        lambda: GridSearchCV(clone(weighted(RandomSurvivalForest(2))), {"estimator__max_depth": [2]}, cv=2).fit(X, y),
    ),
    "leave n_iter_no_change out": (
        lambda: weighted(clone(BOOSTING).set_params(n_iter_no_change=1)),
        None,
        lambda: GridSearchCV(clone(weighted(BOOSTING)), {"estimator__n_estimators": [1]}, cv=2).fit(X, y),
    ),
}
OF_TESTS_AND_SCORES = {
    "Wrap it in CauseSpecificEstimator, or use": (
        lambda: metrics.BrierScorer()(cox(y=CAUSES, cause=1), X, CAUSES),
        None,
        lambda: metrics.BrierScorer()(sb.TruncatedFineGray(1).fit(X, CAUSES), X, CAUSES),
        lambda: metrics.BrierScorer(cause=1)(sb.CauseSpecificEstimator(make("cox")).fit(X, CAUSES), X, CAUSES),
    ),
    "Compare the models by a cross-validated": (
        lambda: diagnostics.compare_aic({"cox": cox(XR, yR)}),
        None,
        lambda: metrics.HazardLogLossScorer()(cox(XR, yR), XR, yR),
        lambda: plotting.plot_distribution(make("weibull").fit(XR, yR), XR, yR),
    ),
    "which gives time ratios": (
        lambda: sb.TruncatedParametricPH("lognormal").fit(X, y),
        None,
        lambda: sb.TruncatedParametricAFT("lognormal").fit(X, y),
    ),
    "which gives hazard ratios": (
        lambda: sb.TruncatedParametricAFT("gompertz").fit(X, y),
        None,
        lambda: sb.TruncatedParametricPH("gompertz").fit(X, y),
    ),
    "wald_test": (
        lambda: diagnostics.likelihood_ratio_test(cox(XR[["x0"]], yR), cox(XR, yR)),
        None,
        lambda: cox(XR, yR).wald_test(["x1", "x2"]),
    ),
    "Test its terms with wald_test": (lambda: cox(XR, yR).log_likelihood_, None, lambda: cox(XR, yR).wald_test("x0")),
    "Are the two swapped": (
        lambda: diagnostics.likelihood_ratio_test(cox(), cox(X[["x0"]])),
        lambda: 2 * (cox().log_likelihood_ - cox(X[["x0"]]).log_likelihood_),
        lambda: diagnostics.likelihood_ratio_test(cox(X[["x0"]]), cox()).statistic,
    ),
    "Use strata that cut across the groups": (
        lambda: diagnostics.logrank_test(y, X["x1"], strata=X["x1"]),
        None,
        lambda: diagnostics.logrank_test(y, X["x1"], strata=X["x2"]),
    ),
    'Use of="censoring"': (
        lambda: diagnostics.selection_test(X, y, of="cutoff"),
        None,
        lambda: diagnostics.selection_test(X, y, of="censoring"),
    ),
    "Use martingale_residuals": (
        lambda: diagnostics.transformation_residuals(cox(y=CAUSES, cause=1), X, CAUSES),
        None,
        lambda: diagnostics.martingale_residuals(cox(y=CAUSES, cause=1), X, CAUSES),
    ),
    "Check the model without CompletedEstimator": (
        lambda: diagnostics.proportional_hazards_test(completed(), XS, yS),
        None,
        lambda: diagnostics.proportional_hazards_test(cox(XS, yS, check=False), XS, yS),
        lambda: diagnostics.follow_up_sensitivity(make("cox"), XS, yS, tails=[2]),
    ),
    "cannot add the unseen": (
        lambda: diagnostics.unseen_sensitivity(make("aft"), XR, yR, [0.1]),
        None,
        lambda: diagnostics.unseen_sensitivity(make("cox"), XR, yR, [0.1]),
        lambda: diagnostics.unseen_sensitivity(make("curve"), XR, yR, [0.1], times=[9]),
    ),
    "compare models by the score of TruncatedParametricAFT": (
        lambda: diagnostics.logrank_test(VISITS, X["x1"]),
        None,
        lambda: make("weibull").fit(X, VISITS).score(X, VISITS),
        lambda: make("weibull").fit(X, VISITS).summary(),
    ),
    "pass 1 - predict_cumulative_incidence": (
        lambda: metrics.brier_score(CAUSES, fine_gray().predict_cumulative_incidence(X, [5, 9]), [5, 9], cause=1),
        None,
        lambda: metrics.brier_score(CAUSES, 1 - fine_gray().predict_cumulative_incidence(X, [5, 9]), [5, 9], cause=1),
    ),
    "For one cause, use ConcordanceScorer or BrierScorer": (
        lambda: metrics.AUCScorer()(fine_gray(), X, CAUSES),
        None,
        lambda: metrics.ConcordanceScorer()(fine_gray(), X, CAUSES),
    ),
    "Score it with BrierScorer": (
        lambda: metrics.HazardLogLossScorer()(fine_gray(), X, CAUSES),
        None,
        lambda: metrics.BrierScorer()(fine_gray(), X, CAUSES),
    ),
    "Compare the fits of a TruncatedParametricAFT": (
        lambda: reporting.compare_fits(make("cox"), X, VISITS),
        None,
        lambda: reporting.compare_fits(make("weibull"), X, VISITS),
        lambda: reporting.compare_fits(make("curve"), X, VISITS),
    ),
    "cannot shrink": (
        lambda: reporting.compare_fits(make("weibull"), XR, yR, shrink=True),
        None,
        lambda: reporting.compare_fits(make("cox"), XR, yR, shrink=True),
    ),
    r"For curves, pass the summary\(times\) of each": (
        lambda: reporting.pool([curve(), curve(y[1:])]),
        None,
        lambda: reporting.pool([curve().summary([9]), curve(y[1:]).summary([9])]),
    ),
    "Write them in the formula": (lambda: pooled("ns(x0, df=2)"), None, lambda: pooled(SPLINE)),
    "Fit TruncatedAalenJohansen": (
        lambda: plotting.plot_curves(curve(CAUSES), cause=1),
        None,
        lambda: plotting.plot_curves(sb.TruncatedAalenJohansen().fit(None, CAUSES), cause=1),
    ),
    "or a CauseSpecificEstimator": (
        lambda: plotting.plot_standardized(cox(), X, y, "x1", cause=1),
        None,
        lambda: plotting.plot_standardized(fine_gray(), X, CAUSES, "x1", cause=1),
        lambda: plotting.plot_standardized(by_cause(), X, CAUSES, "x1", cause=1),
    ),
    "one of its estimators_": (
        lambda: plotting.plot_effect(by_cause(), X, "x0"),
        None,
        lambda: plotting.plot_effect(by_cause().estimators_[1], X, "x0"),
    ),
    r'Use zetas=\["axis"\]': (
        lambda: plotting.plot_zeta(clinic("window")[1], ["polar"]),
        None,
        lambda: plotting.plot_zeta(clinic("window")[1], ["axis"]),
    ),
    "Compare distributions by score": (
        lambda: plotting.plot_distribution(make("weibull").fit(X, y), X, extend(y, origin_width=2)),
        None,
        lambda: make("weibull").fit(X, y).score(X, extend(y, origin_width=2)),
    ),
}
OF_COMMUNITY = {
    "To use both wrappers": (
        lambda: sb.CompletedEstimator(sb.CommunityEstimator(make("curve"), rate=0)).fit(XS, yS),
        None,
        lambda: everyone(sb.CompletedEstimator(make("curve")), XS, yS),
    ),
    "the never referred are censored at the horizon": (
        lambda: everyone("aft"),
        None,
        lambda: everyone("weibull", XR[["x1"]], community={"x1": [0, 1], "count": 1000}),
        lambda: everyone("aft", community=None),
    ),
    "then give it to TruncatedCoxnet as alphas": (
        lambda: everyone(sb.TruncatedCoxnetCV()),
        None,
        lambda: everyone(
            sb.TruncatedCoxnet(alphas=[everyone(sb.TruncatedCoxnetCV(n_alphas=3), XR[["x1"]], community=None).alpha_]),
            XR[["x1"]],
            community={"x1": [0, 1], "count": 1000},
        ),
    ),
    "groups' curves of a CommunityEstimator": (
        lambda: diagnostics.proportional_hazards_test(everyone("cox", community=None), XR, yR),
        None,
        lambda: everyone(make("curve", by="x1"), community=None).compare_survival(10),
    ),
}
ERRORS = OF_COMMUNITY | OF_DATA | OF_MODELS | OF_WRAPPERS | OF_TESTS_AND_SCORES


@pytest.mark.parametrize("message", ERRORS)
def test_the_advice_of_an_error(message):
    trouble, right, *remedies = ERRORS[message]
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        trouble()
    follow(right, remedies)
    pyplot.close("all")
