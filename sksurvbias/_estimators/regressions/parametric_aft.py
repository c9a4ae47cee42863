"""The parametric accelerated failure time model."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.columns import as_shares, check_choice, is_number
from ..._inputs.design import FIELD_ADVICE, LABELS, Takes
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.outcome.coarse import is_coarse, seen_between, selected_by_event, simplified
from ..._inputs.outcome.fields import COARSE, given_names
from ..._inputs.outcome.reading import read_as_it_is
from ..._inputs.sample import Sample
from ..._solvers.estimate import Estimate
from ..._solvers.failure_time.families import FAMILIES
from ..._solvers.failure_time.likelihoods import TruncatedTimes, WeightedHazards
from ..._solvers.failure_time.parametric import ParametricCurves
from ..._solvers.prediction import quantile_hazard
from ..._solvers.scaled import ScaledCovariates
from ..._typing import Array, Data
from ..._weights.selection import Selection
from ...exceptions import LimitedRangeWarning
from ..core.base import Weighted
from ..core.docs import documented
from ..core.support import check_log_time
from .regression import OptionalCovariates
from .specification import Specification, Training

_NO_DROP = 1e-4  # a smaller fall in log likelihood is none
_STEP = 1e-5  # of the central difference in the log scale
_FLAT = 1.92  # the fall in log likelihood at the end of a 95% interval


def _warn_of_ridge(drop: float, needed: bool) -> None:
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
        warn(
            f"{problem} has a flat ridge: times a thousandfold longer fit nearly as well (its log is lower by only "
            f"{drop:.2g}). The upper limits of the intercept, the mean and the quantiles are in truth unbounded.",
            LimitedRangeWarning,
        )


@documented
@dataclass(repr=False, eq=False)
class TruncatedParametricAFT(OptionalCovariates, Weighted):
    """The model log T = intercept + X @ coef + scale * error, with a known law of the error, for every design.

    It is fitted through weighted hazards, so follow-up need not outlast every event. Without referral that is the
    ordinary likelihood. With ``X=None`` it fits the distribution alone.

    It takes events between visits, `last_free`, and vague origins, `origin_width`, through the exact likelihood: on
    plain data, under delayed entry, and where referral is the event itself.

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
    {offset}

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
    offset: str | int | None = None

    _takes = Takes(fields=(*LABELS, *COARSE), hazard=True)
    _predict_risk_score = False
    _needs_positive_time = True

    def _why_not_exact(self, y: Array) -> str:
        """The reason why the exact likelihood does not apply, as a clause for a message. It is empty if it does."""
        names = y.dtype.names or ()
        if not is_coarse(y) and ("entry" in names or not y["event"].all()):
            return "y has delayed entry or censored rows"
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
                raise ValueError(
                    f"{name} needs the exact likelihood, which does not apply, as {obstacle}. {FIELD_ADVICE[name]}"
                )
        return y

    def _specify_exact(self, data: Training, sample: Sample) -> Specification | None:
        """The exact likelihood; or None if it has no maximum, and need not be used."""
        limits = seen_between(data.y, sample.rows)
        if not self.resolution:
            has_no_width = sample.restore(limits[0] == limits[1]) > 0
            advice = "If the times are rounded, give their unit as resolution."
            refuse_rows(has_no_width, "The window has no width", advice)
        equation = partial(
            TruncatedTimes, family=FAMILIES[self.distribution], limits=limits, resolution=float(self.resolution or 0)
        )
        specification = data.specify(equation, sample)

        likelihood: Any = specification.build(Selection(sample.without_design()))
        drop = likelihood.ridge_drop(self.alpha)
        is_needed = self._needs_exact(data.y)
        _warn_of_ridge(drop, is_needed)
        has_maximum = drop >= _NO_DROP
        if not has_maximum and not is_needed:
            return None
        return replace(specification, weighted=False, has_root=has_maximum)

    def _needs_exact(self, y: Array) -> bool:
        """Whether the parameters or the outcomes rule out the weighted likelihood."""
        return self.likelihood == "exact" or bool(self.resolution) or is_coarse(y)

    def _specify(self, data: Training) -> Specification:
        check_choice("distribution", self.distribution, FAMILIES)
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
        if obstacle and needs_exact:
            raise ValueError(
                f'The exact likelihood does not apply, as {obstacle}. Use likelihood="auto", without resolution.'
            )
        if not self.resolution:
            advice = (
                "If times are rounded and nobody is censored, give their unit as resolution; or else a positive time."
            )
            check_log_time(all_rows.of_cause(self.cause), advice)

        prefers_exact = self.likelihood == "auto" and all_rows.design.has_referral
        if (needs_exact or prefers_exact) and not obstacle:
            exact = self._specify_exact(data, all_rows)
            if exact is not None:
                return exact
        return data.specify(partial(WeightedHazards, family=FAMILIES[self.distribution], cause=self.cause))

    @property
    def _curves(self) -> ParametricCurves:
        return cast(ParametricCurves, self._fitted.curves)

    @property
    def intercept_(self) -> float:
        """The intercept."""
        return self._fitted.intercept

    @property
    def scale_(self) -> float:
        """The scale of the error."""
        return float(np.exp(self._curves.s))

    @property
    def likelihood_(self) -> str:
        """The likelihood that was used."""
        return "weighted" if self._fitted.weighted else "exact"

    @property
    def log_likelihood_(self) -> float:
        """The log likelihood."""
        return self._curves.log_likelihood

    def _times_with_limits(self, X: Data, shift: Callable[[float], Any], level: float) -> pd.DataFrame:
        """A mean or a quantile of each row's time, with limits by the delta method that are symmetric in its log.

        Its log is the row's linear predictor plus `shift(s)`, where s is the log of the scale.
        """
        rows = self._rows(X)
        s = self._curves.s
        blocks = self._fit.blocks
        parameters = self._fit.parameters(on_demand=True)
        terms = parameters.terms
        if np.isfinite(parameters.se[blocks["intercept"]]).all():
            terms = np.nan_to_num(terms)  # a dropped column is fixed at 0

        slopes = np.empty((len(rows), len(parameters.value)))  # of each row's log time in each parameter
        slopes[:, blocks["intercept"]] = 1
        slopes[:, blocks["coefficients"]] = rows[:, rows.shape[1] - len(self.coef_) :]  # any offset comes first
        with np.errstate(invalid="ignore"):
            slopes[:, blocks["scale"]] = (shift(s + _STEP) - shift(s - _STEP)) / (2 * _STEP)
            log_time = Estimate(np.log(self._curves.predict(rows)) + shift(s), terms @ slopes.T)
        table = pd.DataFrame(log_time.columns(level), X.index if isinstance(X, pd.DataFrame) else None)
        return table.drop(columns="se").apply(np.exp)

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
        mu = np.log(curves.predict(data.matrix.with_offset[sample.rows]))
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
            terms = likelihood.jets(mu, curves.s)[0]  # their derivatives follow
            return float(np.average(terms, weights=sample.v))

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
        return self._times_with_limits(X, self._curves.family.log_mean, level)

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
        share = as_shares(q, "q")
        if share.size != 1:
            raise ValueError(f"q must be one share; got {q!r}.")
        hazard = quantile_hazard(share.ravel())

        def log_quantile_of_error(log_scale: float) -> float:
            return self._curves.family.inverse(hazard, log_scale)[0]

        return self._times_with_limits(X, log_quantile_of_error, level)
