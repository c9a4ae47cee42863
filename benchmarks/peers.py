"""The uncorrected tools, each timed on its own fit alone. One that is missing raises `Missing`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_R = """
library(survival)
names <- strsplit("{names}", " ")[[1]]
data <- as.data.frame(matrix(readBin("{path}", "double", {size}), ncol = length(names), dimnames = list(NULL, names)))
cat(system.time(coxph({formula}, data, ties = "breslow", tt = function(x, t, ...) x * log(t),
                      control = coxph.control(timefix = FALSE)))[["elapsed"]])
"""

_LIFELINES = """
import time, numpy, pandas, lifelines
names = "{names}".split()
data = pandas.DataFrame(numpy.fromfile("{path}").reshape(len(names), -1).T, columns=names)
start = time.perf_counter()
lifelines.{fitter}().fit(data, "time", "event", entry_col="entry")
print(time.perf_counter() - start)
"""


class Missing(Exception):
    """A peer is not installed."""


def _run(
    name: str, probe: list[str], command: list[str], script: str, X: pd.DataFrame, y: np.ndarray, **more: str
) -> float:
    if not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
        raise Missing(name)
    data = X.join(pd.DataFrame(y))
    with tempfile.TemporaryDirectory() as folder:
        path, source = Path(folder, "data"), Path(folder, "script")
        data.to_numpy(float).T.tofile(path)
        source.write_text(script.format(names=" ".join(data), path=path.as_posix(), size=data.size, **more))
        return float(subprocess.run([*command, source], capture_output=True, text=True, check=True).stdout)


def r_coxph(X: pd.DataFrame, y: np.ndarray, extra: str = "") -> float:
    """Seconds for R's coxph, without robust errors. It uses `entry`, and ignores referral."""
    outcome = "Surv(entry, time, event)" if "entry" in y.dtype.names else "Surv(time, event)"
    formula = f"{outcome} ~ {' + '.join(X)}{extra}"
    return _run("R survival", ["Rscript", "-e", "library(survival)"], ["Rscript"], _R, X, y, formula=formula)


def lifelines_fit(fitter: str, X: pd.DataFrame, y: np.ndarray) -> float:
    """Seconds for one of lifelines' delayed-entry fits, in the Python that LIFELINES_PYTHON names."""
    python = os.environ.get("LIFELINES_PYTHON", sys.executable)
    return _run("lifelines", [python, "-c", "import lifelines"], [python], _LIFELINES, X, y, fitter=fitter)


def numpy_bivariate(y: np.ndarray, t1: float, t2: float) -> float:
    """The linear-path estimate at one point, with a sort of its own, for data without ties."""
    a, b = y["time1"] / t1, y["time2"] / t2
    leave, enter = np.minimum(a, b), np.maximum(y["entry1"] / t1, y["entry2"] / t2)
    usable = enter < leave
    failed = np.sort(leave[usable & (leave <= 1) & np.where(a <= b, y["event1"], y["event2"])])
    at_risk = np.searchsorted(np.sort(enter[usable]), failed) - np.searchsorted(np.sort(leave[usable]), failed)
    return float(np.prod(1 - 1 / at_risk))
