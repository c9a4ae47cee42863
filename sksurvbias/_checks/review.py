"""Which checks a sample gets. That depends on what it is used for, and on what the model assumes."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array, Data
from .._weights.selection import Selection
from .covariates import Covariates
from .dependence import Dependence, Usage, recruitment_width
from .entry import check_entry_implications
from .findings import CHECKED_ROWS, Finding
from .kendall import PAIRED_ROWS
from .leaks import check_leaks
from .onsets import check_steady_onsets
from .reach import check_range
from .recorded_times import check_events_at_referral, check_resolution
from .shifts import Answers, Refits
from .short_follow_up import FIT_ADVICE, SCORE_ADVICE, TEST_ADVICE, follow_up_findings
from .trend import with_doubt_of_trend

UNSEEN_ADVICE = "Try values of unseen_share with diagnostics.unseen_sensitivity."
_MANY_COLUMNS = 100  # the tests cost rows times columns squared, so a wider X is tested on fewer rows


class Purpose(Enum):
    """What a sample is used for."""

    FIT = auto()  # a fit with inverse-probability weights, which gets every check
    LIKELIHOOD = auto()  # a fit that conditions on X and on the cutoffs, and needs only that these leave T alone
    TEST = auto()  # a test or an export, which gets the checks of independence and of follow-up
    SCORE = auto()  # a score or a residual, which gets those of follow-up alone


@dataclass(frozen=True, kw_only=True)
class Assumes:
    """What a model, a test or a score needs of its sample, and the advice that it gives for each failure."""

    purpose: Purpose = Purpose.FIT
    model: str = ""  # its name, for messages
    hazard: bool = False  # it models the hazard given X, so that entry and plain censoring may depend on X
    hazard_before_entry: bool = True  # under delayed entry, check what follows from taking that to be the one after
    steady_onsets: bool = False  # under delayed entry, it takes origins to have arisen at a steady rate
    uses_covariates: bool = False  # X is part of its answer, as it is not of a survival curve
    pooled_curve: bool = False  # its whole answer is one survival curve
    is_report: bool = False  # the checks that pass are shown too
    exact_times: bool = False  # it is biased if many events tie
    every_event: str = ""  # if the observed events stand for everyone: the advice for when some are never seen
    instead: str = ""  # advice in place of `within` and `given`, if it cannot take them
    unseen: str | None = UNSEEN_ADVICE  # advice on those who cannot be seen; None if it allows for them
    short: str = FIT_ADVICE  # advice on short follow-up after referral

    @property
    def answers(self) -> Answers:
        """The simple fits that stand for this one, when the effect of a dependence is measured."""
        if self.pooled_curve:
            return Answers.CURVE
        return Answers.HAZARD_RATIOS if self.hazard else Answers.ALL

    @classmethod
    def of_score(cls, advice: str = SCORE_ADVICE) -> Self:
        """What a score assumes."""
        return cls(purpose=Purpose.SCORE, short=advice)

    @classmethod
    def of_test(cls) -> Self:
        """What a test of hazards assumes, or a model of them that other software fits."""
        return cls(purpose=Purpose.TEST, hazard=True, short=TEST_ADVICE)


def review_records(subjects: Sample, X: Data, assumes: Assumes, resolution: float | None = None) -> list[Finding]:
    """Look for slips in how the data of a fit was put together. There is a finding only for each that is found."""
    found = check_events_at_referral(subjects)
    if resolution:
        found += check_resolution(subjects, resolution)
    if assumes.uses_covariates:
        found += check_leaks(subjects, X)
    return found


def review(sample: Sample, selection: Selection, X: Data, y: Array | None, assumes: Assumes) -> list[Finding]:
    """Run every check that applies, on the real subjects. `selection` is the G that the sample is weighted by."""
    if assumes.purpose is Purpose.SCORE:
        return follow_up_findings(selection, assumes.short)
    assert y is not None
    if assumes.purpose is Purpose.LIKELIHOOD:
        found = _review_likelihood(sample, X, y, assumes)
    else:
        found = _review_weights(selection, X, y, assumes)
    # Stand-ins under entry are made from a hazard before entry that the user has stated.
    if sample.design.has_entry and sample.stand_ins is None and assumes.hazard_before_entry:
        found.append(check_entry_implications(sample))
    if sample.design.has_entry and assumes.steady_onsets:
        found.append(check_steady_onsets(sample, X, y))
    return found


def _review_likelihood(sample: Sample, X: Data, y: Array, assumes: Assumes) -> list[Finding]:
    """The checks of a fit that conditions on X and on the cutoffs."""
    if not sample.design.has_referral:
        return []
    tested = sample.thinned(PAIRED_ROWS)
    refits = Refits(sample, X, y, assumes.answers)
    checks = Dependence(tested, Covariates.of(X, y, tested.rows), refits, Usage())
    checks.allow_for_covariates()
    found = [checks.on_times()]
    if assumes.unseen is not None:
        found += check_range(Selection(sample), assumes.unseen)
    return found


def _tested_rows(sample: Sample, X: Data) -> Sample:
    """As many of the rows as the tests can afford, evenly spread in time."""
    is_wide = np.shape(X)[1:] > (_MANY_COLUMNS,) if hasattr(X, "shape") else False
    is_costly = is_wide or sample.design.is_window
    return sample.thinned(PAIRED_ROWS if is_costly else CHECKED_ROWS)


def _usage(selection: Selection, assumes: Assumes) -> Usage:
    """What the checks of dependence need to know of the caller."""
    sample = selection.sample
    # The refits know nothing of causes, of stand-ins, or of a model that cannot take the remedy.
    is_plain_fit = assumes.purpose is Purpose.FIT and sample.cause is None and sample.stand_ins is None
    return Usage(
        instead=assumes.instead,
        is_measured=is_plain_fit and not assumes.instead,
        has_zeta=sample.design.has_referral and selection.weighting.curve is not None,
        is_report=assumes.is_report,
    )


def _review_weights(selection: Selection, X: Data, y: Array, assumes: Assumes) -> list[Finding]:
    """The checks of what inverse-probability weights assume."""
    mended = selection.sample.mended
    usage = _usage(selection, assumes)
    selection = selection.observed
    design = selection.sample.design
    if assumes.hazard and not design.is_truncated and not selection.sample.conditional:
        return []
    if mended.before_entry and design.has_entry:  # entry may then depend on anything, the endpoint too
        return []

    sample = _tested_rows(selection.sample, X)
    conditions_on_entry = assumes.hazard and design.has_entry
    covariates = Covariates.of(X, y, sample.rows, copies=conditions_on_entry)
    checks = Dependence(sample, covariates, Refits(selection.sample, X, y, assumes.answers), usage)
    if conditions_on_entry:
        return [checks.entry_on_hazard()]

    found = checks.given_determines_cutoff()
    if covariates.names:
        every_column = range(len(covariates.terms))
        found += checks.on_covariates(every_column if mended.censoring_on is None else mended.censoring_on)
    if not design.is_truncated:
        return found

    on_times = checks.on_times()
    times_depend = on_times.category is not None
    if times_depend and design.has_referral and recruitment_width(sample):
        return [on_times]  # in a window that was taken for a cutoff, the other checks mean nothing
    found += [on_times, *check_range(selection, None if mended.before_entry else assumes.unseen)]
    if mended.follow_up:
        return found
    advice = with_doubt_of_trend(assumes.short, on_times)
    # The test of censoring against referral takes referral to be independent of the cutoff.
    return found + follow_up_findings(selection, advice, checks.allowed_for, tests_censoring=not times_depend)
