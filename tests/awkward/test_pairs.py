"""Every public estimator with each pair of features, since most faults lie where two features meet.

Some features are a short way to state data that could be written out: a count stands for repeated rows, and a formula
for columns made beforehand. A fit must give the same in both forms, or refuse in a message of our own. The other
features change the data, and are then in both forms. A new class joins by itself.
"""

import re
import warnings
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, followed_for, public_estimators
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor

import sksurvbias as sb
from sksurvbias import TruncSurv
from sksurvbias._inputs.design import Design

N = 70
ROW = np.arange(N)
TIMES = [9.0, 15.0]
SPLINE = sb.PrognosisModel("spline")  # it has one maximum, so two forms of the same data cannot find different ones
MODELS = public_estimators() | {
    "CompletedEstimator": sb.CompletedEstimator(sb.TruncatedCoxPH(), SPLINE),
    "CommunityEstimator": sb.CommunityEstimator(sb.TruncatedCoxPH(), rate=0.01),
    "PrognosisModel": SPLINE,
    "PiecewiseHazardEstimator": sb.PiecewiseHazardEstimator(PoissonRegressor(solver="newton-cholesky", tol=1e-10), 3),
    "TruncatedCoxnet": sb.TruncatedCoxnet(alphas=[0.02], tol=1e-13),
    "generalised gamma": sb.TruncatedParametricAFT("gengamma"),
    "smooth coefficient": sb.TruncatedCoxPH(time_varying=sb.TimeInteraction(["x"], func="spline", knots=[5, 12, 25])),
}
del MODELS["TruncatedCoxnetCV"]  # its folds are of rows, so they differ between the forms
# Each subject gets stand-ins at times of its own, so a repeated row has more of them than a row with a count has.
STAGGERED = {"CompletedEstimator", "CommunityEstimator"}


@dataclass(frozen=True)
class Form:
    """The arguments of a fit, and the subjects for whom to predict."""

    X: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray | None = None
    options: dict = field(default_factory=dict)

    def setting(self, **options):
        return replace(self, options=self.options | options)

    def with_fields(self, **fields):
        return replace(self, y=TruncSurv.extend(self.y, **fields))

    def repeated(self, times):
        rows = np.repeat(np.arange(len(times)), times)
        return replace(self, X=self.X.iloc[rows], y=self.y[rows])


# Each feature turns the short form and the written-out form into a new pair.


def visits(short, written):
    y = short.y
    earliest = y["referral"] if "referral" in y.dtype.names else y["entry"] if "entry" in y.dtype.names else 0
    last_free = np.where(y["event"], np.maximum(y["time"] - 2, earliest), y["time"])
    return short.with_fields(last_free=last_free), written.with_fields(last_free=last_free)


