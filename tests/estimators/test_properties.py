"""What no fit may depend on."""

import numpy as np
import pytest
from helpers import ESTIMATORS, REGRESSIONS, clinic, each, each_conditional, make, outputs, rescaled, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sksurvbias import TruncSurv

pytestmark = [small_sample, pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")]
quick = settings(max_examples=6)
seeds = st.integers(0, 10**6)
weightings = st.sampled_from(
    [{}, {"zeta": "polar"}, {"zeta": "sqrt", "n_paths": 10}, {"n_paths": 6}, {"max_weight": 3}]
)


def fit(name, weighting, X, y, v=None, unit=1.0):
    if {"cutoff", "left_cutoff"} <= set(y.dtype.names):  # a window has one path
        weighting = weighting | {"zeta": "axis"}
    return outputs(make(name, check=False, **({} if name == "known" else weighting)).fit(X, y, v), unit)


def same(a, b):
    assert_allclose(a, b, rtol=1e-6, atol=1e-8)


def assert_free_of_order_unit_and_repeats(name, kind, seed, whole, weighting, unit):
    """Assert that whole weights give the fit of repeated rows, which are also shuffled and in another unit of time."""
    X, y = clinic(kind, 70, seed, whole=whole)
    rng = np.random.default_rng(seed)
    v = rng.integers(4, size=70)
    rows = rng.permutation(np.repeat(np.arange(70), v))
    same(fit(name, weighting, X.iloc[rows], rescaled(y[rows], unit), unit=unit), fit(name, weighting, X, y, v))


@each(ESTIMATORS)
@quick
@given(seed=seeds, whole=st.booleans(), weighting=weightings, unit=st.sampled_from([365.25, 1 / 12, 1e-6]))
def test_order_unit_and_repeats(name, kind, seed, whole, weighting, unit):
    assert_free_of_order_unit_and_repeats(name, kind, seed, whole, weighting, unit)


@each({name: case for name, case in ESTIMATORS.items() if name != "weights"}, ("left",))
@quick
@given(seed=seeds, whole=st.booleans(), weighting=weightings)
def test_left_truncation_is_the_mirror_of_right(name, kind, seed, whole, weighting):
    X, y = clinic(kind, 70, seed, whole=whole)
    top = y["referral"].max()
    mirrored = TruncSurv.from_arrays(y["event"], y["time"], referral=top - y["referral"], cutoff=top - y["left_cutoff"])
    same(fit(name, weighting, X, y), fit(name, weighting, X, mirrored))


@each(REGRESSIONS | {"curve": ESTIMATORS["curve"]})
@quick
@given(seed=seeds, whole=st.booleans(), n=st.integers(25, 80))
def test_curves_fall_within_zero_and_one(name, kind, seed, whole, n):
    X, y = clinic(kind, n, seed, whole=whole, severity="severe")
    model, times = make(name).fit(X, y), np.linspace(0, 80, 60)
    curves = model.survival_function(times) if name == "curve" else model.predict_survival_function(X, times=times)
    assert ((curves >= 0) & (curves <= 1)).all() and (np.diff(curves) <= 1e-14).all()
    if name == "curve":
        lower, upper = model.conf_int(times)
        assert ((lower >= 0) & (lower <= curves) & (curves <= upper) & (upper <= 1)).all()


@each_conditional("aft", "cox", "curve")
@quick
@given(seed=seeds, whole=st.booleans(), weighting=st.sampled_from([{}, {"n_paths": 6}, {"max_weight": 3}]))
def test_order_unit_and_repeats_with_within_and_given(name, kind, seed, whole, weighting):
    assert_free_of_order_unit_and_repeats(name, kind, seed, whole, weighting, unit=12)
