"""The parameters of every regression, and how a fitted one reads new data."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._inputs.fitted_rows import Fingerprints, Recognised, warn_of_lost_weights
from ..._inputs.matrix.covariates import check_rows
from ..._inputs.matrix.model_matrix import ModelMatrix
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.placeholders import warn_of_codes
from ..._typing import Array, Data
from ..core.base import StatesPopulation
from ..core.selectors import Coefficients, regression_coefficients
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

    coef_ = Coefficients(for_selector=regression_coefficients)

    if TYPE_CHECKING:  # as a field, it would be a parameter
        _fit: Fit = field(init=False)

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _warn_of_far_times(self, times: Data) -> None:
        if self._fitted.horizon.time == np.inf:  # results after a horizon are NaN, with a warning of their own
            super()._warn_of_far_times(times)

    def _warn_of_far_limits(self, times: Data) -> None:
        """Warn of intervals far after follow-up, if the curves go on. Other curves warn as soon as it has ended."""
        if self._fitted.curves.extrapolates:
            self._warn_of_far_times(times)

    def _warn_of_late_start(self, after: Array | None = None) -> None:
        """Warn if results that count from the times `after`, or from the origin, rest on times when nobody was seen.

        Only a model that extrapolates back to the origin overrides this.
        """

    @property
    def _models_one_hazard(self) -> bool:
        """Whether it is of one cause among others, so that its curves are no chances."""
        return self._options.cause is not None and self._takes.hazard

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
        encoder = self._fitted.encoder
        # Only an exact likelihood reads y in a way of its own, which would refuse the y of a completed fit.
        y = read_outcome(y) if self._fit.weighted else self._outcome(y)
        X = self._validated(encoder.with_unused(X), n_rows=len(y))
        check_rows(X.shape[0], y)
        return Training(encoder, encoder.matrix(X), y, sample_weight)

    def _recognise(self, data: Training) -> Recognised:
        """Find the fit's own rows in some data, and their case weights. Warn if other rows have none and need them.

        Every method and function that takes X and y again comes here, but for the scores. By scikit-learn's convention,
        those use only the case weights that they are passed.
        """
        fitted_rows = self._fit.fitted_rows
        if fitted_rows is None:
            if self._fit.has_lost_weights and data.sample_weight is None:
                warn_of_lost_weights()
            return Recognised(None, data.sample_weight)
        fingerprints = None
        if fitted_rows.fingerprints is not None:
            fingerprints = Fingerprints.of(data.y, data.matrix, data.encoder.id)
        return fitted_rows.recognise(data.y, data.sample_weight, fingerprints)

    def _to_check(self, X: Data, y: Data, sample_weight: Data) -> Training:
        """The data on which to check how well the model fits. The fit's own rows keep their case weights."""
        data = self._training(X, y, sample_weight)
        self._follow_up.warn_of_lost_counts(data.y)
        fitted_rows = self._fit.fitted_rows
        if fitted_rows is not None:
            fitted_rows.warn_of_lacking_fields(data.y)
        return replace(data, sample_weight=self._recognise(data).sample_weight)
