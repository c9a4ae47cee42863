"""The one step between a sample and anything that is computed from it: estimate G, and check what is assumed.

Every fit, test and score reads its rows with `Sample.of`, which refuses what is not declared, and then comes here.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks.findings import warn_of
from ..._checks.review import Assumes, Purpose, review, review_records
from ..._inputs.columns import check_choice
from ..._inputs.outcome.fields import TIMES
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.placeholders import warn_of_placeholders
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import real_outcomes
from ..._typing import Array, Data
from ..._weights.checks import check_risk_sets, check_stability
from ..._weights.selection import Selection
from .follow_up import FollowUp
from .horizon import Horizon
from .options import DEFAULT_OPTIONS, Options
from .population import describe_population
from .support import check_coarse_times, check_follow_up


@dataclass(frozen=True)
class Prepared:
    """A sample that has been checked, with its chance of being observed and the last time that it tells of."""

    sample: Sample
    selection: Selection
    horizon: Horizon
    options: Options
    extrapolates: bool  # True for a likelihood whose distribution reaches those who cannot be seen

    @cached_property
    def population(self) -> str:
        """Who a fit to the sample is for. Scores and tests never ask."""
        return describe_population(self.sample, self.options, extrapolates=self.extrapolates)

    @property
    def follow_up(self) -> FollowUp:
        """How much follow-up the sample has."""
        return FollowUp.of(self.sample, self.options.cause)

    def check_weights(self, weighted: tuple[Array, Array] | None = None) -> None:
        """Warn of unstable weights.

        This comes after `prepare`, as only a model knows which rows it weights. `weighted` holds those rows and their
        weights, and is by default the events.
        """
        observed = self.selection.observed
        advice = ""
        if self.sample.mended.before_entry:  # then a subject's rows hold all the people whom it stands for
            people = self.sample.sum_by_subject(self.sample.v)
            weighted = np.arange(len(observed.sample)), people / observed.sample.v
            advice = "The latest referrals stand for the most people, so an earlier horizon mends it without that bias."
        elif self.sample.mended.follow_up:  # then every subject has an event, and its referral weight
            weighted = np.arange(len(observed.sample)), observed.referral_weights()
        check_stability(observed, weighted, advice)


def prepare(
    sample: Sample,
    assumes: Assumes,
    options: Options = DEFAULT_OPTIONS,
    *,
    X: Data = None,
    y: Array | None = None,
    reference: Sample | None = None,
) -> Prepared:
    """Estimate G, and warn of each assumption that fails.

    `X` and `y` are the caller's, and only the checks look at them. With a `reference`, G is estimated from that sample.
    """
    check_choice("check", options.check, (True, False))
    if assumes.steady_onsets and sample.design.has_entry:
        # Such a fit models the hazard, and its user has said that most people fail before they could enter.
        assumes = replace(assumes, hazard=True, hazard_before_entry=False, every_event="")
    horizon = Horizon.of(sample, options.unseen_share)
    if assumes.exact_times:
        check_coarse_times(assumes.model, options, sample.of_cause(options.cause))

    weighting = options.weighting()
    if assumes.purpose is Purpose.LIKELIHOOD:
        selection = Selection(sample.without_design())
    else:
        selection = Selection(sample if reference is None else reference, weighting)

    if y is not None:
        y = real_outcomes(y, sample.stand_ins)
    if assumes.purpose is Purpose.FIT:
        check_risk_sets(selection.observed, options.start_time or 0.0)
        if options.check and y is not None:
            _warn_of_placeholder_times(y)
    if options.check and assumes.purpose in (Purpose.FIT, Purpose.LIKELIHOOD):
        warn_of(review_records(sample.observed, X, assumes, options.resolution))
    if options.check:
        warn_of(review(sample, selection, X, y, assumes))
    if assumes.every_event:
        check_follow_up(sample, assumes)
    # A likelihood that has no advice on those who cannot be seen reaches them by its distribution.
    extrapolates = assumes.purpose is Purpose.LIKELIHOOD and assumes.unseen is None
    return Prepared(sample, selection, horizon, options, extrapolates)


def prepare_score(y: Data, sample_weight: Data, *, reference: Data = None, check: bool = True) -> Prepared:
    """Read and prepare the outcomes on which predictions are scored. G comes from any `reference` outcomes."""
    source = None if reference is None else Sample.of(read_outcome(reference))
    sample = Sample.of(read_outcome(y), sample_weight, like=source)
    return prepare(sample, Assumes.of_score(), Options(check=check), reference=source)


def _warn_of_placeholder_times(y: Array) -> None:
    """Warn of times such as 9999, which stand for a value that is unknown."""
    for name in TIMES:
        if name not in (y.dtype.names or ()):
            continue
        advice = "If it is unknown, find it out or drop those rows."
        if name == "cutoff":
            advice = f"If recruitment never closed for them, write np.inf. {advice}"
        warn_of_placeholders(y[name][:, None], [name], advice)
