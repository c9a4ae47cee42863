"""What the parametric models share: the choice of a likelihood, and the predictions that a distribution allows."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.columns import as_numbers, as_shares, check_choice, critical_value, is_number
from ..._inputs.design import LABELS, Takes
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.outcome.coarse import (
    advice_for_exact_likelihood,
    is_coarse,
    seen_between,
    selected_by_event,
    simplified,
)
from ..._inputs.outcome.fields import COARSE, given_names
from ..._inputs.outcome.reading import read_as_it_is
from ..._inputs.sample import Sample
from ..._solvers.equation import Equation
from ..._solvers.failure_time.conditional import log_mean_after, log_quantiles_after
from ..._solvers.failure_time.families import Family
from ..._solvers.failure_time.likelihoods import TruncatedTimes, WeightedHazards
from ..._solvers.failure_time.parametric import LogPrediction, ParametricCurves, ParametricEquation, delta_errors
from ..._solvers.newton import Root
from ..._solvers.parameters import ParameterBlock, Parameters
from ..._solvers.prediction import quantile_hazard
from ..._solvers.problem import Problem
from ..._solvers.scaled import ScaledCovariates
from ..._typing import Array, Data
from ..._weights.selection import Selection
from ...exceptions import AssumptionWarning, LimitedRangeWarning
from ..core.base import Weighted
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.population import counted_from_origin
from ..core.preparation import Prepared
from ..core.support import check_log_time
from ..core.table import Table
from .late_start import LateStart, few_seen_until, first_seen
from .likelihood import HasLikelihood
from .regression import OptionalCovariates
from .specification import Specification, Training

_NO_DROP = 1e-4  # a smaller fall in log likelihood is none
_STEP = 1e-5  # of the central differences in mu and the shape
_FLAT = 1.92  # the fall in log likelihood at the end of a 95% interval
_MANY_ON_LIMITS = 0.03  # the share of the times at an end of their window from which rounding matters
_FEWEST_ON_LIMITS = 20
# The `shape_labels` of any family, as the last lines of a text.
_SHAPE_LABELS = re.compile(r"\n(log_scale(\nQ)?|gompertz_slope|weibull_shape|gamma1(\ngamma\d+)*)$")


def _warn_of_ridge(drop: float, family: Family, *, needed: bool) -> None:
    """Warn if the exact likelihood cannot tell how many fail after the cutoffs.

    `drop` is how far its log falls from the top to where nearly all do. If it is not `needed`, the weighted one can
    take its place.
    """
    problem = "The times show no sign of thinning out before the largest cutoff, so the exact likelihood"
    if drop < _NO_DROP:
        result = "The estimates shown come from a ridge" if needed else "The weighted likelihood is used instead"
        warn(
            f"{problem} has no maximum. {result}, and the results hold at best for those who fail by that cutoff. "
            "Only longer recruitment, or a distribution with a lighter tail, can mend that.",
            ConvergenceWarning,
        )
    elif drop < _FLAT:
        if family.is_proportional:
            far = "hazards so low that one in a thousand fails by then"
            unbounded = "lower limit of the intercept, and the upper ones of"
        else:
            far = "times a thousandfold longer"
            unbounded = "upper limits of the intercept,"
        warn(
            f"{problem} has a flat ridge: {far} fit nearly as well (its log is lower by only {drop:.2g}). The "
            f"{unbounded} the mean and the quantiles are in truth unbounded.",
            LimitedRangeWarning,
        )


def _warn_of_events_on_limits(sample: Sample, limits: Array) -> None:
    """Warn if exact times are often the very ends of their windows, which shows that they are rounded."""
    if sample.last_free is not None or sample.origin_width is not None:
        return
    is_on_limit = np.isfinite(limits).all(axis=0) & (limits == sample.time).any(axis=0)
    share = np.average(is_on_limit, weights=sample.v)
    if share >= _MANY_ON_LIMITS and sample.counts[is_on_limit].sum() >= _FEWEST_ON_LIMITS:
        warn(
            f"{share:.0%} of the times equal their left_cutoff or cutoff, so they look rounded. Taken as exact, they "
            "make each window one unit too short, which biases the distribution and the effects. Give their unit as "
            "resolution, such as resolution=1 for whole years.",
            AssumptionWarning,
        )


def baseline_parameters(names: Iterable[str]) -> list[str]:
    """Those of a summary's `names` that are no effects: any intercept, and the shape parameters that end it."""
    distinct = list(dict.fromkeys(names))
    if "intercept" not in distinct:
        return []
    shapes = _SHAPE_LABELS.search("\n".join(map(str, distinct)))
    return ["intercept", *(shapes[0].split() if shapes else [])]


