"""Correct a real referral cohort, and compare the result with the known truth.

A clinic for recurrent breast cancer closes recruitment at the start of 1993. It has seen only the women whose cancer
came back by then, and those who relapse sooner also die sooner. The patients are real, from the Rotterdam registry.
The closing date is imposed, which is why the truth is known: the registry also holds those who relapsed later.
"""

import numpy as np
import pandas as pd

from sksurvbias import TruncatedAFT, TruncatedCoxPH, TruncatedKaplanMeier, TruncSurv, plotting
from sksurvbias.datasets import load_rotterdam
from sksurvbias.diagnostics import check_design, weights_report

data, y = load_rotterdam(cutoff_year=1993)
_, everyone = load_rotterdam(cutoff_year=1993, truncated=False)
print(f"The patients are real and the closing date is imposed: the clinic sees {len(y)} of {len(everyone)}.\n")

# Treatment changed over the years, so the cutoff depends on the covariates. With `given`, the weights allow for that.
print(f"{check_design(data, y)}\n")
y = TruncSurv.extend(y, given=data)

outcomes = {"uncorrected": y[["event", "time"]], "corrected": y, "full cohort": everyone}
curves = {name: TruncatedKaplanMeier().fit(None, outcome) for name, outcome in outcomes.items()}
for name, curve in curves.items():
    print(f"Median survival, {name + ':':<13}{curve.quantile(0.5):.2f} years")
print(f"\n{weights_report(curves['corrected'])}")

X = pd.DataFrame(
    {"log_nodes": np.log1p(data["nodes"]), "log_pgr": np.log1p(data["pgr"]), "grade_3": data["grade"] == 3}
)
for model in (TruncatedCoxPH(), TruncatedAFT()):
    print(f"\n{type(model).__name__}\n{model.fit(X, y).summary().round(3)}")

try:
    ax = plotting.plot_survival(y)
except ImportError as error:
    print(f"\nNo plot was saved. {error}")
else:
    times = np.linspace(0, y["time"].max(), 400)
    ax.step(times, curves["full cohort"].survival_function(times), "k:", where="post", label="Full cohort (the truth)")
    ax.set(xlabel="Years since surgery", title="Rotterdam recurrences referred by 1993")
    ax.legend(title="With 95% bands")
    ax.figure.savefig("referral_cohort.png", dpi=110)
    print("\nSaved referral_cohort.png")
