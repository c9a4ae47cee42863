"""Any of the estimators, fitted after each censored future has been filled in from a prognosis."""

from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import is_number
from ..._inputs.matrix.covariates import check_ignored, take_rows
from ..._inputs.outcome.reading import read_X_or_y
from ..._inputs.sample import Sample
from ..._inputs.tables import as_pandas
from ..._solvers.prognosis.futures import FilledIn, censored_at, rows_to_fill
from ..._typing import Array, Data
from ..._weights.since_referral import reach_by_row
from ..core.base import Supervised, Weighted, fitting
from ..core.docs import documented
from ..core.transformer import TruncCensTransformer
from ..wrappers.competing import CauseSpecificEstimator
from ..wrappers.learners import final_step, is_search
from ..wrappers.weighted_fit import parts_of
from .prognosis_columns import prognosis_columns
from .prognosis_model import TAKES_REFERRAL, PrognosisModel, design_columns_lacking, read_referred

_MOST_GROUPS = 20  # a column with more values is no grouping


def _check_estimator(estimator: Any) -> None:
    if isinstance(estimator, Pipeline) or is_search(estimator):
        raise ValueError(
            f"Put CompletedEstimator inside the {type(estimator).__name__}, around its final model, so that each "
            "subject's filled-in rows stay together."
        )
    if not isinstance(estimator, Weighted | CauseSpecificEstimator) or isinstance(estimator, TruncCensTransformer):
        foreign = not isinstance(estimator, Supervised | type)
        raise ValueError(
            "estimator must be one of this package's curves or models for a referral cohort, such as TruncatedCoxPH(); "
            f"got {estimator!r}." + " Wrap another library's learner in PiecewiseHazardEstimator first." * foreign
        )
    if estimator._takes.every_event and any(map(is_search, parts_of(estimator))):
        raise ValueError(
            "An inner search would split one subject's filled-in rows between its folds. Put the search around "
            "CompletedEstimator."
        )


def _as_rows(X: Data) -> Data:
    """X in a form from which rows can be taken. A placeholder that has none is dropped."""
    X = as_pandas(X)
    if X is None or isinstance(X, pd.DataFrame):
        return X
    return X.tocsr() if sparse.issparse(X) else np.asanyarray(X) if np.ndim(X) else None


def _has(name: str) -> Any:
    return lambda completed: hasattr(completed._model, name)


