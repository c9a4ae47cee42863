"""A fitted Cox model's equation, solved again on the data that its residuals are asked for."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from .._checks.review import Assumes
from .._estimators.core.preparation import prepare
from .._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH
from .._estimators.regressions.subdistribution import TruncatedFineGray
from .._estimators.unwrapping import fitted_to_real_rows
from .._inputs.sample import Sample
from .._solvers.cox.mean_rate import MeanRateEquation, MeanRatePoint
from .._solvers.newton import Root, solve
from .._typing import Array, Data

_SHORT_ADVICE = (
    "So this check may show a trend or a pattern that is not there. For the effects, wrap the model in "
    "CompletedEstimator."
)


class Residuals(NamedTuple):
    """The residuals of a Cox equation at its root, on the scale of the standardised covariates."""

    event_rows: Array  # the sample's row of each event
    score_terms: Array  # (events, columns): each event's Schoenfeld residual times its weight
    martingale: Array  # one for each row of the sample


@dataclass
class CoxRefit:
    """A Cox or Fine-Gray model's own equation on some data, at its unpenalised root."""

    model: Any
    equation: Any
    root: Root
    sample: Sample

    @classmethod
    def of(cls, estimator: Any, X: Data, y: Data, sample_weight: Data) -> Self:
        """Solve a fitted model's equation on this data, starting from its coefficients. The model is not changed."""
        model, X = fitted_to_real_rows(estimator, X)
        if not isinstance(model, TruncatedCoxPH | MeanRateCoxPH | TruncatedFineGray):
            raise TypeError(
                f"This needs a TruncatedCoxPH, MeanRateCoxPH or TruncatedFineGray, not a {type(model).__name__}."
            )
        data = replace(model._to_check(X, y, sample_weight), model=model)  # so that it refuses what the model does
        specified = model._specify(data)
        prepared = prepare(specified.sample, Assumes.of_score(_SHORT_ADVICE), model._options._replace(unseen_share=0))
        equation = specified.build(prepared.selection)
        no_penalty = 0.0
        coefficients = equation.parameters["coefficients"]
        start = equation.parameters.null()
        start[coefficients] = model.coef_ * equation.scale[coefficients]  # the equation is in standardised covariates
        root = solve(equation, no_penalty, start, rescue=False)
        if root.diverged.any():
            diverged = model._fit.names[root.diverged[coefficients]].tolist()
            raise ValueError(f"The Cox fit has no finite root in {diverged}: drop them.")
        return cls(model, equation, root, specified.sample)

    @property
    def coefficients(self) -> slice:
        """The equation's columns that have a coefficient, which an offset has not."""
        return self.equation.parameters["coefficients"]

    def residuals(self) -> Residuals:
        """The weighted Schoenfeld residuals of the events, and the martingale residuals of all rows."""
        equation = self.equation
        point = self.root.point
        if isinstance(equation, MeanRateEquation):
            return Residuals(*equation.residuals(cast(MeanRatePoint, point)))
        risk = equation.risk
        event_weights = risk.mass * risk.k[risk.at]
        score_terms = event_weights[:, None] * equation.schoenfeld(point)
        return Residuals(equation.event_rows, score_terms, equation.martingale(point))

    def in_stratum(self, rows: Array, stratum: Any) -> Array:
        """The mask of those of the sample's `rows` that are in the stratum with this label. None stands for all."""
        if stratum is None:
            return np.ones(len(rows), dtype=bool)
        if self.sample.stratum is None:
            raise ValueError("This model has no strata, so leave stratum out.")
        code = self.model._fit.encoder.strata.code_of(stratum, "stratum")
        return self.sample.stratum[rows] == code
