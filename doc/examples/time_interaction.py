"""Go from Schoenfeld residuals to a fitted interaction with time, in a simulated clinic where the truth is known."""

from matplotlib import pyplot

from sksurvbias import MeanRateCoxPH, TimeInteraction, TruncatedCoxPH, plotting
from sksurvbias.datasets import make_clinic
from sksurvbias.diagnostics import proportional_hazards_test

X, y, truth = make_clinic(800, interaction=1.5, random_state=0)

constant = TruncatedCoxPH().fit(X, y)
test = proportional_hazards_test(constant, X, y, transform="log")
suspect = test.table["pvalue"].idxmin()
print(f"Proportional hazards overall: p = {test.pvalue:.2g}\n{test.table.round(4)}")

for estimator in (MeanRateCoxPH, TruncatedCoxPH):
    model = estimator(time_varying=TimeInteraction(suspect, "log")).fit(X, y)
    print(f"\n{estimator.__name__}\n{model.summary().assign(truth=truth.coef).round(3)}")
print(f"\nWith the interaction: p = {proportional_hazards_test(model, X, y, transform='log').pvalue:.2g}")
print(f"\nBaseline cumulative hazard\n{model.baseline_cumulative_hazard([5, 10, 20]).round(3)}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
plotting.plot_schoenfeld(constant, X, y, column=suspect, ax=left)
plotting.plot_baseline_hazard(model, ax=right)
figure.savefig("time_interaction.png", dpi=110)
