"""`PrognosisModel`, the prognosis of a patient who has been referred, and the checks of the data that it is fitted to.

The laws themselves are in `_solvers/prognosis`. See "Prognosis" in doc/methods.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._checks.findings import warn_of
from ..._checks.review import review_records
from ..._inputs.columns import as_numbers, as_times, check_choice, is_number
from ..._inputs.design import LABELS, REFERRAL, Takes
from ..._inputs.matrix.model_matrix import Encoder
from ..._inputs.messages import name_rows, refuse_rows, warn
from ..._inputs.outcome.fields import given_names
from ..._inputs.outcome.outcomes import TruncSurv
from ..._inputs.outcome.reading import named_columns, read_outcome
from ..._inputs.placeholders import warn_of_codes
from ..._inputs.sample import Sample
from ..._solvers.estimate import Estimate
from ..._solvers.prognosis.law import Patients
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
from ..core.estimand import poolable
from ..core.follow_up import FollowUp
from ..core.population import REFERRED_PATIENTS
from ..core.predicted import read_conditions
from ..core.support import check_clusters, check_coarse_times, with_clusters_for_contrasts
from ..core.table import Table, for_population
from ..regressions.column_warnings import count_minority_events
from .far_values import ColumnRanges, warn_of_outliers
from .prognosis_effects import Contrasts, effects_table

MOST_COLUMNS = 200  # after coding
_FEW_EVENTS = 10
_COARSE = 0.1  # of the censored rows' median follow-up; rounding to that adds about 0.02 to survival
_CELLS_AT_ONCE = 2**14  # rows times times, in a prediction


TAKES_REFERRAL = Takes(
    REFERRAL,
    (*LABELS, "last_free"),
    instead="y has no referral, so fit TruncatedKaplanMeier, TruncatedCoxPH or another model as it is.",
)


def read_referred(y: Data) -> Array:
    """The outcomes. A plain array of times, as scikit-learn's checks pass, is of patients referred at the origin."""
    outcome = read_outcome(y)
    if named_columns(y):
        return outcome
    return TruncSurv.extend(outcome, referral=np.zeros(len(outcome)), cutoff=np.inf)


def design_columns_lacking(X: Data, y: Array) -> pd.DataFrame:
    """A table of those fields `within` and `given` of y that X does not hold, even as a combination of its columns."""
    fields = {name: pd.Series(y[name]) for name in given_names(y)}
    if "within" in (y.dtype.names or ()):
        fields["within"] = pd.Series(y["within"], dtype="category")
    equal_weights = np.ones(len(y))
    in_X, _ = standardised(Encoder.of(X).matrix(X).values, equal_weights)

    lacking = {}
    for name, values in fields.items():
        coded = pd.get_dummies(values).to_numpy(float) if name == "within" else np.c_[values]
        coded, _ = standardised(coded, equal_weights)
        coefficients = np.linalg.lstsq(in_X, coded)[0]
        if np.abs(coded - in_X @ coefficients).max() > 1e-6:
            lacking[name] = values
    return pd.DataFrame(lacking, index=range(len(y)))


def _warn_of_weak_fit(fit: PrognosisFit, W: Array, events: Array, names: list[str]) -> None:
    """Warn of a fit that did not converge, or that rests on its prior.

    W is the coded columns, which have these `names`, and `events` is each row's number of events after referral.
    """
    if not fit.converged:
        warn(
            "The likelihood of the prognosis did not reach a maximum, so its results cannot be trusted. Look for "
            'extreme times or covariates, or try PrognosisModel(law="spline").',
            ConvergenceWarning,
        )
    if events.sum() < _FEW_EVENTS:
        hint = ""
        if np.mean(fit.patients.since < 0) > 0.5:
            hint = " Most rows end before referral: does time count from the origin, as referral does?"
        warn(
            f"y has only {events.sum()} event(s) after referral, so the prognosis comes more from its prior than "
            f"from the data, and its intervals are too narrow. It needs more patients or longer follow-up.{hint}",
            ShortFollowUpWarning,
        )
        return
    is_constant = count_minority_events(W, events) == 0
    constant = [name for name, flagged in zip(names, is_constant, strict=True) if flagged]
    if constant:
        warn(
            f"The column(s) {constant} are constant among the events after referral, so the prognosis of their other "
            "values comes from its prior. Merge rare levels, or drop those columns.",
            UserWarning,
        )


