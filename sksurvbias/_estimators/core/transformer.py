"""The chance of being observed, as a scikit-learn transformer of outcomes."""

from dataclasses import dataclass, replace
from typing import Self, cast

import narwhals as nw
import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_points, check_choice
from ..._inputs.curves import Zeta
from ..._inputs.matrix.covariates import WEIGHT_COLUMN, Weights, check_ignored
from ..._inputs.outcome.coarse import without
from ..._inputs.outcome.fields import COARSE, uncorrected
from ..._inputs.outcome.labels import as_given, as_labels, level_codes
from ..._inputs.outcome.reading import is_outcome, read_outcome
from ..._inputs.sample import Sample, Subjects
from ..._inputs.stand_ins import real_outcomes
from ..._typing import Array, Data
from ..._weights.selection import Selection, effective_size
from .base import Weighted, fitting
from .docs import documented
from .options import Options
from .population import describe_population
from .preparation import Prepared, prepare, prepare_score


def _outcomes(X: Data, y: Data) -> Array:
    """The validated outcomes, which are `y`; or X if there is no `y`, as a transformer is often given only X."""
    if y is None and not is_outcome(X):
        raise ValueError(
            "TruncCensTransformer maps outcomes to weights, and requires y to be passed, but the target y is None. "
            "It cannot be a step of a Pipeline: set zeta on one of this package's estimators, or wrap any other "
            "learner in InverseWeightedEstimator."
        )
    outcome = read_outcome(X if y is None else y)
    check_ignored(X, outcome)
    return outcome


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncCensTransformer(TransformerMixin, Weighted, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Map outcomes to inverse-probability weights, event / G(R-, X-).

    G(r-, t-) = P(L >= r, C >= t) is the chance that a subject referred at r is sampled and is still followed at t.
    It is a product limit along a rising path from the origin to (r, t). Under delayed entry it is
    P(entry < t <= C), and with censoring alone the reverse Kaplan-Meier curve. A recruitment window, or `given` with a
    cutoff, needs ``zeta="axis"``.

    Parameters
    ----------
    zeta : str, float or callable, default="polar"
        The path. "polar" or "linear" is the published straight ray; "sqrt", "square" or a power k > 0 is the curve
        s2 / t = (s1 / r) ** k; an increasing function from [0, 1] onto [0, 1] gives any other shape. "axis" runs along
        the referral axis to r and then up to t. Rays can cross places where nobody is at risk, which biases the
        weights; the axis cannot, and so the estimators default to it.
    {grid}

    Attributes
    ----------
    {population}
    weights_ : ndarray of shape (n_samples,)
        The weights of the training rows.
    truncation_probability_ : float
        The share of the target population that the design lets into the sample. Under referral, it is a share of
        those who would be referred, and not of everyone with the disease.
    effective_sample_size_ : float
        The number of equally weighted events that would be as informative (Kish's formula).
    n_events_ : int
        The number of events that count in the fit.
    n_disconnected_ : int
        In a window, the number of rows left out because no chain of windows joins them to the rest. Their weight is 0.

    References
    ----------
    Wang, Dai and Fu (2013), "Accelerated failure time models for censored survival data under referral bias".

    Examples
    --------
    >>> from sksurvbias import TruncCensTransformer
    >>> from sksurvbias.datasets import load_rotterdam
    >>> X, y = load_rotterdam()
    >>> round(TruncCensTransformer(zeta="axis").fit(y).truncation_probability_, 2)
    0.7
    """

    zeta: Zeta = "polar"
    _ignores_X = True
    _container = "default"  # as chosen by `set_output`
    _people = cast(Array | None, None)  # in a community, the number that each row with an event stands for
    _seen_by_likelihood = cast(float | None, None)  # the truncation probability, for a fit that needs no G

    def _keep(self, selection: Selection, y: Array) -> Self:
        """Set the fitted attributes, as if `fit` had been called on `y` and had found the G of `selection`."""
        sample = selection.sample
        self._selection = selection
        # Rows without a case weight took no part in G, but `weights_` still has a value for them.
        self._left_out = np.ones(len(y), dtype=bool)
        self._left_out[sample.rows] = False
        if sample.outside is not None:  # these have no weight at all
            self._left_out[sample.outside] = False
        self._left_out_y = y[self._left_out]
        self.n_events_ = int(sample.counts[sample.event].sum())
        self.population_ = describe_population(sample)
        return self

    def _stored_population(self) -> str:
        return describe_population(self._fitted.sample)

    @property
    def _fitted(self) -> Selection:
        check_is_fitted(self)
        return self._selection

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate G.

        Parameters
        ----------
        X : array-like or None
            The outcomes, if there is no `y`. Otherwise covariates, which only the checks look at.
        {y}

        Returns
        -------
        self : object
            The fitted transformer.
        """
        y = _outcomes(X, y)
        sample = Sample.of(y, sample_weight, model=self)
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        prepared.check_weights()
        return self._keep(prepared.selection, y)

    def _inverse_G(self, y: Array, rows: Array) -> Array:
        """1 / G for some rows of any outcomes `y`, each at its own referral and time."""
        sample = self._fitted.sample
        sample.check_design(y)
        return self._selection.weights(sample.subjects_of(y, rows), y["time"][rows])

    def _weights_of(self, y: Array) -> Array:
        """The weights of any outcomes: 1 / G for an event and 0 for a censored row, times any count."""
        fields = y.dtype.names or ()
        has_weight = y["event"]
        if "entry" in fields:
            was_at_risk = (y["entry"] < y["time"]) | (y["entry"] <= 0)  # not if it failed as it entered
            has_weight = has_weight & was_at_risk
        weights = np.zeros(len(y))
        weights[has_weight] = self._inverse_G(y, np.flatnonzero(has_weight))
        if "count" in fields:
            weights *= y["count"]
        return weights

    def _in_container(self, weights: Array, like: Data) -> Data:
        """The weights in the form that `set_output` chose. A pandas table takes any index from `like`."""
        if self._container == "default":
            return weights.view(Weights)  # the type by which an estimator refuses them as its X
        if self._container == "pandas":
            index = like.index if isinstance(like, pd.DataFrame) else None
            return pd.DataFrame({WEIGHT_COLUMN: weights}, index)
        return nw.from_dict({WEIGHT_COLUMN: weights}, backend="polars").to_native()

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            A one-dimensional array, or a table with one column. None changes nothing.

        Returns
        -------
        self : object
            The transformer.
        """
        check_choice("transform", transform, ("default", "pandas", "polars", None))
        self._container = transform or self._container
        return self

    def __sklearn_clone__(self) -> Self:
        other = super().__sklearn_clone__()
        if self._container != "default":
            other.set_output(transform=self._container)
        return other

    def get_feature_names_out(self, input_features: Data = None) -> Array:
        """Give the name of the one column of weights.

        Parameters
        ----------
        input_features : array-like, optional
            Ignored.

        Returns
        -------
        names : ndarray of shape (1,)
            The name.
        """
        check_is_fitted(self)
        return np.array([WEIGHT_COLUMN], dtype=object)

    def transform(self, X: Data = None, y: Data = None) -> Array:
        """Give the weights of any outcomes under the fitted G.

        Parameters
        ----------
        X : array-like or None
            Ignored if `y` is given; otherwise the outcomes.
        y : structured array or DataFrame of shape (n_samples,)
            Outcomes with the fields of those in `fit`.

        Returns
        -------
        weights : ndarray of shape (n_samples,)
            1 / G for an event and 0 for a censored row, times any ``count``, ready for a learner's ``sample_weight``.
        """
        check_is_fitted(self)
        weights = self._weights_of(_outcomes(X, y))
        return self._in_container(weights, like=X if y is None else y)

    def fit_transform(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Array:
        """Estimate G, and give the weights of the same outcomes.

        Parameters
        ----------
        X : array-like or None
            Ignored if `y` is given; otherwise the outcomes.
        {y}

        Returns
        -------
        weights : ndarray of shape (n_samples,)
            As from `transform`. They are not multiplied by `sample_weight`.
        """
        self.fit(X, y, sample_weight)
        return self._in_container(self.weights_, like=X if y is None else y)

    @property
    def _event_weights(self) -> Array:
        """The weight of each event of the fitted sample."""
        if self._people is not None:
            return self._people
        return self._fitted.event_weights

    @property
    def weights_(self) -> Array:
        """The weights of the training rows."""
        sample = self._fitted.sample
        weights = np.zeros(sample.n_input)
        weights[sample.rows[sample.event]] = self._event_weights * sample.counts[sample.event]

        # The rows that took no part in the fit are weighted like new ones, if G is known for their level.
        left_out = np.flatnonzero(self._left_out)
        y = self._left_out_y
        if sample.levels is not None:
            has_known_level = np.isin(y["within"], sample.levels)
            left_out = left_out[has_known_level]
            y = y[has_known_level]
        weights[left_out] = self._weights_of(y)
        return weights

    @property
    def n_disconnected_(self) -> int:
        """The number of rows that were left out because no chain of windows joins them to the rest."""
        outside = self._fitted.sample.outside
        return 0 if outside is None else len(outside)

    @property
    def truncation_probability_(self) -> float:
        """The share of the target population that the design lets into the sample."""
        if self._people is not None:
            sample = self._fitted.sample
            seen = sample.v[sample.event]
            return float(seen.sum() / (seen @ self._people))
        if self._seen_by_likelihood:
            return self._seen_by_likelihood
        return self._fitted.truncation_probability

    @property
    def effective_sample_size_(self) -> float:
        """The number of equally weighted events that would be as informative."""
        sample = self._fitted.sample
        return effective_size(sample, sample.event, self._event_weights)

    def selection_probability(self, r: Data, t: Data, *, within: Data = None, given: Data = None) -> Array:
        """Give G(r-, t-), without the cap of `max_weight`.

        Parameters
        ----------
        r : array-like
            Referral times. Only their shape matters if `y` had no referral.
        t : array-like
            Times, broadcast against `r`.
        within : label or array-like, optional
            If `y` had this field, the level of each point, broadcast against `r`.
        given : DataFrame or array-like of shape (n_points, n_columns), optional
            If `y` had such fields, their values in the same order: one row, or one for each point.

        Returns
        -------
        probability : ndarray
            The chance that a subject referred at r is sampled and is still followed at t.
        """
        selection = self._fitted
        sample = selection.sample
        for name, value, fitted in (("within", within, sample.level), ("given", given, sample.given)):
            if (value is None) != (fitted is None):
                raise ValueError(f"Pass {name} here if, and only if, the outcomes in fit had it.")
        level = _levels_of_points(within, sample)
        given_values = _given_of_points(given, sample)
        given_row = np.arange(len(given_values)) if len(given_values) > 1 else 0  # one row serves all points
        r, t, level, given_row = np.broadcast_arrays(as_points(r, "r"), as_points(t, "t"), level, given_row)
        if r.size == 0:
            return np.empty(r.shape)
        subjects = Subjects(sample.oriented(r.ravel()), level.ravel(), given_values[given_row.ravel()])
        log_G = selection.surface.log(subjects, t.flatten())
        return np.exp(log_G).reshape(r.shape)[()]  # a scalar for scalars

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the fitted G with the axis estimate from other outcomes, at those outcomes' own times.

        Parameters
        ----------
        X : array-like or None
            Ignored if `y` is given; otherwise the outcomes.
        {y}

        Returns
        -------
        score : float
            Minus the mean squared difference.
        """
        y = _outcomes(X, y)
        scored = prepare_score(y, sample_weight, check=self.check)
        test = scored.sample
        fitted = 1 / self._inverse_G(y, test.rows)
        target = 1 / scored.selection.weights(test.subjects, test.time)
        return -float(np.average((fitted - target) ** 2, weights=test.v))


def _levels_of_points(within: Data, sample: Sample) -> Array:
    """The code in `sample` of each label of `within`, in the shape of `within`. It is 0 if there are no levels."""
    if sample.levels is None:
        return np.zeros((), dtype=np.int64)
    labels = as_labels(np.ravel(within), "within")
    return level_codes(labels, sample.levels, np.arange(len(labels))).reshape(np.shape(within))


def _given_of_points(given: Data, sample: Sample) -> Array:
    """The values of `given` as (rows, the fields that `sample` has). None is one row without columns."""
    if given is None:
        return np.zeros((1, 0))
    values = np.column_stack(list(as_given(given).values()))
    if values.shape[1] != len(sample.given_fields):
        raise ValueError(f"given must have one numeric column for each of {list(sample.given_fields)}.")
    return values


def fitted_weighter(options: Options, selection: Selection, y: Array) -> TruncCensTransformer:
    """The `weighter_` of an estimator that was fitted to `y` with this G. It describes the real subjects."""
    weighter = TruncCensTransformer(
        zeta=options.zeta, max_weight=options.max_weight, n_paths=options.n_paths, check=options.check
    )
    sample = selection.sample
    y = real_outcomes(y, sample.stand_ins)
    if sample.stand_ins is None:
        return weighter._keep(selection, y)
    # Every subject with stand-ins has a weight, as if it had an event. Only the real events are counted, though.
    subjects = selection.observed.sample
    has_weight = np.ones(len(subjects), dtype=bool)
    if sample.mended.before_entry:
        people = sample.sum_by_subject(sample.v) / subjects.v
        has_weight = people > 0.5  # a subject stands for itself at least, unless it was referred after the horizon
        weighter._people = people[has_weight]
    weighter._keep(Selection(replace(subjects, event=has_weight), selection.weighting), y)
    weighter.n_events_ = int(subjects.counts[subjects.event].sum())
    return weighter


def unit_weighter(prepared: Prepared, y: Array, truncation_probability: float) -> TruncCensTransformer:
    """The `weighter_` of a likelihood that allows for the design itself, and so gives each row the weight 1."""
    weighter = TruncCensTransformer(zeta="axis")._keep(prepared.selection, without(uncorrected(y), *COARSE))
    weighter._seen_by_likelihood = truncation_probability
    weighter.population_ = prepared.population  # its own rows have no design left
    return weighter
