"""Outcomes on the clock that starts at referral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sksurvbias as sb
from sksurvbias import TruncSurv
from sksurvbias._inputs.outcome.fields import FIELDS

EVERY_FIELD = {
    "event": [1, 0, 1],
    "time": [5.0, 7.5, 9],
    "referral": [2.0, 3, 4],
    "cutoff": 6,
    "within": ["a", "b", "a"],
    "given": [[1.0], [2], [4]],
    "cluster": [7, 7, 8],
    "cause": ["liver", None, "other"],
    "last_free": [2.0, np.nan, 8],
    "origin_width": 1,
    "count": [1, 2, 3],
}


def test_each_field_is_shifted_kept_or_left_out():
    assert set(FIELDS) - set(EVERY_FIELD) == {"entry", "left_cutoff"}  # so a new field must be decided on
    y = TruncSurv.from_arrays(**EVERY_FIELD)
    before = y.copy()
    kept = {name: EVERY_FIELD[name] for name in ("event", "within", "given", "cluster", "cause", "count")}
    assert_array_equal(
        TruncSurv.since_referral(y), TruncSurv.from_arrays(time=[3, 4.5, 5], last_free=[0, 0, 4], **kept)
    )
    assert_array_equal(y, before)


def test_a_window_goes_and_equal_spans_tie():
    y = TruncSurv.from_arrays([1, 1, 0], [0.3, 30.3, 2], referral=[0.1, 30.1, 2], left_cutoff=0, cutoff=40)
    assert TruncSurv.since_referral(y).tolist() == [(True, 0.2), (True, 0.2), (False, 0)]


@pytest.mark.parametrize(("event", "time"), [(1, 2), (1, 1), (0, 1)])
def test_a_row_without_a_prognosis_is_refused_and_the_advice_works(event, time):
    y = TruncSurv.from_arrays([1, event], [5, time], referral=[2, 2], cutoff=6)
    with pytest.raises(ValueError, match=r'y\["time"\] > y\["referral"\]'):
        TruncSurv.since_referral(y)
    assert TruncSurv.since_referral(y[y["time"] > y["referral"]]).tolist() == [(True, 3)]


def test_other_refusals():
    with pytest.raises(ValueError, match="no referral"):
        TruncSurv.since_referral(TruncSurv.from_arrays([1], [5], entry=[2]))
    with pytest.raises(ValueError, match="last_free is before referral"):
        TruncSurv.since_referral(TruncSurv.from_arrays([1], [5], referral=[2], cutoff=6, last_free=[1]))


def test_a_plain_curve_on_that_clock_is_the_true_prognosis():
    X, y, truth = sb.datasets.make_hepatitis(20_000, random_state=0)
    near = np.abs(y["referral"] - 15) < 1
    curve = sb.TruncatedKaplanMeier().fit(None, TruncSurv.since_referral(y[near]))
    assert_allclose(curve.survival_function([1, 3]), truth.prognosis(X[near], [16, 18], 15).mean(axis=0), atol=0.025)
