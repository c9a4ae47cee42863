"""Every estimator on every combination of the fields of y, with ties, zero weights and tiny groups."""

import re
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ESTIMATORS, make, rescaled
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor

import sksurvbias as sb

MODELS = {name: make(name) for name in ESTIMATORS} | {
    "strata": make("cox", strata="group", ties="efron"),
    "by": make("curve", by="group"),
    "unseen": make("cox", unseen_share=0.2),
    "gamma": make("weibull", distribution="gamma", cause=1),
    "incidence": sb.TruncatedAalenJohansen(by="group"),
    "fine_gray": sb.TruncatedFineGray(1),
    "causes": sb.CauseSpecificEstimator(make("cox")),
    "completed": sb.CompletedEstimator(make("cox"), sb.PrognosisModel("spline")),
    "piecewise": sb.PiecewiseHazardEstimator(PoissonRegressor(solver="newton-cholesky", tol=1e-10), 3),
}
DESIGNS = [(), ("entry",), ("referral", "cutoff"), ("referral", "left_cutoff"), ("referral", "cutoff", "left_cutoff")]
FIELDS = st.sets(st.sampled_from(["within", "given", "cluster", "cause"]))


def cohort(seed, n, design, fields):
    rng = np.random.default_rng(seed)
    time, referral = rng.integers(1, 9, n), rng.integers(0, 6, n)
    X = pd.DataFrame({"x": rng.normal(size=n), "group": rng.choice(3, n, p=[0.55, 0.4, 0.05])})
    columns = {
        "referral": referral,
        "cutoff": referral + rng.choice([0, 1, 3, 6, np.inf if seed % 2 else 7], n),
        "left_cutoff": referral - rng.choice([0, 2, 4, np.inf], n),
        "entry": np.minimum(rng.integers(-1, 4, n), time),
        "within": rng.choice(["a", "b", "c"], n, p=[0.6, 0.35, 0.05]),
        "given": X,
        "cluster": rng.integers(n // 2, size=n),
        "cause": rng.integers(1, 3, n),
    }
    fields = fields - {"given"} if design in DESIGNS[1::3] else fields
    y = sb.TruncSurv.from_arrays(rng.random(n) < 0.7, time, **{name: columns[name] for name in (*design, *fields)})
    return X, y, rng.choice([0, 1, 1.5, 3], n)


def results(model, X, y, v, unit):
    """What the fit gives, or None if it has no root or is refused in one of our own messages."""
    times, new = unit * np.array([0.5, 2.5, 4.5]), pd.DataFrame({"x": [0.0, 1], "group": [0, 0]})
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = clone(model).fit(X, y, v)
            if isinstance(model, sb.TruncCensTransformer):
                found = np.sort(model.weights_)
            elif hasattr(model, "survival_"):
                found = model.summary(times).to_numpy()
            elif hasattr(model, "predict_survival_function"):
                found = model.predict_survival_function(new, times=times)
            else:
                found = np.log(model.predict(new) / unit)
    except ValueError as error:
        raised_at = traceback.extract_tb(error.__traceback__)[-1]
        assert "sksurvbias" in raised_at.filename and raised_at.line.startswith("raise"), error
        return None
    assert not [str(w.message) for w in caught if w.category is RuntimeWarning]
    if any("results beyond it are NaN" in str(w.message) for w in caught):
        found = found[:, times <= model._fit.horizon.time]
    assert np.isfinite(found).all()
    doubtful = any(w.category is ConvergenceWarning or re.search("constant, or dup", str(w.message)) for w in caught)
    return None if doubtful else found


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=30)
@example(seed=0, n=4, design=(), fields=set())  # a trial step overflows
@example(seed=2371, n=4, design=(), fields={"within"})  # the scale is nearly 0
@example(seed=1, n=4, design=DESIGNS[4], fields={"cause"})  # no chain of windows reaches the one event of a cause
@example(seed=94, n=4, design=DESIGNS[4], fields=set())  # the inverse of the information overflows
@example(seed=148, n=25, design=DESIGNS[2], fields=set())  # filled-in times must tie in any unit
@example(seed=2, n=45, design=(), fields=set())  # most draws are refused by some models, which take one of these two
@example(seed=2, n=45, design=DESIGNS[2], fields=set())
@given(seed=st.integers(0, 10**6), n=st.integers(4, 45), design=st.sampled_from(DESIGNS), fields=FIELDS)
def test_results_are_finite_or_refused_and_ignore_order_and_unit(name, seed, n, design, fields):
    fields = fields | {"cause"} if name in ("gamma", "fine_gray") else fields
    X, y, v = cohort(seed, n, design, fields)
    order = np.random.default_rng(seed).permutation(n)
    first, second = (
        results(MODELS[name], X, y, v, 1),
        results(MODELS[name], X.iloc[order], rescaled(y[order], 1 / 7), v[order], 1 / 7),
    )
    if first is not None and second is not None:
        assert_allclose(second, first, rtol=1e-5, atol=1e-6)
