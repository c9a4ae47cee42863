"""Every check of a cohort in one report."""

from dataclasses import dataclass
from textwrap import fill

import pandas as pd

from .._checks.findings import STRONG, Finding
from .._checks.review import Assumes, review
from .._estimators.core.docs import documented
from .._inputs.matrix.covariates import check_ignored
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._solvers.nonparametric.marginal_curves import final_survival
from .._typing import Data
from .._weights.checks import UNSEEN_SHARE, empty_stretches, instability, outlying_referrals
from .._weights.selection import Selection, effective_size
from .._weights.since_referral import time_since_referral
from ..exceptions import EmptyRiskSetWarning, ShortFollowUpWarning, UnstableWeightsWarning


@dataclass(frozen=True, repr=False)
class DesignReport:
    """The outcome of :func:`check_design`. Print it.

    Attributes
    ----------
    design : str
        How the cohort was sampled, and its size.
    table : DataFrame
        One row per assumption, with its ``verdict``, the ``size`` and ``pvalue`` of the evidence, and a ``message``.
        The verdict is "pass"; "fail"; or "caution", for a failure that leaves models of the hazard sound, or for
        evidence with a p-value from 0.001 to 0.01, of which a fit does not warn.
    """

    design: str
    table: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not (self.table["verdict"] == "fail").any()

    def __repr__(self) -> str:
        lines = [self.design]
        for assumption, row in self.table.iterrows():
            lines.append(f"{row['verdict'].upper():<9}{assumption}")
            lines.append(fill(row["message"], 110, initial_indent=" " * 9, subsequent_indent=" " * 9))
        return "\n".join(lines)


def _describe(sample: Sample) -> str:
    design = sample.design.words.capitalize() if sample.design.is_truncated else "No truncation"
    if sample.levels is not None:
        design += f", within {len(sample.levels)} levels"
    if sample.given_fields:
        design += f", given {len(sample.given_fields)} column(s)"
    n_events = sample.counts[sample.event].sum()
    text = f"{design}: {len(sample):,} of {sample.n_input:,} rows count, with {n_events:,} events."
    if sample.design.has_referral and (early := sample.event & (time_since_referral(sample) < 0)).any():
        text += f" Of those, {sample.counts[early].sum():,} came before referral."
    if sample.count is not None:
        text += f" They stand for {sample.count.sum():,} subjects."
    if sample.last_free is not None or sample.origin_width is not None:
        text += "\nThe checks take each event at its time, and each origin at time 0."
    if sample.outside is not None:
        span = f"{sample.referral.min():.4g} to {sample.referral.max():.4g}"
        text += f"\nNo chain of windows joins {len(sample.outside)} other(s), so results hold for referral from {span}."
    return text


def _on_weights(selection: Selection, needs_completion: bool) -> list[Finding]:
    events = selection.sample, selection.sample.event, selection.event_weights
    size = effective_size(*events)
    outlying = outlying_referrals(selection)
    unstable = outlying or instability(*events)
    if needs_completion and unstable and not outlying:
        unstable = f"The effective number of events is only {size:.0f}. CompletedEstimator is the remedy for that too."
    empty = " ".join(empty_stretches(selection))
    stable = f"The effective number of events is {size:.0f}."
    return [
        Finding("Someone is always at risk", empty or "No gap matters.", EmptyRiskSetWarning if empty else None),
        Finding("The weights are stable", unstable or stable, UnstableWeightsWarning if unstable else None, size),
    ]


def _quiet_verdict(finding: Finding) -> str:
    return "caution" if STRONG <= finding.pvalue < 0.01 else "pass"


def _on_follow_up(sample: Sample) -> Finding:
    share = final_survival(sample)
    short, message = share > UNSEEN_SHARE, f"The survival curve ends at {share:.2f}"
    message += ", before any completion." if sample.design.has_referral else "."
    message += " Use a model of the hazard, and not one in which the events stand for everyone." * short
    return Finding("Follow-up outlasts the events", message, ShortFollowUpWarning if short else None, share)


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
    # Without referral, a model of the hazard needs no weights.
    unweighted = "fail" if sample.design.has_referral else "caution"
    found = [(finding, unweighted) for finding in review(sample, selection, X, y, Assumes())]
    if sample.design.has_entry:
        found += [(finding, "fail") for finding in review(sample, selection, X, y, Assumes(hazard=True))]
    gaps, stability = _on_weights(selection, any(f.category is ShortFollowUpWarning for f, _ in found))
    found += [(gaps, "fail"), (stability, unweighted), (_on_follow_up(sample), "caution")]
    rows = [
        (f.assumption, verdict if f.category else _quiet_verdict(f), f.size, f.pvalue, f.message)
        for f, verdict in found
    ]
    table = pd.DataFrame(rows, columns=["assumption", "verdict", "size", "pvalue", "message"])
    return DesignReport(_describe(sample), table.set_index("assumption"))
