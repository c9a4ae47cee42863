"""Store what a release promises to keep: fitted objects, outcomes, their results, and call signatures.

Run it once on each release, with the number of the new format: python tests/freeze.py 3
"""

import gzip
import inspect
import json
import pickle
import sys
import warnings
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version

import numpy as np
import pandas as pd
from helpers import DATA, case_weights, clinic, followed_for, switch
from scipy.special import chdtrc
from sklearn.linear_model import PoissonRegressor, Ridge
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest

import sksurvbias as sb

DEPENDENCIES = "formulaic", "numpy", "pandas", "scikit-learn", "scikit-survival", "scipy"
MODULES = sb, sb.datasets, sb.diagnostics, sb.exceptions, sb.metrics, sb.model_selection, sb.plotting, sb.reporting
TIMES = np.array([6.5, 11.5, 17.5])
COMPACT = "curve-groups", "incidence-right", "cox-strata-varying", "aft-right", "parametric-gamma", "causes-cox"
COMPACT += "cox-formula", "completed-cox-right", "completed-curve-right"


def _cases():
    """Each name's estimator and design. Together they hold every class that a pickle can name."""
    log_t = sb.TimeInteraction("x1", "log")
    forest = RandomSurvivalForest(2, min_samples_leaf=8, random_state=0)
    boosting = GradientBoostingSurvivalAnalysis(n_estimators=3, random_state=0)
    for kind in ("right", "left", "entry", "none"):
        yield f"weights-{kind}", sb.TruncCensTransformer(zeta="axis"), kind
        yield f"curve-{kind}", sb.TruncatedKaplanMeier(), kind
        yield f"cox-{kind}", sb.TruncatedCoxPH(), kind
        yield f"aft-{kind}", sb.TruncatedAFT(), kind
    yield "weights-polar", sb.TruncCensTransformer(), "right"
    yield "curve-capped", sb.TruncatedKaplanMeier(max_weight=2, start_time=3), "right"
    yield "curve-polar", sb.TruncatedKaplanMeier(zeta="polar"), "right"
    yield "curve-grid", sb.TruncatedKaplanMeier(zeta=np.sqrt, n_paths=8), "right"
    yield "cox-grid", sb.TruncatedCoxPH(n_paths=6, ties="efron", alpha=1), "right"
    yield "cox-varying", sb.TruncatedCoxPH(time_varying=log_t), "right"
    yield "cox-perturbed", sb.TruncatedCoxPH(variance="perturbation", n_resamples=5, random_state=0), "right"
    yield "mean_rate", sb.MeanRateCoxPH(), "right"
    yield "mean_rate-varying", sb.MeanRateCoxPH(time_varying=log_t), "right"
    yield "pairwise", sb.PairwiseTransformationModel(error="normal"), "right"
    yield "counting", sb.TruncatedTransformationModel(error="logistic"), "right"
    yield "known", sb.BiasedSamplingTransformationModel(), "none"
    yield "wrapper-ridge", sb.InverseWeightedEstimator(Ridge()), "right"
    yield "wrapper-forest", sb.InverseWeightedEstimator(forest), "entry"
    yield "wrapper-boosting", sb.InverseWeightedEstimator(boosting), "right"
    for kind in ("window", "right+within+given", "left+given", "none+given", "entry+within", "window+within+cluster"):
        yield f"weights-{kind}", sb.TruncCensTransformer(zeta="axis"), kind
        yield f"curve-{kind}", sb.TruncatedKaplanMeier(), kind
        yield f"cox-{kind}", sb.TruncatedCoxPH(), kind
    yield "curve-groups", sb.TruncatedKaplanMeier(by="x1"), "right+cluster"
    yield "curve-unseen", sb.TruncatedKaplanMeier(unseen_share=0.1), "right"
    yield "cox-unseen", sb.TruncatedCoxPH(unseen_share=0.1), "right"
    yield "cox-strata", sb.TruncatedCoxPH(strata="x2"), "right+cluster"
    yield "cox-strata-varying", sb.TruncatedCoxPH(strata="x2", time_varying=log_t), "right"
    yield "cox-switch", sb.TruncatedCoxPH(time_varying=switch), "right"
    yield "cox-cause", sb.TruncatedCoxPH(cause="disease"), "right+cause"
    for kind in ("right", "window", "entry", "none"):
        yield f"incidence-{kind}", sb.TruncatedAalenJohansen(by="x1" if kind == "right" else None), f"{kind}+cause"
        yield f"fine_gray-{kind}", sb.TruncatedFineGray("disease"), f"{kind}+cause"
    for distribution in ("weibull", "exponential", "lognormal", "loglogistic", "gamma"):
        yield f"parametric-{distribution}", sb.TruncatedParametricAFT(distribution), "right"
    yield "causes-cox", sb.CauseSpecificEstimator(sb.TruncatedCoxPH()), "right+cause"
    yield "causes-parametric", sb.CauseSpecificEstimator(sb.TruncatedParametricAFT()), "entry+cause"
    yield "piecewise-boosting", sb.PiecewiseHazardEstimator(n_intervals=4), "right"
    yield "piecewise-poisson", sb.PiecewiseHazardEstimator(PoissonRegressor(tol=1e-10), 4), "window"
    yield "cox-shrunk", sb.TruncatedCoxPH(shrink=True), "right"
    yield "lasso-path", sb.TruncatedCoxnet(n_alphas=5, tol=1e-12), "right"
    yield "lasso-strata", sb.TruncatedCoxnet(0.5, [0.1, 0.02], strata="x2", tol=1e-12), "entry"
    yield "lasso-tuned", sb.TruncatedCoxnetCV(n_alphas=5, cv=3, tol=1e-12), "right+cluster"
    yield "cox-formula", sb.TruncatedCoxPH(formula="center(x0) * C(x1) + x2"), "right"
    yield "cox-splines", sb.TruncatedCoxPH(formula="bs(x0, df=3) + x1"), "right"
    yield "parametric-formula", sb.TruncatedParametricAFT(formula="poly(x0, 2) + scale(x1)"), "entry"


