"""Every check of a cohort in one report."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import pandas as pd

from .._checks.findings import CHECKS_PAGE, STRONG, Finding
from .._checks.onsets import REPORT_ADVICE, check_steady_onsets
from .._checks.review import Assumes, review, review_records
from .._estimators.core.docs import documented
from .._estimators.core.population import describe_population
from .._estimators.core.table import population_line
from .._inputs.matrix.covariates import check_ignored
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_pandas
from .._solvers.nonparametric.marginal_curves import final_survival
from .._typing import Data
from .._weights.checks import FEW_EFFECTIVE_EVENTS, UNSEEN_SHARE, empty_stretches, instability, outlying_referrals
from .._weights.selection import Selection, effective_size
from .._weights.since_referral import time_since_referral
from ..exceptions import EmptyRiskSetWarning, ShortFollowUpWarning, UnstableWeightsWarning

# What a report prints for each row of its table. The rows' own names are claims, which beside FAIL read as findings.
_TITLES = {
    "The cutoff does not depend on X": "Independence of the cutoff and X",
    "The window does not depend on X": "Independence of the window and X",
    "Entry does not depend on X": "Independence of entry and X",
    "Censoring does not depend on X": "Independence of censoring and X",
    "Referral and the cutoff are independent": "Independence of referral and the cutoff",
    "Entry and the event time are independent": "Independence of entry and the event time",
    "Given X, the hazard does not depend on entry": "Independence of entry and the hazard, given X",
    "Censoring does not depend on referral": "Independence of censoring and referral",
    "No column fixes the cutoff": "Check for a column that fixes the cutoff",
    "No column fixes entry or censoring": "Check for a column that fixes entry or censoring",
    "No column restates the outcome": "Check for the outcome among the columns of X",
    "Few events are dated at referral": "Check for events that are dated at referral",
    "The cutoffs reach the latest referrals": "Coverage of late referrals",
    "The openings reach the earliest referrals": "Coverage of early referrals",
    "Each level's cutoffs reach the pooled referrals": "Coverage of late referrals in each level of within",
    "Follow-up after referral reaches the late events": "Length of follow-up after referral",
    "Follow-up outlasts the events": "Length of follow-up, for models that must see every event",
    "The failures implied before entry are believable": "Plausibility of the failures implied before entry",
    "Origins arose at a steady rate": "Steadiness of the origins, for BiasedSamplingTransformationModel only",
    "Someone is always at risk": "Continuity of the risk sets",
    "The weights are stable": "Stability of the weights",
}


@dataclass(frozen=True, repr=False)
class DesignReport:
    """The outcome of :func:`check_design`. Print it.

    Attributes
    ----------
    design : str
        How the cohort was sampled, and its size.
    table : DataFrame
        One row per assumption, under the claim that is tested, with its ``verdict``, the ``size`` and ``pvalue`` of the
        evidence, and a ``message`` on what was found. The verdict is "pass"; "fail"; or "caution". That is for a
        failure that leaves models of the hazard sound, for a likely slip in the data, and for what a fit does not warn
        of: evidence with a p-value from 0.001 to 0.01, or to 0.05 for a trend in referral; or under 30 effective
        events.
    population : str
        Who a corrected fit to this cohort is for, as in its ``population_``.
    """

    design: str
    table: pd.DataFrame
    population: str = ""

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not (self.table["verdict"] == "fail").any()

    def __repr__(self) -> str:
        lines = [self.design]
        if self.population:  # a report that an earlier release stored has none
            lines.append(population_line(self.population))
        for assumption, row in self.table.iterrows():
            lines.append(f"{row['verdict'].upper():<9}{_TITLES.get(assumption, assumption)}")
            lines.append(fill(row["message"], 110, initial_indent=" " * 9, subsequent_indent=" " * 9))
        lines.append(f"See {CHECKS_PAGE} for each check.")
        return "\n".join(lines)


def _describe(sample: Sample) -> str:
    """The opening lines of a report: the design, the numbers of rows and events, and what the checks leave out."""
    design = sample.design.words.capitalize() if sample.design.is_truncated else "No truncation"
    if sample.levels is not None:
        design += f", within {len(sample.levels)} levels"
    if sample.given_fields:
        design += f", given {len(sample.given_fields)} column(s)"
    n_events = sample.counts[sample.event].sum()
    text = f"{design}: {len(sample):,} of {sample.n_input:,} rows count, with {n_events:,} events."
    if sample.design.has_referral:
        before_referral = sample.event & (time_since_referral(sample) < 0)
        if before_referral.any():
            text += f" Of those, {sample.counts[before_referral].sum():,} came before referral."
    if sample.count is not None:
        text += f" They stand for {sample.count.sum():,} subjects."
    if sample.last_free is not None or sample.origin_width is not None:
        text += "\nThe checks take each event at its time, and each origin at time 0."
    if sample.outside is not None:
        span = f"{sample.referral.min():.4g} to {sample.referral.max():.4g}"
        text += f"\nNo chain of windows joins {len(sample.outside)} other(s), so results hold for referral from {span}."
    return text


def _on_empty_risk_sets(selection: Selection) -> Finding:
    """Whether there are stretches of time that matter and in which nobody is at risk."""
    assumption = "Someone is always at risk"
    complaints = " ".join(empty_stretches(selection))
    if complaints:
        return Finding(assumption, complaints, EmptyRiskSetWarning)
    return Finding(assumption, "There is no stretch of time that matters with nobody at risk.")


def _on_stability(selection: Selection, needs_completion: bool) -> Finding:
    """Whether a few events carry too much of the weight. The finding's size is the effective number of events.

    `needs_completion` says that another check has advised completion, which then is the advice here too.
    """
    assumption = "The weights are stable"
    sample = selection.sample
    size = effective_size(sample, sample.event, selection.event_weights)
    complaint = outlying_referrals(selection)
    if not complaint:
        complaint = instability(sample, sample.event, selection.event_weights)
        if complaint and needs_completion:
            complaint = (
                f"The effective number of events is only {size:.0f}. CompletedEstimator is the remedy for that too."
            )
    if complaint:
        return Finding(assumption, complaint, UnstableWeightsWarning, size=size)
    if size < FEW_EFFECTIVE_EVENTS:
        n_events = sample.counts[sample.event].sum()
        message = (
            f"The effective number of events is only {size:.0f}, of {n_events:,}, so a few rows may decide a fit that "
            "uses the weights. Report that number, and check the rows with the largest weights."
        )
        return Finding(assumption, message, size=size)
    return Finding(assumption, f"The effective number of events is {size:.0f}.", size=size)


def _on_follow_up(sample: Sample) -> Finding:
    """Whether nearly everyone has failed by the end of follow-up. The finding's size is the share who have not."""
    assumption = "Follow-up outlasts the events"
    share = final_survival(sample)
    message = f"The survival curve ends at {share:.2f}"
    message += ", before any completion." if sample.design.has_referral else "."
    if share > UNSEEN_SHARE:
        message += " Use a model of the hazard, and not one in which the events stand for everyone."
        return Finding(assumption, message, ShortFollowUpWarning, size=share)
    return Finding(assumption, message, size=share)


