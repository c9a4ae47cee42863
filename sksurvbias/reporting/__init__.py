"""The tables of a paper: who was seen, what the correction changed, and one result from several imputations."""

from ._comparisons import compare_fits, describe_cohort
from ._pooling import pool

__all__ = ["compare_fits", "describe_cohort", "pool"]