def _short_follow_up_cases():
    """The same for cohorts that are followed for only a few years after referral."""
    completed = sb.CompletedEstimator
    for law in ("both", "spline", "share"):
        yield f"prognosis-{law}", sb.PrognosisModel(law), "right"
    for kind in ("right", "left", "window", "right+within+cluster", "right+given"):
        yield f"completed-curve-{kind}", completed(sb.TruncatedKaplanMeier()), kind
        yield f"completed-cox-{kind}", completed(sb.TruncatedCoxPH()), kind
    yield "completed-groups", completed(sb.TruncatedKaplanMeier(by="x1"), tail=2.0), "right"
    yield "completed-horizon", completed(sb.TruncatedCoxPH(strata="x2"), horizon=20.0), "right"
    yield "completed-shrunk", completed(sb.TruncatedCoxPH(shrink=True)), "right"
    yield "completed-curve-unseen", completed(sb.TruncatedKaplanMeier(unseen_share=0.1)), "right"
    yield "completed-cox-unseen", completed(sb.TruncatedCoxPH(unseen_share=0.1)), "right"
    yield "completed-aft", completed(sb.TruncatedAFT(), sb.PrognosisModel("spline")), "right"
    yield "completed-parametric", completed(sb.TruncatedParametricAFT()), "right"
    yield "completed-lasso", completed(sb.TruncatedCoxnetCV(n_alphas=4, cv=3, tol=1e-12)), "right"
    yield "completed-incidence", completed(sb.TruncatedAalenJohansen()), "right+cause"
    yield "completed-causes", completed(sb.CauseSpecificEstimator(sb.TruncatedCoxPH())), "right+cause"
    perturbed = sb.TruncatedCoxPH(variance="perturbation", n_resamples=4, random_state=0)
    yield "completed-perturbed", completed(perturbed), "right"


