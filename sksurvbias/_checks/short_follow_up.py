"""Whether follow-up after referral is what the weights assume: unrelated to the time of referral, and long enough.

One check asks whether censoring depends on the time of referral, as it does when follow-up starts there. The other asks
what share of people are still event-free when their follow-up runs out. `follow_up_reach` gives the longest time since
referral for which one patient in twenty is still followed.
See "Short follow-up after referral" in doc/methods.md.
"""

import numpy as np

from .._inputs.indexing import evenly
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.arrays import pieces
from .._weights.exit_model import ExitModel
from .._weights.scores import event_quantiles
from .._weights.selection import Selection
from .._weights.since_referral import follow_up_reach, share_out_of_reach
from ..exceptions import AssumptionWarning, ShortFollowUpWarning
from .findings import CHECKED_ROWS, STRONG, Finding, p_in_words, passed
from .kendall import Tau, hazard_bands

_NOTABLE_TAU = 0.1  # of censoring against referral; a smaller one is not worth a warning
_NOTABLE_SHARE = 0.1  # of the target population that outlives its follow-up
_PAIRED_ROWS = 2_000  # every pair of these is visited

FIT_ADVICE = "Wrap the model in CompletedEstimator."
SCORE_ADVICE = "Score TruncSurv.since_referral(y) instead, as CompletedEstimator cannot mend a score."
TEST_ADVICE = "Fit CompletedEstimator(TruncatedCoxPH()) instead, and test with its wald_test."


def _ranks(values: Array) -> Array:
    """The values' ranks as two-byte integers, which makes the comparison of all pairs several times as fast."""
    _, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.int16)


def censoring_tau(sample: Sample, columns: Array) -> Tau:
    """Kendall's tau of referral against the time of censoring, among those alike in level and in `columns`.

    A pair counts if the row that leaves first is censored, and each was referred before the other's cutoff.
    """
    strata = sample.level_or_zero()
    for exits in (ExitModel.of_cutoffs, ExitModel.of_censoring):
        strata = hazard_bands(sample, columns, strata, exits)
    strata = _ranks(strata)
    time = _ranks(sample.time)
    referral, cutoff = _ranks(np.r_[sample.referral, sample.cutoff]).reshape(2, -1)

    # Each row's weighted sums over its partners, as `Tau.of` takes them.
    signs, untied, comparable = np.zeros((3, len(sample)))
    censored = np.flatnonzero(~sample.event)
    for block in pieces(len(censored), 64):
        # Pair some censored rows i with all rows j from the first of them on, since the rows are sorted by time.
        rows = censored[block]
        i, j = rows[:, None], slice(rows[0], None)
        in_each_others_range = (referral[i] <= cutoff[j]) & (referral[j] <= cutoff[i])
        is_comparable = (time[i] < time[j]) & (strata[i] == strata[j]) & in_each_others_range
        sign = np.sign(referral[j] - referral[i]) * is_comparable
        for total, of_pairs in ((signs, sign), (untied, sign != 0), (comparable, is_comparable)):
            of_pairs = of_pairs.astype(float)
            total[rows] += of_pairs @ sample.v[j]
            total[j] += sample.v[rows] @ of_pairs
    if sample.mirror is not None:  # after an opening with no close, referrals are stored in reversed time
        signs = -signs
    # Few rows may be censored, so the variance keeps each pair's own square once, which is negligible in other taus.
    return Tau.of(sample, signs, untied / 2, comparable)


def _check_censoring(sample: Sample, columns: Array, advice: str) -> Finding:
    """Test censoring against referral, among rows that are alike in `columns`. A warning ends with the `advice`."""
    assumption = "Censoring does not depend on referral"
    tau = censoring_tau(sample.thinned(_PAIRED_ROWS), columns[evenly(len(sample), _PAIRED_ROWS)])
    size_in_words = f"Kendall's tau is {tau.statistic:.2f}"
    fails = tau.pvalue < STRONG and abs(tau.statistic) > _NOTABLE_TAU
    if not fails:
        return Finding(assumption, passed(tau.pvalue, size_in_words), size=tau.statistic, pvalue=tau.pvalue)
    message = (
        f"Censoring depends on the time of referral ({size_in_words}; {p_in_words(tau.pvalue)}), as when follow-up "
        f"starts there. That biases the weights, and so the results. {advice}"
    )
    return Finding(assumption, message, AssumptionWarning, size=tau.statistic, pvalue=tau.pvalue)


def _share_lost(sample: Sample, mass: Array, t: float) -> tuple[float, str]:
    """The share of the target population that outlives its follow-up before the time t, and a sentence that says so.

    `mass` is how many of the target population each row stands for. Each level of `within` has its own follow-up.
    """
    longest = []
    shares = []  # of the whole population
    for rows, level in sample.by_level():
        longest.append(follow_up_reach(level))
        shares.append(share_out_of_reach(level, mass[rows], longest[-1], t) * mass[rows].sum() / mass.sum())
    share = sum(shares)
    lost = f"{share:.0%} of those who would be referred outlive their follow-up before time {t:.3g}"
    if share < _NOTABLE_SHARE / 2:
        return share, f"Follow-up is long: {lost}."

    worst = int(np.argmax(shares))
    who = "Few patients"
    if sample.levels is not None:
        who = f"In the level {sample.levels.tolist()[worst]!r}, few patients"
    return share, f"{who} are followed for over {longest[worst]:.3g} after referral, so {lost}."


def _late_time(sample: Sample) -> float:
    """The time of the late events, which is their 90th percentile; or the last time, if there is no event."""
    if not sample.event.any():
        return float(sample.time.max())
    return float(event_quantiles(sample, sample.time, np.array(0.9)))


def follow_up_findings(
    selection: Selection, advice: str, columns: Array | None = None, *, tests_censoring: bool = True
) -> list[Finding]:
    """Check the length of follow-up, and with `tests_censoring` its link to referral. Warnings end with `advice`.

    `columns` holds what the weights are to allow for, in the `CHECKED_ROWS` that are used. By default that is `given`.
    """
    whole = selection.sample
    if not whole.design.has_referral:
        return []
    sample = whole.thinned(CHECKED_ROWS)
    mass = (whole.case_weight * selection.referral_weights(capped=False))[whole.spread(CHECKED_ROWS)]

    assumption = "Follow-up after referral reaches the late events"
    share, how_much = _share_lost(sample, mass, _late_time(sample))
    if share > _NOTABLE_SHARE:
        message = f"{how_much} That biases curves and effects. {advice}"
        on_length = Finding(assumption, message, ShortFollowUpWarning, size=share)
    else:
        on_length = Finding(assumption, how_much, size=share)

    # A window's weights count follow-up from referral, so they allow for that link.
    if whole.opening is not None or not tests_censoring:
        return [on_length]
    if columns is None:
        columns = sample.given_columns()
    return [_check_censoring(sample, columns, advice), on_length]
