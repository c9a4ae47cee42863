"""The nowcaster's regression and its limits, against slow literal versions and known truths."""

import numpy as np
import pytest
from feeds import LAW, triangle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats

from sksurvbias._solvers.nowcast import cell_terms
from sksurvbias._solvers.nowcast.blend import blend, weight_of_first
from sksurvbias._solvers.nowcast.cell_penalty import _updated_dispersion, fit_with_penalty, typical_penalty
from sksurvbias._solvers.nowcast.cell_regression import CellRegression, Dispersion, Forecast, Penalty
from sksurvbias._solvers.nowcast.cell_terms import Component, Term
from sksurvbias._solvers.nowcast.closures import backlogs, find_closures
from sksurvbias._solvers.nowcast.outstanding import Outstanding
from sksurvbias._solvers.nowcast.past_errors import (
    HINDSIGHT,
    INFLATIONS,
    PastErrors,
    PastNowcast,
    inflation_chances,
    past_forecasts,
    past_nowcasts,
)
from sksurvbias._solvers.nowcast.work_queue import Queue, waiting

COUNTS = triangle(np.linspace(40, 200, 8), n_origins=8)
SHAPE = COUNTS.shape
REPORT = np.indices(SHAPE).sum(axis=0)
SEEN = 1.0 * (REPORT < 8)
MEANS = np.tile(100 * LAW, (8, 1))


def two_way(shape=SHAPE):
    return CellRegression([cell_terms.level_term(shape, None), cell_terms.delay_term(shape)], np.full(shape, 3.0))


def queue_model():
    return CellRegression([*two_way().terms, *cell_terms.queue_terms(MEANS, LAW, None, 0.03)], np.full(SHAPE, 3.0))


def jacobian(function, at):
    return np.column_stack([(function(at + 1e-6 * e) - function(at - 1e-6 * e)) / 2e-6 for e in np.eye(len(at))])


def test_without_a_penalty_it_is_the_chain_ladder():
    so_far = COUNTS.cumsum(axis=1).astype(float)
    for delay in range(1, 5):
        known = 8 - delay
        so_far[known:, delay] = (
            so_far[known:, delay - 1] * so_far[:known, delay].sum() / so_far[:known, delay - 1].sum()
        )
    model = two_way()
    penalty = Penalty(1e-7 * np.eye(model.n_effects), Dispersion(1, 1e-9))
    forecast = model.forecast(model.fit(COUNTS, SEEN, penalty, tolerance=1e-9), penalty.dispersion, 1 - SEEN)
    assert_allclose((COUNTS * SEEN).sum(axis=1)[4:] + forecast.mean, so_far[4:, -1], rtol=1e-6)


def test_the_mode_maximises_the_negative_binomial_posterior():
    model = queue_model()
    penalty = typical_penalty(model)._replace(dispersion=Dispersion(1, 0.05))
    mode = model.fit(COUNTS, SEEN / 2, penalty, tolerance=1e-12)

    def log_posterior(effects):
        means = np.exp(model.log_means(effects)) / 2
        fit = np.sum(SEEN * stats.nbinom.logpmf(COUNTS, 20, 20 / (20 + means)))
        return np.array([fit - effects @ penalty.precision @ effects / 2])

    assert_allclose(jacobian(log_posterior, mode.effects), 0, atol=1e-3)


def test_a_forecast_has_the_covariance_of_the_delta_method():
    model = queue_model()
    penalty = typical_penalty(model)._replace(dispersion=Dispersion(2, 0.05))
    mode = model.fit(COUNTS, SEEN, penalty, tolerance=1e-12)
    design = jacobian(lambda effects: model.log_means(effects).ravel(), mode.effects)
    curvature = SEEN * mode.means * (2 + 0.05 * COUNTS) / (2 + 0.05 * mode.means) ** 2
    covariance = np.linalg.inv(design.T @ (curvature.reshape(-1, 1) * design) + penalty.precision)
    to_come = (mode.means * (1 - SEEN))[4:]
    slopes = jacobian(lambda x: np.log((np.exp(model.log_means(x)) * (1 - SEEN))[4:].sum(axis=1)), mode.effects)

    forecast = model.forecast(mode, penalty.dispersion, 1 - SEEN)
    assert_allclose(forecast.covariance, slopes @ covariance @ slopes.T, rtol=1e-4)
    assert_allclose(forecast.noise, np.sum(to_come + 0.05 * to_come**2, axis=1) / to_come.sum(axis=1) ** 2)
    found = model.design(mode.effects, np.arange(COUNTS.size)).row_variances(covariance)
    assert_allclose(found, np.diag(design @ covariance @ design.T), rtol=1e-4)


