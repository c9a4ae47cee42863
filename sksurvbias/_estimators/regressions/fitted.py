"""What a regression's fit found, and the estimates that follow from it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.matrix.time_varying import TimeInteraction
from ..._inputs.messages import warn
from ..._inputs.tables import positions
from ..._solvers.estimate import ChiSquaredResult, Estimate
from ..._solvers.linearised import Linearised
from ..._solvers.prediction import ModelCurves, VaryingCurves
from ..._solvers.problem import Problem
from ..._solvers.strata import InStrata, StratifiedCurves
from ..._typing import Array, Data
from ...exceptions import ShortFollowUpWarning
from ..core.compact import Removed
from ..core.horizon import Horizon
from ..core.support import check_followed


def _factors(term: str) -> list[str]:
    return sorted(term.replace(" ", "").replace("`", "").replace('"', "'").split(":"))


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

    def parameters(self, *, on_demand: bool = False) -> Estimate:
        """The estimates. A fit without a variance has NaN errors, unless they are computed `on_demand`."""
        if on_demand and self.variance is None and isinstance(self.problem, Problem) and (fit := self.linearised()):
            terms = fit.of_beta.terms(fit.of_beta.rows)
            return Estimate(self.estimate, fit.equation.parameters.derivatives_of_estimates(terms))
        return Estimate.with_covariance(self.estimate, self.covariance)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The places of each term's coefficients. A term's interaction with time is a term of its own."""
        coded = self.encoder.coding.terms if self.encoder.coding else {}
        term_of, out = {name: term for term, names in coded.items() for name in names}, dict[str, list[int]]()
        for k, name in list(enumerate(self.names))[self.slopes]:
            fixed, _, in_time = name.rpartition(":")
            # What a history or a function returns has no coding here, but its levels are named as column[level].
            term = term_of.get(
                name,
                f"{term_of[fixed]}:{in_time}" if fixed in term_of else name.split("[")[0] if self.encoder.id else name,
            )
            out.setdefault(term, []).append(k)
        return out

    def places(self, asked: Any) -> list[int]:
        """The coefficients that a column of X enters; or else those of a term, in any order of its factors; or one."""
        names = list(self.names)
        if isinstance(asked, str):
            own = self.encoder.coding.names_of(asked.strip("`")) if self.encoder.coding else []
            if own and set(own) <= set(names):
                return [names.index(name) for name in own]
            for term, places in self.terms.items():
                if asked not in names and _factors(term) == _factors(asked):
                    return places
            if asked not in names:
                raise ValueError(
                    f"wald_test cannot find {asked!r} among the terms {list(self.terms)}. Strata and offsets have none."
                )
        return positions([asked], names, "wald_test")

    def test(self, places: list[int]) -> ChiSquaredResult:
        """Wald's test of some coefficients."""
        parameters = Estimate.with_covariance(self.estimate[places], self.covariance[np.ix_(places, places)])
        if (result := parameters.test()).df and (unknown := np.isnan(parameters.se)).any():
            warn(
                f"The test leaves out {self.names[places][unknown].tolist()}, which have no standard error. If that is "
                "a level with no events, it may hold the strongest effect: use diagnostics.logrank_test, or merge it.",
                UserWarning,
            )
        return result if result.df else ChiSquaredResult(np.nan, 0, np.nan)

    def contrast(self, difference: Array) -> Estimate:
        """The effects of some differences in the coded columns, given as rows."""
        slopes = self.parameters(on_demand=True)[self.slopes]
        unknown = (difference[:, np.isnan(slopes.se)] != 0).any(axis=1)
        return replace(slopes, terms=np.nan_to_num(slopes.terms)) @ difference.T * np.where(unknown, np.nan, 1)

    def rows(self, matrix: ModelMatrix) -> Data:
        """The covariates in the form that the curves take."""
        whole = self.curves.whole if isinstance(self.curves, StratifiedCurves) else self.curves
        X = matrix.raw if isinstance(whole, VaryingCurves) and not whole.path.is_interaction else matrix.with_offset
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
        """Each row's survival at the times; or that given survival to its own time `after`."""
        hazard = self.curves.cumulative_hazard(X, times[None])
        self.check_times(times)
        errors = np.full(hazard.shape, np.nan)
        if after is not None:
            spent = self.curves.cumulative_hazard(X, after[:, None])
            hazard = np.maximum(hazard - np.where(np.exp(-spent) > 0, spent, np.nan), 0)
        if (fit := self.linearised(times)) is not None:
            for batch in fit.batches(len(times)):
                if after is None:
                    errors[:, batch] = self.curves.hazard_errors(fit, X, times[batch])
                for i, start in enumerate(() if after is None else after):
                    at = np.r_[start, times[batch]]
                    derivative = self.curves.pull_back(fit, take_rows(X, slice(i, i + 1)), at, np.ones((1, len(at))))
                    errors[i, batch] = fit.errors(derivative[:, 1:] - derivative[:, :1])
        with np.errstate(invalid="ignore"):
            return (Estimate.with_errors(hazard, errors) * -1).exp()

    def baseline(self, stratum: Any) -> Any:
        """The curves of one stratum, or of a model without strata."""
        if isinstance(self.curves, StratifiedCurves) and self.encoder.strata:
            return self.curves.of(self.encoder.strata.code_of(stratum, "stratum"))
        if stratum is not None:
            raise ValueError("This model has no strata, so leave stratum out.")
        return self.curves

    def without_training_data(self) -> Self:
        """The same without any subject's covariates, outcome or influence."""
        if isinstance(self.problem, Removed):
            return self
        problem: Any = Removed(
            weighting=self.problem.weighting, log_likelihood=self.problem.log_likelihood, n_units=self.problem.n_units
        )
        return replace(self, problem=problem, curves=self.curves.without_training_data())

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
            encoder,
            state.pop("_names"),
            state.pop("_estimate"),
            state.pop("covariance_"),
            blocks,
            state["unique_times_"],
            state.pop("_curves"),
            state.pop("_problem"),
            Horizon(state.pop("_horizon", np.inf), state.get("unseen_share", 0.0)),
            state["variance"],
            state.pop("likelihood_", "weighted") == "weighted",
        )
