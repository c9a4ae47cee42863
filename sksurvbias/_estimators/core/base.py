"""The base classes that the estimators share."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from itertools import islice
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..._checks.review import Assumes
from ..._inputs.curves import Zeta
from ..._inputs.design import Design, Takes
from ..._inputs.matrix.covariates import check_rows, refuse_weights
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.tables import as_pandas
from ..._typing import Array, Data
from ..._weights.scores import concordance
from .options import Options
from .population import NOT_RECORDED, describe_population
from .preparation import prepare_score
from .table import as_paragraphs, notes_of, population_line

_SHOWN_GROUPS = 10
_USE_A_HAZARD = (
    "Use a model of the hazard, which does not need to see every event: TruncatedParametricAFT for time ratios, "
    "PiecewiseHazardEstimator for any learner, TruncatedCoxPH or TruncatedTransformationModel. In a referral cohort, "
    "CompletedEstimator can also fill in the events that were not seen."
)
Fitting = TypeVar("Fitting", bound=Callable[..., Any])


def fitting(fit: Fitting) -> Fitting:
    """Mark a `fit`, which then starts afresh and leaves the estimator unfitted if it fails."""

    def forget(estimator: BaseEstimator) -> None:
        for name in [name for name in vars(estimator) if name.endswith("_") and not name.startswith("_")]:
            delattr(estimator, name)

    @wraps(fit)
    def method(self: BaseEstimator, *arguments: Any, **options: Any) -> Any:
        forget(self)
        try:
            return fit(self, *arguments, **options)
        except BaseException:
            forget(self)
            raise

    return cast(Fitting, method)


class Supervised(BaseEstimator):
    """An estimator that needs outcomes. It declares the designs and the fields that it takes in `_takes`."""

    _takes = Takes()
    _ignores_X = False
    _may_lack_X = False
    _needs_positive_time = False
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
        if "within" not in takes.fields:
            assumes = replace(assumes, instead=f"{name} cannot allow for that. {takes.instead}")
        if self._options.unseen_share:
            assumes = replace(assumes, unseen=None)
        if takes.every_event:
            assumes = replace(assumes, every_event=_USE_A_HAZARD if Design.CUTOFF in takes.designs else takes.instead)
        return assumes

    def _validated(self, X: Data, *, reset: bool = False, n_rows: int = 1) -> Data:
        """X as a DataFrame, an array or a sparse matrix, with the fitted columns; or with `reset`, note its columns.

        Where the model may lack covariates, None stands for `n_rows` rows without any.
        """
        if not reset:
            check_is_fitted(self)
        refuse_weights(X)
        X, name = as_pandas(X), type(self).__name__
        is_empty = X is None or (isinstance(X, pd.DataFrame) and not X.shape[1])
        if self._may_lack_X and (is_empty if reset else not self.n_features_in_):
            if X is not None and np.shape(X)[1:] != (0,):
                raise ValueError(f"This {name} was fitted without covariates, so pass X=None.")
            self.n_features_in_: int = 0
            return np.empty((n_rows if X is None else len(X), 0))
        if is_empty:
            raise ValueError(
                f"{name} needs at least one covariate in X. For a curve alone, use TruncatedKaplanMeier, or "
                "TruncatedParametricAFT with X=None."
            )
        if not isinstance(X, pd.DataFrame):
            X = X.tocsr() if sparse.issparse(X) else np.asarray(X)
            if X.ndim != 2 or not all(X.shape) or X.dtype.kind == "c":
                check_array(X, dtype=None, accept_sparse=True, ensure_all_finite=False, estimator=self)
        elif not reset and len(names := list(getattr(self, "feature_names_in_", ()))) == X.shape[1]:
            X = X[names] if list(X.columns) != names and set(X.columns) == set(names) else X
        validate_data(self, X, reset=reset, skip_check_array=True)
        return X

    def _outcome(self, y: Data) -> Array:
        return read_outcome(y)

    def _validated_data(self, X: Data, y: Data, *, reset: bool = False) -> tuple[Data, Array]:
        """The same, with the outcomes."""
        try:
            y = self._outcome(y)
        except ValueError:
            self._validated(X, reset=reset)  # a fault in X is told first, as in scikit-learn
            raise
        check_rows((X := self._validated(X, reset=reset, n_rows=len(y))).shape[0], y)
        return X, y

    def _concordance(self, risk: Array, y: Data, sample_weight: Data) -> float:
        """The concordance of risk scores after weighting, for the model's own cause."""
        y = read_outcome(y)
        check_rows(len(risk), y)
        scored = prepare_score(y, sample_weight, check=self._options.check)
        return concordance(scored.sample, risk, scored.selection, self._options.cause)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.target_tags.positive_only = True, self._needs_positive_time
        tags.no_validation = tags.input_tags.allow_nan = tags.input_tags.sparse = self._ignores_X
        return tags

    def _with_table(self, diagram: str) -> str:
        """A notebook shows any summary under the diagram, and who the fit is for."""
        try:
            return diagram + self._summary_html()
        except AttributeError:  # there is no summary, or no fit: NotFittedError is one too
            pass
        try:
            return diagram + as_paragraphs([population_line(self.population_)])
        except AttributeError:
            return diagram

    def _summary_html(self) -> str:
        """The summary with its notes, of the first few groups if there are many."""
        shown = self
        heading = ""
        curves = getattr(self, "curves_", {})
        if len(curves) > _SHOWN_GROUPS:
            shown = copy(vars(self).get("estimator_", self))
            shown.curves_ = dict(islice(curves.items(), _SHOWN_GROUPS))
            heading = f"<p>The first {_SHOWN_GROUPS} of {len(curves):,} groups:</p>"
        table = shown.summary()
        return heading + table.to_html(float_format="{:.4g}".format, max_rows=100) + as_paragraphs(notes_of(table))

    @property
    def _repr_html_(self) -> Callable[[], str]:
        diagram = super()._repr_html_
        return lambda: self._with_table(diagram())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._with_table(bundle["text/html"])} if "text/html" in bundle else bundle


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
