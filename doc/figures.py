"""Draw the manual's pictures again: python doc/figures.py"""

import contextlib
import runpy
from pathlib import Path

from matplotlib import pyplot

from sksurvbias import BivariateKaplanMeier, TruncatedCoxPH, TruncatedTransformationModel, datasets, plotting


def timeline() -> None:
    subjects = {  # origin, referral, event, end of follow-up, in calendar time
        "Fast: seen, with an event": (0.5, 2.5, 4.5, 9),
        "Seen, then censored": (2, 5, 10.5, 9),
        "Slow: referred too late, never seen": (1, 7.5, 11, 9),
    }
    ax = pyplot.subplots(figsize=(9, 3.2), layout="constrained")[1]
    for row, (origin, referral, event, end) in enumerate(subjects.values()):
        style = {"color": "black" if referral <= 6 else "0.55", "markersize": 8}
        ax.plot([origin, event], [row, row], ":", **style)
        ax.plot([origin, min(event, end) if referral <= 6 else origin], [row, row], "-", **style)
        for time, marker, name in ((origin, "o", "origin"), (referral, "^", "R"), (event, "X", "T")):
            ax.plot(time, row, marker, **style)
            ax.text(time, row - 0.17, name, ha="center")
    for time, name in ((6, "Recruitment closes (L)"), (9, "Follow-up ends (C)")):
        ax.axvline(time, color="black", linestyle="--", linewidth=1)
        ax.text(time, -0.7, name, ha="center")
    ax.set(xticks=[], ylim=(2.4, -0.6), xlabel="Calendar time. R, T, L and C all count from the subject's own origin.")
    ax.set_yticks(range(3), subjects)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.figure.savefig("timeline.png", dpi=100)


def gallery() -> None:
    X, y, _ = datasets.make_clinic(400, interaction=1.0, random_state=0)
    cox, odds = TruncatedCoxPH().fit(X, y), TruncatedTransformationModel(error="logistic").fit(X, y)
    pairs = BivariateKaplanMeier().fit(*datasets.make_bivariate(2000, random_state=0)[:2])
    figure, axes = pyplot.subplots(3, 3, figsize=(14, 12), layout="constrained")
    plots = [
        (plotting.plot_survival, y),
        (plotting.plot_weights, cox),
        (plotting.plot_zeta, y),
        (plotting.plot_coefficients, cox),
        (plotting.plot_baseline_hazard, cox),
        (plotting.plot_transformation, odds),
        (lambda *data, ax: plotting.plot_schoenfeld(*data, column="x1", ax=ax), cox, X, y),
        (plotting.plot_residual_qq, cox, X, y),
        (plotting.plot_bivariate, pairs),
    ]
    for ax, (plot, *arguments) in zip(axes.flat, plots, strict=True):
        plot(*arguments, ax=ax)
    figure.savefig("gallery.png", dpi=80)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    with contextlib.chdir(here / "images"):
        runpy.run_path(str(here / "examples" / "referral_cohort.py"))
        timeline()
        gallery()
