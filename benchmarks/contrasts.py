"""A standardised risk difference, the tests of terms and of causes, and shrunk hazard ratios."""

import os
from functools import cache, partial

import numpy as np
import pandas as pd
from clinics import DATA
from runs import repeat, table, text

import sksurvbias as sb
from sksurvbias import diagnostics
from sksurvbias.datasets import load_rotterdam, make_clinic, make_competing


@cache
def _true_difference(sampling: str) -> float:
    """Over all the simulated people; or under delayed entry over those who enter, as the fit averages over those."""
    X, _, truth = make_clinic(400_000, sampling="entry" if sampling == "entry" else "none", random_state=10**6)
    return float(np.mean(truth.survival(X.assign(x1=1), [14]) - truth.survival(X.assign(x1=0), [14])))


def _difference(sampling: str, true: float, seed: int) -> list:
    X, y, _ = make_clinic(400, sampling=sampling, random_state=seed)
    model = sb.TruncatedCoxPH(formula="x0 * x1 + x2", check=False).fit(X, y)
    estimate, lower, upper = model.standardized_contrast(X, y, "x1", 14).iloc[0, :3]
    return [estimate - true, lower <= true <= upper]


def risk_difference(runs: int) -> None:
    rows = []
    for name, sampling in {"Cutoff": "right", "Window": "window", "Delayed entry": "entry"}.items():
        error, covered = repeat(partial(_difference, sampling, true := _true_difference(sampling)), 2 * runs).T
        rows.append((name, text(true), text(error.mean()), text(error.std()), text(100 * covered.mean(), 1)))
    table(
        f"The difference that x1 makes to S(14), n = 400; {2 * runs:,} runs",
        "Design | Truth | Bias | Spread | Coverage, %",
        rows,
    )


def _pvalues(sampling: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, 1])
    X, y, _ = make_clinic(400, sampling=sampling, random_state=seed)
    X = X.assign(z=rng.normal(size=400), group=rng.choice(list("abc"), 400))
    fit = partial(sb.TruncatedCoxPH, check=False)
    large = fit(formula="x0 + x1 * group + x2 + ns(z, df=3)").fit(X, y)
    terms, hazards = large.anova()["p"], diagnostics.proportional_hazards_test(large, X, y).terms["pvalue"]
    found = {"Wald, a spline": terms["ns(z, df=3)"], "Wald, an interaction": terms["x1:group"]}
    found["Proportional hazards, a term"] = hazards["ns(z, df=3)"]
    small = fit(formula="x0 + x1 + x2", variance=None).fit(X, y)
    found["Likelihood ratio"] = diagnostics.likelihood_ratio_test(small, large).pvalue if sampling == "none" else np.nan
    for name, options in {"Log-rank, rho = 1": {"rho": 1}, "Log-rank, gamma = 1": {"gamma": 1}}.items():
        found[name] = diagnostics.logrank_test(y, X["group"], check=False, **options).pvalue
    y = make_competing(400, sampling=sampling, random_state=seed)[1]
    found["Log-rank, one cause"] = diagnostics.logrank_test(y, X["group"], cause=1, check=False).pvalue
    found["Gray"] = diagnostics.gray_test(y, X["group"], 1, check=False).pvalue
    curves = sb.TruncatedAalenJohansen(by="group", check=False).fit(X, y)
    return found | {"Difference in incidence": curves.compare_incidence(14, 1)["difference_p"].iloc[0]}


def new_tests(runs: int) -> None:
    found = [pd.DataFrame(list(repeat(partial(_pvalues, sampling), 2 * runs))) for sampling in ("none", "right")]
    rows = [
        (name, *(text(100 * np.mean(p[name] < 0.05), 1) if p[name].notna().any() else "" for p in found))
        for name in found[0]
    ]
    table(f"True nulls rejected at 5%, n = 400; {2 * runs:,} runs", "Test | Plain censoring, % | Referral, %", rows)


def _logged(X: pd.DataFrame) -> pd.DataFrame:
    return X.assign(**np.log1p(X[["nodes", "pgr", "er"]]))


