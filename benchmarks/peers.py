"""The uncorrected tools, each timed on its own fit alone. One that is missing raises `Missing`.

Those in Python run in the interpreter that PEERS_PYTHON names, since they need other versions of NumPy and pandas.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

_R = """
library(survival)
names <- strsplit("{names}", " ")[[1]]
data <- as.data.frame(matrix(readBin("{path}", "double", {size}), ncol = length(names), dimnames = list(NULL, names)))
cat(system.time(coxph({formula}, data, ties = "breslow", control = coxph.control(timefix = FALSE)))[["elapsed"]])
"""

_FLEXSURV = """
suppressMessages(library(flexsurv))
names <- strsplit("{names}", " ")[[1]]
data <- as.data.frame(matrix(readBin("{path}", "double", {size}), ncol = length(names), dimnames = list(NULL, names)))
time <- system.time(flexsurvspline({formula}, data = data, k = 2))
cat(time[["user.self"]] + time[["sys.self"]])
"""

_PYTHON = """
import time, numpy, pandas, {package}
names = "{names}".split()
data = pandas.DataFrame(numpy.fromfile("{path}").reshape(len(names), -1).T, columns=names)
%s
print(time.perf_counter() - start)
"""

_LIFELINES = """
start = time.perf_counter()
lifelines.{fitter}().fit(data, "time", "event", entry_col="entry")
"""

_LIFELINES_SPLINE = """
start = time.perf_counter()
fitter = lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=4)
fitter.fit(data, "time", "event", entry_col="entry")
"""

_INTERVALS = """
data["upper"] = data["time"].where(data["event"] > 0, numpy.inf)
table = data.drop(columns=["time", "event"])
start = time.perf_counter()
{call}
"""

_RUST = """
data = {{name: data[name].to_numpy() for name in names}}
start = time.perf_counter()
survival.coxph("{formula}", data, ties="breslow", timefix=False)
"""

_ADELIE = """
X = numpy.asfortranarray(data.filter(regex="^x"))
outcome = data.reindex(columns=["entry", "time", "event"], fill_value=0.0).to_numpy().T.copy()
start = time.perf_counter()
family = adelie.glm.cox(*outcome, tie_method="breslow")
adelie.grpnet(X, family, lmda_path=numpy.zeros(1), intercept=False, progress_bar=False)
"""


_ADELIE_PATH = """
X = numpy.asfortranarray(data.filter(regex="^x"))
outcome = data.reindex(columns=["entry", "time", "event"], fill_value=0.0).to_numpy().T.copy()
start = time.perf_counter()
family = adelie.glm.cox(*outcome, tie_method="breslow")
options = dict(lmda_path_size={n_alphas}, min_ratio={ratio}, early_exit=False, intercept=False, progress_bar=False)
adelie.grpnet(X, family, **options)
"""


class Missing(Exception):
    """A peer is not installed."""


@cache
def _succeeds(*command: str) -> bool:
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def _run(
    name: str, probe: list[str], command: list[str], script: str, X: pd.DataFrame, y: np.ndarray, **more: str
) -> float:
    if not _succeeds(*probe):
        raise Missing(name)
    data = X.join(pd.DataFrame(y))
    with tempfile.TemporaryDirectory() as folder:
        path, source = Path(folder, "data"), Path(folder, "script")
        data.to_numpy(float).T.tofile(path)
        source.write_text(script.format(names=" ".join(data), path=path.as_posix(), size=data.size, **more))
        return float(subprocess.run([*command, source], capture_output=True, text=True, check=True).stdout)


def _python(package: str, script: str, X: pd.DataFrame, y: np.ndarray, **more: str) -> float:
    python = os.environ.get("PEERS_PYTHON", sys.executable)
    return _run(package, [python, "-c", f"import {package}"], [python], _PYTHON % script, X, y, package=package, **more)


def _formula(X: pd.DataFrame, y: np.ndarray) -> str:
    """It uses `entry`, and ignores referral."""
    return f"Surv({'entry, ' * ('entry' in y.dtype.names)}time, event) ~ {' + '.join(X)}"


def r_coxph(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for R's coxph, without robust errors."""
    probe = ["Rscript", "-e", "library(survival)"]
    return _run("R survival", probe, ["Rscript"], _R, X, y, formula=_formula(X, y))


def flexsurv_spline(X: pd.DataFrame, y: np.ndarray) -> float:
    """CPU seconds for R's flexsurvspline with two inner knots, and errors from the information."""
    probe = ["Rscript", "-e", "library(flexsurv)"]
    return _run("R flexsurv", probe, ["Rscript"], _FLEXSURV, X, y, formula=_formula(X, y))


def rust_coxph(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for the same call in PyPI's `survival`."""
    return _python("survival", _RUST, X, y, formula=_formula(X, y))


def adelie_cox(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for adelie's coefficients without a penalty. It gives no errors."""
    return _python("adelie", _ADELIE, X, y)


def adelie_path(X: pd.DataFrame, y: np.ndarray, alphas: np.ndarray) -> float:
    """Seconds for its lasso path over as many penalties, and as wide a range of them."""
    settings = {"n_alphas": str(len(alphas)), "ratio": str(alphas[-1] / alphas[0])}
    return _python("adelie", _ADELIE_PATH, X, y, **settings)


def sksurv_coxnet(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for scikit-survival's lasso path."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    return timeit.timeit(lambda: CoxnetSurvivalAnalysis(l1_ratio=1.0).fit(X, y[["event", "time"]]), number=1)


def sksurv_cox(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for scikit-survival's fit, which gives no errors."""
    from sksurv.linear_model import CoxPHSurvivalAnalysis  # here, so that it is no part of our peak memory

    start = time.perf_counter()
    CoxPHSurvivalAnalysis().fit(X, y[["event", "time"]])
    return time.perf_counter() - start


def lifelines_fit(fitter: str, X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for one of lifelines' delayed-entry fits."""
    return _python("lifelines", _LIFELINES, X, y, fitter=fitter)


def lifelines_spline(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for its proportional hazards with a spline of four knots in all, under delayed entry."""
    return _python("lifelines", _LIFELINES_SPLINE, X, y)


def lifelines_turnbull(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for lifelines' curve of events between visits. It ignores entry, and gives no limits."""
    call = 'lifelines.KaplanMeierFitter().fit_interval_censoring(table["last_free"], table["upper"])'
    return _python("lifelines", _INTERVALS, X, y[["event", "time", "last_free"]], call=call)


def lifelines_interval_weibull(X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for its Weibull regression of the same."""
    call = 'lifelines.WeibullAFTFitter().fit_interval_censoring(table, "last_free", "upper")'
    return _python("lifelines", _INTERVALS, X, y[["event", "time", "last_free"]], call=call)


def numpy_bivariate(y: np.ndarray, t1: float, t2: float) -> float:
    """The linear-path estimate at one point, with a sort of its own, for data without ties."""
    a, b = y["time1"] / t1, y["time2"] / t2
    leave, enter = np.minimum(a, b), np.maximum(y["entry1"] / t1, y["entry2"] / t2)
    usable = enter < leave
    failed = np.sort(leave[usable & (leave <= 1) & np.where(a <= b, y["event1"], y["event2"])])
    at_risk = np.searchsorted(np.sort(enter[usable]), failed) - np.searchsorted(np.sort(leave[usable]), failed)
    return float(np.prod(1 - 1 / at_risk))
