"""The numbers that a user reads, each against its definition."""

import numpy as np
import pytest
from helpers import REGRESSIONS, clinic, each, make, small_sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV, KFold

from sksurvbias import BivariateKaplanMeier, TruncSurv, plotting
from sksurvbias._solvers.laws import ErrorLaw
from sksurvbias.datasets import make_bivariate
from sksurvbias.diagnostics import proportional_hazards_test, selection_test, transformation_residuals
from sksurvbias.metrics import BrierScorer, integrated_brier_score


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_p_values_are_two_sided():
    X, y = clinic(n=80)
    model = make("cox").fit(X, y)
    table, trend, selection = model.summary(), proportional_hazards_test(model, X, y), selection_test(X, y)
    assert_allclose(table["p"], 2 * stats.norm.sf(np.abs(table["coef"] / table["se"])))
    for test in (trend, selection):
        assert_allclose(test.table["pvalue"], stats.chi2.sf(test.table["statistic"], 1))
    assert selection.pvalue == pytest.approx(stats.chi2.sf(selection.statistic, 3))
    X, y = clinic("none", n=3000)  # Hotelling's law is then chi-squared
    trend = proportional_hazards_test(model.fit(X, y), X, y)
    assert trend.pvalue == pytest.approx(stats.chi2.sf(trend.statistic, 3), abs=0.01)


def test_the_scores_of_curves_are_minus_a_squared_distance():
    (_, y), (_, other) = clinic(n=200), clinic(n=300, seed=1, severity="severe")
    times = np.quantile(other["time"][other["event"]], np.linspace(0.05, 0.95, 19), method="inverted_cdf")
    one, two = (make("curve").fit(None, z) for z in (y, other))
    assert one.score(None, other) == pytest.approx(
        -np.mean((one.survival_function(times) - two.survival_function(times)) ** 2)
    )
    G = [fit.weighter_.selection_probability(other["referral"], other["time"]) for fit in (one, two)]
    assert one.weighter_.score(other) == pytest.approx(-np.mean((G[0] - G[1]) ** 2))


@small_sample
@each(REGRESSIONS)
def test_the_leverages_add_up_to_the_number_of_parameters(name, kind):
    problem = make(name).fit(*clinic(kind))._fit.problem
    equation = problem.build(problem.selection)
    leverage = equation.leverage(equation.evaluate(problem.root.point.beta), problem.root.inverse())
    assert leverage.sum() == pytest.approx(len(problem.root.active), rel=1e-6)


def test_leverage_is_capped_at_three_quarters():
    X, y = clinic("none")
    y["event"], X.loc[0, "x0"] = True, 60
    W = np.c_[np.ones(150), X]
    leverage, model = np.diag(W @ np.linalg.pinv(W)), make("aft").fit(X, y)
    terms = model.influence_ / (1 - np.minimum(leverage, 0.75))[:, None]
    assert leverage[0] > 0.9
    assert_allclose(model.covariance_, terms.T @ terms)


def test_a_clusters_leverage_is_spread_over_its_directions():
    X, y = clinic("none")
    y["event"], cluster, W = True, np.arange(150) // 6, np.c_[np.ones(150), X]
    leverage, model = (
        np.diag(W @ np.linalg.pinv(W)).reshape(25, 6),
        make("aft").fit(X, TruncSurv.extend(y, cluster=cluster)),
    )
    terms = (
        model.influence_.reshape(25, 6, 4).sum(axis=1) / (1 - np.maximum(leverage.sum(1) / 4, leverage.max(1)))[:, None]
    )
    assert_allclose(model.covariance_, terms.T @ terms)


def test_the_default_brier_times_are_seventeen_quantiles_of_the_events():
    (X, y), reference = clinic(n=200), clinic(n=300, seed=1)[1]
    model = make("cox").fit(X, y)
    for source, given in ((y, None), (reference, reference)):
        times = np.quantile(source["time"][source["event"]], np.linspace(0.1, 0.9, 17), method="inverted_cdf")
        expected = integrated_brier_score(y, model.predict_survival_function(X, times), times, reference=given)
        assert BrierScorer(reference=given)(model, X, y) == pytest.approx(-expected)


