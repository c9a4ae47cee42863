"""The shipped data and the simulators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias import datasets


@pytest.mark.parametrize(
    ("name", "n_rows"),
    [("rotterdam", 963), ("aids", 295), ("stanford", 152), ("channing", 457), ("diabetic", 197), ("abortion", 1186)],
)
def test_loaders(name, n_rows):
    X, y = getattr(datasets, f"load_{name}")()
    assert len(X) == len(y) == n_rows and X.notna().all(axis=None)


@pytest.mark.parametrize("name", [name for name in datasets.__all__ if name.startswith("make_")])
def test_simulators_are_seeded(name):
    first, again, other = (getattr(datasets, name)(50, random_state=seed)[1] for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert len(first) == 50 and (first != other).any()


@pytest.mark.parametrize(
    ("name", "options", "seen", "censored"),
    [
        ("make_pairwise", {"severity": "mild"}, 0.9, 0.1),
        ("make_pairwise", {"severity": "severe"}, 0.7, 0.3),
        ("make_mean_rate", {"scenario": 1}, 0.6, 0.15),
        ("make_mean_rate", {"scenario": 2}, 0.6, 0.15),
        ("make_length_biased", {"r": 1, "censoring": 0.4}, float("nan"), 0.4),
    ],
)
def test_tuned_designs_have_their_stated_rates(name, options, seen, censored):
    _, y, truth = getattr(datasets, name)(50_000, random_state=0, **options)
    assert truth.truncation_probability == pytest.approx(seen, abs=0.01, nan_ok=True)
    assert 1 - y["event"].mean() == pytest.approx(censored, abs=0.01)


def test_the_hepatitis_cohort_has_its_published_shape():
    X, y, _ = datasets.make_hepatitis(100_000, random_state=0)
    assert_allclose(np.median([y["referral"], y["time"] - y["referral"]], axis=1), [17.1, 2.4], atol=0.1)
    assert np.round([387 * y["event"].mean(), *X.mean() * [1, 100, 100]]).tolist() == [
        pytest.approx(65, abs=1),
        22,
        11,
        30,
    ]


def test_the_hepatitis_truth_is_that_of_its_definition():
    truth, rng, n = datasets.make_hepatitis(2)[2], np.random.default_rng(0), 10**6
    X = np.c_[12 + rng.gamma(2.5, 4.05, n), rng.random(n) < 0.094, rng.random(n) < 0.29]
    T = 35.7 * rng.weibull(3, n)
    everyone = T * np.exp(-(X - [22, 0, 0]) @ [0.011, 0.313, 0.098])
    assert_allclose(truth.survival(None, [20, 30])[0], np.mean(everyone[:, None] > [20, 30], axis=0), atol=0.002)
    referred = T[np.abs(T * rng.beta(3, 1.35, n) - 15) < 0.3]
    found = truth.prognosis([[22, 0, 0]], [10, 20, 25], 15)[0]
    assert_allclose(found, np.mean(referred[:, None] > [10, 20, 25], axis=0), atol=0.01)
