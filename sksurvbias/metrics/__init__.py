"""Scores that estimate the target population's values from a biased sample.

Under referral, the target population is those who would be referred, and live to be.

The weights always come from the axis path, whatever a model's own ``zeta``, so that a search cannot reward weights
that flatter themselves. These scores see only ``y``: they cannot undo the known ``weight`` of a
:class:`~sksurvbias.BiasedSamplingTransformationModel`, whose own ``score`` does.
"""

from ._functions import (
    brier_score,
    calibration_curve,
    concordance_index,
    cumulative_dynamic_auc,
    integrated_brier_score,
)
from ._scorers import AUCScorer, BrierScorer, ConcordanceScorer, HazardLogLossScorer

__all__ = [
    "AUCScorer",
    "BrierScorer",
    "ConcordanceScorer",
    "HazardLogLossScorer",
    "brier_score",
    "calibration_curve",
    "concordance_index",
    "cumulative_dynamic_auc",
    "integrated_brier_score",
]
