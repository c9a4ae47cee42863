"""Whether follow-up after referral is what the weights assume: unrelated to the time of referral, and long enough."""

import numpy as np

from .._inputs.sample import Sample, evenly
from .._typing import Array
from .._weights.arrays import pieces
from .._weights.exit_model import ExitModel
from .._weights.scores import event_quantiles
from .._weights.selection import Selection
from .._weights.since_referral import follow_up_reach, share_out_of_reach
from ..exceptions import AssumptionWarning, ShortFollowUpWarning
from .findings import CHECKED_ROWS, STRONG, Finding, passed
from .kendall import Tau, hazard_bands

_NOTABLE_TAU = 0.1
_NOTABLE_SHARE = 0.1
_CLOCK_ROWS = 2_000  # every pair of these is visited

FIT_ADVICE = (
    "Wrap the model in CompletedEstimator, which fills in each censored future from a prognosis, and show how much "
    "rests on that with diagnostics.follow_up_sensitivity."
)
SCORE_ADVICE = (
    "This score is biased for any model, also inside a CompletedEstimator. Compare sets of covariates by the "
    "score of a PrognosisModel, which needs no weights."
)
TEST_ADVICE = "Fit CompletedEstimator(TruncatedCoxPH()) instead, and test with its wald_test."


def clock_tau(sample: Sample, columns: Array) -> Tau:
    """Kendall's tau of referral against the time of censoring, among those alike in level and in `columns`.

    A pair counts if the row that leaves first is censored, and each was referred before the other's cutoff.
    """
    strata = sample.level_or_zero()
    for exits in (ExitModel.of_cutoffs, ExitModel.of_censoring):
        strata = hazard_bands(sample, columns, strata, exits)
    R, L = _ranks(np.r_[sample.referral, sample.cutoff]).reshape(2, -1)
    time, strata = _ranks(sample.time), _ranks(strata)
    v, sums, censored = sample.v, np.zeros((3, len(sample))), np.flatnonzero(~sample.event)
    for block in pieces(len(censored), 64):
        i, j = censored[block, None], slice(censored[block.start], None)
        comparable = (time[i] < time[j]) & (strata[i] == strata[j]) & (R[i] <= L[j]) & (R[j] <= L[i])
        sign = np.sign(R[j] - R[i]) * comparable
        for total, pairs in zip(sums, (sign, sign != 0, comparable), strict=True):
            pairs = pairs.astype(float)
            total[i[:, 0]] += pairs @ v[j]
            total[j] += v[i[:, 0]] @ pairs
    signs, untied, comparable = sums
    # Few rows may be censored, so the variance keeps each pair's own square, which is negligible in the other taus.
    return Tau.of(sample, signs if sample.mirror is None else -signs, untied / 2, comparable)


def _ranks(values: Array) -> Array:
    """In two bytes, which makes the comparison of all pairs several times as fast."""
    return np.unique(values, return_inverse=True)[1].astype(np.int16)


def _clock(sample: Sample, columns: Array, consequence: str) -> Finding:
    tau = clock_tau(sample.thinned(_CLOCK_ROWS), columns[evenly(len(sample), _CLOCK_ROWS)])
    assumption = "Censoring does not depend on referral"
    if not (tau.pvalue < STRONG and abs(tau.statistic) > _NOTABLE_TAU):
        return Finding(
            assumption, passed(tau.pvalue, f"Kendall's tau is {tau.statistic:.2f}"), None, tau.statistic, tau.pvalue
        )
    message = (
        "Censoring depends on the time of referral, as it does when follow-up starts there: Kendall's tau is "
        f"{tau.statistic:.2f} (p = {tau.pvalue:.1g}), which biases the weights. {consequence}"
    )
    return Finding(assumption, message, AssumptionWarning, tau.statistic, tau.pvalue)


def _out_of_reach(sample: Sample, mass: Array, t: float) -> tuple[float, str]:
    """The share that is out of reach at t, where each level of `within` has its own reach; and that in words."""
    levels = sample.by_level()
    reaches = [follow_up_reach(level) for _, level in levels]
    shares = [
        share_out_of_reach(level, mass[rows], reach, t) * mass[rows].sum() / mass.sum()
        for (rows, level), reach in zip(levels, reaches, strict=True)
    ]
    share, worst = sum(shares), int(np.argmax(shares))
    who = "Few patients" if sample.levels is None else f"In the level {sample.levels.tolist()[worst]!r}, few patients"
    if share < _NOTABLE_SHARE / 2:
        return share, f"Follow-up is long: {share:.0%} of the population is out of reach at time {t:.3g}."
    return share, (
        f"{who} are followed for longer than {reaches[worst]:.3g} after referral, which leaves {share:.0%} of the "
        f"population out of reach at time {t:.3g}."
    )


def follow_up_findings(
    selection: Selection, advice: str, columns: Array | None = None, *, clock: bool = True
) -> list[Finding]:
    """The clock check and the reach check. `columns` holds what the weights are to allow for, in the checked rows."""
    whole = selection.sample
    if not whole.design.has_referral:
        return []
    sample = whole.thinned(CHECKED_ROWS)
    mass = (whole.case_weight * selection.referral_weights(capped=False))[whole.spread(CHECKED_ROWS)]
    late = float(event_quantiles(sample, sample.time, np.array(0.9)) if sample.event.any() else sample.time.max())
    share, how_much = _out_of_reach(sample, mass, late)
    assumption, message = "Follow-up after referral reaches the late events", how_much
    if short := share > _NOTABLE_SHARE:
        message += f" No weight brings them back, so curves and effects are biased. {advice}"
    found = [Finding(assumption, message, ShortFollowUpWarning if short else None, share)]
    # A window's weights count follow-up from referral, so they allow for that clock.
    if whole.opening is not None or not clock:
        return found
    return [_clock(sample, sample.given_columns() if columns is None else columns, f"{how_much} {advice}"), *found]
