"""What the checks say of a trend in referral over the calendar years.

The date of origin fixes the cutoff, and an earlier origin has a larger one. So a trend shows as a dependence between
referral and the cutoff: their tau is positive if referral has grown faster. See "A trend in referral" in
doc/diagnostics.md.
"""

from .._inputs.columns import critical_value
from .._inputs.design import Design
from .._inputs.sample import Sample
from .findings import Finding
from .kendall import Tau


def tau_with_limits(tau: Tau) -> str:
    """A tau and its 95% limits, as a clause."""
    half_width = critical_value(0.95) * tau.standard_error
    lower = max(tau.statistic - half_width, -1)
    upper = min(tau.statistic + half_width, 1)
    return f"Kendall's tau is {tau.statistic:.2f}, with 95% limits of {lower:.2f} and {upper:.2f}"


def least_truncated(sample: Sample) -> str:
    """The half of the subjects whom a dependence between the times harms least, in words."""
    if sample.design.has_entry:
        return "the earlier half of the entries"
    if sample.design is Design.OPENING:
        return "the earlier half of the openings"
    return "the later half of the cutoffs"


def trend_in_words(tau: Tau, sample: Sample) -> str:
    """A sentence on which way referral has changed, and what that does to a curve."""
    grew_faster = tau.statistic > 0
    words = f"Referral may have grown {'faster' if grew_faster else 'slower'} over the years"
    if sample.design is not Design.CUTOFF:  # an opening hides early referrals, so its bias can run the other way
        return f"{words}."
    return f"{words}, making risks too {'low' if grew_faster else 'high'}."


def with_doubt_of_trend(advice: str, on_times: Finding) -> str:
    """The advice on short follow-up, with what it leaves unmended if `on_times` shows or suggests a trend."""
    if on_times.category is None and not on_times.is_doubtful:
        return advice
    return f"{advice.removesuffix('.')}, though that cannot mend the trend in referral that the data suggests."