@cache
def _cohort(name: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The covariates, the plain outcomes and the referral times of everyone who is ever referred."""
    if name == "Rotterdam":
        X, y = load_rotterdam(2100)
        return _logged(X), y[["event", "time"]], y["referral"]
    if name == "Diabetes":
        data = pd.read_csv(os.environ["DMLATE"]).dropna(subset="doins").query("dox > dodm")
        X = pd.DataFrame({"male": data["sex"] == "M", "age": data["dodm"] - data["dobth"]}).astype(float)
        y = sb.TruncSurv.from_arrays(data["dodth"].notna(), data["dox"] - data["dodm"])
        return X, y, np.maximum(data["doins"] - data["dodm"], 0).to_numpy()
    first, data = (part.set_index("id") for _, part in pd.read_csv(DATA / "colon.csv").groupby("etype"))
    first, data = first[first["status"] == 1], data[first["status"] == 1]
    X = data[["sex", "age", "obstruct", "node4"]].assign(treated=data["rx"] == "Lev+5FU", poor=data["differ"] == 3)
    y = sb.TruncSurv.from_arrays(data["status"], data["time"] / 365.25)
    return X.astype(float), y, first["time"].to_numpy() / 365.25


def _three_fits(X: pd.DataFrame, y: np.ndarray, true: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """For the uncorrected, corrected and shrunk fits: each coefficient's squared error, and whether it is covered."""
    found = sb.reporting.compare_fits(sb.TruncatedCoxPH(check=False), X, y, shrink=True)
    fits = [found[name] for name in ("uncorrected", "corrected", "shrunk")]
    return np.array(
        [[((fit["coef"] - true) * spread) ** 2, (fit["lower"] <= true) & (true <= fit["upper"])] for fit in fits]
    )


@cache
def _full_fit(name: str) -> np.ndarray:
    return sb.TruncatedCoxPH(variance=None).fit(*_cohort(name)[:2]).coef_


def _sampled(name: str, mean_cutoff: float, n: int, seed: int) -> np.ndarray:
    if name == "Severe clinic":
        X, y, truth = make_clinic(n, severity="severe", random_state=seed)
        return _three_fits(X, y, truth.coef, np.array([1, 0.5, 0.5]))
    (X, y, R), rng = _cohort(name), np.random.default_rng(seed)
    rows, L = rng.integers(len(y), size=10 * n), rng.exponential(mean_cutoff, 10 * n)
    rows, L = rows[R[rows] <= L][:n], L[R[rows] <= L][:n]
    return _three_fits(X.iloc[rows], sb.TruncSurv.extend(y[rows], referral=R[rows], cutoff=L), _full_fit(name), X.std())


def shrinkage(runs: int) -> None:
    cells = [("Rotterdam", 4, 300), ("Colon", 2, 300), ("Colon", 2, 2000)]
    cells += [("Diabetes", 5, 300)] * ("DMLATE" in os.environ)  # its licence does not let it be shipped
    rows = []
    for name, mean_cutoff, n in [*cells, ("Severe clinic", 0, 300), ("Severe clinic", 0, 2000)]:
        squares, covered = repeat(partial(_sampled, name, mean_cutoff, n), runs).mean(axis=0).swapaxes(0, 1)
        errors = [text(error) for error in np.sqrt(squares.mean(axis=1))]
        rows.append((name, f"{n:,}", *errors, text(100 * covered[2].mean(), 0), text(100 * covered[2].min(), 0)))
    header = "Cohort | Rows | Uncorrected | Corrected | Shrunk | Shrunk intervals cover, % | The worst coefficient's, %"
    table(f"The error of Cox's coefficients; {runs} runs", header, rows)
    rows = []
    for year in range(1991, 1997):
        (X, y), (X_full, y_full) = load_rotterdam(year), load_rotterdam(year, truncated=False)
        true = sb.TruncatedCoxPH().fit(_logged(X_full), y_full).coef_
        squares = _three_fits(_logged(X), y, true, _logged(X_full).std())[:, 0]
        rows.append((str(year), *(text(error) for error in np.sqrt(squares.mean(axis=1)))))
    table(
        "The same for all of Rotterdam's patients, by closing date", "Cutoff | Uncorrected | Corrected | Shrunk", rows
    )


SECTIONS = risk_difference, new_tests, shrinkage
