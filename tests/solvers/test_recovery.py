"""Large simulated samples give back the truth. benchmarks/validation.py measures spread and coverage."""

import numpy as np
import pytest
from helpers import make, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvbias import TimeInteraction
from sksurvbias.datasets import make_aft, make_clinic, make_length_biased, make_mean_rate, make_pairwise


def check(model, X, y, truth, *, curves=0.04):
    """The fit recovers the coefficients and the curves, and its curves are far nearer than the uncorrected fit's."""
    plain = make("counting", error=model.error) if hasattr(model, "weight") else clone(model)
    plain.set_params(variance=None, check=False).fit(X, y[["event", "time"]])
    table = model.fit(X, y).summary().tail(len(truth.coef))
    assert (np.abs(table["coef"] - truth.coef) < 3.5 * table["se"]).all()
    times = np.quantile(y["time"], [0.25, 0.5, 0.75])
    error = model.predict_survival_function(X[:200], times=times) - truth.survival(X[:200], times)
    biased = plain.predict_survival_function(X[:200], times=times) - truth.survival(X[:200], times)
    assert np.abs(error).mean() < curves and abs(error.mean()) < abs(biased.mean()) / 2
    if truth.transformation and hasattr(model, "transformation"):
        band = model.transformation_interval(times, level=0.9995)
        assert ((band["lower"] < truth.transformation(times)) & (truth.transformation(times) < band["upper"])).all()


@pytest.mark.parametrize("sampling", ["right", "left", "entry"])
def test_cox(sampling):
    check(make("cox"), *make_clinic(30_000, sampling=sampling, random_state=0), curves=0.01)


def test_the_uncorrected_fit_is_biased():
    X, y, truth = make_clinic(30_000, severity="severe", random_state=0)
    assert_allclose(make("cox").fit(X, y[["event", "time"]]).coef_ - truth.coef, [-0.16, -0.26, 0.19], atol=0.04)
    check(make("cox"), X, y, truth)


@pytest.mark.parametrize("severity", ["mild", "severe"])
def test_aft(severity):
    check(make("aft"), *make_aft(100_000, severity=severity, random_state=0), curves=0.005)


@pytest.mark.parametrize("error", ["extreme_value", "logistic", "normal", 0.5])
@pytest.mark.parametrize(
    ("name", "sampling"), [("pairwise", "right"), ("pairwise", "left"), ("counting", "right"), ("counting", "entry")]
)
def test_transformation_models(name, sampling, error):
    check(make(name, error=error), *make_clinic(3000, sampling=sampling, error=error, random_state=0))


def test_the_pairwise_model_takes_a_registry():
    check(make("pairwise"), *make_clinic(120_000, random_state=0), curves=0.01)


def test_the_pairwise_papers_design():
    check(make("pairwise"), *make_pairwise(3000, random_state=0))


@pytest.mark.parametrize("r", [0, 1, 2])
def test_length_bias(r):
    check(make("known", error=r), *make_length_biased(3000, r=r, random_state=0))


@pytest.mark.parametrize("scenario", [1, 2])
def test_the_mean_rate_papers_design(scenario):
    check(make("cox"), *make_mean_rate(5000, scenario=scenario, random_state=0))


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
def test_an_effect_that_changes_with_time(name):
    model = make(name, time_varying=TimeInteraction("x1", "log"))
    check(model, *make_clinic(2000, interaction=1.0, random_state=0))


@small_sample
def test_the_printed_mean_rate_method_is_biased():
    X, y, truth = make_clinic(4000, severity="severe", random_state=0)
    check(make("mean_rate"), X, y, truth)
    printed = make("mean_rate", population_weights=False).fit(X, y)
    assert_allclose(printed.coef_ - truth.coef, [-0.23, -0.39, 0.22], atol=0.1)
