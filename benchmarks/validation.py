"""Run the seeded simulation study, and print the tables of doc/validation/.

python benchmarks/validation.py [--runs 500] [section ...]
"""

import argparse
import warnings
from functools import partial

import assumptions
import coarse_data
import community
import completion
import contrasts
import doubt
import entry_warning
import known_weights
import nowcasts
import numpy as np
import real_cohorts
import referral_trend
import short_follow_up
import small_units
import smooth_coefficient
import smooth_hazards
import studies
from cells import CELLS, Cell, outcome
from runs import QUARTILES, TERMS, repeat, table, text
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

import sksurvbias as sb
from sksurvbias.datasets import make_bivariate, make_clinic
from sksurvbias.diagnostics import proportional_hazards_test
from sksurvbias.metrics import brier_score, concordance_index

POINTS = [1, 2, 2, 3], [1, 1, 2, 2]
CURVES = ["sqrt", "linear", "square"]


def _fit_cell(cell: Cell, seed: int) -> list[np.ndarray]:
    """For each fit: its errors, its standard errors, and whether it warned and failed."""
    X, y, truth = cell.simulate(random_state=seed)
    results = []
    for name, model in cell.fits.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = clone(model).fit(X, outcome(name, X, y)).summary()
        error = found["coef"] - np.r_[truth.intercept, truth.coef][-len(found) :]
        flags = bool(caught), any(warning.category is ConvergenceWarning for warning in caught)
        results.append(np.array(np.broadcast_arrays(error, found["se"], *flags)))
    return results


def regressions(section: str, runs: int) -> None:
    for cell in CELLS[section]:
        n_runs, rows = cell.effort * runs, [(name, *figures, "") for name, figures in cell.printed.items()]
        for name, fits in zip(cell.fits, repeat(partial(_fit_cell, cell), n_runs).swapaxes(0, 1), strict=True):
            warned, failed = fits[:, 2:, 0].T > 0
            error, se = fits[~failed, :2].swapaxes(0, 1)
            covered = 100 * (np.abs(error) <= 1.959964 * se).mean(axis=0)
            note = f"{warned.mean():.0%}" + (f" ({failed.sum()} no root)" if failed.any() else "")
            rows.append(
                (name, text(error.mean(0)), text(error.std(0, ddof=1)), text(se.mean(0)), text(covered, 1), note)
            )
        terms = "Term", ["intercept"] * (section == "aft") + ["x0", "x1", "x2", "x1 × log t"]
        table(f"{cell.title}; {n_runs:,} runs", "Fit | Bias | Spread | Mean SE | Coverage, % | Warned", rows, terms)


def _pairs(grid: tuple[np.ndarray, ...], target: np.ndarray, truncation: str, seed: int) -> list[np.ndarray]:
    X, y, _ = make_bivariate(500, truncation=truncation, random_state=seed)
    model = partial(sb.BivariateKaplanMeier, truncation=truncation)
    fits = [
        model().fit(X, y[["event1", "time1", "event2", "time2"]]),
        *(model(zeta=z).fit(X, y) for z in [*CURVES, "auto"]),
    ]
    fits.append(GridSearchCV(model(), {"zeta": CURVES}, cv=5).fit(X, y).best_estimator_)
    return [
        np.r_[
            fit.survival_function(*POINTS),
            fit.standard_error(*POINTS),
            *fit.conf_int(*POINTS),
            np.nanmean((fit.survival_function(*grid) - target) ** 2),
        ]
        for fit in fits
    ]


def bivariate(runs: int) -> None:
    survival = make_bivariate(2)[2].survival
    grid, truth = np.meshgrid(np.linspace(0.5, 3, 6), np.linspace(1, 2.2, 5)), survival(*POINTS)
    names = ["Uncorrected", *CURVES, "auto", "Five-fold search"]
    printed = "Printed, Table 1, linear", "-0.0027, -0.0006, -0.0014, -0.0001", "0.0260, 0.0280, 0.0196, 0.0180"
    for truncation in ("both", "either"):
        rows = [(*printed, "0.0257, 0.0269, 0.0195, 0.0164", "", "")] if truncation == "both" else []
        results = repeat(partial(_pairs, grid, survival(*grid), truncation), runs).swapaxes(0, 1)
        best = results[1:4, :, -1].mean(axis=1).min()
        for name, found in zip(names, results, strict=True):
            S, se, lower, upper = np.split(found[:, :-1], 4, axis=1)
            covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
            figures = text(S.mean(0) - truth, 4), text(S.std(0, ddof=1), 4), text(se.mean(0), 4), text(covered, 1)
            rows.append((name, *figures, text(found[:, -1].mean() / best, 2)))
        table(
            f'truncation="{truncation}", n = 500; {runs} runs',
            "Fit | Bias | Spread | Mean SE | Coverage, % | MSE over best",
            rows,
            ("Point", [f"{a} and {b}" for a, b in zip(*POINTS, strict=True)]),
        )


def _joint_run(severity: str, points: tuple[list, list], seed: int) -> np.ndarray:
    _, y, _ = make_clinic(300, severity=severity, random_state=seed)
    fit = sb.BivariateKaplanMeier(check=False).fit(None, y)
    unweighted = sb.BivariateKaplanMeier(check=False).fit(None, sb.TruncSurv.extend(y, cutoff=np.inf))
    estimates = fit.survival_function(*points), unweighted.survival_function(*points)
    return np.array([*estimates, fit.standard_error(*points), *fit.conf_int(*points)])


