"""The one fit of all the regressions. The methods of a fitted one are in inference, predictions and averages."""

from abc import ABC, abstractmethod
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.utils import Tags

from ..._checks.doubtful_columns import Doubts, warn_of_doubtful_columns
from ..._checks.review import Purpose
from ..._inputs.columns import check_choice, check_number
from ..._inputs.fitted_rows import Fingerprints, are_told_apart_by_time
from ..._inputs.matrix.coding import refuse_repeated
from ..._inputs.matrix.history import CovariateHistory
from ..._inputs.matrix.model_matrix import Encoder
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import real_outcomes
from ..._solvers.cox.shrinkage import shrunk
from ..._solvers.equation import Equation
from ..._solvers.newton import Root, solve
from ..._solvers.parameters import Parameters
from ..._solvers.prediction import NoCurves
from ..._solvers.problem import Problem
from ..._solvers.scaled import ScaledCovariates
from ..._solvers.strata import StratifiedCurves
from ..._threads import threads
from ..._typing import Array, Data
from ..core.base import fitting
from ..core.docs import documented
from ..core.horizon import NO_HORIZON
from ..core.population import population_of_limits
from ..core.preparation import Prepared, prepare
from ..core.support import with_clusters_for_contrasts
from ..core.transformer import fitted_weighter, unit_weighter
from .aliasing import Aliasing
from .averages import Averages
from .column_warnings import warn_of_columns
from .errors import estimate_errors
from .fitted import Fit
from .inference import Inference
from .predictions import Predictions
from .specification import Specification, Training, read_training


def _parameter_names(parameters: Parameters, specified: Specification, encoder: Encoder, X: Data) -> Array:
    """The name of every parameter, with that of any offset."""
    covariates = specified.covariates
    if isinstance(covariates, ScaledCovariates):
        columns = encoder.names_with_offset(X)
    else:  # they change with time
        columns = covariates.path.names
    names = parameters.names(columns)
    refuse_repeated(names)
    return np.array(names, dtype=object)


def _warn_of_doubts(names: Array, doubts: Doubts, specified: Specification, prepared: Prepared) -> None:
    """Name the coefficients that rest on a prognosis. Those of covariates that change with time are not checked."""
    covariates = specified.covariates
    if isinstance(covariates, ScaledCovariates):
        without_offset = covariates.W[:, 1:] if covariates.has_offset else covariates.W
        warn_of_doubtful_columns(names, doubts, without_offset, prepared.selection)


def _fingerprints(data: Training, sample: Sample) -> Fingerprints | None:
    """What a fit needs in order to know its rows again. None if their times will do, which costs nothing."""
    if sample.has_own_weights and are_told_apart_by_time(sample):
        return None
    return Fingerprints.of(real_outcomes(data.y, data.sample_weight), data.matrix, data.encoder.id)


