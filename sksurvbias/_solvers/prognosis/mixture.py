"""A prognosis: the equal mixture of some laws, with the law of the causes, as a function of the case weights."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ..._inputs.messages import refuse_rows
from ..._inputs.sample import Sample, evenly
from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.exit_model import standardised
from ..._weights.since_referral import time_since_referral, visit_interval
from .law import Law, Likelihood, Patients, TimeLaw, predictors
from .share import ShareLaw
from .spline import CauseLaw, SplineLaw

LAWS = {"both": (SplineLaw, ShareLaw), "spline": (SplineLaw,), "share": (ShareLaw,)}
_PILOT_ROWS = 2_000
_POINTS_AT_ONCE = 2_000
_SURE_FAILURE = -700.0  # a log survival that stands for any lower one, and keeps the slopes finite


@dataclass(frozen=True)
class Prognosis:
    """Fitted laws, which hold nobody's data. They take standardised covariates, and times in multiples of `unit`."""

    center: Array
    factor: Array
    unit: float
    of_time: list[TimeLaw]
    of_cause: CauseLaw | None
    coefs: list[Array]
    interval: float = 0.0  # an event came within so long before it was recorded, in the caller's unit

    @property
    def laws(self) -> list[Law]:
        """The laws, in the order of `coefs`."""
        return [*self.of_time, *([self.of_cause] if self.of_cause else [])]

    def patients(self, W: Array, referral: Array, since: Array, cause: Array, width: Array | float = 0.0) -> Patients:
        """Rows on the scales that the laws take."""
        width = np.clip(since, 0, np.maximum(width, self.interval)) * (cause >= 0)
        return Patients(
            (W - self.center) * self.factor, referral / self.unit, since / self.unit, cause, width / self.unit
        )

    def columns(self, patients: Patients) -> list[Array]:
        """The model matrix of every linear predictor of every law."""
        return [X for law in self.laws for X in law.columns(patients.W, patients.referral)]

    def _predictors(self, patients: Patients) -> list[Array]:
        pairs = zip(self.laws, self.coefs, strict=True)
        return [predictors(law.columns(patients.W, patients.referral), coef) for law, coef in pairs]

    def cumulative_hazard(self, patients: Patients, since: Array) -> Array:
        """The mixture's cumulative hazard at the finite times `since` referral, which are (rows, times).

        Along the first axis is the value, and then its slope in each predictor of the laws of time.
        """
        laws, parts = list(zip(self.of_time, self._predictors(patients), strict=False)), []
        for rows in pieces(len(since), _POINTS_AT_ONCE // since.shape[1]):
            with np.errstate(all="ignore"):
                each = [law.log_survival(eta[:, rows], patients.referral[rows], since[rows]) for law, eta in laws]
            for one in each:
                lost = ~(one[0] > _SURE_FAILURE)
                one[0, lost], one[1:, lost] = _SURE_FAILURE, 0
            values = np.array([one[0] for one in each])
            slopes = [share * one[1:] for share, one in zip(softmax(values, axis=0), each, strict=True)]
            parts.append(-np.concatenate([logsumexp(values, axis=0, keepdims=True) - np.log(len(each)), *slopes]))
        return np.concatenate(parts, axis=1)

    def log_chances(self, patients: Patients, since: Array) -> Array:
        """The log chance of each cause, as (value and slopes, rows, times, causes)."""
        if self.of_cause is None:
            return np.zeros((1, *since.shape, 1))
        return self.of_cause.log_chances(self._predictors(patients)[-1], since)

    def log_likelihood(self, patients: Patients) -> Array:
        """Each patient's term for failure from any cause, with densities in the caller's unit of time."""
        laws = zip(self.of_time, self._predictors(patients), strict=False)
        each = [law.log_likelihood(eta, patients)[0] for law, eta in laws]
        exact = (patients.cause >= 0) & (patients.width == 0)
        return logsumexp(each, axis=0) - np.log(len(each)) - exact * np.log(self.unit)


def after_referral(sample: Sample, *, causes: bool = False) -> tuple[Array, Array, Array, Array]:
    """Each row's referral and time since then; its event after referral; and the width of that event's interval.

    The event is 0, or with `causes` its code; and -1 if there is none.
    """
    since = time_since_referral(sample)
    cause = sample.cause if causes and sample.cause is not None else 0
    referral, width = sample.oriented(sample.origin_or_referral()), np.zeros(len(sample))
    if sample.last_free is not None:
        width = sample.time - sample.last_free
        refuse_rows(
            sample.restore((width > 0) & (width > since + 1e-9 * sample.time[-1])) > 0,
            "last_free is before referral",
            "An event that is found at the first visit may be what brought the referral about, so its interval depends "
            "on it, and no prognosis can place it. Give its time as exact, or draw its time at random and pool the "
            "fits.",
        )
    return referral, since, np.where(sample.event & (since > 0), cause, -1), width


@dataclass(frozen=True)
class PrognosisFit:
    """A prognosis under some case weights, with the derivative of all its coefficients in each of them.

    The `pilot` is the fit to the distinct rows, under rounded weights. Small changes in the case weights move neither
    it nor the knots, which keeps all that is built on them smooth. `rank` is each row's place among the distinct ones.
    """

    patients: Patients
    rank: Array
    causes: Array  # the codes of the causes that have events after referral
    pilot: Prognosis
    prognosis: Prognosis
    influence: Array
    leverage: Array
    converged: bool

    @classmethod
    def of(cls, sample: Sample, W: Array, law: str, *, causes: bool = False) -> Self:
        """Fit to a sample, and the covariates of its rows."""
        referral, since, cause, width = after_referral(sample, causes=causes)
        if not len(codes := np.unique(cause[cause >= 0])):
            raise ValueError(
                "y has no event after referral, so nothing shows how patients fare once they are referred. Check that "
                "time counts from the origin, as referral does."
            )
        cause = np.where(cause >= 0, np.searchsorted(codes, cause), -1)
        cutoff = sample.cutoff if len(sample.cutoff) else referral
        table = np.c_[cause >= 0, referral, since, cutoff, W, cause, width]
        _, first, rank = np.unique(table, axis=0, return_index=True, return_inverse=True)
        unit = float(np.median((referral + since)[first[since[first] > 0]]))
        blank = Prognosis(W[first].mean(axis=0), standardised(W[first], np.ones(len(first)))[1], unit, [], None, [])
        blank = replace(blank, interval=0.0 if width.any() else visit_interval(sample.take(np.sort(first))))
        patients = blank.patients(W, referral, since, cause, width)
        followed = patients.take(first[since[first] > 0])
        blank = replace(
            blank,
            of_time=[kind(followed) for kind in LAWS[law]],
            of_cause=CauseLaw(followed, len(codes)) if len(codes) > 1 else None,
        )
        blank = replace(blank, coefs=[np.zeros(len(one.precision)) for one in blank.laws])
        # The events are last among the distinct rows, so taking rows from the end keeps at least one.
        some = first[::-1][evenly(len(first), _PILOT_ROWS)]
        total = np.bincount(rank, sample.v)
        rounded = 2 ** (np.round(4 * np.log2(total / np.median(total))) / 4)
        pilot, influence, leverage, converged = _maximise(blank, patients.take(some), rounded[rank[some]], len(some))
        fit = cls(patients, rank, codes, pilot, pilot, influence, leverage, converged)
        if len(some) < len(sample) or np.ptp(sample.v):
            return fit.reweighted(sample.v)
        back = np.argsort(some)
        return replace(fit, influence=influence[back] / sample.v[0], leverage=leverage[back])

    def reweighted(self, v: Array) -> Self:
        """The fit under other case weights."""
        prognosis, influence, leverage, converged = _maximise(self.prognosis, self.patients, v, self.rank.max() + 1)
        return replace(self, prognosis=prognosis, influence=influence, leverage=leverage, converged=converged)


def _maximise(start: Prognosis, patients: Patients, v: Array, n_distinct: int) -> tuple[Prognosis, Array, Array, bool]:
    pairs = zip(start.laws, start.coefs, strict=True)
    fits = [Likelihood(law, patients, v, n_distinct).maximise(coef) for law, coef in pairs]
    return (
        replace(start, coefs=[fit.coef for fit in fits]),
        np.hstack([fit.influence for fit in fits]),
        np.mean([fit.leverage for fit in fits[: len(start.of_time)]], axis=0),
        all(fit.converged for fit in fits),
    )
