"""`BivariateKaplanMeier`, the joint survival function of two times.

A *point* is a pair of times (t1, t2). The *curve* is the rising path from the origin along which the estimate at a
point is a product limit. That is computed in `_solvers/nonparametric/pairs.py`. See "Bivariate survival" in
doc/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_points, check_choice
from ..._inputs.curves import LINE, POWERS, Curve, Zeta, read_curve
from ..._inputs.matrix.covariates import check_ignored
from ..._inputs.messages import warn
from ..._inputs.outcome.reading import read_pairs, read_X_or_y
from ..._solvers.estimate import Estimate, Interval
from ..._solvers.nonparametric.pairs import WORST_ERROR, PairEstimate, PairSample
from ..._typing import Array, Data
from ...exceptions import EmptyRiskSetWarning
from ..core.base import Supervised, fitting
from ..core.docs import documented
from ..core.population import PAIRS_LIKE_THE_SAMPLE, PAIRS_WITH_ENTRY

_AUTO_CURVES = "linear", "sqrt", "square"  # in a tie, the first is taken


def _read_points(t1: Data, t2: Data) -> tuple[Array, Array]:
    """The two times of some points, as arrays of one shape."""
    t1, t2 = np.broadcast_arrays(as_points(t1, "t1"), as_points(t2, "t2"))
    return t1, t2


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class BivariateKaplanMeier(Supervised):
    """S(t1, t2) = P(T1 > t1, T2 > t2), from right-censored pairs that may be left-truncated.

    Each point has a product limit of its own, along a curve from the origin. So the estimate need not fall
    everywhere from one point to the next.

    Parameters
    ----------
    zeta : str, float or callable, default="auto"
        The curve, as in :class:`TruncCensTransformer` but without "axis". "auto" takes whichever of "sqrt", "linear"
        and "square" has the least ``total_mse_``.
    truncation : {"both", "either"}, default="both"
        Whether a pair is seen when both of its members outlive their entries, or when either does.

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

    References
    ----------
    Dai, Restaino and Wang (2016), "A class of non-parametric bivariate survival function estimators for randomly
    censored and truncated data".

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

    def _read(self, X: Data, y: Data, sample_weight: Data) -> PairSample:
        """Validate the pairs, which may have been passed as X."""
        check_choice("truncation", self.truncation, ("both", "either"))
        y = read_X_or_y(read_pairs, X, y)
        check_ignored(X, y)
        return PairSample(y, sample_weight, either=self.truncation == "either")

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Sort the pairs and choose the curve.

        Parameters
        ----------
        {no_X}
        {pairs}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        requested = read_curve(self.zeta, "auto")  # None for "auto"
        self._pairs = self._read(X, y, sample_weight)
        options: list[tuple[Zeta, Curve]]
        if requested is None:
            options = [(name, Curve(POWERS[name])) for name in _AUTO_CURVES]
        else:
            options = [(self.zeta, requested)]
        errors = np.array([self._pairs.total_mse(curve) for _, curve in options])
        is_least = errors <= errors.min() * (1 + 1e-9)  # rounding must not break a tie
        best = int(np.argmax(is_least))
        self.zeta_, self._curve = options[best]
        self.total_mse_ = float(errors[best])
        return self

    @property
    def population_(self) -> str:
        """Who the answer is for, in one sentence."""
        check_is_fitted(self)
        return PAIRS_WITH_ENTRY if self._pairs.has_entry else PAIRS_LIKE_THE_SAMPLE

    @property
    def truncation_probability_(self) -> float:
        """The share of all pairs, seen or not, that the design lets into the sample."""
        check_is_fitted(self)
        return self._pairs.truncation_probability(self._curve)

    def _at(self, t1: Data, t2: Data) -> PairEstimate:
        """The estimate at some points, in their shape, without any warning."""
        check_is_fitted(self)
        t1, t2 = _read_points(t1, t2)
        flat = self._pairs.estimate(self._curve, t1.ravel(), t2.ravel())
        # Indexing by () makes a scalar of the result for one point, and leaves any other array as it is.
        return PairEstimate(*(values.reshape(t1.shape)[()] for values in flat))

    def _checked(self, t1: Data, t2: Data) -> PairEstimate:
        """The estimate at some points, with a warning for each way in which too few pairs are at risk."""
        found = self._at(t1, t2)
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
            From equation 11 of the paper.
        """
        return np.sqrt(self._checked(t1, t2).variance)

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
        found = self._checked(t1, t2)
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
        self._checked(t1, t2)  # for its warnings
        t1, t2 = _read_points(t1, t2)
        return self._pairs.covariance(self._curve, t1.ravel(), t2.ravel())

    def _combined(self, t1: Data, t2: Data, combine: Callable[[Estimate], Estimate], level: float) -> Interval:
        """The interval of a probability, which `combine` makes from the joint estimate of S at the points."""
        survival = Estimate.with_covariance(self._at(t1, t2).survival, self.covariance(t1, t2))
        probability = combine(survival)
        lower, upper = np.clip(probability.interval(level), 0, 1).tolist()
        return Interval(float(np.clip(probability.value, 0, 1)), float(probability.se), lower, upper)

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
        """
        return self._at(t1, t2).usable

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the estimate with the linear one from other pairs, at the deciles of their times.

        Parameters
        ----------
        {no_X}
        {pairs}

        Returns
        -------
        score : float
            Minus the mean squared difference. A point at which only the test pairs give an estimate costs 1/4.
        """
        test = self._read(X, y, sample_weight)
        t1, t2 = test.grid()
        target = test.estimate(LINE, t1, t2)
        fitted = self._at(t1, t2).survival
        if not target.sound.any():
            raise ValueError("The test pairs give no estimate at any point. Score a larger sample.")
        squared_errors = (fitted - target.survival)[target.sound] ** 2
        return -float(np.nan_to_num(squared_errors, nan=WORST_ERROR).mean())
