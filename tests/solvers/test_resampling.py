"""Perturbation, in one process, in several, and on Dask."""

import joblib
import numpy as np
import pytest
from helpers import REGRESSIONS, clinic, each, make, small_sample
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sksurvbias._solvers import problem


def perturbed(name="cox", **params):
    return make(name, **{"variance": "perturbation", "n_resamples": 20, "random_state": 0} | params)


@each(REGRESSIONS, first=True)
def test_it_agrees_with_the_sandwich(name, kind):
    X, y = clinic(kind, n=300)
    expected = make(name, variance="sandwich").fit(X, y).summary()["se"]
    assert_allclose(perturbed(name, n_resamples=150).fit(X, y).summary()["se"], expected, rtol=0.25)


@small_sample
@pytest.mark.parametrize("name", ["aft", "cox"])
def test_each_resample_is_a_whole_refit(name):
    X, y = clinic()
    seeds = np.random.RandomState(0).randint(2**31 - 1, size=(20, 2))
    weights = [np.random.default_rng(seed).exponential(size=len(y)) for seed in seeds]
    refits = [make(name).fit(X, y, v).summary()["coef"] for v in weights]
    assert_allclose(perturbed(name).fit(X, y).covariance_, np.cov(refits, rowvar=False), rtol=1e-6)


def test_workers_do_not_change_the_numbers():
    X, y = clinic()
    one = perturbed().fit(X, y).covariance_
    assert_allclose(perturbed(n_jobs=2).fit(X, y).covariance_, one, rtol=1e-12)
    assert not np.allclose(perturbed(random_state=1).fit(X, y).covariance_, one)


def test_progress_shows_only_when_asked(capsys):
    perturbed().fit(*clinic())
    assert capsys.readouterr().err == ""
    perturbed(verbose=1).fit(*clinic())
    assert "20/20" in capsys.readouterr().err


def test_failed_resamples_are_reported(monkeypatch):
    solve, calls = problem.solve, iter(range(20))

    def failing(*args, **kwargs):
        root = solve(*args, **kwargs)
        root.diverged[0] = next(calls) < 3
        return root

    monkeypatch.setattr(problem, "solve", failing)
    with pytest.warns(ConvergenceWarning, match="3 of 20 resamples failed"):
        model = perturbed().fit(*clinic())
    assert model.n_failed_resamples_ == 3 and np.isfinite(model.covariance_).all()


def test_dask_gives_the_numbers_of_one_process():
    distributed = pytest.importorskip("distributed")
    X, y = clinic(n=300)

    def results(n_jobs):
        search = GridSearchCV(make("cox"), {"alpha": [0, 10]}, cv=3, n_jobs=n_jobs).fit(X, y)
        covariance = perturbed(n_jobs=n_jobs, verbose=1).fit(X, y).covariance_
        return np.r_[search.cv_results_["mean_test_score"], covariance.ravel()]

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
            spread = results(-1)
        assert stream.data and len(client.nthreads()) == 2  # which worker takes a task is the scheduler's choice
    assert_allclose(spread, results(1), rtol=1e-12)
