"""Store what a release promises to keep: fitted objects, outcomes, their results, and call signatures.

Run it once on each release, with the number of the new format: python tests/freeze.py 2
"""

import gzip
import inspect
import json
import pickle
import sys
import warnings
from importlib.metadata import version

import numpy as np
from helpers import DATA, case_weights, clinic
from sklearn.linear_model import Ridge
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest

import sksurvbias as sb

DEPENDENCIES = "numpy", "pandas", "scikit-learn", "scikit-survival", "scipy"
MODULES = sb, sb.datasets, sb.diagnostics, sb.exceptions, sb.metrics, sb.model_selection, sb.plotting, sb.reporting
TIMES = np.array([6.5, 11.5, 17.5])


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


def _fitted():
    for name, model, kind in _cases():
        X, y = clinic(kind, n=50)
        yield name, model.fit(X, y, case_weights(50)), X, y
    X, y = clinic(n=50)
    X = X.assign(x2=(X["x1"] + 2 * X["x2"]).astype(int).astype("category"))
    yield "cox-coded", sb.TruncatedCoxPH().fit(X, y), X, y
    for truncation in ("both", "either"):
        X, y, _ = sb.datasets.make_bivariate(50, truncation=truncation, random_state=0)
        yield f"pairs-{truncation}", sb.BivariateKaplanMeier(truncation=truncation).fit(X, y, case_weights(50)), X, y
    X, y = clinic(n=50)
    yield "concordance", sb.metrics.ConcordanceScorer(clinic(n=80)[1]), X, y
    yield "brier", sb.metrics.BrierScorer(TIMES).set_score_request(sample_weight=False), X, y


def results(model, X, y):
    """Everything that a user can read from a stored object, by name."""
    if not hasattr(model, "fit"):
        return {"score": model(sb.TruncatedCoxPH().fit(X, y), X, y)}
    out = {"score": model.score(X, y)}
    if isinstance(model, sb.BivariateKaplanMeier):
        return out | {"limits": model.conf_int([1, 2], 1.5), "seen": model.truncation_probability_}
    weighter, report = getattr(model, "weighter_", model), sb.diagnostics.weights_report(model)
    out |= {"weights": weighter.weights_, "transform": weighter.transform(y), "seen": report.truncation_probability}
    out["G"] = weighter.selection_probability(TIMES / 2, TIMES)
    if isinstance(model, sb.TruncatedKaplanMeier):
        out |= {"S": model.survival_function(TIMES), "limits": model.conf_int(TIMES), "median": model.quantile()}
    if hasattr(model, "predict"):
        out["predict"] = model.predict(X[:5])
    if hasattr(model, "predict_survival_function"):
        out["S"] = model.predict_survival_function(X[:5], times=TIMES, conditional_after=2)
        out["steps"] = [function(TIMES) for function in model.predict_cumulative_hazard_function(X[:2])]
    if hasattr(model, "coef_"):
        out |= {"summary": model.summary().iloc[:, :6], "median": model.predict_quantile(X[:5])}
        out |= {
            "influence": model.influence_[:3],
            "residuals": sb.diagnostics.transformation_residuals(model, X, y)[:3],
        }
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
