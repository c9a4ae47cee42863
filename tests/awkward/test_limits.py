"""Past each limit of size, the answer is a refusal that takes little memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, make, switch
from scipy import sparse

import sksurvbias as sb
from sksurvbias import diagnostics

N = 100_000
ROW = np.arange(N)


@pytest.fixture(scope="module")
def large():
    X, y = clinic(n=N)
    return X, y, make("cox", variance=None, check=False).fit(X, y)


def text(n_levels):
    return np.char.add("code ", (ROW % n_levels).astype(str))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y, _: make("cox").fit(X.assign(z=text(20_000)), y), "'z' of X has 20,000 levels.*limit is 2,000"),
        (lambda X, y, _: make("cox", formula="z").fit(X.assign(z=text(20_000)), y), "'z' of X has 20,000 levels"),
        (lambda X, y, _: make("cox").fit(X.assign(id=pd.Categorical(ROW)), y), "'id' of X.*as an ID would"),
        (lambda X, y, _: make("cox").fit(sparse.eye_array(N, 20_000), y), "keeps it sparse"),
        (lambda X, y, _: diagnostics.logrank_test(y, ROW // 2), "50,000 levels"),
        (lambda X, y, _: make("cox", time_varying=switch).fit(X, y), "limit of 50,000 rows"),
        (lambda X, y, _: make("cox", n_paths=None).fit(X, y), "limit of 50,000 rows"),
        (lambda X, y, model: model.predict_survival_function(X), r"would take \d\d GB.*times="),
        (lambda X, y, model: model.predict_cumulative_hazard_function(X, return_array=True), "times="),
        (
            lambda X, y, model: sb.CauseSpecificEstimator(model).fit(X, y).predict_survival_function(X),
            "of 100,000 rows",
        ),
        (lambda X, y, _: make("curve").fit(None, y).predict_survival_function(X), "times="),
    ],
)
def test_a_refusal_comes_before_the_memory_is_taken(large, call, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call(*large)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_the_incidence_of_many_causes_is_found_in_chunks():
    X, y = clinic("none", 1500)
    model = sb.CauseSpecificEstimator(make("cox", variance=None)).fit(
        X[["x0"]], sb.TruncSurv.extend(y, cause=ROW[:1500] % 25)
    )
    tracemalloc.start()
    model.predict_cumulative_incidence(X[["x0"]], [50], 1)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak < 3e8


def test_a_notebook_shows_the_first_of_many_groups():
    X, y = clinic("none", 3000)
    model = make("curve", by=0).fit(np.c_[ROW[:3000] % 100], y)
    assert (
        "first 10 of 100 groups" in (html := model._repr_html_())
        and html.count("<tr>") < 80
        and len(model.curves_) == 100
    )
