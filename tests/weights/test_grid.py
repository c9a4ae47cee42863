"""The grid of paths against exact ones, and tables that come in parts against whole ones."""

from itertools import pairwise, product

import numpy as np
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias import TruncatedAFT, TruncatedCoxPH, TruncSurv
from sksurvbias._inputs.curves import Curve
from sksurvbias._inputs.sample import Sample, Subjects
from sksurvbias._weights import arrays, inverse_risk_sets, risk_sets
from sksurvbias._weights.paths import legs, thin
from sksurvbias._weights.surfaces import levels
from sksurvbias._weights.surfaces.staircase import StaircaseSurface
from sksurvbias._weights.surfaces.walker import CurveSurface
from sksurvbias.datasets import make_clinic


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


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.SamplingBiasWarning")
@pytest.mark.parametrize("zeta", ["polar", "sqrt", "square"])
@pytest.mark.parametrize(("model", "n"), [(TruncatedAFT, 1000), (TruncatedAFT, 3000), (TruncatedCoxPH, 450)])
def test_the_grid_off_the_axis_is_within_a_tenth_of_a_standard_error(model, n, zeta):
    X, y, _ = make_clinic(n, n_features=10, random_state=0)
    exact, grid = (model(zeta=zeta, n_paths=n_paths, check=False).fit(X, y).summary() for n_paths in (None, 128))
    assert 0 < (np.abs(grid["coef"] - exact["coef"]) / exact["se"]).max() < 0.1
    assert_allclose(grid["se"], exact["se"], rtol=0.04)


def whole_years(n):
    y = clinic(n=n)[1].copy()
    for name in ("time", "referral", "cutoff"):
        y[name] = np.floor(y[name])
    return Sample.of(y, np.random.default_rng(0).uniform(0.5, 2, n))


@pytest.mark.parametrize("curve", [Curve(), Curve(0.5), Curve(function=lambda u: u**2)])
def test_blocks_side_by_side_add_up_to_the_whole_walk_despite_ties(curve):
    sample = whole_years(300)
    sides = [0, *np.unique(sample.referral)[1::3], np.inf]
    out = np.zeros(len(sample))
    for left, right in pairwise(sides):
        thin._Block(sample, curve, left, right, 0).add_log(sample.referral, sample.time, out)
    assert_allclose(out, CurveSurface(sample, curve).log(sample.subjects, sample.time), atol=1e-12)


def test_a_block_has_the_factors_from_its_floor_up():
    sample, floor = whole_years(300), 8.0
    r, t = np.meshgrid(np.arange(1.0, 20), [8.0, 16.0, 32.0])
    r, t, out = r.ravel(), t.ravel(), np.zeros(r.size)
    thin._Block(sample, Curve(), 0, np.inf, floor).add_log(r, t, out)
    exact = CurveSurface(sample, Curve())
    assert out.min() < -0.5
    assert_allclose(out, exact.log(Subjects(r), t) - exact.log(Subjects(r * floor / t), t * 0 + floor), atol=1e-12)


@pytest.mark.parametrize("tied", [False, True])
def test_the_derivative_through_grid_and_blocks_is_a_finite_difference(tied):
    sample, rng = whole_years(600) if tied else Sample.of(clinic(n=600)[1]), np.random.default_rng(1)
    adjoint = rng.normal(size=(600, 2))
    step = 3e-5 * rng.normal(size=600)  # with a smaller one, the difference's own rounding nears the tolerance
    low, middle, high = (StaircaseSurface(sample.reweighted(sample.v + k * step), Curve(0.5), 24) for k in (-1, 0, 1))
    points = sample.subjects, sample.time
    change = (high.log(*points) - low.log(*points)) @ adjoint / 2
    assert_allclose(step @ middle.derivative(*points, adjoint), change, rtol=1e-6)


def test_copies_of_rows_act_as_weights_on_the_grid():
    y, copies = clinic(n=600)[1], np.arange(600) % 4 + 1
    weighted, repeated = Sample.of(y, copies), Sample.of(y.repeat(copies))
    a, b = (StaircaseSurface(s, Curve(), 24).log(weighted.subjects, weighted.time) for s in (weighted, repeated))
    assert_allclose(a, b, atol=1e-10)


def test_auto_is_exact_on_small_data():
    X, y = clinic(n=2000)
    assert_array_equal(make("cox").fit(X, y).coef_, make("cox", n_paths=None).fit(X, y).coef_)


def varying(X, t):
    return X.to_numpy()[:, :2] * np.sqrt(t)


@pytest.mark.parametrize(
    ("name", "params"),
    [*product(["aft", "cox", "counting", "pairwise"], [{}]), ("cox", {"strata": "x2", "time_varying": varying})],
)
@pytest.mark.parametrize("max_weight", [None, 3])
def test_small_working_arrays_change_nothing(name, params, max_weight, monkeypatch):
    X, y = clinic(n=400)

    def results():
        model = make(name, max_weight=max_weight, **params).fit(X, y)
        return np.r_[model.coef_, model.influence_.ravel(), model.covariance_.ravel(), model.score(X, y)]

    whole = results()
    monkeypatch.setattr(arrays, "_WORKING_CELLS", 800)
    monkeypatch.setattr(legs, "_KEPT_CELLS", 0)
    monkeypatch.setattr(inverse_risk_sets, "_KEPT_CELLS", 0)
    monkeypatch.setattr(legs, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(levels, "BLOCK_CELLS", 20_000)
    monkeypatch.setattr(risk_sets, "BLOCK_CELLS", 2000)
    assert_allclose(results(), whole, atol=1e-9)


def test_exact_paths_have_a_size_limit():
    with pytest.raises(ValueError, match='limit of 2,000 rows.*n_paths="auto"'):
        make("cox", zeta="square", n_paths=None).fit(*clinic(n=2001))


def test_the_blocks_cover_every_cell_with_few_rows_at_risk():
    rng = np.random.default_rng(0)
    referral = rng.uniform(0, 10, 400)
    cutoff = referral + rng.exponential(1, 400)
    time = referral + rng.exponential(5, 400)
    sample = Sample.of(TruncSurv.from_arrays(True, time, referral=referral, cutoff=cutoff))
    r_lines, t_lines = np.linspace(0, 10, 21), np.linspace(0, 30, 16)
    is_covered = np.zeros((20, 16), dtype=bool)
    for left, right, floor in thin._block_sides(sample, r_lines, t_lines):
        is_covered[left:right, floor:] = True
    in_column = (referral < r_lines[1:, None]) & (cutoff >= r_lines[:-1, None])
    n_at_risk = in_column.astype(int) @ (time[:, None] >= t_lines)
    assert is_covered[n_at_risk <= thin._FEW].all() and not is_covered.all()
