"""The checks that a fit runs, chosen by what its model assumes."""

from dataclasses import dataclass

from .._inputs.sample import Sample
from .._typing import Array, Data
from .._weights.selection import Selection
from .dependence import Dependence, recruitment_width
from .findings import CHECKED_ROWS, Covariates, Finding, warn_of
from .kendall import PAIRED_ROWS
from .reach import check_range
from .short_follow_up import FIT_ADVICE, follow_up_findings

UNSEEN_ADVICE = (
    "No weight mends that, but TruncatedKaplanMeier and TruncatedCoxPH take the share as unseen_share, and "
    "diagnostics.unseen_sensitivity shows what different shares would do. If referral is the event itself and "
    "nobody is censored, TruncatedParametricAFT reaches further, by trusting its distribution."
)


@dataclass(frozen=True)
class Assumes:
    """What a model needs of its sample, and what it can do about a failure."""

    hazard: bool = False  # it models the hazard given X, so that entry and plain censoring may depend on X
    instead: str = ""  # advice in place of `within` and `given`, if it cannot take them
    unseen: str | None = UNSEEN_ADVICE  # advice on those who cannot be seen; None if it allows for them
    short: str = FIT_ADVICE  # advice on short follow-up after referral


def review(selection: Selection, X: Data, y: Array, assumes: Assumes) -> list[Finding]:
    """Run every check that applies. A large sample is tested on rows that are evenly spread in time."""
    mended, selection = selection.sample.mended, selection.observed
    whole = selection.sample
    if assumes.hazard and not whole.design.is_truncated and not whole.conditional:
        return []
    is_wide = getattr(X, "shape", ())[1:] > (100,)  # the tests cost rows times columns squared
    sample = whole.thinned(PAIRED_ROWS if is_wide or whole.opening is not None else CHECKED_ROWS)
    conditions = assumes.hazard and sample.design.has_entry
    checks = Dependence(sample, Covariates.of(X, y, sample.rows, copies=conditions), assumes.instead)
    if conditions:
        return [checks.entry_on_hazard()]
    # Censoring may depend on what a prognosis sees.
    harmless = range(len(checks.X.terms)) if mended.censoring_on is None else mended.censoring_on
    found = checks.given_determines_cutoff() + (checks.on_covariates(harmless) if checks.X.names else [])
    if not sample.design.is_truncated:
        return found
    on_times = checks.on_times()
    if on_times.category and sample.design.has_referral and recruitment_width(sample):
        return [on_times]  # in a window taken for a cutoff, the other checks mean nothing
    found += [on_times, *check_range(selection, assumes.unseen)]
    if mended.follow_up:
        return found
    # The clock check takes referral to be independent of the cutoff.
    return found + follow_up_findings(selection, assumes.short, checks.allowed_for, clock=not on_times.category)


def check_conditional_independence(sample: Sample, X: Data, y: Array) -> None:
    """Warn for a likelihood that conditions on X and on the cutoffs, and so needs only that they leave T alone."""
    sample = sample.thinned(PAIRED_ROWS)
    checks = Dependence(sample, Covariates.of(X, y, sample.rows))
    checks.allow_for_covariates()
    warn_of([checks.on_times()])


def check_assumptions(selection: Selection, X: Data, y: Array, assumes: Assumes) -> None:
    """Warn of each check that fails."""
    warn_of(review(selection, X, y, assumes))
