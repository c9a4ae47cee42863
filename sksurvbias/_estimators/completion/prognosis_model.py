"""The prognosis of a patient who has been referred."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_numbers, as_times, check_choice
from ..._inputs.design import LABELS, REFERRAL, Takes
from ..._inputs.matrix.model_matrix import Encoder
from ..._inputs.messages import name_rows, refuse_rows, warn
from ..._inputs.outcome.fields import given_names
from ..._inputs.outcome.outcomes import TruncSurv
from ..._inputs.outcome.reading import named_columns, read_outcome
from ..._inputs.sample import Sample
from ..._solvers.estimate import Estimate
from ..._solvers.prognosis.mixture import LAWS, PrognosisFit, after_referral
from ..._solvers.variance import Influence, adjusted
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..._weights.checks import usual_end
from ..._weights.exit_model import standardised
from ..._weights.since_referral import follow_up_reach, time_since_referral
from ...exceptions import AssumptionWarning, SamplingBiasWarning, ShortFollowUpWarning
from ..core.base import Supervised, fitting
from ..core.docs import documented
from ..core.predicted import read_conditions
from ..core.support import check_clusters, check_coarse_times
from ..regressions.column_warnings import count_minority_events, warn_of_codes

MOST_COLUMNS = 200
_FEW_EVENTS = 10
_COARSE = 0.1  # of the censored rows' median follow-up; rounding to that adds about 0.02 to survival
_CELLS_AT_ONCE = 2**14


TAKES_REFERRAL = Takes(
    REFERRAL,
    (*LABELS, "last_free"),
    instead="y has no referral, so fit TruncatedKaplanMeier, TruncatedCoxPH or another model as it is.",
)


def read_referred(y: Data) -> Array:
    """The outcomes. A plain array of times, as scikit-learn's checks pass, is of patients referred at the origin."""
    outcome = read_outcome(y)
    return outcome if named_columns(y) else TruncSurv.extend(outcome, referral=np.zeros(len(outcome)), cutoff=np.inf)


def design_columns_lacking(X: Data, y: Array) -> pd.DataFrame:
    """The fields `within` and `given` of y, but for those that are linear in the columns of X."""
    fields = {name: pd.Series(y[name]) for name in given_names(y)}
    if "within" in (y.dtype.names or ()):
        fields["within"] = pd.Series(y["within"], dtype="category")
    lacking, known = {}, standardised(Encoder.of(X).matrix(X).values, np.ones(len(y)))[0]
    for name, values in fields.items():
        Z = standardised(
            pd.get_dummies(values).to_numpy(float) if name == "within" else np.c_[values], np.ones(len(y))
        )[0]
        if np.abs(Z - known @ np.linalg.lstsq(known, Z)[0]).max() > 1e-6:
            lacking[name] = values
    return pd.DataFrame(lacking, range(len(y)))


def _check_follow_up(sample: Sample, interval: float) -> None:
    """Warn of follow-up that is too coarse for a prognosis, or that looks mistyped."""
    since = time_since_referral(sample)
    if interval and not sample.event.all() and interval > _COARSE * np.median(since[~sample.event]) > 0:
        steps = sample.oriented(sample.origin_or_referral()) / interval
        if np.ptp(steps) > 0 and np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
            warn(
                f"Referral and the events are all at multiples of {interval:.3g}, which is long beside follow-up. If "
                "they were rounded, a censored row seems to have lived through its last interval, and survival comes "
                "out too high. Give the exact times; or draw each at random within its interval, and pool such fits.",
                SamplingBiasWarning,
            )
    if sample.counts.sum() >= 50 and (far := since > (end := usual_end(sample, since, 5))).any():
        warn(
            f"Follow-up after referral in {name_rows(sample.restore(far) > 0)} lasts {since[far].min():.4g} or more, "
            f"and nobody else's is over {end:.4g}. That bends the whole prognosis. Check those dates; if they are "
            "right, censor those rows where the others end.",
            SamplingBiasWarning,
        )


