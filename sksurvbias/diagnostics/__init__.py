"""Checks of what the corrections and the models assume."""

from ._hazards import ProportionalHazardsResult, proportional_hazards_test, schoenfeld_residuals
from ._independence import QuasiIndependenceResult, quasi_independence_test
from ._residuals import transformation_residuals
from ._weights import WeightsReport, weights_report

__all__ = [
    "ProportionalHazardsResult",
    "QuasiIndependenceResult",
    "WeightsReport",
    "proportional_hazards_test",
    "quasi_independence_test",
    "schoenfeld_residuals",
    "transformation_residuals",
    "weights_report",
]
