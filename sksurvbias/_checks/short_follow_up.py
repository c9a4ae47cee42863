"""Whether follow-up after referral is what the weights assume: unrelated to the time of referral, and long enough.

The *clock check* asks whether censoring depends on the time of referral, as it does when the clock of follow-up starts
there. The *reach check* asks what share of people are still event-free when their follow-up runs out. The *reach* is
the longest time since referral for which one patient in twenty is still followed.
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
from .findings import CHECKED_ROWS, STRONG, Finding, passed
from .kendall import Tau, hazard_bands

_NOTABLE_TAU = 0.1  # of the clock check; a smaller one is not worth a warning
_NOTABLE_SHARE = 0.1  # of the target population that is out of reach
_CLOCK_ROWS = 2_000  # every pair of these is visited

FIT_ADVICE = (
    "Wrap the model in CompletedEstimator, which fills in each censored future from a prognosis, and show how much "
    "rests on that with diagnostics.follow_up_sensitivity."
)
SCORE_ADVICE = (
    "This score is biased for any model, also inside a CompletedEstimator. Compare models of prognosis instead, "
    "by the score of a PrognosisModel, or by any score of TruncSurv.since_referral(y)."
)
TEST_ADVICE = "Fit CompletedEstimator(TruncatedCoxPH()) instead, and test with its wald_test."


def _ranks(values: Array) -> Array:
    """The values' ranks as two-byte integers, which makes the comparison of all pairs several times as fast."""
    _, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.int16)


def clock_tau(sample: Sample, columns: Array) -> Tau:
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
    if sample.mirror is not None:  # a lone opening's referrals are stored in reversed time
        signs = -signs
    # Few rows may be censored, so the variance keeps each pair's own square once, which is negligible in other taus.
    return Tau.of(sample, signs, untied / 2, comparable)


def _check_clock(sample: Sample, columns: Array, consequence: str) -> Finding:
    """The clock check, among rows that are alike in `columns`. A warning ends with the sentences `consequence`."""
    assumption = "Censoring does not depend on referral"
    tau = clock_tau(sample.thinned(_CLOCK_ROWS), columns[evenly(len(sample), _CLOCK_ROWS)])
    size_in_words = f"Kendall's tau is {tau.statistic:.2f}"
    fails = tau.pvalue < STRONG and abs(tau.statistic) > _NOTABLE_TAU
    if not fails:
        return Finding(assumption, passed(tau.pvalue, size_in_words), size=tau.statistic, pvalue=tau.pvalue)
    message = (
        f"Censoring depends on the time of referral, as it does when follow-up starts there: {size_in_words} "
        f"(p = {tau.pvalue:.1g}), which biases the weights. {consequence}"
    )
    return Finding(assumption, message, AssumptionWarning, size=tau.statistic, pvalue=tau.pvalue)


def _out_of_reach(sample: Sample, mass: Array, t: float) -> tuple[float, str]:
    """The share of the target population that is out of reach at the time t, and a sentence that says so.

    `mass` is how many of the target population each row stands for. Each level of `within` has a reach of its own.
    """
    reaches = []
    shares = []  # of the whole population
    for rows, level in sample.by_level():
        reach = follow_up_reach(level)
        reaches.append(reach)
        shares.append(share_out_of_reach(level, mass[rows], reach, t) * mass[rows].sum() / mass.sum())
    share = sum(shares)
    if share < _NOTABLE_SHARE / 2:
        return share, f"Follow-up is long: {share:.0%} of those who would be referred are out of reach at time {t:.3g}."

    worst = int(np.argmax(shares))
    who = "Few patients"
    if sample.levels is not None:
        who = f"In the level {sample.levels.tolist()[worst]!r}, few patients"
    sentence = (
        f"{who} are followed for longer than {reaches[worst]:.3g} after referral, which leaves {share:.0%} of "
        f"those who would be referred out of reach at time {t:.3g}."
    )
    return share, sentence


def _late_time(sample: Sample) -> float:
    """The time of the late events, which is their 90th percentile; or the last time, if there is no event."""
    if not sample.event.any():
        return float(sample.time.max())
    return float(event_quantiles(sample, sample.time, np.array(0.9)))


def follow_up_findings(
    selection: Selection, advice: str, columns: Array | None = None, *, clock: bool = True
) -> list[Finding]:
    """Run the clock check, unless `clock` is False, and the reach check. Their warnings end with the `advice`.

    `columns` holds what the weights are to allow for, in the `CHECKED_ROWS` that are used. By default that is `given`.
    """
    whole = selection.sample
    if not whole.design.has_referral:
        return []
    sample = whole.thinned(CHECKED_ROWS)
    mass = (whole.case_weight * selection.referral_weights(capped=False))[whole.spread(CHECKED_ROWS)]

    assumption = "Follow-up after referral reaches the late events"
    share, how_much = _out_of_reach(sample, mass, _late_time(sample))
    if share > _NOTABLE_SHARE:
        message = f"{how_much} No weight brings them back, so curves and effects are biased. {advice}"
        reach_finding = Finding(assumption, message, ShortFollowUpWarning, size=share)
    else:
        reach_finding = Finding(assumption, how_much, size=share)

    # A window's weights count follow-up from referral, so they allow for that clock.
    if whole.opening is not None or not clock:
        return [reach_finding]
    if columns is None:
        columns = sample.given_columns()
    return [_check_clock(sample, columns, consequence=f"{how_much} {advice}"), reach_finding]
