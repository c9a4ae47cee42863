"""Warnings and errors for what the data cannot support."""

from dataclasses import replace

import numpy as np

from ..._checks.review import Assumes
from ..._inputs.messages import name_rows, refuse_rows, warn
from ..._inputs.sample import Sample
from ..._solvers.equation import weighted_gram
from ..._solvers.nonparametric.marginal_curves import final_survival
from ..._typing import Array
from ..._weights.arrays import row_products
from ..._weights.checks import UNSEEN_SHARE
from ..._weights.risk_sets import RiskSets
from ...exceptions import SamplingBiasWarning, ShortFollowUpWarning
from .options import Options

_FEW_CLUSTERS = 20  # with fewer, a variance is noisy
_FEW_ROWS = 3  # a cluster that weighs heavily through fewer rows has an outlier, which is no fault of the clustering
_LARGE_SHARE = 0.28  # of the information on a contrast; one cluster that holds more gets a warning
_WHOLE_SHARE = 0.8  # and one that holds more than this is split into its rows
_FEW_EVENTS = 20  # with fewer, ties do not show that times are coarse
_COARSE = 0.18  # the mean share of its risk set that an event ties with


def check_clusters(sample: Sample) -> None:
    """Raise or warn if there are too few clusters for a variance."""
    if sample.cluster is None:
        return
    n_clusters = len(np.unique(sample.cluster))
    if n_clusters == 1:
        raise ValueError(
            "y has one cluster, so nothing in it is independent and there is no variance. Leave cluster out."
        )
    if n_clusters < _FEW_CLUSTERS:
        warn(
            f"y has only {n_clusters} clusters, so standard errors are noisy and tend to be too small. If the effects "
            "vary within them, leave cluster out and make them strata or covariates.",
            UserWarning,
        )


def _split_lone_clusters(sample: Sample, clusters: Array, shares: Array) -> Sample:
    """Warn if one cluster holds much of the information on a group or a contrast. `shares` are those of `clusters`.

    The residuals of a cluster that holds nearly all of it add up to about 0, and so would the standard error. In the
    sample that is returned, each row of such a cluster is therefore a cluster of its own.
    """
    assert sample.cluster is not None
    largest_share = shares.max(initial=0)
    if largest_share <= _LARGE_SHARE:
        return sample
    n_clusters = sample.cluster.max() + 1
    has_one_cluster = np.ptp(sample.cluster) == 0
    if has_one_cluster or (n_clusters < _FEW_CLUSTERS and largest_share <= _WHOLE_SHARE):
        return sample  # `check_clusters` says it all

    in_lone_cluster = np.isin(sample.cluster, clusters[shares > _WHOLE_SHARE])
    will_split = in_lone_cluster.any() and sample.has_own_weights
    in_worst_cluster = sample.cluster == clusters[shares.argmax()]
    message = (
        f"The cluster of {name_rows(sample.restore(in_worst_cluster) > 0)} holds {largest_share:.0%} of what is known "
        "of a group or a contrast, whose standard error is therefore too small"
    )
    if will_split:
        message += ": it can only take that cluster's rows as independent"
    warn(f"{message}. Merge that group with others, or leave it out.", UserWarning)
    if not will_split:
        return sample

    unused_codes = n_clusters + np.arange(len(sample))
    _, cluster = np.unique(np.where(in_lone_cluster, unused_codes, sample.cluster), return_inverse=True)
    return replace(sample, cluster=cluster)


def with_clusters_for_groups(sample: Sample, group: Array) -> Sample:
    """The sample, with any cluster that is nearly a whole group split into its rows. `group` codes each row's group.

    It warns of a cluster that has a large share of a group's case weight.
    """
    if sample.cluster is None:
        return sample
    # A cell is the rows of one group in one cluster.
    n_clusters = sample.cluster.max() + 1
    cell_codes, cell = np.unique(group * n_clusters + sample.cluster, return_inverse=True)
    cell_group, cell_cluster = np.divmod(cell_codes, n_clusters)
    share_of_group = np.bincount(cell, sample.v) / np.bincount(group, sample.v)[cell_group]

    rows_of_subject = np.bincount(sample.subject)[sample.subject]  # more than one if they are stand-ins
    n_subjects = np.bincount(cell, sample.counts / rows_of_subject)
    return _split_lone_clusters(sample, cell_cluster, np.where(n_subjects >= _FEW_ROWS, share_of_group, 0.0))


def _whitened(W: Array, v: Array) -> Array:
    """An orthonormal basis Q of the centred columns of W under the case weights v, so that Q Q' is their hat matrix."""
    centred = W - v @ W / v.sum()
    variances, directions = np.linalg.eigh(weighted_gram(centred, v))
    varies = variances > 1e-9 * variances[-1]
    whitened = centred @ (directions[:, varies] / np.sqrt(variances[varies]))
    whitened *= np.sqrt(v)[:, None]
    return whitened


