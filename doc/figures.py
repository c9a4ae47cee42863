"""Draw the manual's pictures again: python doc/figures.py"""

import contextlib
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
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


def walkthrough() -> None:
    rows = {
        "A": (1, 2, 3, 1),
        "B": (1, 6, 4, 0),
        "C": (2, 8, 5, 1),
        "D": (3, 5, 7, 1),
        "E": (4, 9, 8, 0),
        "F": (6, 9, 9, 1),
    }
    ax = pyplot.subplots(figsize=(6.5, 4.5), layout="constrained")[1]
    for name, (referral, cutoff, time, event) in rows.items():
        ax.plot([referral, cutoff], [time, time], color="0.55")
        ax.plot(referral, time, "X" if event else "o", color="black", markerfacecolor="black" if event else "white")
        ax.annotate(name, (referral, time), (-15, -4), textcoords="offset points")
    ax.plot([0, 3, 3], [0, 0, 7], color="#0b4f8a", linewidth=2.5, clip_on=False)
    ax.plot([2, 3], [0, 4], "s", color="#b3541e", clip_on=False)
    ax.annotate("first leg: A is cut off,\n2/3 stay", (2, 0), (-80, 10), textcoords="offset points", color="#b3541e")
    ax.annotate("second leg: B is censored, 2/3 stay", (3, 4), (8, -16), textcoords="offset points", color="#b3541e")
    ax.set(
        xlim=(0, 9.5),
        ylim=(0, 9.7),
        xlabel="Referral time. Each line runs from R to L.",
        ylabel="Time X (cross: event)",
    )
    ax.figure.savefig("walkthrough.png", dpi=100)


def _table(page: Path, title: str) -> pd.DataFrame:
    """The table of a validation page whose title starts so. A blank first cell repeats the one above it."""
    lines = page.read_text("utf-8").split(f"**{title}")[1].split("\n\n")[1].splitlines()
    header, _, *rows = ([cell.strip() or None for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=header).ffill()


def _pairs(name: str, values: pd.DataFrame, xlabel: str, target: float) -> None:
    """A line for each row, from its first column's value to its second's."""
    ax = pyplot.subplots(figsize=(7, 1.2 + 0.28 * len(values)), layout="constrained")[1]
    ax.hlines(values.index, values.iloc[:, 0], values.iloc[:, 1], color="0.7")
    for column, fill in zip(values, ("white", "black"), strict=True):
        ax.plot(values[column], values.index, "o", color="black", markerfacecolor=fill, label=column)
    ax.axvline(target, color="black", linestyle=":")
    ax.set(xlabel=xlabel, ylim=(len(values) - 0.5, -0.5))
    ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)
    ax.figure.savefig(f"validation_{name}.png", dpi=100)


def validation(folder: Path) -> None:
    clinics = {one: _table(folder / "clinics.md", f"Clinic, {one}, n = 300: Cox;") for one in ("mild", "severe")}
    rows = pd.concat(table.assign(row=f"The {one} clinic, " + table["Term"]) for one, table in clinics.items())
    covered = rows.pivot(index="row", columns="Fit", values="Coverage, %")[["Uncorrected", "Default"]]
    _pairs("clinics", covered.astype(float), "Coverage of a 95% interval, %", 95)
    errors = _table(folder / "completion.md", "The two risks together, n = 390").set_index("Design")
    _pairs("completion", errors[["Plain error", "Completed error"]].astype(float), "Root mean square error", 0)


def studies(folder: Path) -> None:
    """Run each study's code, which saves its figures."""
    shutil.copy(folder / "clinic.csv", ".")
    for page in folder.glob("*.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})
    Path("clinic.csv").unlink()


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    with contextlib.chdir(here / "images"):
        runpy.run_path(str(here / "examples" / "referral_cohort.py"))
        timeline()
        gallery()
        walkthrough()
        validation(here / "validation")
        studies(here / "studies")
