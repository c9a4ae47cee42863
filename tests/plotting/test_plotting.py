"""Every plot draws what its estimator computed, on labelled axes."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sksurvbias import BivariateKaplanMeier, plotting
from sksurvbias.datasets import make_bivariate

pyplot = pytest.importorskip("matplotlib.pyplot")
X, y = clinic(n=200)
PAIRS = make_bivariate(200, random_state=0)[1]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def fitted(name="cox"):
    return make(name).fit(X, y)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("plot_survival", lambda: [y]),
        ("plot_weights", lambda: [fitted()]),
        ("plot_coefficients", lambda: [fitted("aft")]),
        ("plot_baseline_hazard", lambda: [fitted("mean_rate")]),
        ("plot_transformation", lambda: [fitted("pairwise")]),
        ("plot_schoenfeld", lambda: [fitted(), X, y]),
        ("plot_residual_qq", lambda: [fitted("counting"), X, y]),
        ("plot_residual_qq", lambda: [fitted("aft"), X, y]),
        ("plot_bivariate", lambda: [BivariateKaplanMeier().fit(None, PAIRS)]),
        ("plot_zeta", lambda: [y]),
        ("plot_zeta", lambda: [clinic("left")[1], [np.sqrt, "axis"]]),
        ("plot_zeta", lambda: [PAIRS]),
    ],
)
def test_each_plot_labels_and_returns_its_axes(name, arguments):
    figure, ax = pyplot.subplots()
    assert getattr(plotting, name)(*arguments(), ax=ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()
    figure.canvas.draw()


def test_the_two_curves_are_right_and_differ_without_colour():
    lines = plotting.plot_survival(y).get_lines()
    for line, outcome in zip(lines, (y, y[["event", "time"]]), strict=True):
        assert_allclose(line.get_ydata(), make("curve").fit(None, outcome).survival_function(line.get_xdata()))
    assert lines[0].get_linestyle() != lines[1].get_linestyle()


def test_without_matplotlib_only_the_plots_fail_and_name_the_extra():
    code = """
import sys
sys.modules["matplotlib"] = None
import sksurvbias as sb
model = sb.TruncatedCoxPH().fit(*sb.datasets.load_channing())
sb.plotting.plot_coefficients(model)
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "sksurvbias[plot]" in error.splitlines()[-1]


def test_the_effect_of_an_unfitted_model_asks_for_a_fit():
    with pytest.raises(NotFittedError):
        plotting.plot_effect(make("cox"), X, "x0")
