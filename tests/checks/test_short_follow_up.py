"""The checks of follow-up after referral. Any warning that a test does not expect is an error."""

import numpy as np
import pytest
from helpers import ESTIMATORS, case_weights, clinic, each, followed_for, make, rescaled, small_sample
from hypothesis import assume, given
from hypothesis import strategies as st
from sksurv.nonparametric import kaplan_meier_estimator

import sksurvbias as sb
from sksurvbias import diagnostics, metrics
from sksurvbias.exceptions import AssumptionWarning, ShortFollowUpWarning

CLOCK, REACH = "Censoring does not depend on referral", "Follow-up after referral reaches the late events"
ADVICE = r"(Censoring depends on the time of referral|\d+% of those who would be referred outlive).*CompletedEstimator"


def sizes(y, v=None):
    return diagnostics.check_design(None, y, v).table["size"]


@small_sample
@given(st.sampled_from(["right", "left", "right+within"]), st.integers(0, 99), st.booleans())
def test_the_clock_is_the_mean_sign_over_the_comparable_pairs(kind, seed, whole):
    _, y = clinic(kind, 60, seed, whole=whole)
    v, R, X = case_weights(60), y["referral"], y["time"]
    holds = (y["left_cutoff"][:, None] <= R) if kind == "left" else (y["cutoff"][:, None] >= R)
    pairs = (~y["event"][:, None] & (X[:, None] < X) & holds & holds.T) * np.outer(v, v)
    pairs *= y["within"][:, None] == y["within"] if "within" in kind else 1
    assume(np.count_nonzero(pairs) >= 10)
    assert sizes(y, v)[CLOCK] == pytest.approx(np.sum(pairs * np.sign(R - R[:, None])) / pairs.sum())


def test_the_clock_holds_its_level_where_few_are_censored():
    pvalues = [diagnostics.check_design(None, clinic(n=100, seed=k)[1]).table["pvalue"].get(CLOCK) for k in range(300)]
    assert 0.01 < np.mean(np.array(pvalues, dtype=float) < 0.05) < 0.08


@pytest.mark.parametrize("kind", ["right", "left", "window"])
def test_the_share_out_of_reach_is_that_of_its_definition(kind):
    _, y = followed_for(3, kind, 300)
    u, event = y["time"] - y["referral"], y["event"]
    times, followed = kaplan_meier_estimator(event, u, reverse=True)
    reach = times[followed < 0.05][0]
    w = sb.TruncCensTransformer(zeta="axis", check=False).fit_transform(sb.TruncSurv.extend(y, event=event | True))
    s = np.prod([1 - w[u == t].sum() / w[u >= t].sum() for t in u[event & (u <= reach)]])
    late = np.quantile(y["time"][event], 0.9, method="inverted_cdf")
    expected = s * w[y["referral"] + reach < late].sum() / w.sum()
    assert expected > 0.1 and sizes(y)[REACH] == pytest.approx(expected) == sizes(rescaled(y, 365.25))[REACH]


@pytest.mark.filterwarnings("ignore:Follow-up ends with", "ignore:Pairwise.*no finite root")
@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.UnstableWeightsWarning")
@each(ESTIMATORS, ("right",))
def test_every_estimator_warns_at_fit_and_in_its_score(name, kind):
    X, y = followed_for(3)
    model = make(name)
    for call in (model.fit, model.score):
        with pytest.warns(AssumptionWarning, match=ADVICE), pytest.warns(ShortFollowUpWarning, match=ADVICE):
            call(X, y)
    make(name, check=False).fit(X, y).score(X, y)


def scorer(kind):
    return lambda X, y, model, **check: kind(**check)(model, X, y)


def curves(X, model):
    return model.predict_survival_function(X, times=[12])


TOOLS = {
    "concordance": scorer(metrics.ConcordanceScorer),
    "brier": scorer(metrics.BrierScorer),
    "auc": scorer(metrics.AUCScorer),
    "log_loss": scorer(metrics.HazardLogLossScorer),
    "concordance_index": lambda X, y, model, **check: metrics.concordance_index(y, X["x0"], **check),
    "brier_score": lambda X, y, model, **check: metrics.brier_score(y, curves(X, model), [12], **check),
    "calibration": lambda X, y, model, **check: metrics.calibration_curve(y, curves(X, model), 12, **check),
    "logrank": lambda X, y, model, **check: diagnostics.logrank_test(y, X["x1"], **check),
    "export": lambda X, y, model, **check: sb.to_counting_process(X, y, **check),
    "hazards": lambda X, y, model, check=True: diagnostics.proportional_hazards_test(
        model.set_params(check=check), X, y
    ),
    "incidence": lambda X, y, model, **check: sb.TruncatedAalenJohansen(**check).fit(X, y).score(X, y),
    "causes": lambda X, y, model, **check: sb.CauseSpecificEstimator(make("cox", **check)).fit(X, y).score(X, y),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_every_score_and_test_warns_unless_told_not_to(tool):
    X, y = followed_for(3)
    model = make("cox", check=False).fit(X, y)
    with pytest.warns(AssumptionWarning, match=ADVICE), pytest.warns(ShortFollowUpWarning, match=ADVICE):
        TOOLS[tool](X, y, model)
    TOOLS[tool](X, y, model, check=False)


def test_a_window_that_is_followed_to_its_close_fails_the_reach_alone():
    _, y = clinic("window", 3000)
    y = y[(y["cutoff"] - y["referral"] < 4) & (y["referral"] < 26)]
    y["left_cutoff"], y["event"] = y["cutoff"] - 4, y["event"] & (y["time"] <= y["cutoff"])
    y["time"] = np.minimum(y["time"], y["cutoff"])
    report = diagnostics.check_design(None, y)
    assert not report.passed and report.table.index[report.table["verdict"] == "fail"].tolist() == [REACH]


def test_a_window_allows_for_long_follow_up_that_counts_from_referral():
    X, y = followed_for(12, "window", 6000, exponential=True)
    population, _, truth = sb.datasets.make_clinic(50_000, sampling="none", random_state=1)
    curve = make("curve").fit(X, y)
    assert curve.survival_function(15) == pytest.approx(truth.survival(population, [15]).mean(), abs=0.02)
