"""A large fit gives the same numbers on any number of threads, and by the paths that only large arrays take."""

from threading import get_ident
from time import sleep

import numpy as np
import pytest
from helpers import clinic, make, small_sample
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias._solvers.equation import weighted_gram
from sksurvbias._threads import MANY_ROWS, in_threads, threads
from sksurvbias._weights.arrays import count_before


@small_sample
@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("cox", "right+within", {"strata": "x2"}),
        ("cox", "window", {}),
        ("cox", "entry+cluster", {}),
        ("aft", "left", {}),
    ],
)
def test_results_do_not_depend_on_the_threads(name, kind, options):
    X, y = clinic(kind, MANY_ROWS + 500)
    one, three = (make(name, n_jobs=n, check=False, **options).fit(X, y) for n in (1, 3))
    assert_array_equal(one.summary(), three.summary())
    assert_array_equal(one.influence_, three.influence_)


def test_threads_keep_the_order_the_errors_and_the_floating_point_state():
    with threads(3, MANY_ROWS, 1), np.errstate(divide="raise"):
        assert in_threads(lambda k: sum(in_threads(abs, [k, -k])), range(50)) == list(range(0, 100, 2))
        with pytest.raises(FloatingPointError):
            in_threads(lambda k: np.log(np.full(10**5, k)), [1, 0])


@pytest.mark.parametrize("n_points", [1, 2, 7, 128])
def test_the_kernels_for_long_arrays_equal_numpy(n_points):
    rng = np.random.default_rng(0)
    points, x = np.sort(rng.normal(size=n_points).round(1)), rng.normal(size=4 * MANY_ROWS + 3).round(1)
    assert_array_equal(count_before(points, x), np.searchsorted(points, x))
    assert_array_equal(count_before(points, x, inclusive=True), np.searchsorted(points, x, "right"))
    W = rng.normal(size=(len(x), min(n_points, 9)))
    assert_allclose(weighted_gram(W, x), (W.T * x) @ W, atol=1e-9)


def test_a_forked_process_does_not_wait_for_threads_that_it_lacks(monkeypatch):
    def thread_of(item):
        sleep(0.01)  # long enough for another thread to take an item
        return get_ident()

    with threads(3, MANY_ROWS, 1):
        monkeypatch.setattr("os.getpid", lambda: -1)  # as after a fork
        assert set(in_threads(thread_of, range(5))) == {get_ident()}