def with_clusters_for_contrasts(sample: Sample, W: Array) -> Sample:
    """The sample, with any cluster that alone decides some contrast of the covariates W split into its rows.

    It warns of a cluster that has a large share of the information on a contrast. The largest such share is the top
    eigenvalue of the cluster's block of the hat matrix.
    """
    if sample.cluster is None or len(W) != len(sample) or W.shape[1] == 0:
        return sample
    whitened = _whitened(W, sample.v)
    leverage = row_products(whitened, whitened)
    # A block's trace bounds its top eigenvalue, which therefore has to be computed for only a few clusters.
    traces = np.bincount(sample.cluster, leverage)
    # Kish's effective number of rows with leverage is trace^2 / squares. The 0.01 lets exactly `_FEW_ROWS` count.
    squares = np.bincount(sample.cluster, leverage**2 / sample.counts)
    has_enough_rows = traces**2 > (_FEW_ROWS - 0.01) * squares
    suspects = np.flatnonzero((traces > _LARGE_SHARE) & has_enough_rows)
    shares = [np.linalg.norm(whitened[sample.cluster == suspect], ord=2) ** 2 for suspect in suspects]
    return _split_lone_clusters(sample, suspects, np.array(shares))


def check_coarse_times(model: str, options: Options, sample: Sample) -> None:
    """Warn a model that takes times as exact, or ties by Breslow's rule, if much of a risk set fails at once."""
    allows_for_ties = options.ties == "efron" or options.resolution or sample.observed.last_free is not None
    n_events = sample.counts[sample.event].sum()
    if allows_for_ties or n_events < _FEW_EVENTS:
        return
    if sample.count is None:
        n_repeats = np.count_nonzero(np.diff(sample.time[sample.event]) == 0)
        if 2 * n_repeats < _COARSE * n_events:  # so few events tie that the share below must be small
            return
    risk = RiskSets(sample)
    n_at_risk = risk.sums(1.0 * sample.counts)[:, 0]
    share_tied_with = (risk.n_tied - 1) / n_at_risk
    share = np.average(share_tied_with, weights=risk.n_tied)
    if share < _COARSE:
        return
    if options.ties is None and options.cause is not None:  # no model of one cause takes last_free
        advice = (
            f'The coefficients and curves of {model} are then biased. Use TruncatedCoxPH with ties="efron" and the '
            "same cause, which models that cause's hazard."
        )
    elif options.ties is None:
        advice = (
            f'The coefficients and curves of {model} are then biased. Use TruncatedCoxPH with ties="efron"; or give y '
            "each event's last_free, for a model that takes it."
        )
    else:
        advice = (
            'Breslow\'s rule then shrinks the coefficients, and their intervals cover too seldom. Use ties="efron".'
        )
    warn(
        f"The times are so coarse that {share:.0%} of a risk set fails at once, on average. {advice}",
        SamplingBiasWarning,
    )


def check_followed(times: Array, end: float) -> None:
    """Warn if confidence intervals are asked for at `times` after the `end` of follow-up."""
    if np.any(times > end):
        warn(
            f"Follow-up ends at time {end:.6g}. After it the estimate and its interval only repeat the last ones, and "
            "say nothing new. Ask for times up to that end.",
            ShortFollowUpWarning,
        )


def warn_of_times_of_one_cause() -> None:
    """Warn that a mean or a quantile comes from the hazard of one cause among others."""
    warn(
        "This time is from one cause's hazard alone, as if the other causes could not occur, so real subjects do not "
        "fail by it as stated. Fit without cause for the time to any event, or use CauseSpecificEstimator for each "
        "cause's incidence.",
        UserWarning,
    )


def check_follow_up(sample: Sample, assumes: Assumes) -> None:
    """Warn a model in which the events stand for everyone, if the corrected survival curve ends well above zero."""
    share = final_survival(sample)
    if share <= UNSEEN_SHARE:
        return
    advice = "Leave the horizon of CompletedEstimator at None." if sample.mended.follow_up else assumes.every_event
    warn(
        f"Follow-up ends with {share:.0%} of subjects still event-free. {assumes.model} lets the observed events stand "
        f"for everyone, so its effects are biased towards zero. {advice}",
        ShortFollowUpWarning,
    )


def check_log_time(sample: Sample, advice: str = "Give a positive time, or use TruncatedCoxPH.") -> None:
    """Raise if an event is at time 0, which has no log."""
    if sample.time[0] == 0:
        event_at_zero = sample.restore(sample.event & (sample.time == 0)) > 0
        refuse_rows(event_at_zero, "time is 0, which has no log, at the event", advice)