def _warn_of_rounded_times(sample: Sample, interval: float) -> None:
    """Warn if all times look rounded to an interval that is long beside follow-up.

    `interval` is that at whose multiples after referral the events are recorded, or 0. If referral is at such multiples
    too, that suggests rounded dates rather than regular visits.
    """
    if not interval or sample.event.all():
        return
    usual_follow_up = np.median(time_since_referral(sample)[~sample.event])
    if usual_follow_up <= 0 or interval <= _COARSE * usual_follow_up:
        return
    multiples = sample.oriented(sample.origin_or_referral()) / interval
    if np.ptp(multiples) > 0 and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6):
        warn(
            f"Referral and the events are all at multiples of {interval:.3g}, which is long beside follow-up. If "
            "they were rounded, a censored row seems to have lived through its last interval, and survival comes "
            "out too high. Give the exact times; or draw each at random within its interval, and pool such fits.",
            SamplingBiasWarning,
        )


def _warn_of_outlying_follow_up(sample: Sample) -> None:
    """Warn of a few rows that were followed over five times as long as anyone else, which looks mistyped."""
    if sample.counts.sum() < 50:
        return
    since = time_since_referral(sample)
    end = usual_end(sample, since, 5)
    far = since > end
    if far.any():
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

    A fitted model holds nobody's data. It takes at most 200 coded columns, and depends only on their span: a shift, a
    unit or a reference level changes no prediction.

    Parameters
    ----------
    law : {"both", "spline", "share"}, default="both"
        "spline" has a log hazard that is smooth in the time since referral and in the time of referral, and constant
        once nine tenths of the events have come. In "share", the event time is Weibull, and referral comes at a random
        share of it. Each fails where the other holds, and the data can seldom choose, so "both" is their equal mixture.

    Attributes
    ----------
    {population}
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

    _takes = TAKES_REFERRAL
    _may_lack_X = True
    _needs_positive_time = True
    _contrasts = None  # which a fit of an older release lacks
    _ranges = None  # likewise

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
        lacking = list(design_columns_lacking(X, y).columns)
        if lacking:
            warn(
                f"y says that censoring may depend on its field(s) {lacking}, but a prognosis allows only for what is "
                "in X. Add them to X as columns.",
                AssumptionWarning,
            )
        check_clusters(sample)
        check_coarse_times(type(self).__name__, self._options, sample)
        warn_of(review_records(sample, X, self._assumes()))
        self._fit(X, sample)
        return self

    @property
    def population_(self) -> str:
        """Who the answer is for, in one sentence."""
        check_is_fitted(self)
        return REFERRED_PATIENTS

    def _fit(
        self,
        X: Data,
        sample: Sample,
        *,
        causes: bool = False,
        raw_columns: list[Array] | None = None,
        is_checked_elsewhere: bool = False,
    ) -> PrognosisFit:
        """Fit to a validated X and its sample, and set the fitted attributes.

        Give the whole fit, which holds the patients' data and so is not kept. With `causes` it has a law of those too.
        `raw_columns` are the caller's numbers, if X was made from them. `is_checked_elsewhere` says that a model of
        the same columns will warn of codes such as 999 and of large clusters.
        """
        check_choice("law", self.law, LAWS)
        self._encoder = Encoder.of(X)
        names = self._encoder.names(X)
        if len(names) > MOST_COLUMNS:
            raise ValueError(
                f"A prognosis has a limit of {MOST_COLUMNS} columns, with one for each level of a category or stratum, "
                f"and this one would have {len(names):,}. Select columns first, or merge levels. Give matched sets as "
                "the cluster of y, and not as strata."
            )
        coded = self._encoder.matrix(X).values
        W = coded[sample.rows]
        warn_of_outliers(coded, names, sample, raw_columns)
        if not is_checked_elsewhere:
            warn_of_codes(coded, names)
            sample = with_clusters_for_contrasts(sample, W)

        fit = PrognosisFit.of(sample, W, self.law, causes=causes)
        events = np.where(fit.patients.cause >= 0, sample.counts, 0)
        _warn_of_weak_fit(fit, W, events, names)
        _warn_of_rounded_times(sample, fit.prognosis.interval)
        _warn_of_outlying_follow_up(sample)

        n_coefficients = fit.influence.shape[1]
        factor = adjusted(sample, fit.leverage, n_coefficients)
        self._covariance = Influence(fit.influence, factor, sample.cluster).covariance()
        self._prognosis = fit.prognosis
        coding = self._encoder.coding
        terms = list(coding.terms.values()) if coding else [[name] for name in names]
        self._contrasts = Contrasts.of(W, fit.patients.referral * fit.prognosis.unit, sample.v, terms)
        self._ranges = ColumnRanges.of(W, names)
        self._latest = float(f"{sample.time[-1]:.2g}")  # rounded, so that it is nobody's own time
        self.reach_ = follow_up_reach(sample)
        self._follow_up = FollowUp.of(sample)
        self.n_events_ = int(events.sum())
        return fit

    def _check_times(self, times: Array, referral: Array, start: Array) -> None:
        """Refuse or warn of a prediction's times, if they seem to count from another origin than the fit's."""
        reminder = "Every time counts from the origin, in the unit of y, and not from referral."
        refuse_rows(start < referral, "conditional_after is before referral", reminder)
        if referral.max() > 2 * self._latest:
            warn(
                f"referral is far later than any time in the fit, which end near {self._latest:g}. {reminder}",
                UserWarning,
            )
        elif len(times) and times.max() < referral.min():
            warn(f"All the times are before referral, so survival is 1. {reminder}", UserWarning)
        else:
            self._warn_of_far_times(times)

    def _read_patients(self, X: Data, referral: Data) -> tuple[Array, Array]:
        """The coded covariates and the referral times of a prediction. One row, or one time, may serve for all."""
        referral = as_numbers(np.atleast_1d(referral), "referral")
        W = self._encoder.matrix(self._validated(X, n_rows=len(referral))).values
        if self._ranges is not None:
            self._ranges.warn_of_extrapolation(W)
        if len(W) == 1:
            W = np.repeat(W, len(referral), axis=0)
        if len(referral) not in (1, len(W)):
            raise ValueError(f"referral must be one time, or one for each of the {len(W)} rows; got {len(referral)}.")
        return W, np.broadcast_to(referral, len(W))

    def _standard_errors(self, patients: Patients, slopes: Array) -> Array:
        """The errors of some quantities (rows, times) by the delta method.

        `slopes` (predictors, rows, times) are in the linear predictors of the laws of time, whose coefficients come
        before those of any law of causes.
        """
        matrices = self._prognosis.columns(patients)[: len(slopes)]
        by_predictor = [slope[..., None] * matrix[:, None] for slope, matrix in zip(slopes, matrices, strict=True)]
        gradient = np.concatenate(by_predictor, axis=2)  # (rows, times, coefficients)
        del by_predictor  # as large as the gradient
        n_coefficients = gradient.shape[2]
        covariance = self._covariance[:n_coefficients, :n_coefficients]
        return np.sqrt(np.abs(np.sum(gradient @ covariance * gradient, axis=2)))

    def _hazard(
        self, X: Data, times: Data, referral: Data, conditional_after: Data, *, errors: bool
    ) -> tuple[Array, Array]:
        """Each row's cumulative hazard up to the times, from its referral or else from `conditional_after`.

        The second result is its standard error, or zeros without `errors`. Both are (rows, times).
        """
        check_is_fitted(self)
        if referral is None:
            raise ValueError(
                "A prognosis is for a patient who is referred at a known time, so pass it as referral. For the "
                "curves of all who would be referred, use CompletedEstimator. To tune this model, use its own score."
            )
        times = as_times(times)
        W, referral = self._read_patients(X, referral)
        event_free_until = read_conditions(conditional_after, len(W))
        start = referral if event_free_until is None else event_free_until
        self._check_times(times, referral, start)

        prognosis = self._prognosis
        patients = prognosis.patients(W, referral, since=start - referral, cause=np.full(len(W), -1))
        finite_times = np.nan_to_num(times, posinf=0) / prognosis.unit  # infinite ones are put right at the end
        hazard, se = np.zeros((2, len(W), len(times)))
        for rows in pieces(len(W), _CELLS_AT_ONCE // (len(times) + 1)):
            some = patients.take(rows)
            since = np.maximum(finite_times - some.referral[:, None], 0)
            # These have the value and then its slopes along the first axis. The first time is each row's start.
            from_referral = prognosis.cumulative_hazard(some, np.c_[some.since, since])
            from_start = (from_referral[..., 1:] - from_referral[..., :1]) * (times > start[rows, None])
            hazard[rows] = from_start[0]
            if errors:
                se[rows] = self._standard_errors(some, slopes=from_start[1:])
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
        hazard, _ = self._hazard(X, times, referral, conditional_after, errors=False)
        return np.exp(-hazard)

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
        hazard, se = self._hazard(X, times, referral, conditional_after, errors=True)
        survival = Estimate.with_errors(-hazard, se).exp()
        lower, upper = survival.interval(level, "survival")
        return lower, upper

    @poolable
    def summary(
        self, after: float | None = None, level: float = 0.95, *, X: Data = None, referral: Data = None
    ) -> Table:
        """Tabulate the effect of each column on the risk of the event within some time after referral.

        Each row compares two values of one column, with the others and the time of referral held fixed. A level is
        compared with its category's first, and a column with two values at those. Any other is compared at its mean
        and one standard deviation above it. A product or a power that is a column of X is moved alone, like any other.

        Parameters
        ----------
        after : float, optional
            The time since referral, and not since the origin. By default ``reach_``.
        {level}
        X : array-like of shape (n_samples, n_features), optional
            The patients whose risks are averaged, which the limits take as fixed. By default there is one, with the
            mean of every column in the fit.
        referral : float or array-like of shape (n_samples,), optional
            The time from the origin to their referral. By default the mean in the fit.

        Returns
        -------
        table : DataFrame
            A row for each coded column: the values ``from`` and ``to``; ``risk_from`` and ``risk_to``; their
            ``difference``, with its ``se``, ``lower``, ``upper`` and ``p``; and ``risk_ratio``, ``ratio_lower`` and
            ``ratio_upper``. It is NaN for a column that is constant, or a combination of the others.
        """
        check_is_fitted(self)
        contrasts = self._contrasts
        if contrasts is None:
            raise ValueError("This model was stored by a release that kept no means of its columns. Fit it again.")
        if after is None:
            after = self.reach_
        if not is_number(after, 0) or after == 0:
            raise ValueError(f"after must be one positive, finite time since referral; got {after!r}.")
        if referral is None:
            referral = contrasts.referral
        if X is None:
            referral = as_numbers(np.atleast_1d(referral), "referral")
            W = np.tile(contrasts.mean, (len(referral), 1))
            who = "a patient with the mean of the other columns"
        else:
            W, referral = self._read_patients(X, referral)
            who = "the patients in X"
        self._check_times(referral + after, referral, start=referral)

        table = effects_table(
            self._prognosis, self._covariance, contrasts, W=W, referral=referral, after=after, level=level
        )
        when = f"at {referral[0]:.4g}" if np.ptp(referral) == 0 else "at the given times"
        note = f"Risks are within {after:.4g} of referral, for {who}, referred {when}."
        if after > self.reach_:
            note += f" Follow-up reaches only {self.reach_:.3g}, and the limits do not allow for a wrong law after it."
        if table["difference"].isna().any():
            note += " A column that is constant, or a combination of the others, has no effect of its own."
        table.attrs["note"] = note
        return for_population(table, self.population_)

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
        W = self._encoder.matrix(X).values[sample.rows]
        patients = self._prognosis.patients(W, *after_referral(sample))
        followed = patients.since > 0
        if not followed.any():
            raise ValueError("Nobody in y is followed after referral, so there is nothing to score.")
        log_likelihood = self._prognosis.log_likelihood(patients.take(followed))
        return float(np.average(log_likelihood, weights=sample.v[followed]))
