"""Correct a real referral cohort, and compare the result with the known truth.

A clinic for recurrent breast cancer closes recruitment at the start of 1993. It has seen only the women whose cancer
came back by then, and those who relapse sooner also die sooner. The patients are real, from the Rotterdam registry.
The closing date is imposed, which is why the truth is known: the registry also holds those who relapsed later.
The answer is for the women who relapse. They are half of the registry, and the others live far longer.
"""

import numpy as np

from sksurvbias import TruncatedKaplanMeier, TruncSurv, plotting
from sksurvbias.datasets import load_rotterdam
from sksurvbias.diagnostics import check_design

X, as_recorded = load_rotterdam(cutoff_year=1993)
_, all_who_relapse = load_rotterdam(cutoff_year=1993, truncated=False)
# Treatment changed over the years, so the cutoff depends on the covariates. With `given`, the weights allow for that.
y = TruncSurv.extend(as_recorded, given=X)

print("Median survival after surgery, for women whose breast cancer recurs:")
outcomes = {"uncorrected": y[["event", "time"]], "corrected": y, "the truth": all_who_relapse}
curves = {name: TruncatedKaplanMeier().fit(None, outcome) for name, outcome in outcomes.items()}
for name, curve in curves.items():
    print(f"  {name:<13}{curve.quantile(0.5):.2f} years")
print(f"The patients are real and the closing date is imposed: the clinic sees {len(y)} of {len(all_who_relapse):,}.")
print(f"The corrected answer is for: {curves['corrected'].population_}.\n")

before, after = (check_design(X, outcome).table["verdict"] for outcome in (as_recorded, y))
for assumption in before.index[before == "fail"]:
    print(f'The check "{assumption}" fails at first. With given=X, as above, its verdict is {after[assumption]}.')
print(f"Of the {len(after)} checks, {(after == 'fail').sum()} then fail.")

try:
    ax = plotting.plot_survival(y)
except ImportError as error:
    print(f"\nNo plot was saved. {error}")
else:
    times = np.linspace(0, y["time"].max(), 400)
    truth = curves["the truth"].survival_function(times)
    ax.step(times, truth, "k:", where="post", label="All who relapse (the truth)")
    ax.set(xlabel="Years since surgery", title="Rotterdam women who relapse, from those referred by 1993")
    ax.legend(title="With 95% bands")
    ax.figure.savefig("referral_cohort.png", dpi=110)
    print("\nSaved referral_cohort.png")
