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
    _ignores_X, _container = True, "default"
    _seen_by_likelihood = cast(float | None, None)  # the truncation probability, for a fit that needs no G

    def _keep(self, selection: Selection, y: Array) -> Self:
        """Become the transformer that was fitted to `y`, and found this G."""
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

    def _inverse(self, y: Array, rows: Array) -> Array:
        """1 / G at some rows' own times."""
        sample = self._fitted.sample
        sample.check_design(y)
        return self._selection.weights(sample.subjects_of(y, rows), y["time"][rows])

    def _weigh(self, y: Array) -> Array:
        seen = (
            y["event"] & ((y["entry"] < y["time"]) | (y["entry"] <= 0))
            if "entry" in (y.dtype.names or ())
            else y["event"]
        )
        out = np.zeros(len(y))
        out[seen] = self._inverse(y, np.flatnonzero(seen))
        return out * y["count"] if "count" in (y.dtype.names or ()) else out

    def _output(self, weights: Array, y: Data) -> Data:
        if self._container == "default":
            return weights.view(Weights)
        if self._container == "pandas":
            return pd.DataFrame({WEIGHT_COLUMN: weights}, y.index if isinstance(y, pd.DataFrame) else None)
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
        return other if self._container == "default" else other.set_output(transform=self._container)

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
        return self._output(self._weigh(_outcomes(X, y)), X if y is None else y)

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
        return self._output(self.fit(X, y, sample_weight).weights_, X if y is None else y)

    @property
    def weights_(self) -> Array:
        """The weights of the training rows."""
        sample = self._fitted.sample
        out = np.zeros(sample.n_input)
        out[sample.rows[sample.event]] = self._selection.event_weights * sample.counts[sample.event]
        y, rows = self._left_out_y, np.flatnonzero(self._left_out)
        known = np.isin(y["within"], sample.levels) if sample.levels is not None else slice(None)
        out[rows[known]] = self._weigh(y[known])
        return out

    @property
    def n_disconnected_(self) -> int:
        """The number of rows that were left out because no chain of windows joins them to the rest."""
        outside = self._fitted.sample.outside
        return 0 if outside is None else len(outside)

    @property
    def truncation_probability_(self) -> float:
        """The share of the target population that the design lets into the sample."""
        return self._seen_by_likelihood or self._fitted.truncation_probability

    @property
    def effective_sample_size_(self) -> float:
        """The number of equally weighted events that would be as informative."""
        sample = self._fitted.sample
        return effective_size(sample, sample.event, self._selection.event_weights)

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
        level, V = np.zeros((), dtype=np.int64), np.zeros((1, 0))
        if sample.levels is not None:
            labels = as_labels(np.ravel(within), "within")
            level = level_codes(labels, sample.levels, np.arange(len(labels))).reshape(np.shape(within))
        if given is not None:
            V = np.column_stack(list(as_given(given).values()))
            if V.shape[1] != len(sample.given_fields):
                raise ValueError(f"given must have one numeric column for each of {list(sample.given_fields)}.")
        row = np.arange(len(V)) if len(V) > 1 else 0
        r, t, level, row = np.broadcast_arrays(as_points(r, "r"), as_points(t, "t"), level, row)
        who = Subjects(sample.oriented(r.ravel()), level.ravel(), V[row.ravel()])
        return np.exp(selection.surface.log(who, t.flatten())).reshape(r.shape)[()] if r.size else np.empty(r.shape)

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
        fitted = 1 / self._inverse(y, test.rows)
        target = 1 / scored.selection.weights(test.subjects, test.time)
        return -float(np.average((fitted - target) ** 2, weights=test.v))


def fitted_weighter(options: Options, selection: Selection, y: Array) -> TruncCensTransformer:
    """The `weighter_` of an estimator that was fitted to `y` with this G. It describes the real subjects."""
    weighter = TruncCensTransformer(
        zeta=options.zeta, max_weight=options.max_weight, n_paths=options.n_paths, check=options.check
    )
    y = real_outcomes(y, selection.sample.stand_ins)
    if not selection.sample.mended.follow_up:
        return weighter._keep(selection.observed, y)
    # Every subject has an event now, and so a weight. Only the real events are counted, though.
    subjects = selection.observed.sample
    all_fail = replace(subjects, event=np.ones(len(subjects), dtype=bool))
    weighter._keep(Selection(all_fail, selection.weighting), y)
    weighter.n_events_ = int(subjects.counts[subjects.event].sum())
    return weighter


def unit_weighter(prepared: Prepared, y: Array, truncation_probability: float) -> TruncCensTransformer:
    """The `weighter_` of a likelihood that allows for the design itself, and so gives each row the weight 1."""
    weighter = TruncCensTransformer(zeta="axis")._keep(prepared.selection, without(uncorrected(y), *COARSE))
    weighter._seen_by_likelihood = truncation_probability
    weighter.population_ = prepared.population  # its own rows have no design left
    return weighter