def _row(finding: Finding, if_failed: str, *, is_doubtful: bool = False) -> dict[str, Any]:
    """A finding as a row of the report's table. Its verdict is `if_failed` if a fit would warn of it.

    One that `is_doubtful` gets a caution at least.
    """
    if finding.category is not None:
        verdict = if_failed
    elif is_doubtful or finding.is_doubtful or STRONG <= finding.pvalue < 0.01:  # too weak for a warning
        verdict = "caution"
    else:
        verdict = "pass"
    return {
        "assumption": finding.assumption,
        "verdict": verdict,
        "size": finding.size,
        "pvalue": finding.pvalue,
        "message": finding.message,
    }


@documented
def check_design(X: Data, y: Data, sample_weight: Data = None) -> DesignReport:
    """Run every check of a cohort, before any model is fitted. It reports what a fit would warn of.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or None
        Covariates, one row per subject. Without them, only the times are checked.
    {y}

    Returns
    -------
    report : DesignReport
        A verdict on each assumption, with the remedy for each failure.
    """
    y = read_outcome(y)
    check_ignored(X, y)
    sample = Sample.of(y, sample_weight, coarse=True)
    selection = Selection(sample)
    # Without referral, a model of the hazard needs no weights, so a fault in them is only a caution.
    if_weights_fail = "fail" if sample.design.has_referral else "caution"

    # The hazard before entry is left to the review of the hazards.
    on_weights = review(sample, selection, X, y, Assumes(hazard_before_entry=False, is_report=True))
    on_hazards = []
    if sample.design.has_entry:
        on_hazards = review(sample, selection, X, y, Assumes(hazard=True, is_report=True))
    needs_completion = any(finding.category is ShortFollowUpWarning for finding in on_weights + on_hazards)

    # Only the user can say whether these are slips, or whether a model will be given those columns.
    on_records = review_records(sample, as_pandas(X), Assumes(uses_covariates=True))

    rows = [_row(finding, if_failed="caution") for finding in on_records]
    rows += [_row(finding, if_failed=if_weights_fail) for finding in on_weights]
    rows += [_row(finding, if_failed="fail") for finding in on_hazards]
    if sample.design.has_entry:
        rows.append(_row(check_steady_onsets(sample, X, y, REPORT_ADVICE), if_failed="caution"))
    rows.append(_row(_on_empty_risk_sets(selection), if_failed="fail"))
    stability = _on_stability(selection, needs_completion)
    rows.append(_row(stability, if_failed=if_weights_fail, is_doubtful=stability.size < FEW_EFFECTIVE_EVENTS))
    rows.append(_row(_on_follow_up(sample), if_failed="caution"))
    table = pd.DataFrame(rows).set_index("assumption")
    return DesignReport(_describe(sample), table, describe_population(sample))