def referral_and_endpoint(runs: int) -> None:
    points = [4, 8, 12], [12, 16, 20]
    rows = []
    for severity, earliest in (("mild", 0.3), ("severe", 0.6)):
        # In the clinic, R = T U(earliest, 1). So the truth is a mean over that share of the curve at max(t, r / share).
        X, _, truth = make_clinic(100_000, sampling="none", severity=severity, random_state=0)
        shares = earliest + (1 - earliest) * (np.arange(100) + 0.5) / 100
        true = np.array([truth.survival(X, np.maximum(t, r / shares)).mean() for r, t in zip(*points, strict=True)])
        S, unweighted, se, lower, upper = repeat(partial(_joint_run, severity, points), runs).swapaxes(0, 1)
        covered = 100 * ((lower <= true) & (true <= upper)).mean(axis=0)
        figures = true, unweighted.mean(0) - true, S.mean(0) - true, S.std(0, ddof=1), se.mean(0)
        rows.append((severity.capitalize(), *map(text, figures), text(covered, 1)))
    table(
        f"Clinic, n = 300; {runs} runs",
        "Clinic | Truth | Bias without cutoffs | Bias | Spread | Mean SE | Coverage, %",
        rows,
        ("R and T", [f"{r} and {t}" for r, t in zip(*points, strict=True)]),
    )


def _bands(severity: str, times: np.ndarray, seed: int) -> np.ndarray:
    X, y, truth = make_clinic(300, severity=severity, random_state=seed)
    cox = sb.TruncatedCoxPH().fit(X, y)
    h = truth.transformation(times)
    others = sb.MeanRateCoxPH().fit(X, y), sb.PairwiseTransformationModel().fit(X, y)
    bands = [model.transformation_interval(times) for model in (cox, *others)]
    lower, upper = sb.TruncatedKaplanMeier().fit(X, y).conf_int(times)
    shares = np.array([0.75, 0.5, 0.25])
    covered = [(band["lower"] <= h) & (h <= band["upper"]) for band in bands] + [(lower <= shares) & (shares <= upper)]
    return np.array(covered)


def bands(runs: int) -> None:
    quartiles = assumptions.true_quartiles()
    mild, severe = (100 * repeat(partial(_bands, s, quartiles), runs).mean(axis=0) for s in ("mild", "severe"))
    names = ["Cox baseline covers", "Mean-rate baseline covers", "Pairwise h covers", "Survival curve covers"]
    rows = [(name, text(a, 1), text(b, 1)) for name, a, b in zip(names, mild, severe, strict=True)]
    table(f"Clinic, n = 300; {runs} runs", "Share of runs, % | Mild | Severe", rows, QUARTILES)


def _rejections(options: dict, seed: int) -> np.ndarray:
    X, y, _ = make_clinic(300, random_state=seed, **options)
    test = proportional_hazards_test(sb.TruncatedCoxPH(variance=None).fit(X, y), X, y)
    return np.r_[test.table["pvalue"], test.pvalue] < 0.05


def hazards_test(runs: int) -> None:
    designs = {"Mild": {}, "Severe": {"severity": "severe"}, "Mild, with x1 × log t": {"interaction": 1.0}}
    rates = {name: 100 * repeat(partial(_rejections, options), 4 * runs).mean(0) for name, options in designs.items()}
    rows = [(name, text(rate[:3], 1), text(rate[3], 1)) for name, rate in rates.items()]
    table(f"Clinic, n = 300; {4 * runs:,} runs", "Rejected at 5%, % | By covariate | Overall", rows, TERMS)


def _scores(n: int, sampling: str, seed: int) -> list[np.ndarray]:
    X, y, truth = make_clinic(n, sampling=sampling, random_state=seed)
    times = [8, 14, 20]
    risk, survival = X @ truth.coef, truth.survival(X, times)
    return [np.r_[concordance_index(z, risk), brier_score(z, survival, times)] for z in (y[["event", "time"]], y)]


def scores(runs: int) -> None:
    values = [_scores(10**6, "none", 0)[0], *repeat(partial(_scores, 3000, "right"), runs).mean(axis=0)]
    rows = [
        (name, text(v[0], 4), text(v[1:], 4))
        for name, v in zip(["Unbiased sample", "Uncorrected", "Corrected"], values, strict=True)
    ]
    table(
        f"The true model's mean scores, mild clinic, n = 3,000; {runs} runs",
        "Scores | Concordance | Brier score",
        rows,
        ("Time", ["8", "14", "20"]),
    )


def main() -> None:
    sections = {name: partial(regressions, name) for name in CELLS}
    sections |= {
        section.__name__: section for section in (bivariate, referral_and_endpoint, bands, hazards_test, scores)
    }
    for module in (
        assumptions,
        coarse_data,
        community,
        completion,
        contrasts,
        doubt,
        entry_warning,
        known_weights,
        nowcasts,
        real_cohorts,
        referral_trend,
        short_follow_up,
        small_units,
        smooth_coefficient,
        smooth_hazards,
        studies,
    ):
        sections |= {section.__name__: section for section in module.SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--runs", type=int, default=500, help="for the slowest cells; quicker ones get a multiple")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    for name in arguments.sections or sections:
        print(f"## {name}\n")
        sections[name](arguments.runs)


if __name__ == "__main__":
    main()
