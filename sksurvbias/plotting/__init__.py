"""Plots that read without colour. They need the extra ``plot``; each takes ``ax`` and returns it."""

from ._community import plot_community_sensitivity
from ._curves import plot_baseline_hazard, plot_bivariate, plot_distribution, plot_survival, plot_transformation
from ._effects import plot_coefficient_curve, plot_effect, plot_standardized
from ._forest import plot_forest
from ._grouped_curves import plot_curves
from ._hazard import plot_hazard
from ._models import plot_calibration, plot_coefficients, plot_path, plot_residual_qq, plot_schoenfeld
from ._nowcast import plot_nowcast
from ._paths import plot_weights, plot_zeta
from ._sensitivity import plot_follow_up_sensitivity, plot_unseen_sensitivity

__all__ = [
    "plot_baseline_hazard",
    "plot_bivariate",
    "plot_calibration",
    "plot_coefficient_curve",
    "plot_coefficients",
    "plot_community_sensitivity",
    "plot_curves",
    "plot_distribution",
    "plot_effect",
    "plot_follow_up_sensitivity",
    "plot_forest",
    "plot_hazard",
    "plot_nowcast",
    "plot_path",
    "plot_residual_qq",
    "plot_schoenfeld",
    "plot_standardized",
    "plot_survival",
    "plot_transformation",
    "plot_unseen_sensitivity",
    "plot_weights",
    "plot_zeta",
]
