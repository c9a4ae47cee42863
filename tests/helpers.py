"""Data and estimators that many tests share."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import sksurvbias as sb
from sksurvbias._inputs.sample import Sample
from sksurvbias.datasets import make_clinic

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]

# Tiny or random samples earn warnings about their weights, which are not what these tests check.
small_sample = pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.SamplingBiasWarning")

# A "kind" is a design, as `make_clinic` names it, then any further fields of y, each after a plus sign.
ALL = ("right", "left", "entry", "none", "window")
CONDITIONAL = (
    "right+within",
    "left+within",
    "entry+within",
    "none+within",
    "right+given",
    "left+given",
    "none+given",
    "right+within+given",
    "window+within",
)
# By short name: the estimator, and the designs that it takes.
REGRESSIONS = {
    "aft": (sb.TruncatedAFT(), ALL),
    "cox": (sb.TruncatedCoxPH(), ALL),
    "weibull": (sb.TruncatedParametricAFT(), ALL),
    "mean_rate": (sb.MeanRateCoxPH(), ("right", "none")),
    "pairwise": (sb.PairwiseTransformationModel(), ("right", "left", "none", "window")),
    "counting": (sb.TruncatedTransformationModel(error="logistic"), ALL),
    "known": (sb.BiasedSamplingTransformationModel(), ("none",)),
}
ESTIMATORS = REGRESSIONS | {
    "wrapper": (sb.InverseWeightedEstimator(LinearRegression()), ALL),
    "weights": (sb.TruncCensTransformer(zeta="axis"), ALL),
    "curve": (sb.TruncatedKaplanMeier(), ALL),
}


def each(estimators, sampling=ALL, *, first=False):
    """Parametrize over the estimators and the designs that each takes; with `first`, over one design each."""
    cases = []
    for name, (_, taken) in estimators.items():
        kinds = [kind for kind in taken if kind in sampling]
        if first:
            kinds = kinds[:1]
        cases += [pytest.param(name, kind, id=f"{name}-{kind}") for kind in kinds]
    return pytest.mark.parametrize(("name", "kind"), cases)


def each_conditional(*names):
    """Parametrize over some estimators and the designs with `within` or `given` that each takes."""
    cases = []
    for name in names:
        _, taken = ESTIMATORS[name]
        cases += [(name, kind) for kind in CONDITIONAL if kind.split("+")[0] in taken]
    return pytest.mark.parametrize(("name", "kind"), cases)


def assert_equal_to_rounding(found, expected):
    """Assert that two routes to a result differ by rounding alone.

    The order of a sum depends on the processor, the BLAS and the layout in memory, and moves a result by some 1e-15 of
    its size. A fit or a p-value can magnify that a hundredfold. The absolute part is for terms near 1 that cancel.
    """
    assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def make(name, **params):
    """A new estimator, by its short name in `ESTIMATORS`."""
    return clone(ESTIMATORS[name][0]).set_params(**params)


def clinic(kind="right", n=150, seed=0, *, whole=False, **options):
    """A clinic sample. `whole` rounds its times, which makes many ties. A kind such as "right+within" adds fields."""
    kind, *fields = kind.split("+")
    X, y, _ = make_clinic(n, sampling=kind, random_state=seed, **options)
    if whole:
        for field in y.dtype.names[1:]:
            y[field] = np.floor(y[field]) if field == "entry" else np.ceil(y[field])
    return X, with_fields(X, y, fields)


def with_fields(X, y, fields):
    """The clinic's y with some of the fields within, given, cluster and cause, made up from X and the row numbers."""
    if not fields:
        return y
    rows = np.arange(len(y))
    values = {
        "within": np.where(X["x2"], "north", "south"),
        "given": X[["x0", "x1"]],
        "cluster": rows // 2,
        "cause": np.where(rows % 3 == X["x1"], "other", "disease"),
    }
    return sb.TruncSurv.extend(y, **{field: values[field] for field in fields})


def followed_for(span, kind="right", n=400, seed=0, *, exponential=False):
    """The clinic's patients, who are followed after referral for a time of their own: up to `span`, or of that mean."""
    design, *fields = kind.split("+")
    rng = np.random.default_rng([seed, 1])
    population = 12 * n  # enough for any design to see n of them
    # The clinic's own outcomes are already censored, so only its covariates are used.
    X, _, _ = make_clinic(population, sampling="none", random_state=seed)
    log_hazard_ratio = X.to_numpy() @ [0.5, 0.8, -0.5]
    event_time = 20 * (rng.exponential(size=population) * np.exp(-log_hazard_ratio)) ** 0.4
    referral = event_time * rng.beta(3, 1.5, population)
    cutoff = rng.gamma(2, 14, population)
    share_of_span = rng.exponential(size=population) if exponential else rng.uniform(0.2, 1, population)
    censoring_time = referral + span * share_of_span

    limits_by_design = {
        "right": {"cutoff": cutoff},
        "left": {"left_cutoff": cutoff - 25},
        "window": {"cutoff": cutoff, "left_cutoff": cutoff - 20},
    }
    limits = limits_by_design[design]
    is_seen = (limits.get("left_cutoff", 0) <= referral) & (referral <= limits.get("cutoff", np.inf))
    seen = np.flatnonzero(is_seen)[:n]

    event = event_time <= censoring_time
    time = np.minimum(event_time, censoring_time)
    limits = {name: values[seen] for name, values in limits.items()}
    y = sb.TruncSurv.from_arrays(event[seen], time[seen], referral=referral[seen], **limits)
    X = X.iloc[seen].reset_index(drop=True)
    return X, with_fields(X, y, fields)