def _columns_diverged(equation: Equation, root: Root) -> bool:
    """Whether the coefficient of some covariate has no finite estimate."""
    return equation.parameters.is_in("coefficients", root.diverged)


def _finite_times(times: Data) -> Array:
    """The times at which to read a hazard."""
    return as_numbers(np.atleast_1d(times), "times", negative=True)


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class ParametricRegression(OptionalCovariates, HasLikelihood, Weighted):
    """A regression whose times have a known distribution. A subclass says which."""

    likelihood: str = "auto"
    resolution: float | None = None
    cause: Any = None
    offset: str | int | None = None

    _takes = Takes(fields=(*LABELS, *COARSE), hazard=True)
    _needs_positive_time = True
    _late_start = LateStart()

    @abstractmethod
    def _check_distribution(self) -> None:
        """Raise unless the parameters that choose the distribution are valid."""

    @abstractmethod
    def _family(self, sample: Sample) -> Family:
        """The distribution to fit to a sample, with any knots."""

    @abstractmethod
    def _simpler_distribution(self, family: Family) -> str:
        """A distribution with fewer parameters, as words for a message."""

    def _why_not_exact(self, y: Array) -> str:
        """The reason why the exact likelihood does not apply, as a clause for a message. It is empty if it does."""
        names = y.dtype.names or ()
        if not is_coarse(y) and ("entry" in names or not y["event"].all()):
            return "y has delayed entry or censored rows"
        return self._why_no_intervals(y)

    def _why_no_intervals(self, y: Array) -> str:
        """The reason why the exact likelihood would not apply even to events between visits, or an empty text."""
        names = y.dtype.names or ()
        if not selected_by_event(y):
            return "y has referrals that are not the event itself"
        if "within" in names or given_names(y):
            return "y has within or given, whose columns it would need in X instead"
        if self.likelihood == "weighted":
            return 'likelihood="weighted"'
        if self.cause is not None:
            return "cause is set"
        return ""

    def _outcome(self, y: Data) -> Array:
        """The validated `y`. Coarse times are kept for the exact likelihood, and refused if that does not apply."""
        y = read_as_it_is(y)
        obstacle = self._why_not_exact(y)
        if not obstacle:
            return y
        y = simplified(y)  # coarseness that is too slight to matter need not be refused
        for name in COARSE:
            if name in (y.dtype.names or ()):
                advice = advice_for_exact_likelihood(name, y, self.cause)
                raise ValueError(f"{name} needs the exact likelihood, which does not apply, as {obstacle}. {advice}")
        return y

    def _specify_exact(self, data: Training, sample: Sample, family: Family) -> Specification | None:
        """The exact likelihood; or None if it has no maximum, and need not be used."""
        limits = seen_between(data.y, sample.rows)
        if not self.resolution:
            has_no_width = sample.restore(limits[0] == limits[1]) > 0
            advice = "If the times are rounded, give their unit as resolution."
            refuse_rows(has_no_width, "The window has no width", advice)
            if self.check:
                _warn_of_events_on_limits(sample, limits)
        equation = partial(TruncatedTimes, family=family, limits=limits, resolution=float(self.resolution or 0))
        specification = data.specify(equation, sample)

        likelihood: Any = specification.build(Selection(sample.without_design()))
        if not likelihood.visits_tell_shape():
            self._warn_of_few_visits(len(likelihood.visit_times()), family)
            return replace(specification, weighted=False, has_root=False)
        drop = likelihood.ridge_drop(self.alpha)
        is_needed = self._needs_exact(data.y)
        _warn_of_ridge(drop, family, needed=is_needed)
        has_maximum = drop >= _NO_DROP
        if not has_maximum and not is_needed:
            return None
        return replace(specification, weighted=False, has_root=has_maximum)

    def _warn_of_few_visits(self, n_times: int, family: Family) -> None:
        """Warn that each kind of subject is seen at fewer times than the distribution has parameters."""
        visits = "One visit time" if n_times == 1 else f"{n_times} visit times"
        warn(
            f"{visits} cannot tell the distribution's {' and '.join(family.shape_labels)} from the other parameters, "
            "so the estimates shown come from a ridge. Use more visit times for each group, or "
            f"{self._simpler_distribution(family)}.",
            ConvergenceWarning,
        )

    def _needs_exact(self, y: Array) -> bool:
        """Whether the parameters or the outcomes rule out the weighted likelihood."""
        return self.likelihood == "exact" or bool(self.resolution) or is_coarse(y)

    def _advice_on_rounding(self, y: Array, unit: float | None) -> str:
        """What to do with rounded times where `resolution` does not apply. `unit` is that of the rounding, if known."""
        size = "unit" if unit is None else f"{unit:g}"
        if self._why_no_intervals(y) or "referral" in (y.dtype.names or ()):
            return f"If the times were rounded down, add {size} / 2 to each of them."
        return (
            "If the times were rounded down, give each event as an interval: TruncSurv.extend(y, "
            f'last_free=y["time"], time=y["time"] + {size} * y["event"]).'
        )

    def _specify(self, data: Training) -> Specification:
        self._check_distribution()
        check_choice("likelihood", self.likelihood, ("auto", "exact", "weighted"))
        if self.resolution is not None and not (is_number(self.resolution, 0) and self.resolution > 0):
            raise ValueError(f"resolution must be None or a positive number; got {self.resolution!r}.")
        if self.resolution and self.likelihood == "weighted":
            raise ValueError('resolution needs the exact likelihood. Use likelihood="auto".')
        has_window = {"cutoff", "left_cutoff"} <= set(data.y.dtype.names or ())
        if has_window:  # the exact likelihood can also use the rows that no chain of windows joins to the rest
            all_rows = Sample.of(data.y, data.sample_weight, model=self, connect=False)
        else:
            all_rows = data.sample
        obstacle = self._why_not_exact(data.y[all_rows.rows])
        needs_exact = self._needs_exact(data.y)
        if obstacle and self.resolution:
            advice = self._advice_on_rounding(data.y, self.resolution)
            raise ValueError(f"resolution does not apply, as {obstacle}. Fit without resolution. {advice}")
        if obstacle and needs_exact:
            raise ValueError(
                f'The exact likelihood does not apply, as {obstacle}. Use likelihood="auto", without resolution.'
            )
        if not self.resolution:
            advice = "If times are rounded, give their unit as resolution; or else a positive time."
            if obstacle:
                advice = self._advice_on_rounding(data.y, unit=None)
            check_log_time(all_rows.of_cause(self.cause), advice)

        family = self._family(data.sample if obstacle else all_rows)
        prefers_exact = self.likelihood == "auto" and all_rows.design.has_referral
        if (needs_exact or prefers_exact) and not obstacle:
            exact = self._specify_exact(data, all_rows, family)
            if exact is not None:
                return exact
        return data.specify(partial(WeightedHazards, family=family, cause=self.cause))

    def _solve(self, specified: Specification, prepared: Prepared, y: Array) -> tuple[Equation, Root]:
        equation, root = super()._solve(specified, prepared, y)
        start = first_seen(specified.build, prepared.sample)
        baseline_diverged = any(equation.parameters.is_in(block, root.diverged) for block in ("intercept", "shape"))
        is_identified = not baseline_diverged or _columns_diverged(equation, root)
        self._late_start = LateStart(start, is_identified, few_seen_until(prepared.sample))
        self.population_ = counted_from_origin(self.population_, start)
        if specified.has_root:
            self._check_shape(cast(ParametricEquation, equation), root)
        return equation, root

    def _stored_population(self) -> str:
        population = super()._stored_population()
        problem = self._fit.problem
        if not isinstance(problem, Problem):  # a compact copy
            return population
        return counted_from_origin(population, first_seen(problem.build, problem.selection.sample))

    def _warn_of_late_start(self, after: Array | None = None) -> None:
        self._late_start.warn_of_extrapolation(self._curves, after)

    def _check_shape(self, equation: ParametricEquation, root: Root) -> None:
        """Warn if the distribution's own parameters have no finite estimate, or give a negative hazard."""
        family = equation.family
        advice = f"Use {self._simpler_distribution(family)}."
        # The intercept follows any column that diverges, and `warn_of_columns` then names that column.
        parameters = equation.parameters
        lacks_intercept = parameters.is_in("intercept", root.diverged) and not _columns_diverged(equation, root)
        if lacks_intercept and self._late_start.time > 0:
            self._late_start.warn_of_no_root(type(self).__name__, family)
            return
        lacks_shape = parameters.is_in("shape", root.diverged)
        if lacks_shape or lacks_intercept:
            labels = family.shape_labels if lacks_shape else ["intercept"]
            warn(
                f"{type(self).__name__} did not converge: the data cannot tell the distribution's parameters "
                f"{labels}, as when it has few events or few distinct times. The estimates shown come "
                f"from a ridge. {advice}",
                ConvergenceWarning,
            )
            return
        _, shape = equation.located(root.point.beta)
        negative = family.negative_hazard(shape)
        if negative is not None:
            warn(
                f"The fitted hazard is negative at times from {negative[0]:.4g} to {negative[1]:.4g}, where few events "
                f"hold the spline. Survival rises there, and predict_hazard gives NaN. {advice}",
                ConvergenceWarning,
            )

    @property
    def _curves(self) -> ParametricCurves:
        return cast(ParametricCurves, self._fitted.curves)

    @property
    def _distribution(self) -> tuple[str, tuple[float, ...]]:
        """The fitted distribution's name and any knots, which decide what its parameters mean."""
        family = self._curves.family
        return family.name, family.knots if len(family.knots) > 2 else ()

    @property
    def intercept_(self) -> float:
        """The intercept."""
        return self._fitted.intercept

    @property
    def _shape_estimates(self) -> Array:
        """The distribution's own parameters as they are reported, which is after the coefficients."""
        return self._fitted.estimate[self._fit.slopes.stop :]

    @property
    def likelihood_(self) -> str:
        """The likelihood that was used."""
        return "weighted" if self._fitted.weighted else "exact"

    @property
    def log_likelihood_(self) -> float:
        """The log likelihood."""
        return self._curves.log_likelihood

    @poolable
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the intercept, the coefficients and the distribution's parameters, with Wald intervals and p-values.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by name, with the columns ``coef``, ``se``, ``lower``, ``upper``, ``p``, and exp(coef) as
            ``hazard_ratio`` or ``time_ratio``, with ``ratio_lower`` and ``ratio_upper``. That is a ratio only for the
            coefficients. Any ``aic_`` is printed under the table.
        """
        table = super().summary(level)
        if self.aic_ is not None:
            table.attrs["aic"] = self.aic_
        return table

    def _covariance_of_variables(self) -> Array:
        """The covariance of mu's intercept at zero covariates, the coefficients, and the shape that the curves hold."""
        parameters = self._fit.parameters(on_demand=True)
        terms = parameters.terms.copy()
        slopes = self._fit.slopes
        terms[:, slopes] = np.nan_to_num(terms[:, slopes])  # a dropped column is fixed at 0
        as_solved = Parameters(
            ParameterBlock.unscaled("intercept", ["intercept"]),
            ParameterBlock("coefficients", np.ones(len(self.coef_))),
            self._curves.family.shape_block(),
        )
        terms = terms @ np.linalg.inv(as_solved.to_original()).T
        return terms.T @ terms

    def _limits(self, rows: Array, prediction: LogPrediction, level: float) -> tuple[Array, Array]:
        """The lower and upper limits of a prediction for coded rows, by the delta method and symmetric in its log."""
        with_coefficients = rows[:, rows.shape[1] - len(self.coef_) :]  # any offset comes first
        columns = np.c_[np.ones(len(rows)), with_coefficients]
        with np.errstate(all="ignore"):
            errors = delta_errors(prediction.slopes, columns, self._covariance_of_variables())
            half_width = critical_value(level) * errors
            return np.exp(prediction.value - half_width), np.exp(prediction.value + half_width)

    def _times_with_limits(self, X: Data, log_time: Callable, level: float, conditional_after: Data) -> pd.DataFrame:
        """A mean or a quantile of each row's time, with limits. `log_time(mu, shape, after)` gives each row's log."""
        rows = self._rows(X)
        after = self._conditions(conditional_after, len(rows))
        self._warn_of_predicted_times(after)
        mu = self._curves.mu(rows)
        shape = self._curves.shape
        slopes = []
        with np.errstate(all="ignore"):
            for step in _STEP * np.eye(1 + len(shape)):
                above = log_time(mu + step[0], shape + step[1:], after)
                below = log_time(mu - step[0], shape - step[1:], after)
                slopes.append((above - below) / (2 * _STEP))
            prediction = LogPrediction(log_time(mu, shape, after)[:, None], np.array(slopes)[:, :, None])
            estimate = np.exp(prediction.value)
        lower, upper = self._limits(rows, prediction, level)
        columns = {"estimate": estimate[:, 0], "lower": lower[:, 0], "upper": upper[:, 0]}
        index = X.index if isinstance(X, pd.DataFrame) else None

        never_fails = self._curves.never_fails(rows)[np.isinf(estimate[:, 0])]
        if not never_fails.any():
            return pd.DataFrame(columns, index)
        table = Table(columns, index)
        table.attrs["note"] = (
            f"The fitted hazard falls so fast that some never fail, with a chance of up to {never_fails.max():.2g}. So "
            "the mean is infinite, as is the quantile of any share that is never reached."
        )
        return table

    def predict_hazard(self, X: Data, times: Data) -> Array:
        """Give each row's hazard: the rate of events, per unit of time, among those who are still free of one.

        Parameters
        ----------
        {X}
        {times}

        Returns
        -------
        hazard : ndarray of shape (n_samples, n_times)
            With `cause`, that cause's hazard. At time 0 it is the limit, which may be infinite.
        """
        rows = self._rows(X)
        self._warn_of_far_times(times)
        log_hazard = self._curves.log_hazard(rows, _finite_times(times))
        with np.errstate(over="ignore"):
            return np.exp(log_hazard.value)

    def predict_hazard_interval(self, X: Data, times: Data, level: float = 0.95) -> tuple[Array, Array]:
        """Give pointwise intervals for each row's hazard, symmetric in its log.

        Parameters
        ----------
        {X}
        {times}
        {level}

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
            The limits.
        """
        rows = self._rows(X)
        self._warn_of_far_times(times)
        return self._limits(rows, self._curves.log_hazard(rows, _finite_times(times)), level)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the model's concordance in the target population; or for coarse times, its mean log likelihood.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            Higher is better. Times with `last_free` or `origin_width` have no sure order, and so get the likelihood.
        """
        data = self._training(X, y, sample_weight)
        if is_coarse(data.y) and not self._why_not_exact(data.y):
            return self._mean_log_likelihood(data)
        return super().score(X, y, sample_weight)

    def _mean_log_likelihood(self, data: Training) -> float:
        """The mean of the exact likelihood's terms for any data, at the fitted parameters."""
        sample = Sample.of(data.y, data.sample_weight, model=self, connect=False)
        curves = self._curves
        mu = curves.mu(data.matrix.with_offset[sample.rows])
        # The likelihood is handed each row's linear predictor mu, so it needs no covariates of its own.
        no_covariates = ScaledCovariates(np.empty((len(sample), 0)), np.empty(0), np.empty(0))
        likelihood = TruncatedTimes(
            Selection(sample.without_design()),
            no_covariates,
            family=curves.family,
            limits=seen_between(data.y, sample.rows),
            resolution=0.0,
        )
        with np.errstate(all="ignore"):
            terms = likelihood.jets(mu, curves.shape)[0]  # their derivatives follow
            return float(np.average(terms, weights=sample.v))

    @poolable
    def predict_mean(self, X: Data, level: float = 0.95, *, conditional_after: Data = None) -> pd.DataFrame:
        """Give each row's mean time, which depends on the distribution's tail beyond the data.

        Parameters
        ----------
        {X}
        {level}
        conditional_after : float or array-like of shape (n_samples,), optional
            A time that the subject is known to have survived. The result still counts from the origin.

        Returns
        -------
        table : DataFrame
            The columns ``estimate``, ``lower`` and ``upper``. The mean is infinite for a Gompertz distribution with a
            negative slope, a log-logistic one with a scale of 1 or more, and a generalised gamma whose Q times its
            scale is -1 or less.
        """
        return self._times_with_limits(X, partial(log_mean_after, self._curves.family), level, conditional_after)

    def predict_quantile(self, X: Data, q: Data = 0.5, *, conditional_after: Data = None) -> Array:
        """Give the time by which a share of subjects like each row has failed.

        Parameters
        ----------
        {X}
        q : float or array-like of shape (n_shares,), default=0.5
            The share.
        conditional_after : float or array-like of shape (n_samples,), optional
            A time that the subject is known to have survived. The result still counts from the origin.

        Returns
        -------
        time : ndarray of shape (n_samples,) or (n_samples, n_shares)
            Infinity where the curve never gets there.
        """
        if conditional_after is None:
            return super().predict_quantile(X, q)
        rows = self._rows(X)
        shares = as_shares(q, "q")
        after = self._conditions(conditional_after, len(rows))
        self._warn_of_predicted_times(after)
        curves = self._curves
        hazards = quantile_hazard(shares.ravel())
        with np.errstate(all="ignore"):
            times = np.exp(log_quantiles_after(curves.family, hazards, curves.mu(rows), curves.shape, after))
        return times.reshape(len(rows), *shares.shape)

    @poolable
    def predict_quantile_interval(
        self, X: Data, q: float = 0.5, level: float = 0.95, *, conditional_after: Data = None
    ) -> pd.DataFrame:
        """Give the time by which a share of subjects like each row has failed, with limits.

        Parameters
        ----------
        {X}
        q : float, default=0.5
            The share.
        {level}
        conditional_after : float or array-like of shape (n_samples,), optional
            A time that the subject is known to have survived. The result still counts from the origin.

        Returns
        -------
        table : DataFrame
            The columns ``estimate``, ``lower`` and ``upper``. The time is infinite if that share never fails.
        """
        share = as_shares(q, "q")
        if share.size != 1:
            raise ValueError(f"q must be one share; got {q!r}.")
        hazard = quantile_hazard(share.ravel())
        family = self._curves.family

        def log_quantile(mu: Array, shape: Array, after: Array | None) -> Array:
            return log_quantiles_after(family, hazard, mu, shape, after)[:, 0]

        return self._times_with_limits(X, log_quantile, level, conditional_after)
