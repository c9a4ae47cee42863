"""What a regression's fit found, and the estimates that follow from it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._inputs.fitted_rows import Fingerprints, FittedRows
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.matrix.naming import coefficient_places
from ..._inputs.matrix.time_spline import without_knot_number
from ..._inputs.matrix.time_varying import TimeInteraction
from ..._inputs.messages import warn
from ..._solvers.estimate import ChiSquaredResult, Estimate
from ..._solvers.linearised import Linearised
from ..._solvers.prediction import ModelCurves, NoCurves, VaryingCurves
from ..._solvers.problem import Problem
from ..._solvers.strata import InStrata, StratifiedCurves
from ..._typing import Array, Data
from ...exceptions import ShortFollowUpWarning
from ..core.compact import Removed
from ..core.horizon import Horizon
from ..core.support import check_followed
from .aliasing import Aliasing


def _blocks_around(slopes: slice, n_parameters: int) -> dict[str, slice]:
    """The blocks of a stored fit: any intercept came before its coefficients, and any log scale after them."""
    return {"intercept": slice(0, slopes.start), "coefficients": slopes, "scale": slice(slopes.stop, n_parameters)}


@dataclass(frozen=True)
class Fit:
    """The estimated parameters by name, the fitted curves, and the problem that gave them."""

    encoder: Encoder
    names: Array
    estimate: Array
    covariance: Array
    blocks: dict[str, slice]  # where each block of parameters lies in `names` and `estimate`
    event_times: Array
    curves: ModelCurves
    problem: Problem
    horizon: Horizon
    variance: str | None
    weighted: bool
    shrinkage: float = 0.0
    doubt_variance: Array | None = None  # the part of each variance that is doubt in an assumption, if any is
    corrected_estimate: Array | None = None  # the parameters before any shrinking
    fingerprints: Fingerprints | None = None  # of the caller's rows, unless their times tell them apart
    has_lost_weights: bool = False  # True for a compact copy of a fit with unequal case weights
    aliasing: Aliasing | None = None  # if some coded columns are constant, or combinations of others

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "slopes" in state:  # format 3 knew only where the coefficients lay
            state["blocks"] = _blocks_around(state.pop("slopes"), len(state["names"]))
        vars(self).update(state)

    @property
    def slopes(self) -> slice:
        """Where `coef_` lies among the parameters."""
        return self.blocks["coefficients"]

    @property
    def intercept(self) -> float:
        """The intercept, of a model that has one."""
        return self.estimate[self.blocks["intercept"]].item()

    @property
    def shrunk_by(self) -> Array:
        """The corrected parameters less the shrunk ones. A test must add this back, to keep its level."""
        if self.corrected_estimate is None:
            return np.zeros(len(self.estimate))
        return self.corrected_estimate - self.estimate

    @property
    def fitted_rows(self) -> FittedRows | None:
        """The real subjects, by which the fit knows them again. A compact copy has none."""
        if isinstance(self.problem, Removed):
            return None
        sample = self.problem.selection.sample
        subjects = sample if sample.stand_ins is None else sample.stand_ins.subjects
        return FittedRows(subjects, self.fingerprints)

    def parameters(self, *, on_demand: bool = False) -> Estimate:
        """The estimates. A fit without a variance has NaN errors, unless they are computed `on_demand`."""
        has_training_rows = isinstance(self.problem, Problem)  # a compact copy has none
        if on_demand and self.variance is None and has_training_rows:
            linearised = self.linearised()
            if linearised is not None:
                terms = linearised.of_beta.terms(linearised.of_beta.rows)
                return Estimate(self.estimate, linearised.equation.parameters.derivatives_of_estimates(terms))
        return Estimate.with_covariance(self.estimate, self.covariance)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The places of each term's coefficients. A term's interaction with time is a term of its own."""
        coded_terms = self.encoder.coding.terms if self.encoder.coding else {}
        term_of_column = {column: term for term, columns in coded_terms.items() for column in columns}
        places: dict[str, list[int]] = {}
        for place in range(len(self.names))[self.slopes]:
            name = without_knot_number(self.names[place])
            column, _, function_of_time = name.rpartition(":")
            if name in term_of_column:
                term = term_of_column[name]
            elif column in term_of_column:
                term = f"{term_of_column[column]}:{function_of_time}"
            elif self.encoder.id:  # a history's columns have no coding here, but its levels are named column[level]
                term = name.split("[")[0]
            else:
                term = name
            places.setdefault(term, []).append(place)
        return places

    def places(self, asked: Any) -> list[int]:
        """The places among the parameters of the column, term or coefficient that `wald_test` is asked for."""
        return coefficient_places(asked, list(self.names), self.encoder.coding, "wald_test", self.terms)

    def test(self, places: list[int]) -> ChiSquaredResult:
        """Wald's test that the parameters at these places are 0. If none has a standard error, its `df` is 0."""
        parameters = Estimate.with_covariance(self.estimate[places], self.covariance[np.ix_(places, places)])
        result = (parameters + self.shrunk_by[places]).test()
        if result.df == 0:
            return ChiSquaredResult(np.nan, 0, np.nan)
        lacks_error = np.isnan(parameters.se)
        if lacks_error.any():
            warn(
                f"The test leaves out {self.names[places][lacks_error].tolist()}, which have no standard error. If "
                "that is a level with no events, it may hold the strongest effect: use diagnostics.logrank_test, or "
                "merge it.",
                UserWarning,
            )
        return result

    def contrast(self, difference: Array) -> Estimate:
        """The effect difference @ coef of each row of differences in the coded columns.

        It is NaN for a row whose effect is not estimable, or rests on a coefficient that has no standard error.
        """
        slopes = self.parameters(on_demand=True)[self.slopes]
        lacks_error = np.isnan(slopes.se)
        is_unknown = np.zeros(len(difference), dtype=bool)
        if self.aliasing is not None:
            is_unknown = ~self.aliasing.is_estimable(difference)
            lacks_error &= ~self.aliasing.is_needless  # an estimable effect is the same without those columns
        is_unknown |= (difference[:, lacks_error] != 0).any(axis=1)
        slopes = replace(slopes, terms=np.nan_to_num(slopes.terms))  # or their NaN would reach every row
        effects = slopes @ difference.T
        return effects * np.where(is_unknown, np.nan, 1)

    @property
    def unstratified_curves(self) -> ModelCurves:
        """The model's own kind of curves, without the wrapper that picks each row's stratum."""
        if isinstance(self.curves, StratifiedCurves):
            return self.curves.whole
        return self.curves

    def rows(self, matrix: ModelMatrix) -> Data:
        """The covariates in the form that the curves take: coded, unless a function or a history makes the columns."""
        if self.aliasing is not None:
            self.aliasing.warn_of_rows(matrix)
        curves = self.unstratified_curves
        if isinstance(curves, VaryingCurves) and not curves.path.is_interaction:
            X = matrix.raw
        else:
            X = matrix.with_offset
        return X if matrix.stratum is None else InStrata(X, matrix.stratum)

    def check_times(self, times: Array) -> None:
        """Warn of times after the last event that the baseline could use, if later ones were seen."""
        if isinstance(self.curves, NoCurves):
            return
        last = self.curves.times[-1]
        if last < self.event_times[-1] and np.any(times > last):
            warn(
                f"The model can use no event after time {last:.6g}, so its baseline is flat from there and survival "
                "too high. Ask for times up to that one, or use TruncatedCoxPH.",
                ShortFollowUpWarning,
            )

    def check_followed(self, times: Array) -> None:
        """Warn of intervals after follow-up has ended, where the curves only repeat their last values."""
        if self.horizon.time == np.inf and not self.curves.extrapolates:
            check_followed(times, self.problem.selection.sample.time.max())

    def linearised(self, times: Array | None = None) -> Linearised | None:
        """The fit to first order, for intervals at any times. None if it has no root."""
        if times is not None:
            self.check_followed(times)
        return self.problem.linearised(adjust=self.variance != "sandwich")

    def survival(self, X: Data, times: Array, after: Array | None = None) -> Estimate:
        """Each row's survival at the times, with its standard error; or that given survival to its own time `after`."""
        hazard = self.curves.cumulative_hazard(X, times[None])
        self.check_times(times)
        if after is not None:
            past_hazard = self.curves.cumulative_hazard(X, after[:, None])
            past_hazard[np.exp(-past_hazard) == 0] = np.nan  # nobody survives so long
            hazard = np.maximum(hazard - past_hazard, 0)

        errors = np.full(hazard.shape, np.nan)
        linearised = self.linearised(times)
        if linearised is not None:
            for batch in linearised.batches(len(times)):
                if after is None:
                    errors[:, batch] = self.curves.hazard_errors(linearised, X, times[batch])
                else:
                    errors[:, batch] = self._errors_of_hazard_since(linearised, X, after, times[batch])
        with np.errstate(invalid="ignore"):
            log_survival = Estimate.with_errors(hazard, errors) * -1
            return log_survival.exp()

    def _errors_of_hazard_since(self, linearised: Linearised, X: Data, starts: Array, times: Array) -> Array:
        """The standard errors of each row's cumulative hazard from its own start to the times, as (rows, times)."""
        errors = np.empty((len(starts), len(times)))
        for row, start in enumerate(starts):
            start_and_times = np.r_[start, times]
            weights = np.ones((1, len(start_and_times)))
            derivative = self.curves.pull_back(linearised, take_rows(X, slice(row, row + 1)), start_and_times, weights)
            errors[row] = linearised.errors(derivative[:, 1:] - derivative[:, :1])
        return errors

    def baseline(self, stratum: Any) -> Any:
        """The curves of one stratum, or of a model without strata."""
        if isinstance(self.curves, StratifiedCurves) and self.encoder.strata:
            return self.curves.of(self.encoder.strata.code_of(stratum, "stratum"))
        if stratum is not None:
            raise ValueError("This model has no strata, so leave stratum out.")
        return self.curves

    def without_training_data(self) -> Self:
        """A copy of the fit without any subject's covariates, outcome or influence."""
        fitted_rows = self.fitted_rows
        if fitted_rows is None:
            return self
        problem: Any = Removed(
            weighting=self.problem.weighting,
            log_likelihood=self.problem.log_likelihood,
            n_units=self.problem.n_units,
            true_likelihood=self.problem.true_likelihood,
        )
        return replace(
            self,
            problem=problem,
            curves=self.curves.without_training_data(),
            fingerprints=None,
            has_lost_weights=fitted_rows.has_unequal_weights,
        )

    @classmethod
    def from_old_state(cls, state: dict[str, Any]) -> Self:
        """Gather the attributes in which formats 1 and 2 kept a fit, and remove those that are private."""
        state.pop("_exact", None)
        encoder = Encoder(
            state.get("feature_names_in_"),
            state.pop("_coding", None),
            state.pop("_strata", None),
            allows_infinity=not isinstance(state.get("time_varying"), TimeInteraction | None),
        )
        n_parameters = len(state["_names"])
        n_coefficients = len(state["coef_"])
        first = 1 if n_parameters > n_coefficients else 0  # only a model with an intercept had further parameters
        blocks = _blocks_around(slice(first, first + n_coefficients), n_parameters)
        return cls(
            encoder=encoder,
            names=state.pop("_names"),
            estimate=state.pop("_estimate"),
            covariance=state.pop("covariance_"),
            blocks=blocks,
            event_times=state["unique_times_"],
            curves=state.pop("_curves"),
            problem=state.pop("_problem"),
            horizon=Horizon(state.pop("_horizon", np.inf), state.get("unseen_share", 0.0)),
            variance=state["variance"],
            weighted=state.pop("likelihood_", "weighted") == "weighted",
        )
