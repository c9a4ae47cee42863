"""`BivariateKaplanMeier`, the joint survival function of two times.

A *point* is a pair of times (t1, t2). The *curve* is the rising path from the origin along which the estimate at a
point is a product limit. That is computed in `_solvers/nonparametric/pairs.py`, and for a referral cohort in
`referral_pairs.py`. See "Bivariate survival" in doc/methods.md.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_points, check_choice
from ..._inputs.curves import LINE, POWERS, Curve, Zeta, read_curve
from ..._inputs.design import REFERRAL, Takes
from ..._inputs.matrix.covariates import check_ignored
from ..._inputs.messages import warn
from ..._inputs.outcome.reading import named_columns, read_outcome, read_pairs, read_X_or_y
from ..._inputs.sample import Sample
from ..._inputs.tables import as_pandas
from ..._solvers.estimate import Estimate, Interval
from ..._solvers.nonparametric.pairs import WORST_ERROR, JointSurvival, PairEstimate, PairSample, PairsOnCurve
from ..._solvers.nonparametric.referral_pairs import ReferralAndEndpoint
from ..._typing import Array, Data
from ...exceptions import EmptyRiskSetWarning
from ..core.base import Weighted, fitting
from ..core.docs import documented
from ..core.estimand import poolable_interval
from ..core.horizon import NO_HORIZON
from ..core.population import PAIRS_LIKE_THE_SAMPLE, PAIRS_WITH_ENTRY
from ..core.preparation import prepare, prepare_score
from ..core.support import check_clusters, check_followed
from ..core.transformer import fitted_weighter

_AUTO_CURVES = "linear", "sqrt", "square"  # in a tie, the first is taken


def _read_points(t1: Data, t2: Data) -> tuple[Array, Array]:
    """The two times of some points, as arrays of one shape."""
    t1, t2 = np.broadcast_arrays(as_points(t1, "t1"), as_points(t2, "t2"))
    return t1, t2


def _read_pairs_or_cohort(y: Data) -> Array:
    """The validated `y`, which holds pairs or a referral cohort."""
    names = set(named_columns(y) or ())
    if y is None or "time1" in names:
        return read_pairs(y)
    if names.isdisjoint({"referral", "R"}):
        raise ValueError(
            "y must hold pairs, or a referral cohort. Build it with TruncSurv.from_pairs(event1, time1, event2, "
            "time2), or give TruncSurv.from_arrays referral and cutoff."
        )
    return read_outcome(y)


def _holds_pairs(y: Array) -> bool:
    return "time1" in (y.dtype.names or ())


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class BivariateKaplanMeier(Weighted):
    """S(t1, t2) = P(T1 > t1, T2 > t2), from censored pairs that may be left-truncated, or from a referral cohort.

    For pairs, each point has a product limit of its own, along a curve from the origin. In a referral cohort, T1 is
    the time to referral and T2 that to the endpoint, of any cause. The estimate is then the weighted share referred
    after t1, times their corrected curve. In both cases it need not fall everywhere from one point to the next.

    Parameters
    ----------
    zeta : str, float or callable, default="auto"
        The curve, as in :class:`TruncCensTransformer` but without "axis". "auto" takes whichever of "sqrt", "linear"
        and "square" has the least ``total_mse_``. In a referral cohort it is the path along which the chance of being
        observed is estimated, and "auto" is "axis".
    truncation : {"both", "either"}, default="both"
        Whether a pair is seen when both of its members outlive their entries, or when either does.
    max_weight : float, optional
        In a referral cohort, a cap on the inverse-probability weights, which trades bias for stability.
    n_paths : int, "auto" or None, default="auto"
        In a referral cohort, the number of paths that a large sample shares; see :class:`TruncCensTransformer`.
    check : bool, default=True
        In a referral cohort, test what the weights assume, and warn of what fails.

    Attributes
    ----------
    {population}
    zeta_ : str, float or callable
        The curve in use.
    total_mse_ : float
        The mean estimated variance over the deciles of the two observed times. A point with no estimate, or whose
        estimate fell to zero before later pairs entered, costs 1/4.
    truncation_probability_ : float
        The share of all pairs, seen or not, that the design lets into the sample.
    weighter_ : TruncCensTransformer
        In a referral cohort, the fitted weights.

    References
    ----------
    Dai, Restaino and Wang (2016), "A class of non-parametric bivariate survival function estimators for randomly
    censored and truncated data".

    Wang, Dai and Fu (2013), "Accelerated failure time models for censored survival data under referral bias".

    Examples
    --------
    >>> from sksurvbias import BivariateKaplanMeier
    >>> from sksurvbias.datasets import load_diabetic
    >>> model = BivariateKaplanMeier().fit(*load_diabetic())
    >>> model.survival_function([12, 24], 24).shape
    (2,)
    """

    zeta: Zeta = "auto"
    truncation: str = "both"

    _ignores_X = True
    _takes = Takes(REFERRAL)  # besides pairs
    _horizon = NO_HORIZON
    _last_time = np.inf  # of follow-up in a referral cohort

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_pairs" in state:  # up to format 3
            state["_joint"] = PairsOnCurve(state.pop("_pairs"), state.pop("_curve"))
        super().__setstate__(state)

    def _read(self, X: Data, y: Data) -> Array:
        """Validate the outcomes, which may have been passed as X."""
        check_choice("truncation", self.truncation, ("both", "either"))
        y = read_X_or_y(_read_pairs_or_cohort, X, y)
        check_ignored(X, y)
        return y

    def _pair_sample(self, y: Array, sample_weight: Data) -> PairSample:
        return PairSample(y, sample_weight, either=self.truncation == "either")

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Sort the pairs and choose the curve; or estimate and check the weights of a referral cohort.

        Parameters
        ----------
        {no_X}
        {pairs}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        y = self._read(X, y)
        if _holds_pairs(y):
            self._fit_pairs(y, sample_weight)
        else:
            self._fit_cohort(as_pandas(X), y, sample_weight)
        return self

    def _fit_pairs(self, y: Array, sample_weight: Data) -> None:
        """Take the curve that was asked for, or the best of `_AUTO_CURVES`."""
        requested = read_curve(self.zeta, "auto")  # None for "auto"
        if self.max_weight is not None or self.n_paths != "auto":
            name = "n_paths" if self.max_weight is None else "max_weight"
            raise ValueError(f"{name} acts on the weights of a referral cohort, and pairs have none. Leave it out.")
        pairs = self._pair_sample(y, sample_weight)
        options: list[tuple[Zeta, Curve]]
        if requested is None:
            options = [(name, Curve(POWERS[name])) for name in _AUTO_CURVES]
        else:
            options = [(self.zeta, requested)]
        errors = np.array([PairsOnCurve(pairs, curve).total_mse() for _, curve in options])
        is_least = errors <= errors.min() * (1 + 1e-9)  # rounding must not break a tie
        best = int(np.argmax(is_least))
        self.zeta_, curve = options[best]
        self.total_mse_ = float(errors[best])
        self._joint: JointSurvival = PairsOnCurve(pairs, curve)
        self._horizon = NO_HORIZON
        self._last_time = np.inf
        self.population_ = self._stored_population()

    def _fit_cohort(self, X: Data, y: Array, sample_weight: Data) -> None:
        """Estimate and check the weights of a referral cohort, as its survival curve would."""
        if self.truncation != "both":
            raise ValueError('truncation="either" is for pairs with two entry times, and y has none. Leave it out.')
        self.zeta_ = "axis" if isinstance(self.zeta, str) and self.zeta == "auto" else self.zeta
        resolved = copy(self).set_params(zeta=self.zeta_)  # the shared steps know no "auto"
        sample = Sample.of(y, sample_weight, model=resolved)
        check_clusters(sample.observed)
        prepared = prepare(sample, self._assumes(), resolved._options, X=X, y=y)
        prepared.check_weights()
        self._joint = ReferralAndEndpoint(prepared.selection, y["referral"][sample.rows])
        self._horizon = prepared.horizon
        self._last_time = float(sample.time.max())
        self.weighter_ = fitted_weighter(resolved._options, prepared.selection, y)
        self.population_ = prepared.population

    def _stored_population(self) -> str:
        assert isinstance(self._joint, PairsOnCurve)  # earlier releases took only pairs
        return PAIRS_WITH_ENTRY if self._joint.pairs.has_entry else PAIRS_LIKE_THE_SAMPLE

    @cached_property
    def total_mse_(self) -> float:
        """The mean estimated variance over the deciles of the two observed times."""
        check_is_fitted(self)
        return self._joint.total_mse()

    @property
    def truncation_probability_(self) -> float:
        """The share of all pairs, seen or not, that the design lets into the sample."""
        check_is_fitted(self)
        return self._joint.truncation_probability()

    def _plot_labels(self) -> dict[str, str]:
        check_is_fitted(self)
        return self._joint.plot_labels()

    def _at(self, t1: Data, t2: Data, *, errors: bool = False) -> PairEstimate:
        """The estimate at some points, in their shape, without any warning. Only `errors` ensures the variances."""
        check_is_fitted(self)
        t1, t2 = _read_points(t1, t2)
        flat = self._joint.estimate(t1.ravel(), t2.ravel(), errors=errors)
        flat.survival[t2.ravel() > self._horizon.time] = np.nan
        flat.variance[t2.ravel() > self._horizon.time] = np.nan
        # Indexing by () makes a scalar of the result for one point, and leaves any other array as it is.
        return PairEstimate(*(values.reshape(t1.shape)[()] for values in flat))

    def _checked(self, t1: Data, t2: Data, *, errors: bool = False) -> PairEstimate:
        """The estimate at some points, with a warning for each way in which too few subjects are at risk."""
        found = self._at(t1, t2, errors=errors)
        t1, t2 = _read_points(t1, t2)
        if np.any(t2 > self._horizon.time):
            return found._replace(survival=self._horizon.mask_beyond(found.survival, t2))
        if errors:
            check_followed(t2, self._last_time)
        estimated = ~np.isnan(found.survival) & (np.maximum(t1, t2) > 0)  # at the origin, S = 1 needs no data
        problems = {
            "nobody is at risk on the path, so the estimate is NaN": np.isnan(found.survival),
            "under a tenth of the pairs are usable, so the estimate may be far off": (found.usable < 0.1) & estimated,
            "a small risk set took the estimate to zero before many pairs entered": found.entered_after_zero > 0.05,
        }
        for problem, where in problems.items():
            if where.any():
                message = f"At {where.sum()} of {where.size} point(s) {problem}. Try other points or another zeta."
                warn(message, EmptyRiskSetWarning)
        return found

    def survival_function(self, t1: Data, t2: Data) -> Array:
        """Give P(T1 > t1, T2 > t2).

        Parameters
        ----------
        {points}

        Returns
        -------
        survival : ndarray
            NaN, with a warning, where nobody is at risk anywhere on the path.
        """
        return self._checked(t1, t2).survival

    def standard_error(self, t1: Data, t2: Data) -> Array:
        """Give the standard error of the estimate.

        Parameters
        ----------
        {points}

        Returns
        -------
        error : ndarray
            For pairs, from equation 11 of their paper. In a referral cohort it allows for the estimated weights.
        """
        return np.sqrt(self._checked(t1, t2, errors=True).variance)

    def conf_int(self, t1: Data, t2: Data, level: float = 0.95) -> Array:
        """Give pointwise intervals, symmetric in log(-log S).

        Parameters
        ----------
        {points}
        {level}

        Returns
        -------
        limits : ndarray of shape (2, ...)
            The lower and the upper limits.
        """
        found = self._checked(t1, t2, errors=True)
        return Estimate.with_errors(found.survival, np.sqrt(found.variance)).interval(level, "survival")

    def covariance(self, t1: Data, t2: Data) -> Array:
        """Give the covariances between the estimates at some points.

        Parameters
        ----------
        {points}

        Returns
        -------
        covariance : ndarray of shape (n_points, n_points)
            For the points in flat order. Its diagonal holds the squares of `standard_error`.
        """
        is_unknown = np.isnan(self._checked(t1, t2, errors=True).variance).ravel()
        t1, t2 = _read_points(t1, t2)
        covariance = self._joint.covariance(t1.ravel(), t2.ravel())
        return np.where(is_unknown | is_unknown[:, None], np.nan, covariance)

    def _combined(self, t1: Data, t2: Data, combine: Callable[[Estimate], Estimate], level: float) -> Interval:
        """The interval of a probability, which `combine` makes from the joint estimate of S at the points."""
        survival = Estimate.with_covariance(self._at(t1, t2).survival, self.covariance(t1, t2))
        probability = combine(survival)
        lower, upper = np.clip(probability.interval(level), 0, 1).tolist()
        return Interval(float(np.clip(probability.value, 0, 1)), float(probability.se), lower, upper)

    @poolable_interval
    def rectangle_probability(self, first: Data, second: Data, level: float = 0.95) -> Interval:
        """Give P(a1 < T1 <= b1, a2 < T2 <= b2).

        Parameters
        ----------
        first, second : (float, float)
            The ends (a1, b1) and (a2, b2). An upper end may be infinite.
        {level}

        Returns
        -------
        result : Interval
            The ``estimate``, its ``se``, and its limits, all kept between 0 and 1.
        """
        ends = as_points([first, second], "first and second")
        if ends.shape != (2, 2) or (ends[:, 0] > ends[:, 1]).any() or np.isinf(ends[:, 0]).any():
            raise ValueError(
                f"first and second must each be a finite lower end and an upper end; got {first} and {second}."
            )
        # The probability is S(a1, a2) - S(a1, b2) - S(b1, a2) + S(b1, b2), where S is 0 at an infinite time.
        t1 = np.repeat(ends[0], 2)
        t2 = np.tile(ends[1], 2)
        signs = np.array([1.0, -1, -1, 1])
        finite = np.isfinite(t1 + t2)
        return self._combined(t1[finite], t2[finite], lambda S: S @ signs[finite], level)

    @poolable_interval
    def conditional_survival(self, t1: float, t2: float, given: Data, level: float = 0.95) -> Interval:
        """Give P(T1 > t1, T2 > t2 | T1 > s1, T2 > s2).

        Parameters
        ----------
        t1, t2 : float
            The two times.
        given : (float, float)
            The times (s1, s2) that the pair is known to have outlived.
        {level}

        Returns
        -------
        result : Interval
            The ``estimate``, its ``se``, and its limits, all kept between 0 and 1. NaN if nobody outlives `given`.
        """
        outlived = as_points(given, "given")
        if outlived.shape != (2,):
            raise ValueError(f"given must be two times, (s1, s2); got {given!r}.")
        # The probability is S at the later of each two times, over S at the times that are given.
        later = np.maximum(as_points([t1, t2], "t1 and t2"), outlived)
        first_times, second_times = np.c_[later, outlived]
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._combined(first_times, second_times, lambda S: S[0] / S[1], level)

    def usable_share(self, t1: Data, t2: Data) -> Array:
        """Give the share of the pairs that is at risk somewhere on the curve through a point.

        Parameters
        ----------
        {points}

        Returns
        -------
        share : ndarray
            The other pairs leave the curve before they have entered it, and so say nothing about the point.
            In a referral cohort the share is 1.
        """
        return self._at(t1, t2).usable

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the estimate with that from other subjects, at the deciles of their times.

        Theirs is along the linear curve for pairs, and along the axis for a referral cohort.

        Parameters
        ----------
        {no_X}
        {pairs}

        Returns
        -------
        score : float
            Minus the mean squared difference. A point at which only the test pairs give an estimate costs 1/4.
        """
        y = self._read(X, y)
        test: JointSurvival
        if _holds_pairs(y):
            test = PairsOnCurve(self._pair_sample(y, sample_weight), LINE)
        else:
            scored = prepare_score(y, sample_weight, check=self.check)
            test = ReferralAndEndpoint(scored.selection, y["referral"][scored.sample.rows])
        t1, t2 = test.grid()
        target = test.estimate(t1, t2, errors=False)
        fitted = self._at(t1, t2).survival
        if not target.sound.any():
            raise ValueError("The test pairs give no estimate at any point. Score a larger sample.")
        squared_errors = (fitted - target.survival)[target.sound] ** 2
        return -float(np.nan_to_num(squared_errors, nan=WORST_ERROR).mean())
