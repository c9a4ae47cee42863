"""Correct a clinic that opened as well as closed, and see what leaving out the opening would do.

The patients are real, from the Rotterdam registry. The dates are imposed, which is why the truth is known.
"""

import warnings

from sksurvbias import TruncatedKaplanMeier
from sksurvbias.datasets import load_rotterdam
from sksurvbias.diagnostics import check_design

X, y = load_rotterdam(cutoff_year=1993, opening_year=1987)
print(f"{check_design(X, y)}\n")

outcomes = {
    "full cohort": load_rotterdam(cutoff_year=1993, truncated=False)[1],
    "uncorrected": y[["event", "time"]],
    "window": y,
    "cutoff only": y[["event", "time", "referral", "cutoff"]],
}
for name, outcome in outcomes.items():
    with warnings.catch_warnings(record=True, action="always") as caught:
        curve = TruncatedKaplanMeier().fit(None, outcome)
    print(f"Median survival, {name + ':':<13}{curve.quantile(0.5):.2f} years", *(w.message for w in caught), sep="\n  ")
