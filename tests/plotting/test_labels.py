"""Users' text is shown as typed, and the numbers at risk stay on the page and apart."""

from itertools import combinations

import numpy as np
import pytest
from helpers import clinic, make
from matplotlib import pyplot
from matplotlib.text import Text

import sksurvbias as sb
from sksurvbias import diagnostics, metrics, plotting


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def shown(ax):
    ax.figure.canvas.draw()
    return [text.get_text().replace(r"\$", "£").lstrip("\u200b") for text in ax.figure.findobj(Text)]


@pytest.mark.parametrize("label", ["$10k_$20k", "_hidden"])
def test_labels_are_shown_as_typed(label):
    X, y = clinic()
    y = sb.TruncSurv.extend(y, cause=np.where(np.arange(150) % 2, label, "b"))
    named, levels = X.rename(columns={"x1": label}), X.assign(x1=np.where(X["x1"], label, "b"))
    cox, calibration = make("cox").fit(named, y), metrics.calibration_curve(y, 0.5 + X["x1"] / 4, 9)
    for ax in (
        plotting.plot_curves(make("curve", by="x1").fit(levels, y), at_risk=False),
        plotting.plot_curves(make("curve", by=label).fit(named, y)),
        plotting.plot_curves(sb.TruncatedAalenJohansen().fit(X, y), cause=label),
        plotting.plot_forest({label: make("cox").fit(X, y), "b": make("cox").fit(X, y)}),
        plotting.plot_coefficients(cox),
        plotting.plot_schoenfeld(cox, named, y, column=label),
        plotting.plot_effect(cox, named, label),
        plotting.plot_standardized(make("cox").fit(levels, y), levels, y, "x1"),
        plotting.plot_baseline_hazard(make("cox", strata="x1").fit(levels, y)),
        plotting.plot_calibration(calibration, label=label),
        plotting.plot_unseen_sensitivity(diagnostics.unseen_sensitivity(make("cox"), named, y, [0, 0.1])),
        plotting.plot_path(sb.TruncatedCoxnet(n_alphas=5).fit(named, y)),
    ):
        assert any(label.replace("$", "£") in text for text in shown(ax))


def test_numbers_at_risk_of_two_fits_in_the_millions_on_plain_axes():
    (X, y), (figure, ax) = clinic("none"), pyplot.subplots()
    plotting.plot_curves(
        make("curve", by="x1", check=False).fit(X, sb.TruncSurv.extend(y, count=np.full(150, 10**5))), ax=ax
    )
    plotting.plot_curves(make("curve").fit(X, y), ax=ax).set_xlim(0, 25)
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.xycoords == "axes fraction" or text.xy[0] <= 25]
    assert len(boxes) >= 13 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert all(text.get_annotation_clip() for text in ax.texts if text.xy[0] > 25) and "150" in shown(ax)
    assert f"{X['x1'].sum() / 10:.3g}M" in shown(ax) and len({line.get_color() for line in ax.lines}) == 3


def test_a_forest_of_some_terms_and_of_a_huge_ratio():
    X, y = clinic()
    model = make("cox", formula="bs(x0, df=4) + x1 + C(x2)").fit(X.assign(x1=X["x1"] / 150), y)
    ax = plotting.plot_forest(model, terms=["C(x2)", "x1"])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["C(x2)[1]", "x1"]
    assert max(len(text.get_text()) for text in ax.texts) < 32
    with pytest.raises(ValueError, match="terms names 'z'"):
        plotting.plot_forest(model, terms="z")
