"""The choice among the forms of the Cox score, which all solve the same equation."""

from ..._weights.risk_sets import RiskSets
from ..interpolation import SMALL
from ..scaled import ScaledCovariates, VaryingCovariates
from .cox_fixed import CoxEquation
from .cox_interaction import InteractionCoxEquation
from .cox_varying import VaryingCoxEquation


def cox_score(
    risk: RiskSets, covariates: ScaledCovariates | VaryingCovariates, *, efron: bool = False
) -> CoxEquation | VaryingCoxEquation:
    """The Cox score over any risk sets, in the fastest form that the covariates allow."""
    if isinstance(covariates, ScaledCovariates):
        return CoxEquation(risk, covariates, efron=efron)
    if len(risk.v) > SMALL:
        product = covariates.product(risk.times, risk.v)
        if product is not None:
            return InteractionCoxEquation(risk, covariates, product, efron=efron)
    return VaryingCoxEquation(risk, covariates, efron=efron)
