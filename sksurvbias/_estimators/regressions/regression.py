"""The one fit of all the regressions, and the methods that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._checks.review import Purpose
from ..._inputs.columns import as_shares, as_times, check_choice, check_number
from ..._inputs.matrix.coding import refuse_repeated
from ..._inputs.matrix.covariates import reference_rows
from ..._inputs.matrix.history import CovariateHistory
from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.tables import as_pandas, column_names
from ..._solvers.cox.shrinkage import shrunk
from ..._solvers.equation import Equation
from ..._solvers.estimate import ChiSquaredResult
from ..._solvers.newton import Root, solve
from ..._solvers.prediction import NoCurves, quantile_hazard
from ..._solvers.problem import Problem
from ..._solvers.scaled import ScaledCovariates
from ..._solvers.strata import StratifiedCurves
from ..._solvers.variance import influence
from ..._threads import threads
from ..._typing import Array, Data
from ..._weights.arrays import multiply_in_place
from ..._weights.selection import Selection
from ..core.base import Supervised, fitting
from ..core.docs import documented
from ..core.horizon import NO_HORIZON
from ..core.predicted import (
    predict_cumulative_hazard_function,
    predict_curves,
    predict_survival_function,
    read_conditions,
)
from ..core.preparation import Prepared, prepare
from ..core.support import check_clusters, with_clusters_for_contrasts
from ..core.table import Table
from ..core.transformer import fitted_weighter, unit_weighter
from .column_warnings import warn_of_codes, warn_of_columns
from .fitted import Fit
from .specification import Specification, Training, read_training
from .standardization import Population, Standardizer

_ONE_HAZARD = "The curves of one cause's hazard are no chances, as the other causes are left out."


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class Regression(Supervised, ABC):
    """A model whose coefficients solve an estimating equation. A subclass gives `_specify`, and declares `_takes`."""

    alpha: float = 0.0
    variance: str | None = "adjusted"
    n_resamples: int = 200
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0
    formula: str | None = None

    _predict_risk_score = True  # False if `predict` gives a time; scikit-survival reads this name too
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
        encoder, data = read_training(self, X, y, sample_weight)
        specified = self._specify(data)
        prepared = self._prepare(specified, data, encoder)
        del data  # it may hold a copy of X
        selection = prepared.selection

        equation = specified.build(selection)
        if specified.weighted:
            prepared.check_weights(equation.inverse_weights())
        root = solve(equation, self.alpha, rootless=not specified.has_root)
        if specified.weighted:
            self.weighter_ = fitted_weighter(self._options, selection, y)
        else:
            self.weighter_ = unit_weighter(selection, y, equation.truncation_probability(root.point))

        covariates = specified.covariates
        intercept = ["intercept"] * (equation.center is not None)
        terms = encoder.names(X) if isinstance(covariates, ScaledCovariates) else covariates.path.names
        names = np.array([*intercept, *terms, *equation.extra], dtype=object)
        refuse_repeated(list(names))
        slopes = slice(len(intercept), len(intercept) + len(terms))
        of_cause = prepared.sample.of_cause(self._options.cause)
        if specified.has_root:
            warn_of_columns(self, names, slopes, root, covariates, of_cause)

        problem = Problem(specified.build, selection, self.alpha, root)
        covariance, self.influence_, self.n_failed_resamples_ = self._variance(problem, equation, root)
        shrinkage = 0.0
        if specified.shrink:
            root, shrinkage = shrunk(problem, equation, root, adjust=self.variance != "sandwich")
            problem = replace(problem, root=root)

        estimate = equation.original(root.point.beta)
        curves: Any = equation.curves(root.point) or NoCurves(estimate[slopes], estimate[: slopes.start].sum())
        if equation.bounds is not None:
            curves = StratifiedCurves(curves, equation.bounds)
        horizon = NO_HORIZON if curves.extrapolates else prepared.horizon
        self.unique_times_ = np.unique(of_cause.time[of_cause.event & (of_cause.time <= horizon.time)])
        self.coef_ = estimate[slopes]
        self.n_iter_ = root.n_iter
        self._fit = Fit(
            encoder=encoder,
            names=names,
            estimate=estimate,
            covariance=covariance,
            slopes=slopes,
            event_times=self.unique_times_,
            curves=curves,
            problem=problem,
            horizon=horizon,
            variance=self.variance,
            weighted=specified.weighted,
            shrinkage=shrinkage,
        )
        return self

    def _encoder(self, X: Data) -> Encoder:
        return Encoder.of(X, self._options.strata, self.formula, self._options.time_varying)

    def _prepare(self, specified: Specification, data: Training, encoder: Encoder) -> Prepared:
        """Estimate G for the rows that the model has specified, and check them."""
        sample = specified.sample
        if self.variance is not None and isinstance(specified.covariates, ScaledCovariates):
            sample = with_clusters_for_contrasts(sample, specified.covariates.W)
        if specified.weighted:
            return prepare(sample, self._assumes(), self._options, X=encoder.for_checks(data.matrix.raw), y=data.y)
        # A likelihood conditions on the model's own terms, and its distribution reaches those who cannot be seen.
        terms = data.matrix.values if self.formula else data.matrix.raw
        assumes = replace(self._assumes(), purpose=Purpose.LIKELIHOOD, unseen=None)
        return prepare(sample, assumes, self._options, X=terms, y=data.y)

    def _variance(self, problem: Problem, equation: Equation, root: Root) -> tuple[Array, Array | None, int]:
        """The covariance, the influences in the caller's order, and the number of perturbations that failed."""
        n_parameters = len(root.active)
        covariance = np.full((n_parameters, n_parameters), np.nan)
        if self.variance is None:
            return covariance, None, 0

        sample = problem.selection.sample
        subjects = sample.observed
        check_clusters(subjects)
        found = influence(equation, root, self.alpha, sample, adjust=self.variance == "adjusted")
        multiply_in_place(found.rows, equation.to_original())
        n_failed = 0
        if self.variance == "perturbation":
            covariance[:], n_failed = problem.perturbed_covariance(
                self.n_resamples, self.random_state, self.n_jobs, self.verbose
            )
        else:
            covariance[:] = found.covariance()
        unknown = ~root.active | root.diverged
        covariance[unknown, :] = np.nan
        covariance[:, unknown] = np.nan

        if subjects.count is not None:  # a row's case weight is that of all its subjects
            found.rows *= subjects.count[:, None]
        return covariance, subjects.restore(found.rows, overwrite=True), n_failed

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_problem" in state:
            state["_fit"] = Fit.from_old_state(state)
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    @property
    def covariance_(self) -> Array:
        """The covariance of the parameters."""
        return self._fitted.covariance

    @covariance_.setter
    def covariance_(self, covariance: Array) -> None:
        self._fit = replace(self._fit, covariance=np.asarray(covariance))

    def _rows(self, X: Data) -> Data:
        """New covariates, in the form that the curves take."""
        matrix = self._matrix(X)
        warn_of_codes(matrix.values, self._fit.encoder.names(matrix.values))
        return self._fit.rows(matrix)

    def _matrix(self, X: Data) -> ModelMatrix:
        encoder = self._fitted.encoder
        return encoder.matrix(self._validated(encoder.with_unused(X)))

    def _training(self, X: Data, y: Data, sample_weight: Data) -> Training:
        """Data with the fitted columns."""
        X, y = self._validated_data(self._fitted.encoder.with_unused(X), y)
        return Training(self._fit.encoder.matrix(X), y, sample_weight)

    def _event_weights(self, data: Training) -> Array:
        """Each event's inverse-probability weight, under this model's zeta."""
        return Selection(data.sample, self._fit.problem.weighting).event_weights

    def _population(self, selection: Selection, data: Training) -> Population:
        return selection.referral_weights(), selection.referral_derivative

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients with Wald intervals and p-values.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by name, with the columns ``coef``, ``se``, ``lower``, ``upper``, ``p``, and exp(coef) as
            ``hazard_ratio``, ``odds_ratio``, ``time_ratio`` or ``exp_coef``. Those limits are of ``coef``, and
            ``ratio_lower`` and ``ratio_upper`` are of the ratio. Under a ridge, the table notes that they are for the
            penalised values.
        """
        fit = self._fitted
        table = Table(fit.parameters().coefficient_columns(level, fit.curves.ratio_name), fit.names)
        if self.alpha > 0:
            table.attrs["note"] = "With alpha > 0, the intervals are for the penalised values, not the true ones."
        return table

    def wald_test(self, terms: Any) -> ChiSquaredResult:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        terms : str or list of str
            Each is a column of X, which stands for every term that it enters; a term, such as ``"arm:sex"``; or a
            coefficient, named as in `summary`. An interaction with time is tested only by its own name.

        Returns
        -------
        result : ChiSquaredResult
            The ``statistic``, its ``df`` and its ``pvalue``. Coefficients without a standard error are left out.
        """
        asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else terms
        if not (result := self._fitted.test(sorted({k for term in asked for k in self._fit.places(term)}))).df:
            raise ValueError(
                f"There is no standard error for {terms!r}. Fit with a variance, and name an estimated term."
            )
        return result

    def anova(self) -> pd.DataFrame:
        """Test each term, given all the others, by Wald's test.

        A term that is also part of an interaction is tested where the other column is 0 or has its reference level,
        or at a spline's lower bound. For a column's whole effect, pass it to `wald_test`.

        Returns
        -------
        table : DataFrame
            Indexed by term, with the columns ``statistic``, ``df`` and ``p``.
        """
        tests = {term: self._fit.test(places) for term, places in self._fitted.terms.items()}
        return pd.DataFrame(map(tuple, tests.values()), list(tests), ["statistic", "df", "p"])

    def contrast(self, X: Data, reference: Data, level: float = 0.95) -> pd.DataFrame:
        """Give the effect of each row's covariates against those of one row, such as a hazard ratio.

        Parameters
        ----------
        {X}
        reference : DataFrame, Series, dict or array-like
            One row. A dict may name only some columns, and each row of X then keeps its own values of the others.
        {level}

        Returns
        -------
        table : DataFrame
            One row for each of X, with the columns of `summary`.
        """
        if self._options.time_varying is not None:
            raise ValueError("Under time_varying a ratio changes with time. Use standardized_contrast.")
        rows = self._matrix(X := as_pandas(X))
        base = self._matrix(reference_rows(X, reference, self._fit.encoder.unused(column_names(rows.raw))))
        if rows.stratum is not None:
            refuse_rows(
                rows.stratum != base.stratum, "X and reference are in different strata", "Strata have no ratio."
            )
        columns = self._fit.contrast(rows.values - base.values).coefficient_columns(level, self._fit.curves.ratio_name)
        return Table(columns, X.index if isinstance(X, pd.DataFrame) else None)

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
        return self._fitted.curves.predict(self._rows(X))

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X, fit = self._rows(X), self._fit
        if times is not None and times is not self.unique_times_:
            fit.check_times(as_times(times))
        after = self._conditions(after, len(X))
        return predict_curves(fit.curves, X, times, after, survival=survival, horizon=fit.horizon)

    def _conditions(self, conditional_after: Data, n_rows: int) -> Array | None:
        return read_conditions(conditional_after, n_rows)

    predict_survival_function = predict_survival_function
    predict_cumulative_hazard_function = predict_cumulative_hazard_function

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
        X, q = self._rows(X), as_shares(q, "q")
        times = self._fit.curves.quantile(X, quantile_hazard(q.ravel())).reshape(len(X), *q.shape)
        return self._fit.horizon.mask_beyond(times, times)

    def predict_survival_interval(
        self, X: Data, times: Data, level: float = 0.95, *, conditional_after: Data = None
    ) -> tuple[Array, Array]:
        """Give pointwise intervals for each row's survival, symmetric in log(-log S).

        They allow for the estimated coefficients, baseline and weights. Under `time_varying` or `conditional_after`,
        and for least squares, each row costs a pass over the training data.

        Parameters
        ----------
        {X}
        {times}
        {level}
        conditional_after : float or array-like of shape (n_samples,), optional
            A time that the subject is known to have survived.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
            The limits.
        """
        X, times = self._rows(X), as_times(times)
        survival = self._fit.survival(X, times, self._conditions(conditional_after, len(X)))
        lower, upper = self._fit.horizon.mask_beyond(survival.interval(level, "survival"), times)
        return lower, upper

    def standardized_survival(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data,
        level: float = 0.95,
        *,
        values: Data = None,
        conditional_after: float | None = None,
    ) -> pd.DataFrame:
        """Give the population's mean survival if everyone had each value of one column; for Fine-Gray, 1 - incidence.

        The rows are weighted to stand for the population. Under delayed entry the mean can only be over the sample.

        Parameters
        ----------
        {X}
        {standardized}
        {times}
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by value and time, with the columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        if self._models_one_hazard:
            warn(
                f"{_ONE_HAZARD} Wrap the model in CauseSpecificEstimator, which gives cumulative incidence.",
                UserWarning,
            )
        means = Standardizer([self], X, y, column, values, conditional_after)
        return means.table(means.survival, as_times(times), level, "survival")

    @property
    def _models_one_hazard(self) -> bool:
        """Whether it is of one cause among others, so that its curves are no chances."""
        return self._options.cause is not None and self._takes.hazard

    def _standardized(self, X: Data, y: Data, column: Any, values: Data, start: Data) -> tuple[Standardizer, Callable]:
        """The means, and their curve: survival, or for a model of one cause its incidence."""
        if self._models_one_hazard:
            raise ValueError(f"{_ONE_HAZARD} Use the standardized_contrast of a CauseSpecificEstimator.")
        means = Standardizer([self], X, y, column, values, start)
        return means, means.survival if self._options.cause is None else means.failure

    def standardized_contrast(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data = None,
        *,
        horizon: float | None = None,
        reference: Any = None,
        values: Data = None,
        level: float = 0.95,
        conditional_after: float | None = None,
    ) -> pd.DataFrame:
        """Contrast the population's survival if everyone had each value of one column; for Fine-Gray, its incidence.

        The difference in survival is minus the risk difference. Under delayed entry the means are over the sample.

        Parameters
        ----------
        {X}
        {standardized}
        {standardized_contrast}
        {level}

        {contrasts}
        """
        means, curve = self._standardized(X, y, column, values, conditional_after)
        return means.contrast(curve, times, horizon, reference, level)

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
        prediction = self._fit.curves.predict(self._fit.rows(data.matrix))
        return self._score(data, prediction if self._predict_risk_score else -prediction)

    def _score(self, data: Training, risk: Array) -> float:
        return self._concordance(risk, data.y, data.sample_weight)

    def compact(self) -> Self:
        """Give a copy that holds no covariates, outcomes or influences by subject, so that it can be shared.

        The distinct event times remain, with the fitted curve's value at each; for least squares, so do the sorted
        residuals. The copy predicts, summarises, tests terms and scores as this model does. It gives no intervals for
        curves, and has no ``influence_`` or ``weighter_``.

        {compact}
        """
        other = copy(self)
        other._fit, other.influence_ = self._fitted.without_training_data(), None
        other.__dict__.pop("weighter_", None)
        if isinstance(history := self._options.time_varying, CovariateHistory):
            other.set_params(time_varying=history._replaced(None))
        return deepcopy(other)


@documented
class OptionalCovariates(Regression):
    """A regression that can also be fitted with X=None."""

    _may_lack_X = True

    def survival_function(self, times: Data) -> Array:
        """Give P(T > t), for a model that was fitted with ``X=None``.

        Parameters
        ----------
        {times}

        Returns
        -------
        survival : ndarray of shape (n_times,)
            The curve.
        """
        return self.predict_survival_function(None, times=times)[0]

    def conf_int(self, times: Data, level: float = 0.95) -> Array:
        """Give pointwise intervals for that curve, symmetric in log(-log S).

        Parameters
        ----------
        {times}
        {level}

        Returns
        -------
        limits : ndarray of shape (2, n_times)
            The lower and the upper limits.
        """
        return np.concatenate(self.predict_survival_interval(None, times, level))