def rescaled(y, unit):
    """The same outcomes in another unit of time."""
    y = y.copy()
    for field in {"time", "referral", "cutoff", "left_cutoff", "entry"} & set(y.dtype.names):
        y[field] *= unit
    return y


def outputs(model, unit=1.0):
    """Numbers that pin down a fit of any univariate estimator to clinic data."""
    times = np.array([7.3, 12.1, 19.7]) * unit
    if isinstance(model, sb.TruncCensTransformer):
        return np.r_[model.selection_probability(0.6 * times, times), model.truncation_probability_]
    if isinstance(model, sb.TruncatedKaplanMeier):
        return model.survival_function(times)
    X = np.array([[0.0, 0, 0], [1, 1, 0], [-0.5, 0, 1]])
    if hasattr(model, "feature_names_in_"):
        X = pd.DataFrame(X, columns=model.feature_names_in_)
    if isinstance(model, sb.InverseWeightedEstimator):
        return model.predict(X) / unit
    return np.r_[model.coef_, model.predict_survival_function(X, times=times).ravel()]


def finite_differences(function, v, rows, step=1e-5):
    """The central differences of `function` in some of the case weights `v`."""
    slopes = []
    for unit_vector in np.eye(len(v))[rows]:
        above = function(v + step * unit_vector)
        below = function(v - step * unit_vector)
        slopes.append((above - below) / (2 * step))
    return np.array(slopes)


def check_influence(model, X, y, v):
    """Fit, and compare the influences with central differences along two directions that move every case weight."""
    directions = np.random.default_rng(2).uniform(-1, 1, (2, len(v)))
    # The refits need only their coefficients. A wrapper has these settings in the estimator that it wraps.
    bare = clone(model)
    getattr(bare, "estimator", bare).set_params(variance=None, check=False)

    def coefficients(distances):
        return bare.fit(X, y, v + distances @ directions).summary()["coef"]

    slopes = finite_differences(coefficients, np.zeros(2), rows=slice(None))
    influence = model.fit(X, y, v).influence_
    assert_allclose(directions @ influence, slopes, atol=1e-7, rtol=1e-5)


def case_weights(n, seed=1):
    return np.random.default_rng(seed).uniform(0.5, 2, n)


def veteran():
    data = pd.read_csv(DATA / "veteran.csv")
    return data, sb.TruncSurv.from_dataframe(data, event="status", time="time")


def switch(X, t):
    """A covariate that comes on at a time of each subject's own, beside the fixed ones."""
    X = np.asarray(X)
    return np.c_[X, t > 10 + 4 * np.sin(50 * X[:, 0])]


def flchain():
    """The age scale: a delayed entry at the blood sample."""
    data = pd.read_csv(DATA / "flchain.csv").query("futime > 0")
    y = sb.TruncSurv.from_arrays(data["death"], data["age"] + data["futime"] / 365.25, entry=data["age"])
    return pd.DataFrame({"top": data["flc.grp"] == 10}), y


def followed(advice, X, y):
    """The outcomes that a caught warning says to pass, once any blanks that it names are filled in."""
    message = str(advice.message)
    if "Fill in the blanks of" in message:
        X = pd.DataFrame(X).apply(lambda column: column.fillna(column.mode()[0]))
    call = re.search(r"[Pp]ass (TruncSurv\.extend\(.*\)) as y", message)[1]
    return eval(call, {"TruncSurv": sb.TruncSurv, "X": X, "y": y})


def counted(y, v):
    """The case weights, with 0 for the rows of a window design that a fit leaves out."""
    return v * np.isin(np.arange(len(y)), Sample.of(y, v).rows)


def field_or_zero(y, name):
    """A field of y, such as referral or entry, or zeros if its design has none."""
    return y[name] if name in y.dtype.names else np.zeros(len(y))


def literal_risk_weights(weighter, X, y, v):
    """The distinct times, as a column, and each row's stabilised weight in the risk set of each, as (times, rows).

    X and y are the clinic's, with any fields that `with_fields` adds.
    """
    names = y.dtype.names
    fields = {}
    if "within" in names:
        fields = {"within": y["within"]}
    elif "given_x0" in names:
        fields = {"given": X[["x0", "x1"]]}
    referral = field_or_zero(y, "referral")
    times = np.unique(y["time"][v > 0])[:, None]
    chances = np.array([weighter.selection_probability(referral, t, **fields) for t in times[:, 0]])
    at_risk = (field_or_zero(y, "entry") < times) & (times <= y["time"])
    weights = v * at_risk / chances
    # Stabilising scales each risk set's weights to add up to the case weights of its rows.
    sizes = (v * (weights > 0)).sum(axis=1, keepdims=True)
    return times, weights * sizes / weights.sum(axis=1, keepdims=True)


def public_estimators():
    """One of each public class that takes a univariate y, so that a new class joins the tests of all by itself."""
    wrapped = {
        "InverseWeightedEstimator": LinearRegression(),
        "CauseSpecificEstimator": sb.TruncatedCoxPH(),
        "CompletedEstimator": sb.TruncatedCoxPH(),
    }
    models = {}
    for name in sb.__all__:
        public = getattr(sb, name)
        if name == "CommunityEstimator":
            models[name] = public(sb.TruncatedCoxPH(), ratio=0.5)
        elif name in wrapped:
            models[name] = public(wrapped[name])
        elif hasattr(public, "fit") and name not in ("BivariateKaplanMeier", "Nowcaster"):
            models[name] = public()
    models["TruncCensTransformer"].set_params(zeta="axis")
    return models
