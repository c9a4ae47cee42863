"""The base of the estimators that make rows which stand in for people, and fit another estimator to those."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._typing import Array, Data
from .base import Supervised
from .docs import documented


def estimator_has(name: str) -> Callable[["Delegating"], bool]:
    """For `available_if`: whether the wrapped estimator has a method."""
    return lambda wrapper: hasattr(wrapper._model, name)


@documented
class Delegating(MetaEstimatorMixin, Supervised):
    """A wrapper that has the public methods and the fitted attributes of its `estimator`."""

    estimator: Any
    estimator_: Any
    _own_attributes: tuple[str, ...] = ()  # the fitted ones, which are never looked for in the estimator

    @property
    def _model(self) -> Any:
        """The fitted clone; or an unfitted one, since the caller's estimator may hold a fit to other rows."""
        if "estimator_" in vars(self):
            return vars(self)["estimator_"]
        return clone(self.estimator, safe=False)

    def _for_estimator(self, X: Data) -> Data:
        """X as the wrapped estimator takes it."""
        return X

    def _is_delegated(self, name: str) -> bool:
        if "estimator" not in vars(self):  # as while a pickle is loaded
            return False
        if name.startswith(("_", "set_")) or name == "estimator_" or name in self._own_attributes:
            return False
        # The estimator's parameters are set as estimator__*, and so must not look like those of this class.
        return name not in getattr(self.estimator, "__dataclass_fields__", ())

    def __getattr__(self, name: str) -> Any:
        if self._is_delegated(name):
            return getattr(self._model, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        delegated = [name for name in dir(self._model) if hasattr(self, name)]
        return sorted({*super().__dir__(), *delegated})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags = inner.input_tags
        tags.target_tags = inner.target_tags
        tags.no_validation = inner.no_validation
        return tags

    @property
    def _predict_risk_score(self) -> bool:
        return self._model._predict_risk_score

    def _results_html(self) -> str:
        model = self._model
        if isinstance(model, Supervised):
            return model._results_html()
        return ""

    @available_if(estimator_has("predict"))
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
        return self._model.predict(self._for_estimator(X))

    @available_if(estimator_has("compact"))
    def compact(self, times: Data = None) -> Self:
        """Give a copy whose estimator is compact, so that it can be shared.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            For a curve, where to keep its summary.

        {compact}
        """
        check_is_fitted(self)
        other = copy(self)
        other.estimator = clone(self.estimator)  # the caller's may hold a fit of its own
        fitted = self._model
        other.estimator_ = fitted.compact() if times is None else fitted.compact(times)
        return other
