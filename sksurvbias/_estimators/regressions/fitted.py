"""What a regression's fit found, and the estimates that follow from it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.matrix.time_varying import TimeInteraction
from ..._inputs.messages import warn
from ..._solvers.estimate import Estimate
from ..._solvers.linearised import Linearised
from ..._solvers.prediction import ModelCurves, VaryingCurves
from ..._solvers.problem import Problem
from ..._solvers.strata import InStrata, StratifiedCurves
from ..._typing import Array, Data
from ...exceptions import ShortFollowUpWarning
from ..core.compact import Removed
from ..core.horizon import Horizon
from ..core.support import check_followed


@dataclass(frozen=True)
class Fit:
    """The parameters by name, of which the `slopes` are `coef_`; the fitted curves; and the problem that gave them."""

    encoder: Encoder
    names: Array
    estimate: Array
    covariance: Array
    slopes: slice
    event_times: Array
    curves: ModelCurves
    problem: Problem
    horizon: Horizon
    variance: str | None
    weighted: bool

    def parameters(self, *, on_demand: bool = False) -> Estimate:
        """The estimates. A fit without a variance has NaN errors, unless they are computed `on_demand`."""
        if on_demand and self.variance is None and isinstance(self.problem, Problem) and (fit := self.linearised()):
            return Estimate(self.estimate, fit.of_beta.terms(fit.of_beta.rows) @ fit.equation.to_original().T)
        return Estimate.with_covariance(self.estimate, self.covariance)

    def rows(self, matrix: ModelMatrix) -> Data:
        """The covariates in the form that the curves take."""
        whole = self.curves.whole if isinstance(self.curves, StratifiedCurves) else self.curves
        X = matrix.raw if isinstance(whole, VaryingCurves) and not whole.path.is_interaction else matrix.values
        return X if matrix.stratum is None else InStrata(X, matrix.stratum)

    def check_times(self, times: Array) -> None:
        """Warn of times after the last event that the baseline could use, if later ones were seen."""
        last = getattr(self.curves, "times", self.event_times)[-1]
        if last < self.event_times[-1] and np.any(times > last):
            warn(
                f"The model can use no event after time {last:.6g}, so its baseline is flat from there and survival "
                "too high. Ask for times up to that one, or use TruncatedCoxPH.",
                ShortFollowUpWarning,
            )

    def linearised(self, times: Array | None = None) -> Linearised | None:
        """The fit to first order, for intervals at any times. None if it has no root."""
        if times is not None and self.horizon.time == np.inf and not self.curves.extrapolates:
            check_followed(times, self.problem.selection.sample.time.max())
        return self.problem.linearised(adjust=self.variance != "sandwich")

    def survival(self, X: Data, times: Array) -> Estimate:
        """Each row's survival at the times."""
        hazard = self.curves.cumulative_hazard(X, times[None])
        self.check_times(times)
        errors = np.full(hazard.shape, np.nan)
        if (fit := self.linearised(times)) is not None:
            for batch in fit.batches(len(times)):
                errors[:, batch] = self.curves.hazard_errors(fit, X, times[batch])
        with np.errstate(invalid="ignore"):
            return (Estimate.with_errors(hazard, errors) * -1).exp()

    def baseline(self, stratum: Any) -> Any:
        """The curves of one stratum, or of a model without strata."""
        if isinstance(self.curves, StratifiedCurves) and self.encoder.strata:
            return self.curves.of(self.encoder.strata.code_of(stratum, "stratum"))
        if stratum is not None:
            raise ValueError("This model has no strata, so leave stratum out.")
        return self.curves

    def anonymous(self) -> Self:
        """The same without any subject's covariates, outcome or influence."""
        problem: Any = Removed(weighting=self.problem.weighting)
        return replace(self, problem=problem, curves=self.curves.anonymous())

    @classmethod
    def of_release(cls, state: dict[str, Any]) -> Self:
        """Gather the attributes in which formats 1 and 2 kept a fit, and remove those that are private."""
        state.pop("_exact", None)
        encoder = Encoder(
            state.get("feature_names_in_"),
            state.pop("_coding", None),
            state.pop("_strata", None),
            allows_infinity=not isinstance(state.get("time_varying"), TimeInteraction | None),
        )
        first = int(len(state["_names"]) > len(state["coef_"]))
        return cls(
            encoder,
            state.pop("_names"),
            state.pop("_estimate"),
            state["covariance_"],
            slice(first, first + len(state["coef_"])),
            state["unique_times_"],
            state.pop("_curves"),
            state.pop("_problem"),
            Horizon(state.pop("_horizon", np.inf), state.get("unseen_share", 0.0)),
            state["variance"],
            state.pop("likelihood_", "weighted") == "weighted",
        )