@documented
@dataclass(repr=False, eq=False)
class CompletedEstimator(MetaEstimatorMixin, Supervised):
    """Fit a model to a referral cohort whose follow-up after referral is short.

    Each censored row is replaced by about ten rows at quantiles of its prognosis, which share its weight, and so
    is each event between visits, over its interval. Only the
    weights that undo referral are then needed. The result has the methods and attributes of `estimator`, such as
    ``summary``, ``coef_`` and ``survival_function``. Its errors allow for the estimated prognosis, but not for a wrong
    law: :func:`~sksurvbias.diagnostics.follow_up_sensitivity` shows how much rests on that.

    The prognosis sees the estimator's columns, its `by` and `strata`, and the `within` and `given` of `y`. Censoring
    may depend on those and on referral. It is linear in them, so the filled-in rows weaken a curved effect or an
    interaction, also for a flexible learner, unless X or the estimator's formula has a term for it. The checks, and the
    numbers of events and at risk, are those of the real rows.

    Parameters
    ----------
    estimator : estimator
        Any curve or model of this package that takes a referral cohort. Its `variance`, `n_jobs` and `check` apply.
        A Pipeline or a search goes around this class, and not inside it.
    prognosis : PrognosisModel, optional
        The settings of the prognosis, which is cloned. By default ``PrognosisModel()``; tunable as ``prognosis__law``.
    tail : float, default=1
        Multiplies the hazard beyond the reach of follow-up. At 0 nobody fails there, and at infinity everyone fails as
        it begins, so those two curves bound the truth. A row's reach is ``prognosis_.reach_`` after referral; or the
        shorter one of its own group, in any column of the prognosis that has at most 20 values.
    horizon : float, optional
        The time at which every row is censored. By default the largest time in `y`; but for the models that must see
        every event, which are least squares, the pairwise model and the wrapper, there is none: any would bias them.

    Attributes
    ----------
    {population}
    estimator_ : estimator
        The fitted clone.
    prognosis_ : PrognosisModel or None
        The fitted prognosis, whose ``feature_names_in_`` lists what it saw. None if no row had to be filled in.
    horizon_ : float
        The horizon that was used, which may be infinite.

    Examples
    --------
    >>> from sksurvbias import CompletedEstimator, TruncatedKaplanMeier
    >>> from sksurvbias.datasets import make_hepatitis
    >>> X, y, truth = make_hepatitis(random_state=0)
    >>> list(CompletedEstimator(TruncatedKaplanMeier()).fit(None, y).summary([20, 30]))
    ['at_risk', 'events', 'survival', 'se', 'lower', 'upper']
    """

    estimator: Any
    prognosis: PrognosisModel | None = None
    tail: float = 1.0
    horizon: float | None = None
    _takes = TAKES_REFERRAL

    @property
    def _model(self) -> Any:
        """The fitted clone; or an unfitted one, since the caller's estimator may hold a fit that is not completed."""
        return vars(self)["estimator_"] if "estimator_" in vars(self) else clone(self.estimator, safe=False)

    def __getattr__(self, name: str) -> Any:
        # Parameters are left out: they are set as estimator__*, and so must not look like those of this class.
        own = name.startswith(("_", "set_")) or name in ("estimator_", "prognosis_", "horizon_")
        if not own and "estimator" in vars(self) and name not in getattr(self.estimator, "__dataclass_fields__", ()):
            return getattr(self._model, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(name for name in dir(self._model) if hasattr(self, name))})

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags, tags.target_tags, tags.no_validation = inner.input_tags, inner.target_tags, inner.no_validation
        return tags

    @property
    def _predict_risk_score(self) -> bool:
        return getattr(self._model, "_predict_risk_score", True)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Setting one of the default prognosis, as ``prognosis__law``, makes that `prognosis`.

        {set_params}
        """
        if params.get("prognosis", self.prognosis) is None and any(key.startswith("prognosis__") for key in params):
            params["prognosis"] = PrognosisModel()
        return super().set_params(**params)

    def _check_parameters(self) -> None:
        _check_estimator(self.estimator)
        if not isinstance(self.prognosis, PrognosisModel | None):
            raise ValueError(f'prognosis must be None, or such as PrognosisModel(law="share"); got {self.prognosis!r}.')
        if not (is_number(self.tail, 0) or self.tail == np.inf):
            raise ValueError(f"tail multiplies a hazard, so it must be from 0 to infinity; got {self.tail!r}.")
        if self.horizon is not None and not (isinstance(self.horizon, Real) and float(self.horizon) > 0):
            raise ValueError(f"horizon must be None or a positive time; got {self.horizon!r}.")
        if self.tail == 0 and not self._has_horizon:
            raise ValueError(
                "With tail=0 some subjects never fail, so they must be censored somewhere. Give a finite horizon, and "
                "use a model that need not see every event, such as TruncatedParametricAFT or TruncatedCoxPH."
            )

    @property
    def _has_horizon(self) -> bool:
        return not self.estimator._takes.every_event if self.horizon is None else self.horizon < np.inf

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Fit the prognosis, fill in the censored rows, and fit a clone of the estimator.

        {fit}
        """
        self._check_parameters()
        y = read_X_or_y(read_referred, X, y)
        subjects, model = Sample.of(y, sample_weight, model=self), clone(self.estimator)
        self.horizon_ = horizon = float(self.horizon or subjects.time[-1]) if self._has_horizon else np.inf
        if subjects.event.any() and horizon < (first := subjects.time[subjects.event][0]):
            raise ValueError(f"horizon={horizon:g} is before the first event, at time {first:g}. Choose a later one.")
        self.prognosis_: PrognosisModel | None = None
        if not len(rows_to_fill(subjects, horizon)):
            self.estimator_ = model.fit(X, censored_at(y, horizon), sample_weight)
            return self
        check_ignored(X, y)
        completion = self._complete(X := _as_rows(X), y, subjects)
        X = None if X is None else take_rows(X, completion.source)
        self.estimator_ = model.fit(X, completion.outcomes(horizon), completion)
        return self

    def _complete(self, X: Data, y: Array, subjects: Sample) -> FilledIn:
        table, seen = prognosis_columns(self.estimator, X, y)
        prognosis = PrognosisModel() if self.prognosis is None else clone(self.prognosis)
        table = pd.concat([table, design_columns_lacking(table, y)], axis=1)
        fit = prognosis._fit(prognosis._validated(table, reset=True), subjects, causes=True)
        self.prognosis_ = prognosis
        codes = (pd.factorize(column.iloc[subjects.rows])[0] for _, column in table.items())
        reach = reach_by_row(subjects, (code for code in codes if code.max() < _MOST_GROUPS))
        return FilledIn.of(subjects, y, seen, fit, self.horizon_, reach, float(self.tail))

    @available_if(_has("predict"))
    def predict(self, X: Data) -> Array:
        """Give the estimator's prediction.

        Parameters
        ----------
        {X}

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            A risk score or a time, as the estimator has it.
        """
        return self._model.predict(X)

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Give the estimator's score. The rows that are scored are not filled in, so short follow-up biases it.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            Higher is better.
        """
        return self._model.score(X, y, sample_weight)

    @available_if(_has("compact"))
    def compact(self, times: Data = None) -> Self:
        """Give a copy whose estimator is compact, so that it can be shared.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            For a curve, where to keep its summary.

        {compact}
        """
        check_is_fitted(self)
        other, at = copy(self), [] if times is None else [times]
        other.estimator, other.estimator_ = clone(self.estimator), self.estimator_.compact(*at)
        return other


def innermost(estimator: Any, X: Data = None) -> tuple[Any, Data]:
    """As `final_step`, but it also looks inside a CompletedEstimator."""
    model, X = final_step(estimator, X)
    return final_step(model._model, X) if isinstance(model, CompletedEstimator) else (model, X)


def not_completed(estimator: Any, X: Data) -> tuple[Any, Data]:
    """As `final_step`, for a check of how well a model fits."""
    if isinstance(final_step(estimator)[0], CompletedEstimator):
        raise TypeError(
            "Filled-in rows follow the prognosis, so they cannot show how well a model fits the data. Check the model "
            "without CompletedEstimator, and see what the prognosis changes with diagnostics.follow_up_sensitivity."
        )
    return final_step(estimator, X)


def clone_with(model: Any, **params: Any) -> Any:
    """A clone in which some parameters are set. In a CompletedEstimator they are its estimator's."""
    prefix = "estimator__" if isinstance(model, CompletedEstimator) else ""
    return clone(model).set_params(**{prefix + name: value for name, value in params.items()})
