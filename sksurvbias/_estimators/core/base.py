"""The base classes that the estimators share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..._checks.reach import advice_on_unseen
from ..._checks.review import Assumes
from ..._inputs.arguments import unwrap_scalars
from ..._inputs.curves import Zeta
from ..._inputs.design import Design, Takes
from ..._inputs.matrix.covariates import check_rows, refuse_weights
from ..._inputs.messages import warns_once
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.tables import as_pandas
from ..._typing import Array, Data
from ..._weights.scores import concordance
from .follow_up import FollowUp
from .options import Options
from .population import NOT_RECORDED, describe_population
from .preparation import prepare_score
from .table import as_paragraphs, population_line

_USE_A_HAZARD = (
    "Use a model of the hazard, which does not need to see every event: TruncatedParametricAFT for time ratios, "
    "PiecewiseHazardEstimator for any learner, TruncatedCoxPH or TruncatedTransformationModel. In a referral cohort, "
    "CompletedEstimator can also fill in the events that were not seen."
)
Fitting = TypeVar("Fitting", bound=Callable[..., Any])


def _forget_fit(estimator: BaseEstimator) -> None:
    """Delete the attributes such as `coef_`, by which scikit-learn tells that an estimator is fitted."""
    for name in list(vars(estimator)):
        if name.endswith("_") and not name.startswith("_"):
            delattr(estimator, name)


def fitting(fit: Fitting) -> Fitting:
    """Mark a `fit`, which then starts afresh, gives each warning once, and leaves no fit behind if it fails."""

    @wraps(fit)
    def method(self: BaseEstimator, *arguments: Any, **options: Any) -> Any:
        _forget_fit(self)
        try:
            return fit(self, *arguments, **options)
        except BaseException as error:
            _forget_fit(self)
            unwrap_scalars(error)
            raise

    return cast(Fitting, warns_once(method))


class Supervised(BaseEstimator):
    """An estimator that needs outcomes. It declares the designs and the fields that it takes in `_takes`."""

    _takes = Takes()
    _follow_up = FollowUp()  # set by `fit`; one that an earlier release stored does not know it
    _ignores_X = False  # True if X is no part of the estimate, as for a survival curve
    _may_lack_X = False  # True if it uses X, but can also be fitted with X=None
    _needs_positive_time = False  # True if it refuses an event at time 0
    _needs_exact_times = False  # True if many tied events bias it

    @property
    def _predict_risk_score(self) -> bool:
        """Whether a higher prediction means a sooner event. scikit-survival reads this name too."""
        return True

    @property
    def _options(self) -> Options:
        return Options.of(self)

    def _assumes(self) -> Assumes:
        """What the checks at fit are to look at, and what they advise."""
        takes = self._takes
        name = type(self).__name__
        assumes = Assumes(model=name, hazard=takes.hazard, exact_times=self._needs_exact_times)
        assumes = replace(assumes, uses_covariates=not self._ignores_X)
        assumes = replace(assumes, unseen=advice_on_unseen(vars(self), assumes.unseen))
        if "within" not in takes.fields:
            assumes = replace(assumes, instead=f"{name} cannot allow for that. {takes.instead}")
        if self._options.unseen_share:
            assumes = replace(assumes, unseen=None)
        if takes.every_event:
            advice = _USE_A_HAZARD if Design.CUTOFF in takes.designs else takes.instead
            assumes = replace(assumes, every_event=advice)
        return assumes

    def _validated(self, X: Data, *, reset: bool = False, n_rows: int = 1) -> Data:
        """X as a DataFrame, an array or a sparse matrix, with the fitted columns; or with `reset`, note its columns.

        Where the model may lack covariates, None stands for `n_rows` rows without any.
        """
        if not reset:
            check_is_fitted(self)
        refuse_weights(X)
        X = as_pandas(X)
        has_no_columns = X is None or (isinstance(X, pd.DataFrame) and X.shape[1] == 0)
        if self._may_lack_X:
            lacks_covariates = has_no_columns if reset else self.n_features_in_ == 0
            if lacks_covariates:
                self.n_features_in_: int = 0
                return self._without_covariates(X, n_rows)
        if has_no_columns:
            raise ValueError(
                f"{type(self).__name__} needs at least one covariate in X. For a curve alone, use "
                "TruncatedKaplanMeier, or TruncatedParametricAFT with X=None."
            )

        if not isinstance(X, pd.DataFrame):
            X = X.tocsr() if sparse.issparse(X) else np.asarray(X)
            if X.ndim != 2 or 0 in X.shape or X.dtype.kind == "c":  # scikit-learn has the error for each of these
                check_array(X, dtype=None, accept_sparse=True, ensure_all_finite=False, estimator=self)
        elif not reset:
            X = self._in_fitted_order(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return X

    def _without_covariates(self, X: Data, n_rows: int) -> Array:
        """An array with the rows of X and no columns, for a model without covariates. None has `n_rows` rows."""
        if X is None:
            return np.empty((n_rows, 0))
        if np.shape(X)[1:] != (0,):
            raise ValueError(f"This {type(self).__name__} was fitted without covariates, so pass X=None.")
        return np.empty((len(X), 0))

    def _in_fitted_order(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with its columns in the order of the fit, if they are the same columns. Any other X is left as it is."""
        fitted = list(vars(self).get("feature_names_in_", ()))  # scikit-learn sets it only for named columns
        columns = list(X.columns)
        if columns != fitted and len(columns) == len(fitted) and set(columns) == set(fitted):
            return X[fitted]
        return X

    def _outcome(self, y: Data) -> Array:
        """The validated `y` of a fit. An estimator that reads it in another way overrides this."""
        return read_outcome(y)

    def _validated_data(self, X: Data, y: Data, *, reset: bool = False) -> tuple[Data, Array]:
        """X as from `_validated`, and the validated `y`, which must have as many rows."""
        try:
            y = self._outcome(y)
        except ValueError:
            self._validated(X, reset=reset)  # a fault in X is told first, as in scikit-learn
            raise
        X = self._validated(X, reset=reset, n_rows=len(y))
        check_rows(X.shape[0], y)
        return X, y

    def _warn_of_far_times(self, times: Data) -> None:
        """Warn of a prediction far after follow-up. An estimator that has a horizon of its own overrides this."""
        self._follow_up.warn_of_far_times(times)

    def _concordance(self, risk: Array, y: Data, sample_weight: Data) -> float:
        """The concordance of risk scores after weighting, for the model's own cause."""
        y = read_outcome(y)
        check_rows(len(risk), y)
        scored = prepare_score(y, sample_weight, check=self._options.check)
        return concordance(scored.sample, risk, scored.selection, self._options.cause)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.positive_only = self._needs_positive_time
        tags.no_validation = self._ignores_X
        tags.input_tags.allow_nan = self._ignores_X
        tags.input_tags.sparse = self._ignores_X
        return tags

    def _results_html(self) -> str:
        """What a notebook shows of a fit: who it is for. An estimator that has a `summary` shows that instead."""
        return as_paragraphs([population_line(self.population_)])

    def _with_results(self, diagram: str) -> str:
        """scikit-learn's HTML diagram of the estimator, with any results under it."""
        try:
            return diagram + self._results_html()
        except AttributeError:  # there is no fit: NotFittedError is one too
            return diagram

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # As in scikit-learn it is a property, so that it is absent when HTML is turned off.
        draw_diagram = super()._repr_html_
        return lambda: self._with_results(draw_diagram())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] = self._with_results(bundle["text/html"])
        return bundle


class StatesPopulation(Supervised):
    """An estimator whose `fit` sets `population_`. A fit that an earlier release stored lacks it, and works it out."""

    @cached_property
    def population_(self) -> str:
        """Who the answer is for, in one sentence."""
        check_is_fitted(self)
        return self._stored_population()

    def _stored_population(self) -> str:
        """The target population of a fit that an earlier release stored, from the rows that it kept."""
        if "weighter_" not in vars(self):  # it is a compact copy
            return NOT_RECORDED
        return describe_population(self.weighter_._fitted.sample, self._options)


@dataclass(repr=False, eq=False, kw_only=True)
class Weighted(StatesPopulation):
    """The parameters of every class that takes a referral cohort."""

    zeta: Zeta = "axis"
    max_weight: float | None = None
    n_paths: int | str | None = "auto"
    check: bool = True
