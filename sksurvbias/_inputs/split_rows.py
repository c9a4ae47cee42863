"""Find out whether the rows of a sample are (start, stop] parts of the follow-up of fewer subjects."""

import numpy as np

from .._typing import Array
from ..exceptions import SamplingBiasWarning
from .messages import warn
from .sample import Sample

_FEW_JOINS = 10  # with fewer, it may be chance that rows begin where others end
_MANY_JOINS = 0.25  # as a share of the rows that enter late
_NEARLY_ALL = 0.9


def later_rows_of_subjects(sample: Sample) -> Array | None:
    """A mask of the rows that are not their subject's first; or None, unless the clusters are subjects in several rows.

    They are so if no two rows of a cluster are at risk at the same time, and some row begins just where another ends.
    """
    if sample.cluster is None or not sample.design.has_entry:
        return None
    order = np.lexsort((sample.entry, sample.cluster))
    has_same_cluster = np.diff(sample.cluster[order]) == 0
    earlier = order[:-1][has_same_cluster]
    later = order[1:][has_same_cluster]
    gaps = sample.entry[later] - sample.time[earlier]
    if (gaps < 0).any() or not (gaps == 0).any():
        return None
    is_later = np.zeros(len(sample), dtype=bool)
    is_later[later] = True
    return is_later


def total_by_subject(sample: Sample, values: Array) -> float:
    """The sum of the rows' values, in which a subject with (start, stop] rows has only that of its first."""
    is_later = later_rows_of_subjects(sample)
    if is_later is not None:
        values = values[~is_later]
    return float(values.sum())


def first_rows_of_subjects(sample: Sample) -> Array:
    """For each row, the place of its subject's first row. Warn if rows seem to be split, but name no subjects."""
    is_later = later_rows_of_subjects(sample)
    if is_later is not None:
        assert sample.cluster is not None
        first_of_cluster = np.empty(sample.cluster.max() + 1, dtype=np.int64)
        first_of_cluster[sample.cluster[~is_later]] = np.flatnonzero(~is_later)
        return first_of_cluster[sample.cluster]
    if looks_split(sample):
        warn(
            "Many rows enter just where others are censored, as (start, stop] rows of one subject do. Each row is "
            "taken for a subject, so long survivors count many times. Give y each row's subject as its cluster, or "
            "pass one row for each subject.",
            SamplingBiasWarning,
        )
    return np.arange(len(sample))


def is_first_of_subject(sample: Sample) -> Array:
    """A mask of the rows that count as subjects: all, or the first of each subject that has (start, stop] rows."""
    return np.asarray(first_rows_of_subjects(sample) == np.arange(len(sample)))


def looks_split(sample: Sample) -> bool:
    """Whether many rows enter just where others are censored, and in the same numbers.

    Rounded times also tie entries with censorings, but the numbers of the two then differ at each time.
    """
    if not sample.design.has_entry:
        return False
    is_late = sample.entry > sample.entry.min()
    entries, n_entering = np.unique(sample.entry[is_late], return_counts=True)
    censorings, n_censored = np.unique(sample.time[~sample.event], return_counts=True)
    _, in_entries, in_censorings = np.intersect1d(entries, censorings, return_indices=True)
    n_joins = np.minimum(n_entering[in_entries], n_censored[in_censorings]).sum()
    n_if_all_joined = np.maximum(n_entering[in_entries], n_censored[in_censorings]).sum()
    return bool(n_joins >= max(_FEW_JOINS, _MANY_JOINS * is_late.sum(), _NEARLY_ALL * n_if_all_joined))