def _clinic_data_cases():
    """Each name's estimator, X and y, for counts, visits, vague origins and histories."""
    X, y = clinic(n=50)
    counted = sb.TruncSurv.extend(y, count=1 + np.arange(50) % 3)
    yield "cox-counts", sb.TruncatedCoxPH(), X, counted
    yield "curve-counts", sb.TruncatedKaplanMeier(), X, counted
    changes = pd.DataFrame({"id": np.arange(100) // 2, "start": 0.0, "treated": np.arange(100) % 2})
    changes.loc[1::2, "start"] = np.random.default_rng(0).uniform(1, 30, 50)
    history = sb.CovariateHistory(changes)
    yield "cox-history", sb.TruncatedCoxPH(time_varying=history), X.assign(id=np.arange(50)), y
    X, y = clinic("none", n=50, whole=True)
    visits = sb.TruncSurv.extend(y, last_free=np.where(y["event"], np.maximum(y["time"] - 2, 0), y["time"]))
    yield "curve-visits", sb.TruncatedKaplanMeier(), X, visits
    yield "parametric-visits", sb.TruncatedParametricAFT(), X, visits
    yield "parametric-origins", sb.TruncatedParametricAFT(), X, sb.TruncSurv.extend(y, origin_width=np.ones(50))
    X, y = followed_for(5, n=50)
    last_visit = np.where(y["event"], np.maximum(y["referral"], y["time"] - 1), y["time"])
    visits = sb.TruncSurv.extend(y, last_free=last_visit)
    yield "completed-visits", sb.CompletedEstimator(sb.TruncatedCoxPH()), X, visits
    counted = sb.TruncSurv.extend(y, count=1 + np.arange(50) % 3)
    yield "completed-counts", sb.CompletedEstimator(sb.TruncatedCoxPH()), X, counted


def _with_data():
    for name, model, kind in _cases():
        yield name, model, *clinic(kind, n=50)
    for name, model, kind in _short_follow_up_cases():
        yield name, model, *followed_for(5, kind, n=50)
    yield from _clinic_data_cases()


def _fitted():
    for name, model, X, y in _with_data():
        yield name, model.fit(X, y, case_weights(50)), X, y
        if name in COMPACT:
            yield f"compact-{name}", model.compact(), X, y
    X, y = clinic(n=400)  # large enough for the smooth sums
    for name, model in {
        "cox-smooth": sb.TruncatedCoxPH(time_varying=sb.TimeInteraction("x1")),
        "mean_rate-smooth": sb.MeanRateCoxPH(),
        "counting-smooth": sb.TruncatedTransformationModel(error="logistic"),
    }.items():
        yield name, model.fit(X, y, case_weights(400)), X, y
    y = sb.datasets.make_outbreak(50, random_state=0)[1]
    exact = sb.TruncatedParametricAFT("lognormal", resolution=1)
    yield "parametric-exact", exact.fit(X[:50], y, case_weights(50)), X[:50], y
    X, y = clinic(n=50)
    X = X.assign(x2=np.where(X["x2"], "north", "south"))
    yield "cox-text", sb.TruncatedCoxPH().fit(X, y, case_weights(50)), X, y
    X, y = clinic(n=50)
    X = X.assign(x2=(X["x1"] + 2 * X["x2"]).astype(int).astype("category"))
    yield "cox-coded", sb.TruncatedCoxPH().fit(X, y), X, y
    for truncation in ("both", "either"):
        X, y, _ = sb.datasets.make_bivariate(50, truncation=truncation, random_state=0)
        yield f"pairs-{truncation}", sb.BivariateKaplanMeier(truncation=truncation).fit(X, y, case_weights(50)), X, y
    X, y = clinic(n=50)
    yield "concordance", sb.metrics.ConcordanceScorer(clinic(n=80)[1]), X, y
    yield "brier", sb.metrics.BrierScorer(TIMES).set_score_request(sample_weight=False), X, y
    yield "auc", sb.metrics.AUCScorer(TIMES), X, y
    yield "log_loss", sb.metrics.HazardLogLossScorer(4, clinic(n=80)[1]), X, y
    cox, checks = sb.TruncatedCoxPH().fit(X, y), sb.diagnostics
    yield "folds", sb.model_selection.SurvivalKFold(3, random_state=0), X, y
    yield "interval", sb.TruncatedKaplanMeier().fit(X, y).restricted_mean(15), X, y
    yield "chi_squared", cox.wald_test("x0"), X, y
    yield "noted_test", checks.logrank_test(y, X["x1"]), X, y
    yield "table", cox.summary(), X, y
    yield "design_report", checks.check_design(X, y), X, y
    yield "weights_report", checks.weights_report(cox), X, y
    yield "hazards_test", checks.proportional_hazards_test(cox, X, y), X, y
    yield "independence_test", checks.quasi_independence_test(y), X, y
    yield "selection_test", checks.selection_test(X, y), X, y
    yield "truth", sb.datasets.make_clinic(50, random_state=0)[2], X, y
    yield "step_functions", cox.predict_survival_function(X[:2]), X, y
    yield "smooth_functions", sb.TruncatedParametricAFT().fit(X, y).predict_survival_function(X[:2]), X, y


def _values(item, X, y):
    """The same for an object that is no estimator."""
    if callable(item):
        return {"score": item(sb.TruncatedCoxPH().fit(X, y), X, y)}
    if isinstance(item, pd.DataFrame):
        return {"table": item}
    if hasattr(item, "split"):
        return {"folds": np.concatenate([test for _, test in item.split(X, y)])}
    if isinstance(item, np.ndarray):
        return {"values": [function(TIMES) for function in item]}
    out = {field.name: getattr(item, field.name) for field in fields(item)} if is_dataclass(item) else item._asdict()
    out = {key: value(X[:3], TIMES) if key == "survival" else value for key, value in out.items()}
    return {
        key: value.select_dtypes("number") if isinstance(value, pd.DataFrame) else value
        for key, value in out.items()
        if not (value is None or callable(value) or isinstance(value, str))
    }


def _without_rows(model, X):
    """What a compact copy gives too."""
    out = {}
    if hasattr(model, "predict"):
        out["predict"] = model.predict(X[:5])
    if hasattr(model, "predict_survival_function"):
        with suppress(*[ValueError] * isinstance(model, sb.TruncatedFineGray)):  # once another cause has had an event
            out["S"] = model.predict_survival_function(X[:5], times=TIMES, conditional_after=2)
    if hasattr(model, "predict_cumulative_hazard_function"):
        out["steps"] = [function(TIMES) for function in model.predict_cumulative_hazard_function(X[:2])]
    if hasattr(model, "predict_cumulative_incidence"):
        out["incidence"] = model.predict_cumulative_incidence(X[:5], TIMES, "disease")
    if hasattr(model, "survival_"):
        out |= {"S": model.survival_function(TIMES), "table": model.summary()}
    if hasattr(model, "cumulative_incidence"):
        out["incidence"] = model.cumulative_incidence(TIMES, "disease")
    if hasattr(model, "coef_"):
        out |= {"summary": model.summary().iloc[:, :6], "median": model.predict_quantile(X[:5])}
        out["wald"] = model.wald_test(model.summary().index[0])
        if getattr(model, "shrinkage_", 0):  # the formats hold tests of the shrunk coefficients, corrected since
            statistics = (out["summary"]["coef"] / out["summary"]["se"]) ** 2
            out["summary"] = out["summary"].assign(p=chdtrc(1, statistics))
            out["wald"] = statistics.iloc[0], 1, out["summary"]["p"].iloc[0]
    return out


def _is_coarse(y):
    return "last_free" in y.dtype.names or "origin_width" in y.dtype.names


def _of_prognosis(model, X, y):
    limits = model.predict_survival_interval(X[:3], TIMES, referral=5)
    survival = model.predict_survival_function(X[:3], TIMES, referral=5)
    return {"score": model.score(X, y), "S": survival, "limits": limits, "reach": model.reach_}


def _of_lasso(model, X, y):
    survival = model.predict_survival_function(X[:5], times=TIMES)
    return {"score": model.score(X, y), "coef": model.coef_, "alphas": model.alphas_, "S": survival}


def _of_coarse_times(model, X, y):
    out = _without_rows(model, X)
    if isinstance(model, sb.TruncatedKaplanMeier):
        return out | {"limits": model.conf_int(TIMES)}
    return out | {"limits": model.predict_survival_interval(X[:2], TIMES), "score": model.score(X, y)}


def _of_completed(model, X, y):
    inner = model.estimator_
    if isinstance(inner, sb.TruncatedCoxnet):
        return _of_lasso(model, X, y)
    out = _without_rows(model, X) | {"horizon": model.horizon_, "reach": model.prognosis_.reach_}
    if not _is_coarse(y):
        out["score"] = model.score(X, y)
    if not hasattr(inner, "weighter_"):  # a compact copy
        return out
    out["weights"] = model.weighter_.weights_
    if isinstance(inner, sb.TruncatedKaplanMeier):
        out |= {"limits": model.conf_int(TIMES), "mean": model.restricted_mean(15)}
    if hasattr(inner, "coef_"):
        out |= {"influence": model.influence_[:3], "limits": model.predict_survival_interval(X[:2], TIMES)}
        if not getattr(inner, "unseen_share", 0):
            out["standardized"] = model.standardized_survival(X, y, "x1", TIMES)
    return out


def results(model, X, y):
    """Everything that a user can read from a stored object, by name."""
    if not hasattr(model, "fit"):
        return _values(model, X, y)
    if isinstance(model, sb.PrognosisModel):
        return _of_prognosis(model, X, y)
    if isinstance(model, sb.TruncatedCoxnet):
        return _of_lasso(model, X, y)
    if isinstance(model, sb.CompletedEstimator):
        return _of_completed(model, X, y)
    if _is_coarse(y):
        return _of_coarse_times(model, X, y)
    out = {"score": model.score(X, y)} | _without_rows(model, X)
    if getattr(model, "time_varying", None) is not None:  # the formats hold a ranking at one time, corrected since
        out["score"] = sb.metrics.concordance_index(y, model.predict(X), check=False)
    if isinstance(model, sb.BivariateKaplanMeier):
        return out | {"limits": model.conf_int([1, 2], 1.5), "seen": model.truncation_probability_}
    if not isinstance(weighter := getattr(model, "weighter_", model), sb.TruncCensTransformer):
        return out
    out["weights"] = weighter.weights_
    if getattr(model, "likelihood_", "") != "exact":  # its weights are those of no design
        out |= {"transform": weighter.transform(y), "seen": sb.diagnostics.weights_report(model).truncation_probability}
    if not any(name.startswith(("within", "given")) for name in y.dtype.names):
        out["G"] = weighter.selection_probability(TIMES / 2, TIMES)
    if isinstance(model, sb.TruncatedKaplanMeier):
        out |= {"limits": model.conf_int(TIMES), "median": model.quantile(), "mean": model.restricted_mean(15)}
        out["median_limits"] = model.quantile_interval()
        if hasattr(model, "curves_"):
            out |= {"contrast": model.compare_survival(12), "means": model.compare_restricted_means(15)}
    if hasattr(model, "coef_"):
        out |= {"influence": model.influence_[:3], "limits": model.predict_survival_interval(X[:2], TIMES)}
        if getattr(model, "cause", None) is None:
            out["residuals"] = sb.diagnostics.transformation_residuals(model, X, y, np.ones(len(y)))[:3]
        if getattr(model, "likelihood_", "") == "exact":  # the formats hold a mean without the weights, corrected since
            out["standardized"] = model.standardized_survival(X, y, "x1", TIMES, sample_weight=np.ones(len(y)))
        elif not getattr(model, "unseen_share", 0):
            out["standardized"] = model.standardized_survival(X, y, "x1", TIMES)
    if hasattr(model, "predict_mean"):
        out |= {"mean": model.predict_mean(X[:2]), "log_likelihood": model.log_likelihood_}
    if hasattr(model, "transformation_interval"):
        out["h"] = model.transformation_interval(TIMES)
    return out


def signatures():
    """The name, kind and default of each parameter of every public function, class and method."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                found[f"{module.__name__}:{name}"] = item
                for key, method in inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []:
                    if (key[0] != "_" or key == "__call__") and method.__module__.startswith("sksurvbias"):
                        found[f"{module.__name__}:{name}.{key}"] = method
    return {
        name: []
        if inspect.isclass(item) and issubclass(item, Warning)
        else [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(item).parameters.values()
        ]
        for name, item in found.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored, expected = {}, {}
    for name, model, X, y in _fitted():
        stored[name] = pickle.dumps((model, X, y), protocol=5)
        expected[name] = {key: np.asarray(value, float).tolist() for key, value in results(model, X, y).items()}
    record = {"versions": {name: version(name) for name in DEPENDENCIES}, "signatures": signatures()}
    (DATA / f"format{sys.argv[1]}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
    (DATA / f"format{sys.argv[1]}.json").write_text(json.dumps(record | {"results": expected}) + "\n")