def clusters(short, written):
    return short.with_fields(cluster=ROW // 2), written.with_fields(cluster=ROW // 2)


def strata(short, written):
    return [replace(form, X=form.X.assign(site=ROW % 2)).setting(strata="site") for form in (short, written)]


def offset(short, written):
    return [replace(form, X=form.X.assign(known=np.sin(ROW) / 3)).setting(offset="known") for form in (short, written)]


def history(short, written):
    """A covariate that is measured twice, and has not changed."""
    z = np.cos(3 * ROW)
    table = pd.DataFrame({"id": np.tile(ROW, 2), "start": np.r_[np.zeros(N), 1 + ROW % 9], "z": np.tile(z, 2)})
    short = replace(short, X=short.X.assign(id=ROW)).setting(time_varying=sb.CovariateHistory(table))
    return short, replace(written, X=written.X.assign(z=z))


def formula(short, written):
    """A transformed column with an odd name, beside one that is not used."""
    X = short.X.assign(**{"dose #": np.exp(short.X["w"]), "notes": None}).drop(columns="w")
    return replace(short, X=X).setting(formula="x + log(`dose #`)"), written


def counts(short, written):
    count = 1 + (ROW % 3 == 0)
    return short.with_fields(count=count), written.repeated(count)


def weights(short, written):
    """Whole weights, of which some are 0. The written-out form may have been repeated for its counts already."""
    whole = np.where(ROW % 11 == 5, 0, 1 + (ROW % 4 == 1))
    return replace(short, weights=1.0 * whole), written.repeated(whole[written.X.index])


SHORTHANDS = [history, formula, counts, weights]
FEATURES = [visits, clusters, strata, offset, *SHORTHANDS]
REFUSALS = [(visits, "last_free"), (history, "unseen have no history|fixed in time|which a history lacks")]
PARAMETERS = {strata: "strata", offset: "offset", history: "time_varying", formula: "formula"}


def path_to(model, parameter):
    """The name by which `set_params` reaches a parameter that is not yet set, or None if there is none."""
    values = model.get_params()
    found = [name for name in (parameter, f"estimator__{parameter}") if name in values and values[name] is None]
    return found[0] if found else None


def cases():
    pairs = [pair for pair in combinations(FEATURES, 2) if pair[1] in SHORTHANDS]
    for k, (name, model) in enumerate(MODELS.items()):
        for j, pair in enumerate(pairs):
            if all(path_to(model, PARAMETERS[feature]) for feature in pair if feature in PARAMETERS):
                # The designs take turns, so that each meets every model and every pair.
                yield pytest.param(name, pair, k + j, id=f"{name}-{pair[0].__name__}-{pair[1].__name__}")


def cohort(name, turn):
    if name in ("CompletedEstimator", "PrognosisModel"):
        X, y = followed_for(15, n=N)
    else:
        kinds = {Design.CUTOFF: "right", Design.ENTRY: "entry", Design.PLAIN: "none"}
        taken = [kind for design, kind in kinds.items() if design in MODELS[name]._takes.designs]
        X, y = clinic("right" if name == "CommunityEstimator" else taken[turn % len(taken)], N)
    return Form(pd.DataFrame({"x": X["x1"], "w": X["x0"]}), y)


def results(name, form):
    """What a user would read from the fit, by name. It must warn of nothing twice, and leave its arguments alone."""
    model = clone(MODELS[name])
    model.set_params(**{path_to(model, parameter): value for parameter, value in form.options.items()})
    before = deepcopy(form)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(form.X, form.y, sample_weight=form.weights)
    assert set(Counter(str(warning.message) for warning in caught).values()) <= {1}
    assert not [warning.message for warning in caught if warning.category is RuntimeWarning]

    with warnings.catch_warnings(action="ignore"):
        found = readings(model, form)
    if any(warning.category is ConvergenceWarning for warning in caught):
        found["errors"] = np.nan  # which of them are known depends on where the search gave up
    assert form.X.equals(before.X) and np.array_equal(form.y, before.y) and np.array_equal(form.weights, before.weights)
    return found


def readings(model, form):
    new = form.X[~form.X.index.duplicated()].loc[:3]
    if isinstance(model, sb.TruncCensTransformer):
        return {"share seen": model.truncation_probability_}
    if isinstance(model, sb.PrognosisModel):
        return {"survival": model.predict_survival_function(new, TIMES, referral=5)}
    if hasattr(model, "survival_"):
        table = model.summary(TIMES)
        return {"estimates": table.filter(["at_risk", "survival", "incidence"]), "errors": table["se"]}
    if isinstance(model, sb.InverseWeightedEstimator):
        return {"times": model.predict(new)}
    found = {"survival": model.predict_survival_function(new, times=TIMES)}
    if hasattr(model, "standardized_survival"):
        table = model.summary()
        means = model.standardized_survival(form.X, form.y, "x", TIMES)  # it must remember the fit's weights
        found |= {"estimates": table["coef"], "means": means["estimate"], "errors": np.r_[table["se"], means["se"]]}
    return found


@pytest.mark.parametrize(("name", "pair", "turn"), cases())
def test_a_pair_of_features_gives_the_fit_of_the_data_written_out(name, pair, turn):
    short = written = cohort(name, turn)
    for feature in pair:
        short, written = feature(short, written)
    try:
        found = results(name, short)
    except ValueError as error:
        assert any(feature in pair and re.search(words, str(error)) for feature, words in REFUSALS), error
        return
    expected = results(name, written)

    if weights in pair:
        found.pop("errors", None)  # a weight is no more subjects, as a repeated row is
    if visits in pair and name == "TruncatedKaplanMeier":
        found.pop("errors", None)  # they come from resamples, which differ between the forms
    tolerance = 1e-5
    if name in STAGGERED and {counts, weights} & set(pair):
        tolerance = 0.03
    for key, values in found.items():
        assert_allclose(values, expected[key], rtol=tolerance, atol=tolerance, err_msg=key)