def _fitted_curves(equation: Equation, root: Root) -> Any:
    """What predicts from the solved equation: its curves, by stratum if it has strata, or else its linear predictor."""
    curves: Any = equation.curves(root.point) or NoCurves.of(equation.parameters, root.point.beta)
    if equation.bounds is None:
        return curves
    return StratifiedCurves(curves, equation.bounds)


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class Regression(Inference, Predictions, Averages, ABC):
    """A model whose coefficients solve an estimating equation. A subclass gives `_specify`, and declares `_takes`."""

    _needs_exact_times = True

    @abstractmethod
    def _specify(self, data: Training) -> Specification:
        """Check the model's own parameters, and say what to solve."""

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, the coefficients and their covariance.

        {fit}
        """
        check_number("alpha", self.alpha, 0)
        check_choice("variance", self.variance, ("adjusted", "sandwich", "perturbation", None))
        check_number("n_resamples", self.n_resamples, 2, whole=True)
        X, y = self._validated_data(X, y, reset=True)
        with threads(self.n_jobs, *X.shape):
            return self._fit_validated(X, y, sample_weight)

    def _fit_validated(self, X: Data, y: Array, sample_weight: Data) -> Self:
        """Code X, estimate G, solve the model's equation, find the variance, and store the fit."""
        encoder, data = read_training(self, X, y, sample_weight)
        specified = self._specify(data)
        prepared = self._prepare(specified, data, encoder)
        fingerprints = _fingerprints(data, prepared.sample)
        del data  # it may hold a copy of X
        self.population_ = prepared.population
        self._follow_up = prepared.follow_up

        equation, root = self._solve(specified, prepared, y)
        parameters = equation.parameters
        names = _parameter_names(parameters, specified, encoder, X)
        of_cause = prepared.sample.of_cause(self._options.cause)
        aliasing = Aliasing.of(equation, root, names, encoder, X, specified.sample.rows)
        if specified.has_root:
            warn_of_columns(
                self, names, parameters, root, specified.covariates, of_cause, aliasing, weighted=specified.weighted
            )
        names = names[~parameters.fixed]
        slopes = parameters.reported_places["coefficients"]

        problem = Problem(specified.build, prepared.selection, self.alpha, root)
        errors = estimate_errors(self, problem, equation, root)
        if errors.doubts is not None and self._options.check:
            _warn_of_doubts(names[slopes], errors.doubts.of(slopes), specified, prepared)
        shrinkage = 0.0
        corrected_estimate = None
        if specified.shrink:
            corrected_estimate = parameters.estimates(root.point.beta)
            root, shrinkage = shrunk(problem, equation, root, adjust=self.variance != "sandwich")
            problem = replace(problem, root=root)

        estimate = parameters.estimates(root.point.beta)
        curves = _fitted_curves(equation, root)
        horizon = NO_HORIZON if curves.extrapolates else prepared.horizon
        self.unique_times_ = np.unique(of_cause.time[of_cause.event & (of_cause.time <= horizon.time)])
        self.coef_ = estimate[slopes]
        self.n_iter_ = root.n_iter
        self.influence_ = errors.influences
        self.n_failed_resamples_ = errors.n_failed
        self._fit = Fit(
            encoder=encoder,
            names=names,
            estimate=estimate,
            covariance=errors.covariance,
            blocks=parameters.reported_places,
            event_times=self.unique_times_,
            curves=curves,
            problem=problem,
            horizon=horizon,
            variance=self.variance,
            weighted=specified.weighted,
            shrinkage=shrinkage,
            aliasing=aliasing,
            corrected_estimate=corrected_estimate,
            doubt_variance=None if errors.doubts is None else errors.doubts.variance,
            fingerprints=fingerprints,
        )
        return self

    def _solve(self, specified: Specification, prepared: Prepared, y: Array) -> tuple[Equation, Root]:
        """Build the model's equation and find its root, and set `weighter_`."""
        equation = specified.build(prepared.selection)
        if specified.weighted:
            prepared.check_weights(equation.inverse_weights())
        root = solve(equation, self.alpha, rootless=not specified.has_root)
        if specified.weighted:
            self.weighter_ = fitted_weighter(self._options, prepared.selection, y)
        else:
            self.weighter_ = unit_weighter(prepared, y, equation.truncation_probability(root.point))
        return equation, root

    def _encoder(self, X: Data, count: Array | None = None) -> Encoder:
        return Encoder.of(
            X, self._options.strata, self.formula, self._options.time_varying, offset=self._options.offset, count=count
        )

    def _prepare(self, specified: Specification, data: Training, encoder: Encoder) -> Prepared:
        """Estimate G for the rows that the model has specified, and check them."""
        sample = specified.sample
        if self.variance is not None and isinstance(specified.covariates, ScaledCovariates):
            sample = with_clusters_for_contrasts(sample, specified.covariates.W)
        if specified.weighted:
            checked = encoder.for_checks(data.matrix.raw)
            time_varying = self._options.time_varying
            if isinstance(time_varying, CovariateHistory):
                checked = time_varying._for_checks(checked, data.matrix.raw)
            return prepare(sample, self._assumes(), self._options, X=checked, y=data.y)
        # A likelihood conditions on the model's own terms, and its distribution reaches those who cannot be seen.
        terms = data.matrix.with_offset if self.formula else data.matrix.raw
        assumes = replace(self._assumes(), purpose=Purpose.LIKELIHOOD, unseen=None)
        return prepare(sample, assumes, self._options, X=terms, y=data.y)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_problem" in state:  # a pickle of format 1 or 2
            state["_fit"] = Fit.from_old_state(state)
        super().__setstate__(state)

    def _stored_population(self) -> str:
        problem = self._fit.problem
        if self._fit.weighted or not isinstance(problem, Problem):
            return super()._stored_population()
        # An exact likelihood keeps its sample without the design, which is in the limits of its equation instead.
        return population_of_limits(cast(partial, problem.build).keywords["limits"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def compact(self) -> Self:
        """Give a copy that holds no covariates, outcomes or influences by subject, so that it can be shared.

        The distinct event times remain, with the fitted curve's value at each; for least squares, so do the sorted
        residuals. The copy predicts, summarises, tests terms and scores as this model does. It gives no intervals for
        curves, and has no ``influence_`` or ``weighter_``.

        {compact}
        """
        other = copy(self)
        other.population_ = self.population_  # a stored fit needs its rows to tell
        other._fit = self._fitted.without_training_data()
        other.influence_ = None
        other.__dict__.pop("weighter_", None)
        time_varying = self._options.time_varying
        if isinstance(time_varying, CovariateHistory):  # its table holds every subject's covariates
            other.set_params(time_varying=time_varying._replaced(None))
        return deepcopy(other)


@documented
class OptionalCovariates(Regression):
    """A regression that can also be fitted with X=None."""

    _may_lack_X = True

    def survival_function(self, times: Data, *, conditional_after: Data = None) -> Array:
        """Give P(T > t), for a model that was fitted with ``X=None``.

        Parameters
        ----------
        {times}
        conditional_after : float, optional
            A time that the subject is known to have survived.

        Returns
        -------
        survival : ndarray of shape (n_times,)
            The curve.
        """
        return self.predict_survival_function(None, times=times, conditional_after=conditional_after)[0]

    def conf_int(self, times: Data, level: float = 0.95, *, conditional_after: Data = None) -> Array:
        """Give pointwise intervals for `survival_function`, symmetric in log(-log S).

        Parameters
        ----------
        {times}
        {level}
        conditional_after : float, optional
            A time that the subject is known to have survived.

        Returns
        -------
        limits : ndarray of shape (2, n_times)
            The lower and the upper limits.
        """
        return np.concatenate(self.predict_survival_interval(None, times, level, conditional_after=conditional_after))
