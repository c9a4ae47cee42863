"""The shipped data and the simulators."""

import pytest
from numpy.testing import assert_array_equal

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