def test_the_queue_reports_those_who_still_wait():
    pace = np.random.default_rng(0).lognormal(0, 0.7, 12)
    usual = waiting(MEANS)
    left = usual[:, 0]
    expected = np.zeros(SHAPE)
    for delay in range(5):
        staying = (usual[:, delay + 1] / usual[:, delay]) ** pace[delay : delay + 8]
        expected[:, delay] = left * (1 - staying)
        left = left * staying
    assert_allclose(MEANS * np.exp(Queue(MEANS).log_multiples(np.log(pace))), expected)


def test_a_variance_is_that_of_the_marginal_likelihood():
    """Counts so large, and so many to a row, that each row's effect is as good as observed."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.1, 60).cumsum() + rng.normal(0, 0.2, 60)
    kernels = np.minimum.outer(np.arange(1.0, 61), np.arange(1.0, 61)), np.eye(60)
    term = Term(sparse.csr_array(np.repeat(np.eye(60), 8, axis=0)), [Component(one, 0.15) for one in kernels])
    counts = rng.poisson(1e6 * np.exp(effects)[:, None], (60, 8))
    penalty = fit_with_penalty(CellRegression([term], np.full((60, 8), np.log(1e6))), counts, np.ones((60, 8)))[1]

    def loss(log_variances):
        prior = np.sum(log_variances + 0.15**2 / np.exp(log_variances)) / 2
        return prior - stats.multivariate_normal.logpdf(effects, cov=term.covariance(np.exp(log_variances)))

    best = np.exp(optimize.minimize(loss, np.log([0.01, 0.04])).x)
    assert_allclose(np.linalg.inv(penalty.precision), term.covariance(best), rtol=0.03)


@pytest.mark.parametrize(("linear", "quadratic"), [(1, 0.1), (4, 0.001)])
def test_the_dispersion_is_recovered(linear, quadratic):
    means = np.tile(np.geomspace(300, 1, 20), (100, 1))
    counts = np.random.default_rng(0).negative_binomial(
        means / (linear - 1 + quadratic * means), 1 / (linear + quadratic * means)
    )
    found = fit_with_penalty(two_way(means.shape), counts, np.ones(means.shape))[1].dispersion
    assert_allclose(found.variance(means[0]), Dispersion(linear, quadratic).variance(means[0]), rtol=0.2)


def test_a_past_forecast_is_the_fit_to_what_was_known_then():
    model = two_way()
    penalty = typical_penalty(model)
    past = past_nowcasts(COUNTS, SEEN, np.arange(7))
    found = past_forecasts(model, model.fit(COUNTS, SEEN, penalty), penalty, COUNTS, past)[1]
    assert len(past) == 4 and past[1].horizon.tolist() == [3, 2, 1, 0]
    assert past[1].came.tolist() == [COUNTS[2, 4], COUNTS[3, 3:].sum(), COUNTS[4, 2:4].sum(), COUNTS[5, 1:3].sum()]
    means = model.fit(COUNTS * (REPORT <= 5), 1.0 * (REPORT <= 5), penalty, tolerance=1e-9).means
    assert_allclose(found.mean, (means * SEEN * (REPORT > 5)).sum(axis=1)[2:6], rtol=0.005)


def test_each_horizon_gets_the_inflation_of_its_own_errors():
    horizon = np.repeat([0, 20], 400)
    size = 1 / (0.02 * np.where(horizon == 0, 5, 0.4))
    came = np.random.default_rng(0).negative_binomial(size, size / (size + 500))
    errors = PastErrors(horizon, came, np.full(800, 500.0), np.full(800, 0.02))
    assert_allclose(inflation_chances(errors, np.array([0, 20]), may_narrow=True) @ INFLATIONS, [5, 0.4], rtol=0.2)
    assert inflation_chances(errors, np.array([20]), may_narrow=False) @ INFLATIONS >= 1


def forecast_of(mean, variance=0.01):
    return Forecast(np.array([mean], dtype=float), np.array([[variance]]), np.array([0.001]))


def test_the_model_with_the_smaller_past_errors_gets_the_weight():
    past = [PastNowcast(SEEN, SEEN, np.array([0]), np.array([100]))] * 24
    right, wrong = [forecast_of(100)] * 24, [forecast_of(160)] * 24
    assert weight_of_first(past, right, wrong) > 0.7 and weight_of_first(past, wrong, right) < 0.3
    assert weight_of_first([], [], []) == pytest.approx(0.5)


def test_a_blend_has_the_moments_of_the_mixture():
    rng = np.random.default_rng(0)
    logs = np.r_[rng.normal(np.log(100), 0.1, 30_000), rng.normal(np.log(200), 0.3, 70_000)]
    found = blend(forecast_of(100, 0.01), forecast_of(200, 0.09), 0.3)
    assert_allclose([np.log(found.mean[0]), found.covariance[0, 0]], [logs.mean(), logs.var()], atol=0.003)


def test_draws_have_the_moments_of_their_forecast():
    covariance = np.array([[0.02, 0.015], [0.015, 0.04]])
    forecast = Forecast(np.array([1e5, 2e5]), covariance, np.array([0.002, 0.005]))
    chances = np.eye(len(INFLATIONS))[[12, 12]]
    logs = np.log(Outstanding(forecast, chances, []).draw(40_000, np.random.default_rng(0))[:, 0])
    assert_allclose(np.median(logs, axis=0), np.log(forecast.mean), atol=0.015)
    assert_allclose(np.cov(logs.T), HINDSIGHT * INFLATIONS[12] * (covariance + np.diag(forecast.noise)), rtol=0.04)


def test_a_closure_is_a_period_without_the_usual_reports():
    totals = np.tile([50, 50, 50, 50, 50, 0, 0], 5)
    totals[[16, 25]] = 1, 0
    assert np.flatnonzero(find_closures(totals, 7)).tolist() == [16, 25, 26, 27]
    assert not find_closures(np.array([3, 5, 4, 0, 3]), None).any()
    assert_array_equal(find_closures(np.array([50, 50, 50, 0, 0, 0, 0]), None), [0, 0, 0, 1, 1, 0, 0])


def test_a_backlog_keeps_every_case():
    closed = np.isin(np.arange(8), [4, 5])
    (backlog,) = backlogs(closed, MEANS)
    is_working = ~np.isin(REPORT, [4, 5])
    assert_allclose(np.sum(MEANS * np.exp(backlog.at_once) * is_working, axis=1)[2:], 100)
    stopped = Queue(MEANS).log_multiples(np.where(np.isin(np.arange(12), [4, 5]), -40.0, 0))
    assert_allclose(backlog.gradually[is_working], stopped[is_working], atol=1e-9)


def test_without_past_errors_the_inflation_has_its_lognormal_prior():
    no_errors = PastErrors(*np.empty((4, 0)))
    prior = stats.norm.pdf(np.log(INFLATIONS), loc=0.2, scale=0.6)
    assert_allclose(inflation_chances(no_errors, np.array([0]), may_narrow=True)[0], prior / prior.sum())
    widening = np.where(INFLATIONS < 1, 0, prior)
    assert_allclose(inflation_chances(no_errors, np.array([0]), may_narrow=False)[0], widening / widening.sum())


def test_cells_that_are_fitted_exactly_say_nothing_of_the_dispersion():
    means = np.geomspace(5, 500, 30)
    dispersion = Dispersion(3, 0.2)
    errors = dispersion.variance(means) / means**2  # those of log means that each rest on one count
    assert_allclose(_updated_dispersion(dispersion, means, means, errors), [1, Dispersion().quadratic])
