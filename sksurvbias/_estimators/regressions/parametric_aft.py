"""The parametric accelerated failure time model."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._checks.review import Assumes, check_given_covariates
from ..._inputs.columns import as_shares, check_choice, critical_value, is_number
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.outcome.fields import uncorrected
from ..._inputs.sample import Sample
from ..._solvers.failure_time.families import FAMILIES
from ..._solvers.failure_time.likelihoods import TruncatedTimes, WeightedHazards
from ..._solvers.failure_time.parametric import ParametricCurves, delta_errors
from ..._solvers.newton import Root, solve
from ..._solvers.prediction import quantile_hazard
from ..._solvers.problem import Builder
from ..._solvers.scaled import Design
from ..._typing import Array, Data
from ..._weights.selection import Selection
from ...exceptions import LimitedRangeWarning
from ..core.base import Weighted
from ..core.docs import documented
from .aft import check_log_time
from .inference import CurveAlone
from .regression import Regression, Training

_FLAT = 1.92  # the fall in log likelihood at the end of a 95% interval


@documented
@dataclass(repr=False, eq=False)
class TruncatedParametricAFT(CurveAlone, Regression, Weighted):
    """The model log T = intercept + X @ coef + scale * error, with a known law of the error, for every design.

    It is fitted through weighted hazards, so follow-up need not outlast every event. Without referral that is the
    ordinary likelihood. With ``X=None`` it fits the distribution alone.

    Parameters
    ----------
    distribution : {"weibull", "exponential", "lognormal", "loglogistic", "gamma"}, default="weibull"
        The law of T. A gamma time has the mean ``exp(intercept + X @ coef)`` and the shape ``1 / scale ** 2``.
    likelihood : {"auto", "exact", "weighted"}, default="auto"
        "exact" is f(T) / (F(L) - F(U)), for a `y` in which referral is the event and nobody is censored. It alone
        reaches beyond the largest cutoff, by trusting the distribution. "auto" takes it where it applies and has a
        maximum.
    resolution : float, optional
        The unit to which the dates of origin and of the event were rounded down, such as 1 for whole days. It needs the
        exact likelihood, and allows times of 0.
    {cause}
    {weighting}
    {regression}

    Attributes
    ----------
    intercept_ : float
        The intercept, which is the first parameter of `summary`.
    scale_ : float
        The scale of the error, as in R's ``survreg``. Its log is the last parameter, ``log_scale``, unless it is the
        exponential's 1. `alpha` penalises neither.
    likelihood_ : {"exact", "weighted"}
        The likelihood that was used.
    log_likelihood_ : float
        Its value. Where rows have unequal weights, it serves only to compare distributions on the same data.
    {fitted}

    Examples
    --------
    >>> from sksurvbias import TruncatedParametricAFT
    >>> from sksurvbias.datasets import make_outbreak
    >>> _, y, truth = make_outbreak(2000, random_state=0)
    >>> model = TruncatedParametricAFT("lognormal", resolution=1).fit(None, y)
    >>> print(f"{model.predict_mean(None)['estimate'].iloc[0]:.0f} days")
    4 days
    """

    distribution: str = "weibull"
    _: KW_ONLY
    likelihood: str = "auto"
    resolution: float | None = None
    cause: Any = None

    _predict_risk_score = False
    _needs_positive_time = _extrapolates = True
    _leading = ("intercept",)

    def _assumes(self) -> Assumes:
        return Assumes(hazard=True)

    def _trailing(self) -> tuple[str, ...]:
        return ("log_scale",) * FAMILIES[self.distribution].free_scale

    def _ratio_name(self) -> str:
        return "time_ratio"

    def _why_not_exact(self, sample: Sample, y: Array) -> str:
        if sample.kind == "entry" or not sample.event.all():
            return "y has delayed entry or censored rows"
        if sample.kind == "referral" and not np.array_equal(y["referral"][sample.rows], sample.time):
            return "y has referrals that are not the event itself"
        if sample.conditional:
            return "y has within or given, whose columns it would need in X instead"
        return "" if self.cause is None else "cause is set"

    def _exact_builder(self, y: Array, sample: Sample, design: Any) -> Any:
        names, ends = y.dtype.names or (), {"left_cutoff": -np.inf, "cutoff": np.inf}
        limits = np.array(
            [y[name][sample.rows] if name in names else np.full(len(sample), end) for name, end in ends.items()]
        )
        if not self.resolution:
            closed = sample.restore(limits[0] == limits[1]) > 0
            refuse_rows(closed, "The window has no width", "If the times are rounded, give their unit as resolution.")
        family, resolution = FAMILIES[self.distribution], float(self.resolution or 0)
        return partial(TruncatedTimes, design=design, family=family, limits=limits, resolution=resolution)

    def _prepare(self, data: Training) -> Training:
        """Choose the likelihood. The exact one needs no weights, so it is fitted to the times alone."""
        check_choice("distribution", self.distribution, FAMILIES)
        check_choice("likelihood", self.likelihood, ("auto", "exact", "weighted"))
        if self.resolution is not None and not (is_number(self.resolution, 0) and self.resolution > 0):
            raise ValueError(f"resolution must be None or a positive number; got {self.resolution!r}.")
        if self.resolution and self.likelihood == "weighted":
            raise ValueError('resolution needs the exact likelihood. Use likelihood="auto".')
        self.likelihood_, self._exact, self._no_maximum = "weighted", None, False
        needed = self.likelihood == "exact" or bool(self.resolution)
        zero = (
            "If times are rounded and nobody is censored, give their unit as resolution; or else give a positive time."
        )
        if not needed and (self.likelihood == "weighted" or "referral" not in (data.y.dtype.names or ())):
            check_log_time(data.sample.of_cause(self.cause), zero)
            return data
        whole = Sample.of(data.y, data.sample_weight, connect=False)
        if (reason := self._why_not_exact(whole, data.y)) and needed:
            raise ValueError(
                f'The exact likelihood does not apply, as {reason}. Use likelihood="auto", without resolution.'
            )
        if not self.resolution:
            check_log_time(whole.of_cause(self.cause), zero)
        if reason:
            return data if whole.opening is not None else data.with_sample(whole)
        plain = replace(data, y=uncorrected(data.y))
        build = self._exact_builder(data.y, plain.sample, self._design(plain))
        if not self._has_maximum(build(Selection(plain.sample)).ridge_drop(self.alpha), needed):
            return data
        if self.check and whole.kind == "referral":
            check_given_covariates(whole, data.matrix.given, data.y)
        self.likelihood_, self._exact = "exact", build
        return plain

    def _has_maximum(self, drop: float, needed: bool) -> bool:
        """Warn of a likelihood that cannot tell how many fail after the cutoffs, and say whether to go on with it."""
        problem = "The times show no sign of thinning out before the largest cutoff, so the exact likelihood"
        if drop < 1e-4:
            self._no_maximum = needed
            result = (
                "The estimates are stand-ins held by a ridge" if needed else "The weighted likelihood is used instead"
            )
            warn(
                f"{problem} has no maximum. {result}, and the results hold at best for those who fail by that cutoff. "
                "Only longer recruitment, or a distribution with a lighter tail, can mend that.",
                ConvergenceWarning,
            )
            return needed
        if drop < _FLAT:
            warn(
                f"{problem} has a flat ridge: times a thousandfold longer fit nearly as well (its log is lower by only "
                f"{drop:.2g}). The upper limits of the intercept, the mean and the quantiles are in truth unbounded.",
                LimitedRangeWarning,
            )
        return True

    def _builder(self, data: Training, design: Design) -> Builder:
        return self._exact or partial(
            WeightedHazards, design=design, family=FAMILIES[self.distribution], cause=self.cause
        )

    def _solve(self, equation: Any) -> Root:
        return solve(equation, self.alpha, rootless=self._no_maximum)

    def _report(self, root: Root, design: Any, sample: Sample) -> None:
        if not self._no_maximum:
            super()._report(root, design, sample)

    @property
    def _fitted(self) -> ParametricCurves:
        check_is_fitted(self)
        assert isinstance(self._curves, ParametricCurves)
        return self._curves

    @property
    def intercept_(self) -> float:
        """The intercept."""
        check_is_fitted(self)
        return float(self._estimate[0])

    @property
    def scale_(self) -> float:
        """The scale of the error."""
        return float(np.exp(self._fitted.s))

    @property
    def log_likelihood_(self) -> float:
        """The log likelihood."""
        return self._fitted.log_likelihood

    def _times_with_limits(self, X: Data, shift: Any, level: float) -> pd.DataFrame:
        """exp(mu + shift(s)) for each row, with limits that are symmetric in its log."""
        values, s, z = self._read(X).values, self._fitted.s, critical_value(level)
        with np.errstate(invalid="ignore"):
            slope = np.full((len(values), 1), (shift(s + 1e-5) - shift(s - 1e-5)) / 2e-5)
        known = np.nan_to_num(self.covariance_) if np.isfinite(self.covariance_[0, 0]) else self.covariance_
        half = z * delta_errors(known, np.c_[np.ones(len(values)), values], 1.0, slope)
        table = self._fitted.predict(values)[:, None] * np.exp(shift(s) + half * np.array([np.nan, -1, 1]))
        table[:, 0] = self._fitted.predict(values) * np.exp(shift(s))
        return pd.DataFrame(table, X.index if isinstance(X, pd.DataFrame) else None, ["estimate", "lower", "upper"])

    @documented
    def predict_mean(self, X: Data, level: float = 0.95) -> pd.DataFrame:
        """Give each row's mean time, which depends on the distribution's tail beyond the data.

        Parameters
        ----------
        {X}
        {level}

        Returns
        -------
        table : DataFrame
            The columns ``estimate``, ``lower`` and ``upper``. A log-logistic mean is infinite if ``scale_`` is 1 or
            more.
        """
        return self._times_with_limits(X, self._fitted.family.log_mean, level)

    @documented
    def predict_quantile_interval(self, X: Data, q: float = 0.5, level: float = 0.95) -> pd.DataFrame:
        """Give the time by which a share of subjects like each row has failed, with limits.

        Parameters
        ----------
        {X}
        q : float, default=0.5
            The share.
        {level}

        Returns
        -------
        table : DataFrame
            The columns ``estimate``, ``lower`` and ``upper``.
        """
        if (share := as_shares(q, "q")).size != 1:
            raise ValueError(f"q must be one share; got {q!r}.")
        return self._times_with_limits(
            X, lambda s: self._fitted.family.inverse(quantile_hazard(share.ravel()), s)[0], level
        )
