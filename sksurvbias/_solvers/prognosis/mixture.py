"""A prognosis, which says how a referred patient fares, and its fit as a function of the case weights.

The time to the event follows an equal mixture of one or two laws, each fitted on its own. With several causes, one more
law shares the events among them. See "Prognosis" in doc/methods.md. "Value and slopes" is defined in law.py.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from ..._inputs.indexing import evenly
from ..._inputs.messages import refuse_rows
from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.exit_model import standardised
from ..._weights.since_referral import time_since_referral, visit_interval
from ..cells import is_large
from .law import Law, Likelihood, Patients, TimeLaw, predictors
from .share import ShareLaw
from .spline import CauseLaw, SplineLaw

LAWS = {"both": (SplineLaw, ShareLaw), "spline": (SplineLaw,), "share": (ShareLaw,)}
_PILOT_ROWS = 2_000  # the most distinct rows in the pilot fit of a sample that is not large
_GROWTH = 8  # in a large sample, each rough fit starts one to so many times its rows
_POINTS_AT_ONCE = 4_000  # rows times times, whose quadrature nodes stay in the cache
_SURE_FAILURE = -700.0  # a log survival that stands for any lower one, and keeps the slopes finite
_COLLINEAR = 1e-7  # a combination of the standardised columns with a smaller spread is rounding error


def _mixed(log_survivals: list[Array]) -> Array:
    """The log survival of an equal mixture, from that of each law as (value and slopes, rows, times).

    The result has the slopes of the first law, then those of the second. The arguments are changed.
    """
    for log_survival in log_survivals:
        sure_failure = ~(log_survival[0] > _SURE_FAILURE)  # also if it is NaN
        log_survival[0, sure_failure] = _SURE_FAILURE
        log_survival[1:, sure_failure] = 0
    values = np.array([log_survival[0] for log_survival in log_survivals])
    largest = values.max(axis=0, keepdims=True)
    survivals = np.exp(values - largest)
    total = survivals.sum(axis=0, keepdims=True)
    value = largest + np.log(total / len(values))
    shares = survivals / total  # of the survivors who come from each law
    slopes = [share * log_survival[1:] for share, log_survival in zip(shares, log_survivals, strict=True)]
    return np.concatenate([value, *slopes])


@dataclass(frozen=True)
class Prognosis:
    """Fitted laws, which hold nobody's data. They take whitened covariates, and times in multiples of `unit`."""

    center: Array  # the covariates are standardised as (W - center) * factor
    factor: Array
    unit: float
    of_time: list[TimeLaw]
    of_cause: CauseLaw | None  # None if there is only one cause
    coefs: list[Array]  # of each of `laws`
    interval: float = 0.0  # an event came within so long before it was recorded, in the caller's unit
    whitening: Array | None = None  # (covariates, covariates), see `_whitening`; None in the fits of older releases

    @property
    def laws(self) -> list[Law]:
        """The laws, in the order of `coefs`."""
        if self.of_cause is None:
            return [*self.of_time]
        return [*self.of_time, self.of_cause]

    def whitened(self, W: Array) -> Array:
        """The covariates as combinations that had a mean of 0, a variance of 1 and no correlation in the fit."""
        z_scores = (W - self.center) * self.factor
        if self.whitening is None:
            return z_scores
        return z_scores @ self.whitening

    def patients(self, W: Array, referral: Array, since: Array, cause: Array, width: Array | float = 0.0) -> Patients:
        """Put rows on the laws' scales. The arguments are the fields of `Patients`, in the caller's units."""
        # An event's interval is at least that of the visits, but does not reach back before referral.
        width = np.clip(since, 0, np.maximum(width, self.interval))
        return Patients(
            W=self.whitened(W),
            referral=referral / self.unit,
            since=since / self.unit,
            cause=cause,
            width=np.where(cause >= 0, width / self.unit, 0.0),
        )

    def columns(self, patients: Patients) -> list[Array]:
        """The model matrix of every linear predictor of every law."""
        return [X for law in self.laws for X in law.columns(patients.W, patients.referral)]

    def _time_predictors(self, patients: Patients) -> list[tuple[TimeLaw, Array]]:
        """Each law of time, with its linear predictors for these patients."""
        coefs = self.coefs[: len(self.of_time)]
        return [
            (law, predictors(law.columns(patients.W, patients.referral), coef))
            for law, coef in zip(self.of_time, coefs, strict=True)
        ]

    def cumulative_hazard(self, patients: Patients, since: Array, *, rough: bool = False) -> Array:
        """The mixture's cumulative hazard at the finite times `since` referral, which are (rows, times).

        The result is (value and slopes, rows, times), with a slope for each predictor of the laws of time.
        A `rough` one has no slopes, and about three digits.
        """
        laws = self._time_predictors(patients)
        parts = []
        n_points = 2 * _POINTS_AT_ONCE if rough else _POINTS_AT_ONCE
        for rows in pieces(len(since), n_points // since.shape[1]):
            referral = patients.referral[rows]
            with np.errstate(all="ignore"):  # what overflows is taken for a sure failure
                by_law = [law.log_survival(eta[:, rows], referral, since[rows], rough=rough) for law, eta in laws]
            parts.append(-_mixed(by_law))
        return np.concatenate(parts, axis=1)

    def log_chances(self, patients: Patients, since: Array) -> Array:
        """The log chance of each cause for events at the times `since` referral, which are (rows, times).

        The result is (value and slopes, rows, times, causes), with a slope for each predictor of the law of causes.
        """
        if self.of_cause is None:
            return np.zeros((1, *since.shape, 1))
        eta = predictors(self.of_cause.columns(patients.W, patients.referral), self.coefs[-1])
        return self.of_cause.log_chances(eta, since)

    def log_likelihood(self, patients: Patients) -> Array:
        """Each patient's term for failure from any cause, with densities in the caller's unit of time."""
        by_law = [law.log_likelihood(eta, patients)[0] for law, eta in self._time_predictors(patients)]
        terms = logsumexp(by_law, axis=0) - np.log(len(by_law))
        is_density = (patients.cause >= 0) & (patients.width == 0)  # the other terms are chances, and have no unit
        terms[is_density] -= np.log(self.unit)
        return terms


class AfterReferral(NamedTuple):
    """A sample's outcomes as they are seen from each row's referral, in the caller's unit of time."""

    referral: Array
    since: Array  # the time from referral to the event or the censoring
    cause: Array  # the code of an event after referral; -1 if there is none
    width: Array  # of the interval between visits in which the event came; 0 if it is exact


def after_referral(sample: Sample, *, causes: bool = False) -> AfterReferral:
    """Read a sample's outcomes from each row's referral. Without `causes`, every event has the code 0."""
    referral = sample.oriented(sample.origin_or_referral())
    since = time_since_referral(sample)
    code = sample.cause if causes and sample.cause is not None else 0
    cause = np.where(sample.event & (since > 0), code, -1)
    if sample.last_free is None:
        return AfterReferral(referral, since, cause, width=np.zeros(len(sample)))

    width = sample.time - sample.last_free
    rounding = 1e-9 * sample.time[-1]
    begins_before_referral = (width > 0) & (width > since + rounding)
    refuse_rows(
        sample.restore(begins_before_referral) > 0,
        "last_free is before referral",
        "An event that is found at the first visit may be what brought the referral about, so its interval depends "
        "on it, and no prognosis can place it. Give its time as exact, or draw its time at random and pool the "
        "fits.",
    )
    return AfterReferral(referral, since, cause, width)


def _whitening(z_scores: Array) -> Array:
    """The inverse square root of the correlation matrix of these standardised columns, less any collinear direction.

    Two sets of columns with the same span differ only by a rotation once they are whitened, and the priors of the laws
    are the same in every direction. So the fit depends on the span alone. This symmetric root changes the columns
    least, and leaves uncorrelated ones as they are.
    """
    # The correlation matrix itself would lose half the digits, which the powers of a calendar year need.
    _, spreads, directions = np.linalg.svd(z_scores / np.sqrt(len(z_scores)), full_matrices=False)
    kept = spreads > _COLLINEAR
    return (directions[kept].T / spreads[kept]) @ directions[kept]


def _fitted_values(W: Array, target: Array) -> Array:
    """The least-squares fit of `target` on the columns of W, less its mean. It depends only on their span."""
    z_scores, _ = standardised(W, np.ones(len(W)))
    white = z_scores @ _whitening(z_scores)
    return white @ (target @ white) / len(W)


def _distinct_rows(sample: Sample, W: Array, outcomes: AfterReferral) -> tuple[Array, Array]:
    """One row for each distinct patient, and each row's place among those.

    They are sorted by their values, with the events last, so the order of the caller's rows does not matter. Nor does
    the way in which the columns are written.
    """
    referral, since, cause, width = outcomes
    if len(np.unique(referral)) == len(referral):  # then the first two keys below decide, and a plain sort is faster
        distinct = np.lexsort((referral, cause >= 0))
        return distinct, np.argsort(distinct)

    cutoff = sample.cutoff if len(sample.cutoff) else referral
    outcome_keys = np.c_[cause >= 0, referral, since, cutoff, cause, width]
    _, distinct, rank = np.unique(np.c_[outcome_keys, W], axis=0, return_index=True, return_inverse=True)
    rank = rank.ravel()  # NumPy 2.0.0 gives it as a column

    starts_outcome = np.r_[True, (outcome_keys[distinct[1:]] != outcome_keys[distinct[:-1]]).any(axis=1)]
    if starts_outcome.all():
        return distinct, rank
    # Rows with the same outcome are now in the order of W, which another reference level or sign would change.
    # So order them by the fitted values of a regression on W. The roots keep whole-number times from tying those.
    target = np.sqrt(referral[distinct]) + np.sqrt(np.abs(since[distinct]))
    order = np.lexsort((_fitted_values(W[distinct], target), np.cumsum(starts_outcome)))
    return distinct[order], np.argsort(order)[rank]


def _unfitted(
    sample: Sample, W: Array, outcomes: AfterReferral, distinct: Array, law: str
) -> tuple[Prognosis, Patients]:
    """A prognosis whose coefficients are all zero, and the sample's rows on its scales.

    The scales and the knots come from the `distinct` rows without weights, so no case weight moves them.
    """
    followed = distinct[outcomes.since[distinct] > 0]
    z_scores, factor = standardised(W[distinct], np.ones(len(distinct)))
    # Where y gives no intervals, the events may still show that they were recorded at regular visits.
    interval = 0.0 if outcomes.width.any() else visit_interval(sample.take(np.sort(distinct)))
    scales = Prognosis(
        center=W[distinct].mean(axis=0),
        factor=factor,
        unit=float(np.median((outcomes.referral + outcomes.since)[followed])),
        of_time=[],
        of_cause=None,
        coefs=[],
        interval=interval,
        whitening=_whitening(z_scores),
    )
    patients = scales.patients(W, *outcomes)

    # The laws place their knots on these scales, which is why the scales had to come first.
    for_knots = patients.take(followed)
    n_causes = int(outcomes.cause.max()) + 1
    with_laws = replace(
        scales,
        of_time=[law_class(for_knots) for law_class in LAWS[law]],
        of_cause=CauseLaw(for_knots, n_causes) if n_causes > 1 else None,
    )
    zeros = [np.zeros(len(one.precision)) for one in with_laws.laws]
    return replace(with_laws, coefs=zeros), patients


def _rounded_weights(total: Array) -> Array:
    """Weights relative to their median, rounded to whole powers of the fourth root of 2."""
    return 2 ** (np.round(4 * np.log2(total / np.median(total))) / 4)


class _Maximum(NamedTuple):
    """A fitted prognosis. The other fields are those of `PrognosisFit`."""

    prognosis: Prognosis
    influence: Array
    leverage: Array
    converged: bool


def _approach(start: Prognosis, patients: Patients, v: Array) -> Prognosis:
    """A prognosis near the maximum for many distinct `patients`, from fits to ever more of them.

    Each fit starts the next, so that most of Newton's steps are taken on a small share of the rows.
    """
    if not is_large(len(v)):
        return start
    some = patients.take(slice(None, None, _GROWTH))
    their_v = v[::_GROWTH]
    start = _approach(start, some, their_v)
    coefs = []
    for law, coef in zip(start.laws, start.coefs, strict=True):
        coefs.append(Likelihood(law, some, their_v, len(their_v), is_large=True).climb(coef))
    return replace(start, coefs=coefs)


def _maximise(start: Prognosis, patients: Patients, v: Array, n_distinct: int) -> _Maximum:
    """Fit each law of a prognosis on its own, under the case weights v, from its coefficients in `start`."""
    fits = []
    for law, coef in zip(start.laws, start.coefs, strict=True):
        fits.append(Likelihood(law, patients, v, n_distinct, is_large=is_large(n_distinct)).maximise(coef))
    fits_of_time = fits[: len(start.of_time)]
    return _Maximum(
        prognosis=replace(start, coefs=[fit.coef for fit in fits]),
        influence=np.hstack([fit.influence for fit in fits]),
        leverage=np.mean([fit.leverage for fit in fits_of_time], axis=0),
        converged=all(fit.converged for fit in fits),
    )


@dataclass(frozen=True)
class PrognosisFit:
    """A prognosis under some case weights, with the derivative of all its coefficients in each of them.

    The `pilot` is a fit under rounded weights, to all the distinct rows of a large sample and else to at most 2,000.
    Small changes in the case weights move neither it nor the knots, which keeps all that is built on them smooth.
    """

    patients: Patients
    rank: Array  # each row's place among the distinct ones
    causes: Array  # the sample's codes of the causes that have events after referral
    pilot: Prognosis
    prognosis: Prognosis
    influence: Array  # (rows, the coefficients of all laws)
    leverage: Array  # (rows,): the mean over the laws of time
    converged: bool

    @classmethod
    def of(cls, sample: Sample, W: Array, law: str, *, causes: bool = False) -> Self:
        """Fit the laws of time that `law` names, and with `causes` a law of causes. W is in the sample's row order."""
        outcomes = after_referral(sample, causes=causes)
        event = outcomes.cause >= 0
        if not event.any():
            raise ValueError(
                "y has no event after referral, so nothing shows how patients fare once they are referred. Check that "
                "time counts from the origin, as referral does."
            )
        # Number the causes that occur from 0, without gaps.
        codes = np.unique(outcomes.cause[event])
        outcomes = outcomes._replace(cause=np.where(event, np.searchsorted(codes, outcomes.cause), -1))
        distinct, rank = _distinct_rows(sample, W, outcomes)
        unfitted, patients = _unfitted(sample, W, outcomes, distinct, law)

        # The events are last among the distinct rows, so taking rows from the end keeps at least one.
        pilot_rows = distinct[::-1]
        if not is_large(len(distinct)):
            pilot_rows = pilot_rows[evenly(len(distinct), _PILOT_ROWS)]
        pilot_patients = patients.take(pilot_rows)
        pilot_weights = _rounded_weights(np.bincount(rank, sample.v))[rank[pilot_rows]]
        start = _approach(unfitted, pilot_patients, pilot_weights)
        pilot = _maximise(start, pilot_patients, pilot_weights, len(pilot_rows))

        if len(pilot_rows) == len(sample) and np.ptp(sample.v) == 0:
            # The pilot is the exact fit, though with the rows in another order and with weights of 1.
            order = np.argsort(pilot_rows)
            exact = pilot._replace(influence=pilot.influence[order] / sample.v[0], leverage=pilot.leverage[order])
        else:
            exact = _maximise(pilot.prognosis, patients, sample.v, len(distinct))
        return cls(patients=patients, rank=rank, causes=codes, pilot=pilot.prognosis, **exact._asdict())

    @property
    def is_large(self) -> bool:
        """Whether there are so many distinct rows that each can do with fewer stand-ins."""
        return is_large(self.rank.max() + 1)

    def reweighted(self, v: Array) -> Self:
        """The fit under other case weights, with the same pilot, scales and knots."""
        refitted = _maximise(self.prognosis, self.patients, v, n_distinct=self.rank.max() + 1)
        return replace(self, **refitted._asdict())
