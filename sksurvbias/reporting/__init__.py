"""The tables of a paper: who was seen, what the correction changed, and one result from several imputations."""

from .._estimators.wrappers.compacting import compact
from ._cohort import describe_cohort
from ._comparisons import compare_fits
from ._pooling import pool
from ._publication import publication_table

__all__ = ["compact", "compare_fits", "describe_cohort", "pool", "publication_table"]
