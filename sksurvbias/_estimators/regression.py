"""What all the regressions share: the fit, the variances, the summary and the predictions."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._inputs.columns import as_shares, check_choice, check_number, critical_value
from .._inputs.covariates import check_rows, read_covariates
from .._inputs.messages import warn
from .._inputs.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import column_names
from .._solvers.design import Design, VaryingDesign
from .._solvers.equation import Equation
from .._solvers.newton import Root, solve
from .._solvers.prediction import ModelCurves, quantile_hazard
from .._solvers.problem import Builder, Problem
from .._solvers.variance import influence
from .._typing import Array, Data
from .._weights.checks import check_stability
from .._weights.scores import concordance
from .._weights.selection import Selection
from .base import Supervised, Weighted
from .columns import events_apart, report_columns
from .curves import CurvePredictions, predict_curves
from .docs import documented
from .transformer import fit_weighter
from .unseen_share import unknown_beyond


@dataclass(frozen=True)
class Training:
    """The validated arguments of a fit. `given` is X as the caller's functions expect it."""

    given: Data
    X: Array
    y: Array
    sample: Sample


@dataclass(repr=False, eq=False, kw_only=True)
class Regression(Supervised, CurvePredictions):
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

    @abstractmethod
    def _builder(self, data: Training, design: Any) -> Builder:
        """Check the model's own parameters and the sample, and say how to set up its equation."""

    @abstractmethod
    def _ratio_name(self) -> str:
        """What exp(coef) is."""

    def _design(self, data: Training) -> Design | VaryingDesign:
        return Design.of(data.X, data.sample.rows, data.sample.v)

    def _read(self, X: Data, *, reset: bool = False) -> Array:
        if not reset:
            check_is_fitted(self)
        return read_covariates(self, X, reset=reset, infinite=self._allows_infinity())

    def _allows_infinity(self) -> bool:
        return False

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _training(self, X: Data, y: Data, sample_weight: Data, *, reset: bool = False) -> Training:
        values, y = self._read(X, reset=reset), read_outcome(y)
        check_rows(len(values), y)
        names = getattr(self, "feature_names_in_", None)
        if not isinstance(X, pd.DataFrame):
            X = values if names is None else pd.DataFrame(values, columns=names, copy=False)
        return Training(X, values, y, Sample.of(y, sample_weight))

    def _for_curves(self, given: Data, X: Array) -> Data:
        """The form of the covariates that the fitted curves take."""
        return X

    @documented
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, the coefficients and their covariance.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self.__dict__.pop("coef_", None)  # a fit that fails must not leave half of the last one in use
        check_number("alpha", self.alpha, 0)
        check_choice("variance", self.variance, ("adjusted", "sandwich", "perturbation", None))
        check_number("n_resamples", self.n_resamples, 2, whole=True)
        data = self._training(X, y, sample_weight, reset=True)
        design, sample = self._design(data), data.sample
        build = self._builder(data, design)
        names = design.path.names if isinstance(design, VaryingDesign) else column_names(data.given)
        self._names = np.array([*self._leading, *names], dtype=object)
        selection = fit_weighter(self, data.given, data.y, sample)
        del data
        equation = build(selection)
        check_stability(*equation.inverse_weights())
        root = solve(equation, self.alpha)
        self._report(root, design, sample)
        self._problem = Problem(build, selection, self.alpha, root)
        self._curves: ModelCurves = equation.curves(root.point)
        self._estimate = equation.to_original() @ root.point.beta
        self.n_iter_, self.unique_times_ = (
            root.n_iter,
            np.unique(sample.time[sample.event & (sample.time <= self._horizon)]),
        )
        self._fit_variance(equation, root, sample)
        self.coef_ = self._estimate[len(self._leading) :]
        return self

    def _report(self, root: Root, design: Design | VaryingDesign, sample: Sample) -> None:
        apart = np.full(len(self._names), 2)
        if isinstance(design, Design):
            apart[len(self._leading) :] = events_apart(design.W, sample.event)
        check_errors = self.variance is not None and sample.event.sum() >= 20  # with fewer, one event is not rare
        options = {"check_errors": bool(check_errors), "weighted": isinstance(self, Weighted)}
        report_columns(type(self).__name__, self._names, root, apart, **options)

    def _fit_variance(self, equation: Equation, root: Root, sample: Sample) -> None:
        self.covariance_ = np.full((len(self._names),) * 2, np.nan)
        self.influence_, self.n_failed_resamples_ = None, 0
        if self.variance is None:
            return
        found = influence(equation, root, self.alpha, sample.v, adjust=self.variance == "adjusted")
        found.rows = found.rows @ equation.to_original().T
        self.influence_ = sample.restore(found.rows)
        self.covariance_[:] = self._resampled() if self.variance == "perturbation" else found.covariance()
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

    @documented
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients with Wald intervals and p-values.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by name, with the columns ``coef``, ``se``, ``lower``, ``upper``, ``p``, and exp(coef) as
            ``hazard_ratio``, ``odds_ratio``, ``time_ratio`` or ``exp_coef``. The limits are those of ``coef``.
        """
        check_is_fitted(self)
        coef, se, z = self._estimate, np.sqrt(np.diag(self.covariance_)), critical_value(level)
        with np.errstate(all="ignore"):
            columns = {"lower": coef - z * se, "upper": coef + z * se, "p": 2 * ndtr(-np.abs(coef / se))}
            return pd.DataFrame({"coef": coef, "se": se, **columns, self._ratio_name(): np.exp(coef)}, self._names)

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
        X = self._for_curves(X, self._read(X))
        return self._curves.predict(X)

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._for_curves(X, self._read(X))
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
        X, q = self._for_curves(X, self._read(X)), as_shares(q, "q")
        times = self._curves.quantile(X, quantile_hazard(q.ravel())).reshape(len(X), *q.shape)
        return unknown_beyond(self._horizon, np.isinf(times), times)

    def _event_weights(self, data: Training) -> Array:
        """How many of the population each event stands for, by this model's own path."""
        return Selection(data.sample, self._problem.selection.weighting).event_weights

    def _concordance(self, data: Training, risk: Array) -> float:
        return concordance(data.sample, risk)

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
        prediction = self._curves.predict(self._for_curves(data.given, data.X))
        return self._concordance(data, prediction if self._predict_risk_score else -prediction)
