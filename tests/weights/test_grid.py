"""The grid of paths against exact ones, and tables that come in parts against whole ones."""

import numpy as np
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias._weights import inverse_risk_sets, legs, risk_sets


@pytest.mark.parametrize("name", ["aft", "cox"])
@pytest.mark.parametrize("kind", ["right", "left"])
def test_the_axis_grid_is_within_a_tenth_of_a_standard_error(name, kind):
    X, y = clinic(kind, n=5000)
    exact, grid = (make(name, n_paths=n_paths).fit(X, y).summary() for n_paths in (None, "auto"))
    assert 0 < (np.abs(grid["coef"] - exact["coef"]) / exact["se"]).max() < 0.1
    assert_allclose(grid["se"], exact["se"], rtol=0.03)


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.EmptyRiskSetWarning")
@pytest.mark.parametrize("zeta", ["polar", "sqrt", "square"])
def test_the_grid_follows_each_curve(zeta):
    _, y = clinic(n=1500)
    exact, grid = (make("weights", zeta=zeta, n_paths=n_paths).fit(y).weights_[y["event"]] for n_paths in (None, 128))
    assert np.abs(np.log(grid / exact)).mean() < 0.02


def test_auto_is_exact_on_small_data():
    X, y = clinic(n=2000)
    assert_array_equal(make("cox").fit(X, y).coef_, make("cox", n_paths=None).fit(X, y).coef_)


@pytest.mark.parametrize("name", ["aft", "cox", "counting", "pairwise"])
@pytest.mark.parametrize("max_weight", [None, 3])
def test_small_working_arrays_change_nothing(name, max_weight, monkeypatch):
    X, y = clinic(n=400)

    def results():
        model = make(name, max_weight=max_weight).fit(X, y)
        return np.r_[model.coef_, model.influence_.ravel(), model.covariance_.ravel(), model.score(X, y)]

    whole = results()
    monkeypatch.setattr(legs, "_KEPT_CELLS", 0)
    monkeypatch.setattr(inverse_risk_sets, "_KEPT_CELLS", 0)
    monkeypatch.setattr(legs, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(risk_sets, "BLOCK_CELLS", 2000)
    assert_allclose(results(), whole, atol=1e-9)


def test_exact_paths_have_a_size_limit():
    with pytest.raises(ValueError, match='limit of 2,000 rows.*n_paths="auto"'):
        make("cox", zeta="square", n_paths=None).fit(*clinic(n=2001))
