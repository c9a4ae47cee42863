"""What all the regressions share: the fit, the variances, the summary and the predictions."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_shares, as_times, check_choice, check_number
from ..._inputs.matrix.coding import Coding
from ..._inputs.matrix.covariates import check_rows
from ..._inputs.matrix.model_matrix import ModelMatrix, Strata, read_any_matrix, read_matrix
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._inputs.tables import column_names
from ..._solvers.equation import Equation
from ..._solvers.newton import Root, solve
from ..._solvers.prediction import ModelCurves, VaryingCurves, quantile_hazard
from ..._solvers.problem import Builder, Problem
from ..._solvers.scaled import Design, VaryingDesign
from ..._solvers.strata import InStrata, StratifiedCurves
from ..._solvers.variance import influence
from ..._typing import Array, Data
from ..._weights.arrays import turn_rows
from ..._weights.checks import check_stability
from ..._weights.scores import concordance
from ..._weights.selection import Selection
from ..core.base import Supervised, Weighted
from ..core.compact import Removed
from ..core.docs import documented
from ..core.predicted import CurvePredictions, predict_curves
from ..core.support import check_clusters
from ..core.transformer import fit_weighter
from ..core.unseen_share import unknown_beyond
from .column_warnings import events_apart, report_columns
from .inference import Inference


@dataclass(frozen=True)
class Training:
    """The validated arguments of a fit."""

    matrix: ModelMatrix
    y: Array
    sample_weight: Data

    @cached_property
    def sample(self) -> Sample:
        """The rows that count."""
        return Sample.of(self.y, self.sample_weight)

    def stratified(self) -> "Training":
        """The same, with the sample in order of any strata."""
        if (stratum := self.matrix.stratum) is not None:
            refuse_rows(stratum < 0, "X has a stratum that the fit did not see", "Pass the training data.")
        return self.with_sample(self.sample.stratified(stratum))

    def with_sample(self, sample: Sample) -> "Training":
        """The same arguments, read as this sample."""
        other = replace(self)
        vars(other)["sample"] = sample
        return other


@dataclass(repr=False, eq=False, kw_only=True)
class Regression(Inference, Supervised, CurvePredictions):
    """A model whose coefficients solve a weighted estimating equation."""

    alpha: float = 0.0
    variance: str | None = "adjusted"
    n_resamples: int = 200
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0

    _predict_risk_score: ClassVar[bool] = True  # False if `predict` gives a time; scikit-survival reads this name too
    _leading: ClassVar[tuple[str, ...]] = ()  # the parameters ahead of coef_
    _horizon = np.inf  # the time after which the fit says nothing
    _extrapolates: ClassVar[bool] = False  # True if its curves go on after follow-up has ended
    _takes_no_X: ClassVar[bool] = False
    _coding = cast(Coding | None, None)  # without annotations, which would make them parameters
    _strata = cast(Strata | None, None)

    @abstractmethod
    def _builder(self, data: Training, design: Any) -> Builder:
        """Check the model's own parameters and the sample, and say how to set up its equation."""

    @abstractmethod
    def _ratio_name(self) -> str:
        """What exp(coef) is."""

    def _trailing(self) -> tuple[str, ...]:
        """The parameters after coef_."""
        return ()

    def _prepare(self, data: Training) -> Training:
        """The rows to fit, as the equation takes them."""
        return data.stratified()

    def _design(self, data: Training) -> Design | VaryingDesign:
        return Design.of(data.matrix.values, data.sample.rows, data.sample.v)

    def _read(self, X: Data, *, reset: bool = False, n_rows: int = 1) -> ModelMatrix:
        if not reset:
            check_is_fitted(self)
        if self._takes_no_X:
            return read_any_matrix(self, X, reset=reset, n_rows=n_rows)
        return read_matrix(self, X, reset=reset, infinite=self._allows_infinity(), strata=getattr(self, "strata", None))

    def _allows_infinity(self) -> bool:
        return False

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _training(self, X: Data, y: Data, sample_weight: Data, *, reset: bool = False) -> Training:
        try:
            y = read_outcome(y)
        except ValueError:
            self._read(X, reset=reset)  # a fault in X is told first, as in scikit-learn
            raise
        matrix = self._read(X, reset=reset, n_rows=len(y))
        check_rows(len(matrix.values), y)
        return Training(matrix, y, sample_weight)

    def _for_curves(self, matrix: ModelMatrix) -> Data:
        """The form of the covariates that the fitted curves take."""
        whole = self._curves.whole if isinstance(self._curves, StratifiedCurves) else self._curves
        own = isinstance(whole, VaryingCurves) and not whole.path.is_interaction
        X = matrix.given if own else matrix.values
        return X if matrix.stratum is None else InStrata(X, matrix.stratum)

    @documented
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, the coefficients and their covariance.

        {fit}
        """
        self.__dict__.pop("coef_", None)  # a fit that fails must not leave half of the last one in use
        check_number("alpha", self.alpha, 0)
        check_choice("variance", self.variance, ("adjusted", "sandwich", "perturbation", None))
        check_number("n_resamples", self.n_resamples, 2, whole=True)
        data = self._prepare(self._training(X, y, sample_weight, reset=True))
        design, sample = self._design(data), data.sample
        own = sample.of_cause(getattr(self, "cause", None))  # with only the events that are modelled
        build = self._builder(data, design)
        names = self._coding.names if self._coding else column_names(data.matrix.given)
        names = design.path.names if isinstance(design, VaryingDesign) else names
        self._names = np.array([*self._leading, *names, *self._trailing()], dtype=object)
        selection = fit_weighter(self, data.matrix.given, data.y, sample)
        del data
        equation = build(selection)
        check_stability(selection, *equation.inverse_weights())
        root = self._solve(equation)
        self._report(root, design, own)
        self._problem = Problem(build, selection, self.alpha, root)
        self._fit_variance(equation, root, sample)
        self._curves: ModelCurves = equation.curves(root.point)
        if (bounds := getattr(getattr(equation, "risk", None), "bounds", None)) is not None:
            self._curves = StratifiedCurves(equation.curves(root.point), bounds)
        self._estimate = equation.original(root.point.beta)
        self.n_iter_, self.unique_times_ = (
            root.n_iter,
            np.unique(own.time[own.event & (own.time <= self._horizon)]),
        )
        self.coef_ = self._estimate[len(self._leading) :][: len(names)]
        return self

    def _check_times(self, times: Array) -> None:
        """Warn of times at which the fitted baseline is known to be wrong."""

    def _solve(self, equation: Equation) -> Root:
        return solve(equation, self.alpha)

    def _report(self, root: Root, design: Design | VaryingDesign, sample: Sample) -> None:
        apart = np.full(len(self._names), 2)
        event = sample.event & ~sample.completion.filled[sample.rows] if sample.completion else sample.event
        if isinstance(design, Design) and event.any():
            # A column without real events still has filled-in ones, so it is doubtful but separates nothing.
            found = np.maximum(events_apart(design.W, event), bool(sample.completion))
            apart[len(self._leading) :][: design.W.shape[1]] = found
        check_errors = self.variance is not None and event.sum() >= 20  # with fewer, one event is not rare
        options = {"check_errors": bool(check_errors), "weighted": isinstance(self, Weighted)}
        report_columns(type(self).__name__, self._names, root, apart, **options)

    def _fit_variance(self, equation: Equation, root: Root, sample: Sample) -> None:
        self.covariance_ = np.full((len(self._names),) * 2, np.nan)
        self.influence_, self.n_failed_resamples_ = None, 0
        if self.variance is None:
            return
        check_clusters(sample.observed)
        found = influence(equation, root, self.alpha, sample, adjust=self.variance == "adjusted")
        turn_rows(found.rows, equation.to_original())
        self.covariance_[:] = self._resampled() if self.variance == "perturbation" else found.covariance()
        self.influence_ = sample.observed.restore(found.rows, overwrite=True)
        unknown = ~root.active | root.runaway
        self.covariance_[unknown] = self.covariance_[:, unknown] = np.nan

    def _resampled(self) -> Array | float:
        state = self.random_state
        draw = state.integers if isinstance(state, np.random.Generator) else check_random_state(state).randint
        seeds = draw(2**31 - 1, size=(self.n_resamples, 2))
        estimates = self._problem.resample(seeds, self.n_jobs, self.verbose)
        estimates = estimates[np.isfinite(estimates).all(axis=1)]
        self.n_failed_resamples_ = self.n_resamples - len(estimates)
        if self.n_failed_resamples_:
            warn(
                f"{self.n_failed_resamples_} of {self.n_resamples} resamples failed to converge and were left out, so "
                'the standard errors may be too small. Try alpha > 0, or variance="adjusted".',
                ConvergenceWarning,
            )
        return np.cov(estimates, rowvar=False) if len(estimates) > 1 else np.nan

    def compact(self) -> Self:
        """Give a copy that holds no covariates, outcomes or influences by subject, so that it can be shared.

        The distinct event times remain, with the fitted curve's value at each; for least squares, so do the sorted
        residuals. The copy predicts, summarises, tests terms and scores as this model does. It gives no intervals for
        curves, and has no ``influence_`` or ``weighter_``.

        Returns
        -------
        model : object
            The compact copy.
        """
        check_is_fitted(self)
        other = copy(self)
        for name in ("weighter_", "_exact"):
            other.__dict__.pop(name, None)
        other.__dict__.update(
            _problem=Removed(weighting=self._problem.weighting), _curves=self._curves.anonymous(), influence_=None
        )
        return deepcopy(other)

    @documented
    def predict(self, X: Data) -> Array:
        """Give a risk score, higher for sooner; or for the AFT model, a time.

        Parameters
        ----------
        {X}

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            ``X @ coef_``. Under `time_varying` it is the log cumulative hazard at the training data's median event
            time. The AFT model gives ``exp(intercept_ + X @ coef_)``.
        """
        X = self._for_curves(self._read(X))
        return self._curves.predict(X)

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._for_curves(self._read(X))
        if times is not None and times is not self.unique_times_:
            self._check_times(as_times(times))
        return predict_curves(self._curves, X, times, after, survival=survival, horizon=self._horizon)

    @documented
    def predict_quantile(self, X: Data, q: Data = 0.5) -> Array:
        """Give the time by which a share of subjects like each row has failed.

        Parameters
        ----------
        {X}
        q : float or array-like of shape (n_shares,), default=0.5
            The share.

        Returns
        -------
        time : ndarray of shape (n_samples,) or (n_samples, n_shares)
            Infinity where the curve never gets there.
        """
        X, q = self._for_curves(self._read(X)), as_shares(q, "q")
        times = self._curves.quantile(X, quantile_hazard(q.ravel())).reshape(len(X), *q.shape)
        return unknown_beyond(self._horizon, np.isinf(times), times)

    def _event_weights(self, data: Training) -> Array:
        """How many of the population each event stands for, by this model's own path."""
        return Selection(data.sample, self._problem.weighting).event_weights

    def _population(self, selection: Selection, data: Training) -> tuple[Array, Callable[[Array], Array]]:
        """How many of the population each row stands for, and the derivative of `log(that) @ adjoint`."""
        return selection.referral_weights(), selection.referral_derivative

    def _concordance(self, data: Training, risk: Array) -> float:
        return concordance(data.sample, risk, self._scoring_weights(data.sample), getattr(self, "cause", None))

    @documented
    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the model's concordance in the population behind a sample.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            The weighted share of comparable pairs that the model orders rightly. It is 0.5 for a guess.
        """
        data = self._training(X, y, sample_weight)
        prediction = self._curves.predict(self._for_curves(data.matrix))
        return self._concordance(data, prediction if self._predict_risk_score else -prediction)