@documented
@dataclass(repr=False, eq=False)
class PrognosisModel(Supervised):
    """The law of the event time for a patient who is referred, event-free, at a known time.

    Being sampled says nothing more once referral and the covariates are known. So the fit needs no weights, and only
    that censoring is independent of the event given those. Rows that fail at referral or before it take no part. If
    `y` has causes, the event is failure from any of them. With ``X=None``, the time of referral is the one predictor.

    An event may lie between visits, after a `last_free` that is no earlier than referral.
    If all events are recorded at a few multiples of one interval after referral, as with whole years, each is taken to
    have come within that interval before its time.

    A fitted model holds nobody's data. It takes at most 200 coded columns.

    Parameters
    ----------
    law : {"both", "spline", "share"}, default="both"
        "spline" has a log hazard that is smooth in the time since referral and in the time of referral, and constant
        once nine tenths of the events have come. In "share", the event time is Weibull, and referral comes at a random
        share of it. Each fails where the other holds, and the data can seldom choose, so "both" is their equal mixture.

    Attributes
    ----------
    reach_ : float
        The longest time since referral for which one patient in twenty would still be followed. Beyond it, a
        prediction comes from the law and not from the data, and its interval does not allow for a wrong law.
    n_events_ : int
        The number of events after referral.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X was a DataFrame.

    References
    ----------
    Tom, Farewell and Bird (2014), "Maximum likelihood and pseudo score approaches for parametric time-to-event analysis
    with informative entry times".

    Examples
    --------
    >>> from sksurvbias import PrognosisModel
    >>> from sksurvbias.datasets import make_hepatitis
    >>> X, y, truth = make_hepatitis(random_state=0)
    >>> PrognosisModel().fit(X, y).predict_survival_function(X[:3], times=[17, 20], referral=15).shape
    (3, 2)
    """

    law: str = "both"

    _takes, _may_lack_X, _needs_positive_time = TAKES_REFERRAL, True, True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Maximise the likelihood of the outcomes given referral and the covariates.

        {fit}
        """
        X, y = self._validated_data(X, read_referred(y), reset=True)
        sample = Sample.of(y, sample_weight, model=self, connect=False)
        if lacking := list(design_columns_lacking(X, y)):
            warn(
                f"y says that censoring may depend on its field(s) {lacking}, but a prognosis allows only for what is "
                "in X. Add them to X as columns.",
                AssumptionWarning,
            )
        check_clusters(sample)
        check_coarse_times(type(self).__name__, self._options, sample)
        self._fit(X, sample)
        warn_of_codes(self._encoder.matrix(X).values, self._encoder.names(X))
        return self

    def _fit(self, X: Data, sample: Sample, *, causes: bool = False) -> PrognosisFit:
        check_choice("law", self.law, LAWS)
        self._encoder = Encoder.of(X)
        if (width := len(names := self._encoder.names(X))) > MOST_COLUMNS:
            raise ValueError(
                f"A prognosis has a limit of {MOST_COLUMNS} columns, with one for each level of a category or stratum, "
                f"and this one would have {width:,}. Select columns first, or merge levels. Give matched sets as "
                "the cluster of y, and not as strata."
            )
        fit = PrognosisFit.of(sample, self._encoder.matrix(X).values[sample.rows], self.law, causes=causes)
        self._report(fit, events := (fit.patients.cause >= 0) * sample.counts, np.array(names, dtype=object))
        _check_follow_up(sample, fit.prognosis.interval)
        factor = adjusted(sample, fit.leverage, fit.influence.shape[1])
        self._covariance = Influence(fit.influence, factor, sample.cluster).covariance()
        self.reach_, self.n_events_ = follow_up_reach(sample), int(events.sum())
        self._prognosis, self._latest = fit.prognosis, float(f"{sample.time[-1]:.2g}")
        return fit

    def _report(self, fit: PrognosisFit, event: Array, names: Array) -> None:
        if not fit.converged:
            warn(
                "The likelihood of the prognosis did not reach a maximum, so its results cannot be trusted. Look for "
                'extreme times or covariates, or try PrognosisModel(law="spline").',
                ConvergenceWarning,
            )
        if event.sum() < _FEW_EVENTS:
            early = bool(np.mean(fit.patients.since < 0) > 0.5)
            warn(
                f"y has only {event.sum()} event(s) after referral, so the prognosis comes more from its prior than "
                "from the data, and its intervals are too narrow. It needs more patients or longer follow-up."
                + " Most rows end before referral: does time count from the origin, as referral does?"
                * early,
                ShortFollowUpWarning,
            )
        elif (bare := count_minority_events(fit.patients.W, event) == 0).any():
            warn(
                f"The column(s) {names[bare].tolist()} are constant among the events after referral, so the prognosis "
                "of their other values comes from its prior. Merge rare levels, or drop those columns.",
                UserWarning,
            )

    def _check_times(self, times: Array, referral: Array, start: Array) -> None:
        origin = "Every time counts from the origin, in the unit of y, and not from referral."
        refuse_rows(start < referral, "conditional_after is before referral", origin)
        if referral.max() > 2 * self._latest:
            warn(
                f"referral is far later than any time in the fit, which end near {self._latest:g}. {origin}",
                UserWarning,
            )
        elif len(times) and times.max() < referral.min():
            warn(f"All the times are before referral, so survival is 1. {origin}", UserWarning)

    def _hazard(self, X: Data, times: Data, referral: Data, after: Data, *, errors: bool) -> tuple[Array, Array]:
        """Each row's cumulative hazard at the times, and with `errors` its standard error."""
        check_is_fitted(self)
        if referral is None:
            raise ValueError(
                "A prognosis is for a patient who is referred at a known time, so pass it as referral. For the "
                "population's curves, use CompletedEstimator. To tune this model, use its own score."
            )
        times, referral = as_times(times), as_numbers(np.atleast_1d(referral), "referral")
        W = self._encoder.matrix(self._validated(X, n_rows=len(referral))).values
        if len(W) == 1:  # one patient, for each of several referrals
            W = np.repeat(W, len(referral), axis=0)
        if len(referral) not in (1, len(W)):
            raise ValueError(f"referral must be one time, or one for each of the {len(W)} rows; got {len(referral)}.")
        referral, known, prognosis = np.broadcast_to(referral, len(W)), read_conditions(after, len(W)), self._prognosis
        self._check_times(times, referral, start := referral if known is None else known)
        patients = prognosis.patients(W, referral, start - referral, np.full(len(W), -1))
        hazard, se = np.zeros((2, len(W), len(times)))
        for rows in pieces(len(W), _CELLS_AT_ONCE // (len(times) + 1)):
            some = patients.take(rows)
            since = np.maximum(np.nan_to_num(times, posinf=0) / prognosis.unit - some.referral[:, None], 0)
            found = prognosis.cumulative_hazard(some, np.c_[some.since, since])
            hazard[rows], *slopes = (found[..., 1:] - found[..., :1]) * (times > start[rows, None])
            if errors:
                columns = zip(slopes, prognosis.columns(some), strict=False)
                gradient = np.concatenate([slope[..., None] * matrix[:, None] for slope, matrix in columns], axis=2)
                size = gradient.shape[2]
                se[rows] = np.sqrt(np.abs(np.sum(gradient @ self._covariance[:size, :size] * gradient, axis=2)))
        return np.where(times == np.inf, np.inf, np.maximum(hazard, 0)), se

    def predict_survival_function(
        self, X: Data, times: Data, *, referral: Data = None, conditional_after: Data = None
    ) -> Array:
        """Give each patient's chance of being event-free at some times, which count from the origin.

        Parameters
        ----------
        {X}
        {times}
        {referred}

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times)
            It is 1 up to referral.
        """
        return np.exp(-self._hazard(X, times, referral, conditional_after, errors=False)[0])

    def predict_survival_interval(
        self, X: Data, times: Data, level: float = 0.95, *, referral: Data = None, conditional_after: Data = None
    ) -> tuple[Array, Array]:
        """Give pointwise intervals for that chance, symmetric in log(-log S). They allow for any clusters in `y`.

        Parameters
        ----------
        {X}
        {times}
        {level}
        {referred}

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
            The limits.
        """
        hazard = Estimate.with_errors(*self._hazard(X, times, referral, conditional_after, errors=True))
        lower, upper = (hazard * -1).exp().interval(level, "survival")
        return lower, upper

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Give the mean log likelihood of the patients who were followed after referral. It needs no weights.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            Higher is better. It depends on the unit of time, and says nothing of what comes after ``reach_``.
        """
        X, y = self._validated_data(X, read_referred(y))
        sample = Sample.of(y, sample_weight, model=self, needs_events=False, connect=False)
        patients = self._prognosis.patients(self._encoder.matrix(X).values[sample.rows], *after_referral(sample))
        if not (followed := patients.since > 0).any():
            raise ValueError("Nobody in y is followed after referral, so there is nothing to score.")
        return float(np.average(self._prognosis.log_likelihood(patients.take(followed)), weights=sample.v[followed]))