@small_sample
@pytest.mark.parametrize("name", ["weights", "curve"])
def test_a_search_picks_the_axis_where_rays_are_empty(name):
    T, L = np.random.default_rng(0).gamma(2, [[3], [5]], (2, 1500))
    y = TruncSurv.from_arrays((T > 0)[T <= L], T[T <= L], referral=T[T <= L], cutoff=L[T <= L])
    search = GridSearchCV(make(name), {"zeta": ["polar", "axis", "sqrt"]}, cv=KFold(2)).fit(y, y)
    assert search.best_params_ == {"zeta": "axis"}


def band_of(ax):
    return ax.collections[0].get_paths()[0].vertices[:, 1]


@pytest.mark.parametrize("name", ["aft", "weibull", "cox"])
def test_the_coefficient_plot_draws_the_intervals(name):
    model = make(name).fit(*clinic(n=300))
    bars, table = plotting.plot_coefficients(model, level=0.9).containers[0], model.summary(0.9).loc[["x0", "x1", "x2"]]
    assert_allclose(bars[0].get_xdata().astype(float), model.coef_)
    assert_allclose(np.array(bars[2][0].get_segments())[:, :, 0], table[["lower", "upper"]])


def test_the_plots_of_baselines_draw_the_estimate_and_its_limits():
    X, y = clinic(n=300)
    model, times = make("cox").fit(X, y), [5, 10, 15]
    for plot, method in (
        (plotting.plot_baseline_hazard, model.baseline_cumulative_hazard),
        (plotting.plot_transformation, model.transformation_interval),
    ):
        ax, table = plot(model, times, level=0.8), method(times, 0.8)
        assert_allclose(ax.get_lines()[0].get_ydata(), table["estimate"])
        assert_allclose(np.unique(band_of(ax)), np.unique(table[["lower", "upper"]]))
    model.set_params(strata="x2").fit(X, y)
    assert_allclose(
        plotting.plot_transformation(model, times).get_lines()[1].get_ydata(), model.transformation(times, stratum=1)
    )
    ax = plotting.plot_survival(y, level=0.8)
    limits = make("curve").fit(None, y).conf_int(ax.get_lines()[0].get_xdata(), 0.8)
    assert_allclose(np.unique(band_of(ax).round(12)), np.unique(limits.round(12)))


def test_the_plots_of_weights_residuals_and_paths_draw_their_numbers():
    X, y = clinic(n=300)
    model, events = make("cox").fit(X, y), np.argsort(np.where(y["event"], y["time"], np.inf))[: y["event"].sum()]
    points = plotting.plot_weights(model).collections[0].get_offsets()
    assert_allclose(points, np.c_[y["time"], model.weighter_.weights_][events])
    table = transformation_residuals(model, X, y).query("event").sort_values("residual")
    below = (table["weight"].cumsum() - table["weight"] / 2) / table["weight"].sum()
    assert_allclose(
        plotting.plot_residual_qq(model, X, y).collections[0].get_offsets(),
        np.c_[stats.gumbel_l.ppf(below), table["residual"]],
    )
    square, axis = plotting.plot_zeta(y, ["square", "axis"], point=(8, 12)).get_lines()
    assert_allclose(square.get_ydata(), 12 * (square.get_xdata() / 8) ** 2)
    assert_array_equal(axis.get_xydata(), [[0, 0], [8, 0], [8, 12]])


def test_the_contours_lie_where_joint_survival_has_their_levels():
    model = BivariateKaplanMeier().fit(*make_bivariate(3000, random_state=0)[:2])
    contours = plotting.plot_bivariate(model, np.linspace(0.5, 3, 15), np.linspace(0.8, 2.2, 15)).collections[1]
    points = contours.get_paths()[list(contours.levels.round(1)).index(0.3)].vertices
    assert_allclose(model.survival_function(*points.T), 0.3, atol=0.03)


def test_the_density_is_zero_where_the_hazard_overflows():
    assert_allclose(ErrorLaw().survival_and_density(np.array([0.0, 1000])), [[np.exp(-1), 0]] * 2)
