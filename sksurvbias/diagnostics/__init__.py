"""Checks of what the corrections and the models assume."""

from ._community import community_sensitivity
from ._follow_up import follow_up_sensitivity
from ._groups import gray_test, logrank_test
from ._hazards import ProportionalHazardsResult, proportional_hazards_test
from ._independence import QuasiIndependenceResult, quasi_independence_test, stationarity_test
from ._likelihood import compare_aic, likelihood_ratio_test
from ._report import DesignReport, check_design
from ._residuals import martingale_residuals, schoenfeld_residuals, transformation_residuals
from ._selection import SelectionResult, selection_test
from ._unseen import unseen_sensitivity
from ._weights import WeightsReport, weights_report

__all__ = [
    "DesignReport",
    "ProportionalHazardsResult",
    "QuasiIndependenceResult",
    "SelectionResult",
    "WeightsReport",
    "check_design",
    "community_sensitivity",
    "follow_up_sensitivity",
    "gray_test",
    "likelihood_ratio_test",
    "compare_aic",
    "logrank_test",
    "martingale_residuals",
    "proportional_hazards_test",
    "quasi_independence_test",
    "schoenfeld_residuals",
    "selection_test",
    "stationarity_test",
    "transformation_residuals",
    "unseen_sensitivity",
    "weights_report",
]
