"""The algebra of estimates, against finite differences of the same functions of a weighted mean."""

import numpy as np
import pytest
from helpers import assert_equal_to_rounding, finite_differences
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2

from sksurvbias._solvers.estimate import Estimate

FUNCTIONS = [
    lambda x, log, exp: (x[0] * x[1] - 2) / (x[2] + 1),
    lambda x, log, exp: log(x[0] / x[1]) + exp(1 - x[2]) * 3,
    lambda x, log, exp: np.array([2.0, 1]) - x @ np.array([[1, 0], [-1, 2], [0, 0.5]]) / 4,
]


def mean_of(seed):
    data = np.random.default_rng(seed).uniform(0.1, 0.9, (12, 3))
    return data, Estimate(data.mean(axis=0), (data - data.mean(axis=0)) / 12)


@given(st.integers(0, 10**6), st.sampled_from(FUNCTIONS))
def test_terms_are_derivatives_in_the_case_weights(seed, function):
    data, mean = mean_of(seed)
    found = function(mean, Estimate.log, Estimate.exp)
    slopes = finite_differences(lambda v: function(v @ data / v.sum(), np.log, np.exp), np.ones(12), slice(None))
    assert_allclose(found.value, function(mean.value, np.log, np.exp))
    assert_allclose(found.terms, slopes, atol=1e-8)


@given(st.integers(0, 10**6))
def test_a_covariance_gives_the_same_errors_and_test_in_any_units(seed):
    mean = (mean_of(seed)[1] - 0.5) * np.array([1e-9, 1, 1e9])
    rebuilt = Estimate.with_covariance(mean.value, covariance := mean.terms.T @ mean.terms)
    assert_allclose((rebuilt[0] / rebuilt[2]).se, (mean[0] / mean[2]).se)
    z = mean.value / mean.se
    statistic = z @ np.linalg.solve(covariance / np.outer(mean.se, mean.se), z)
    assert_allclose(rebuilt.test(), [statistic, 3, chi2.sf(statistic, 3)])
    assert_allclose(rebuilt.pvalues, chi2.sf(z**2, 1))


def test_limits_are_symmetric_on_their_scale():
    mean = mean_of(0)[1]
    on_scale = (mean.log() * -1).log().interval(0.9)
    assert_allclose(mean.interval(0.9, "survival"), np.exp(-np.exp(on_scale[::-1])))
    assert_allclose((1 - mean).interval(0.9, "incidence"), 1 - np.exp(-np.exp(on_scale)))
    assert_allclose(mean.interval(0.9), mean.value + np.outer([-1, 1], 1.6448536 * mean.se))


def test_errors_alone_cannot_be_combined_and_an_unknown_one_is_left_out():
    alone = Estimate.with_errors([1.0, 2], [0.1, 0.2])
    assert_allclose((1 - alone * 2).se, [0.2, 0.4])
    with pytest.raises(TypeError, match="influences"):
        alone[0] - alone[1]
    partly = Estimate.with_covariance(np.array([2.0, 1]), np.array([[1, np.nan], [np.nan, np.nan]]))
    assert np.isnan(partly.se[1])
    assert_equal_to_rounding(partly.test()[:2], (4, 1))
