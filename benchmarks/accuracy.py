"""Compare the fast fits of large samples with exact ones, and print those tables of doc/performance.md.

python benchmarks/accuracy.py
"""

import warnings
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np
from sklearn.base import clone
from timing import Rows, print_rows
from workloads import RATE, clinic, community_of, hepatitis, hepatitis_community, smooth_models

import sksurvbias as sb
from sksurvbias._solvers import cells
from sksurvbias._solvers.community import failures
from sksurvbias._solvers.cox import choice, mean_rate_smooth
from sksurvbias._solvers.prognosis import futures, mixture
from sksurvbias._solvers.transformation_models import counting

COX = sb.TruncatedCoxPH()


def gaps(work: str, fits: list[tuple]) -> tuple:
    """A row with the largest changes from each exact fit to its fast one."""
    tables = [(exact.summary(), fast.summary()) for exact, fast in fits]
    coefficient = max((abs(fast["coef"] - exact["coef"]) / exact["se"]).max() for exact, fast in tables)
    error = max(abs(fast["se"] / exact["se"] - 1).max() for exact, fast in tables)
    return work, f"{coefficient:.2g}", f"{100 * error:.2g}%"


def grids() -> Rows:
    yield from (("Fast against exact", "Coefficients, in standard errors", "Standard errors"), ("---",) * 3)
    for name, model, sizes in (("Cox", sb.TruncatedCoxPH, [1000]), ("AFT", sb.TruncatedAFT, [1000, 10_000])):
        for zeta, n in [("axis", 20_000), *product(("polar", "sqrt", "square"), sizes)]:
            samples = [clinic(n, seed=seed) for seed in range(3)]
            fits = [[model(zeta=zeta, n_paths=n_paths).fit(*data) for n_paths in (None, 128)] for data in samples]
            yield gaps(f"Grid: {name}, {zeta}, {n:,} rows", fits)


def smooth_sums() -> Rows:
    for name, model, data in smooth_models():
        with ExitStack() as stack:
            for module in (counting, choice, mean_rate_smooth):
                stack.enter_context(patch.object(module, "SMALL", np.inf))
            exact = clone(model).fit(*data(5100))
        yield gaps(f"Smooth sums: {name}, 5,100 rows", [(exact, clone(model).fit(*data(5100)))])


def _coefficients_and_risks(model: object, data: tuple, times: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the first row's risks at the times, and the standard errors of both."""
    fitted = clone(model).fit(*data)
    summary, patient = fitted.summary(), data[0][:1]
    risks = 1 - fitted.predict_survival_function(patient, times=times)[0]
    lower, upper = fitted.predict_survival_interval(patient, times)
    return np.r_[summary["coef"], risks], np.r_[summary["se"], (upper - lower)[0] / (2 * 1.96)]


def stand_ins() -> Rows:
    """The exact fit has 40 cells for each subject and no shortcut. All errors are of sampling alone."""
    header = "Few stand-ins against many", "Coefficients, in standard errors", "Their errors", "Risks", "Their errors"
    yield from ((), header, ("---",) * len(header))
    completed = sb.CompletedEstimator(COX, doubt=0)
    in_years, in_community = [10, 20, 30], [0.5, 2, 3.5]
    many_cells = cells.Layout(n_cells=40, n_tabulated=48, is_antithetic=True)
    for name, model, data, times in (
        ("Completed", completed, hepatitis, in_years),
        ("Community, `rate`", sb.CommunityEstimator(COX, rate=RATE, horizon=4), community_of, in_community),
        ("Community, `ratio`", sb.CommunityEstimator(COX, ratio=0.04, horizon=4), community_of, in_community),
        ("Both", sb.CommunityEstimator(completed, rate=0.01), hepatitis_community, in_years),
    ):
        sample = data(20_000)
        with ExitStack() as stack:
            stack.enter_context(patch.object(cells, "LARGE", np.inf))
            stack.enter_context(patch.object(mixture, "_PILOT_ROWS", 20_000))
            for module in (futures, failures):
                stack.enter_context(patch.object(module, "_LAYOUT", many_cells))
            exact, exact_errors = _coefficients_and_risks(model, sample, times)
        fast, fast_errors = _coefficients_and_risks(model, sample, times)
        shifts = abs(fast - exact) / exact_errors
        changes = 100 * abs(fast_errors / exact_errors - 1)
        figures = []
        for part in (slice(-len(times)), slice(-len(times), None)):
            figures += f"{shifts[part].max():.2g}", f"{changes[part].max():.2g}%"
        yield f"{name}, 20,000 rows", *figures


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.exceptions.SamplingBiasWarning)
    print_rows(grids())
    print_rows(smooth_sums())
    print_rows(stand_ins())
