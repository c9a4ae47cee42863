"""Correct a real referral cohort, reach the whole registry from it, and compare both with the known truth.

A clinic for recurrent breast cancer closes recruitment at the start of 1993. It has seen only the women whose cancer
came back by then, and those who relapse sooner also die sooner. The patients are real, from the Rotterdam registry.
The closing date is imposed, which is why the truth is known: the registry also holds those whom the clinic missed.

The referral fit is for the women who relapse, who are half of the registry. The community fit is for all of them. It
needs two more numbers: how many had surgery, and how many die each year without a relapse.
"""

import numpy as np

from sksurvbias import CommunityEstimator, TruncatedKaplanMeier, TruncSurv, plotting
from sksurvbias.datasets import load_rotterdam
from sksurvbias.diagnostics import check_design

DEATHS_BEFORE_RELAPSE = 0.012  # per woman and year. It is the registry's own, where a study would use a life table.

X, as_recorded = load_rotterdam(cutoff_year=1993)
_, all_who_relapse = load_rotterdam(cutoff_year=1993, truncated=False)
_, registry = load_rotterdam(cutoff_year=1993, community=True)
# Treatment changed over the years, so the cutoff depends on the covariates. With `given`, the weights allow for that.
y = TruncSurv.extend(as_recorded, given=X)

uncorrected = TruncatedKaplanMeier().fit(None, y[["event", "time"]])
referral = TruncatedKaplanMeier().fit(None, y)
community = CommunityEstimator(TruncatedKaplanMeier(), rate=DEATHS_BEFORE_RELAPSE).fit(None, y, community=len(registry))
relapse_truth = TruncatedKaplanMeier().fit(None, all_who_relapse)
registry_truth = TruncatedKaplanMeier().fit(None, registry)


def report(name, curve):
    lower, upper = curve.quantile_interval(0.5)
    at_5, at_10 = curve.survival_function([5, 10])
    median = f"{curve.quantile(0.5):5.2f} years ({lower:.1f} to {upper:.1f})"
    print(f"  {name:<15}median {median:<28} alive at 5: {at_5:.0%}, at 10: {at_10:.0%}")


print(f"The patients are real and the closing date is imposed: the clinic sees {len(y)} women.\n")
print(f"Survival after surgery of the {len(all_who_relapse):,} whose breast cancer recurs:")
report("uncorrected", uncorrected)
report("referral fit", referral)
report("the truth", relapse_truth)
print(f"The referral fit is for: {referral.population_}.\n")
print(f"Survival of all {len(registry):,} in the registry:")
report("community fit", community)
report("the truth", registry_truth)
print(f"The community fit is for: {community.population_}.\n")

before, after = (check_design(X, outcome).table["verdict"] for outcome in (as_recorded, y))
for assumption in before.index[before == "fail"]:
    print(f'The check "{assumption}" fails at first. With given=X, as above, its verdict is {after[assumption]}.')
print(f"Of the {len(after)} checks, {(after == 'fail').sum()} then fail.")

try:
    ax = plotting.plot_survival(y)
except ImportError as error:
    print(f"\nNo plot was saved. {error}")
else:
    times = np.linspace(0, community.horizon_, 400)
    referral_line, uncorrected_line = ax.lines
    referral_line.set_label("Referral fit")
    ax.fill_between(times, *community.conf_int(times), step="post", color="#1b7f5c", alpha=0.17, linewidth=0)

    def draw(curve, style, **options):
        return ax.step(times, curve.survival_function(times), style, where="post", **options)[0]

    from_the_top = [
        draw(community, "-.", color="#1b7f5c", label="Community fit"),
        draw(registry_truth, "k-", linewidth=0.8, label="Truth: the whole registry"),
        referral_line,
        draw(relapse_truth, "k:", label="Truth: all who relapse"),
        uncorrected_line,
    ]
    ax.set(xlabel="Years since surgery", xlim=(0, times[-1]), title="Rotterdam, from the women referred by 1993")
    ax.legend(handles=from_the_top, title="With 95% bands", fontsize="small")
    ax.figure.savefig("referral_cohort.png", dpi=110)
    print("\nSaved referral_cohort.png")
