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

_FEW_CLUSTERS, _FEW_ROWS = 20, 3
_LARGE_SHARE, _WHOLE_SHARE = 0.28, 0.8
_FEW_EVENTS = 20
_COARSE = 0.18  # the mean share of its risk set that an event ties with


def check_clusters(sample: Sample) -> None:
    """Raise or warn if there are too few clusters for a variance."""
    if sample.cluster is None:
        return
    if (n_clusters := len(np.unique(sample.cluster))) == 1:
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
    """Warn of the `clusters` that hold much of what is known of a contrast, and split those with nearly all."""
    assert sample.cluster is not None
    if not len(shares) or shares.max() <= _LARGE_SHARE or not np.ptp(sample.cluster):
        return sample
    if shares.max() <= _WHOLE_SHARE and sample.cluster.max() + 1 < _FEW_CLUSTERS:  # `check_clusters` says it all
        return sample
    lone, worst = np.isin(sample.cluster, clusters[shares > _WHOLE_SHARE]), sample.cluster == clusters[shares.argmax()]
    split = lone.any() and sample.has_own_weights
    warn(
        f"The cluster of {name_rows(sample.restore(worst) > 0)} holds {shares.max():.0%} of what is known of a group "
        "or a contrast, whose standard error is therefore too small"
        + ": it can only take that cluster's rows as independent" * bool(split)
        + ". Merge that group with others, or leave it out.",
        UserWarning,
    )
    own = np.where(lone, sample.cluster.max() + 1 + np.arange(len(sample)), sample.cluster)
    return replace(sample, cluster=np.unique(own, return_inverse=True)[1]) if split else sample


def with_clusters_for_groups(sample: Sample, group: Array) -> Sample:
    """The sample, in which no group is one cluster: a cluster's residuals then add up to 0, and so would its error."""
    if sample.cluster is None:
        return sample
    keys, cell = np.unique(group * (n_clusters := sample.cluster.max() + 1) + sample.cluster, return_inverse=True)
    shares = np.bincount(cell, sample.v) / np.bincount(group, sample.v)[keys // n_clusters]
    sizes = np.bincount(cell, sample.counts / np.bincount(sample.subject)[sample.subject])
    return _split_lone_clusters(sample, keys % n_clusters, shares * (sizes >= _FEW_ROWS))


def with_clusters_for_contrasts(sample: Sample, W: Array) -> Sample:
    """The same for every contrast of the covariates W. A cluster's share is the top eigenvalue of its hat matrix."""
    if sample.cluster is None or len(W) != len(sample) or not W.shape[1]:
        return sample
    centred = W - sample.v @ W / sample.v.sum()
    values, vectors = np.linalg.eigh(weighted_gram(centred, sample.v))
    whitened = centred @ (vectors[:, values > 1e-9 * values[-1]] / np.sqrt(values[values > 1e-9 * values[-1]]))
    whitened *= np.sqrt(sample.v)[:, None]
    leverage, cluster = row_products(whitened, whitened), sample.cluster
    traces, squares = np.bincount(cluster, leverage), np.bincount(cluster, leverage**2 / sample.counts)
    suspects = np.flatnonzero(
        (traces > _LARGE_SHARE) & (traces**2 > (_FEW_ROWS - 0.01) * squares)
    )  # and not by one outlier
    shares = np.array([np.linalg.norm(whitened[cluster == k], 2) ** 2 for k in suspects])
    return _split_lone_clusters(sample, suspects, shares)


def check_coarse_times(model: str, options: Options, sample: Sample) -> None:
    """Warn a model that takes times as exact, or ties by Breslow's rule, if much of a risk set fails at once."""
    allows_for_ties = options.ties == "efron" or options.resolution or sample.observed.last_free is not None
    if allows_for_ties or sample.counts[sample.event].sum() < _FEW_EVENTS:
        return
    if sample.count is None and np.diff(sample.time[sample.event]).all():  # no two events tie
        return
    risk = RiskSets(sample)
    n_at_risk = risk.sums(1.0 * sample.counts)[:, 0]
    share_tied_with = (risk.n_tied - 1) / n_at_risk
    share = np.average(share_tied_with, weights=risk.n_tied)
    if share < _COARSE:
        return
    if options.ties is None:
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
    """Warn of intervals for times that nobody was followed to."""
    if np.any(times > end):
        warn(
            f"Follow-up ends at time {end:.6g}. After it the estimate and its interval only repeat the last ones, and "
            "say nothing new. Ask for times up to that end.",
            ShortFollowUpWarning,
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
    """Raise if an event has no log time."""
    if sample.time[0] == 0:
        bad = sample.restore(sample.event & (sample.time == 0)).astype(np.bool_)
        refuse_rows(bad, "time is 0, which has no log, at the event", advice)
