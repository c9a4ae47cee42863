"""The parameters of every regression, and how a fitted one reads new data."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sklearn.utils.validation import check_is_fitted

from ..._inputs.matrix.model_matrix import ModelMatrix
from ..._typing import Data
from ..core.base import StatesPopulation
from .column_warnings import warn_of_codes
from .fitted import Fit
from .specification import Training


@dataclass(repr=False, eq=False, kw_only=True)
class RegressionBase(StatesPopulation):
    """What the parts of `Regression` share: its parameters, and the `Fit` that `fit` leaves in `_fit`."""

    alpha: float = 0.0
    variance: str | None = "adjusted"
    n_resamples: int = 200
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0
    formula: str | None = None

    if TYPE_CHECKING:  # as a field, it would be a parameter
        _fit: Fit = field(init=False)

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _rows(self, X: Data) -> Data:
        """New covariates, in the form that the curves take."""
        matrix = self._matrix(X)
        warn_of_codes(matrix.with_offset, self._fit.encoder.names_with_offset(matrix.values))
        return self._fit.rows(matrix)

    def _matrix(self, X: Data) -> ModelMatrix:
        """New covariates, validated and coded as those of the fit were."""
        encoder = self._fitted.encoder
        return encoder.matrix(self._validated(encoder.with_unused(X)))

    def _training(self, X: Data, y: Data, sample_weight: Data) -> Training:
        """Covariates and outcomes for a fitted model to score or to average over, with X coded as in the fit."""
        X, y = self._validated_data(self._fitted.encoder.with_unused(X), y)
        return Training(self._fit.encoder, self._fit.encoder.matrix(X), y, sample_weight)
