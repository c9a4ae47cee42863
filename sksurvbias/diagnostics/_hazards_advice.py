"""What to do when the test of proportional hazards fails."""

from typing import Any

import pandas as pd

from .._estimators.regressions.coefficient_curve import interaction_path
from .._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH

_LEVEL = 0.05


def _failed_terms(overall_pvalue: float, pvalues: pd.Series) -> list[str]:
    """The terms to blame, or none if the test has passed: overall, and for each term by Bonferroni's rule."""
    pvalues = pvalues.dropna()
    if pvalues.empty or not (overall_pvalue < _LEVEL or pvalues.min() < _LEVEL / len(pvalues)):
        return []
    is_blamed = (pvalues < _LEVEL) | (pvalues == pvalues.min())
    return pvalues.index[is_blamed].tolist()


def _takes_spline(model: Any) -> bool:
    """Whether a `TimeInteraction` can be given to this model, without taking away another part of it."""
    if not isinstance(model, TruncatedCoxPH | MeanRateCoxPH) or model._options.unseen_share:
        return False
    return model.time_varying is None or interaction_path(model._fit) is not None


def advice_on_hazards(model: Any, overall_pvalue: float, pvalues: pd.Series) -> str:
    """The remedy for a fitted model whose test gave these p-values, overall and by term. Empty if it has passed."""
    failed = _failed_terms(overall_pvalue, pvalues)
    if not failed:
        return ""
    finding = f"The effect of {failed} changes with time in a way that the model misses."
    if not _takes_spline(model):
        return f"{finding} Its coefficient is then an average over time, so report it as that."

    columns = failed
    options = 'func="spline"'
    path = interaction_path(model._fit)
    if path is not None:
        # The terms that interact with time already must go on doing so. Such an interaction is named "term:function".
        names = model._fit.names
        interactions = [term for term, places in model._fit.terms.items() if names[places[0]] in path.interactions]
        columns = [term.rpartition(":")[0] for term in interactions]
        further = [term for term in failed if term not in columns + interactions]
        columns += further
        if path.knots is not None and not further:
            options += f", knots={len(path.knots) + 2}"
    return (
        f"{finding} Fit again with time_varying=TimeInteraction({columns}, {options}), and read each effect from "
        "coefficient_curve."
    )
