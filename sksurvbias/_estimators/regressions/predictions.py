"""What a regression predicts for new rows, and how well."""

from dataclasses import replace
from typing import Any, cast

from ..._inputs.columns import as_shares, as_times
from ..._solvers.cox.changing_risks import changing_concordance
from ..._solvers.prediction import VaryingCurves, quantile_hazard
from ..._typing import Array, Data
from ..._weights.selection import Selection
from ..core.docs import documented
from ..core.predicted import (
    predict_cumulative_hazard_function,
    predict_curves,
    predict_survival_function,
    read_conditions,
)
from ..core.preparation import prepare_score
from ..core.support import warn_of_times_of_one_cause
from .base import RegressionBase
from .specification import Training


@documented
class Predictions(RegressionBase):
    """The part of `Regression` that gives risk scores, curves and quantiles, and scores them."""

    def predict(self, X: Data) -> Array:
        """Give a risk score, higher for sooner; or for the AFT model, a time.

        Parameters
        ----------
        {X}

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            ``X @ coef_``, plus any offset. Under `time_varying` it is the log cumulative hazard at the training data's
            median event time. The AFT model gives ``exp(intercept_ + X @ coef_ + offset)``.
        """
        return self._fitted.curves.predict(self._rows(X))

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._rows(X)
        fit = self._fit
        if times is not None and times is not self.unique_times_:  # only times that the caller chose get a warning
            fit.check_times(as_times(times))
        after = self._conditions(after, len(X))
        self._warn_of_late_start(after)
        return predict_curves(fit.curves, X, times, after, survival=survival, horizon=fit.horizon)

    def _conditions(self, conditional_after: Data, n_rows: int) -> Array | None:
        """The time that each row is known to have survived. A model that cannot condition on it overrides this."""
        return read_conditions(conditional_after, n_rows)

    predict_survival_function = predict_survival_function
    predict_cumulative_hazard_function = predict_cumulative_hazard_function

    def predict_quantile(self, X: Data, q: Data = 0.5) -> Array:
        """Give the time by which a share of subjects like each row has failed.

        Parameters
        ----------
        {X}
        q : float or array-like of shape (n_shares,), default=0.5
            The share.

        Returns
        -------
        time : ndarray of shape (n_samples,) or (n_samples, n_shares)
            Infinity where the curve never gets there.
        """
        X = self._rows(X)
        q = as_shares(q, "q")
        self._warn_of_predicted_times()
        times = self._fit.curves.quantile(X, quantile_hazard(q.ravel()))
        times = times.reshape(len(X), *q.shape)
        return self._fit.horizon.mask_beyond(times, times)

    def _warn_of_predicted_times(self, after: Array | None = None) -> None:
        """Warn if a mean or a quantile is not what it seems: of one cause's hazard, or an extrapolation."""
        if self._models_one_hazard:
            warn_of_times_of_one_cause()
        self._warn_of_late_start(after)

    def predict_survival_interval(
        self, X: Data, times: Data, level: float = 0.95, *, conditional_after: Data = None
    ) -> tuple[Array, Array]:
        """Give pointwise intervals for each row's survival, symmetric in log(-log S).

        They allow for the estimated coefficients, baseline and weights. Under `time_varying` or `conditional_after`,
        and for least squares, each row costs a pass over the training data.

        Parameters
        ----------
        {X}
        {times}
        {level}
        conditional_after : float or array-like of shape (n_samples,), optional
            A time that the subject is known to have survived.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
            The limits.
        """
        X = self._rows(X)
        times = as_times(times)
        self._warn_of_far_limits(times)
        after = self._conditions(conditional_after, len(X))
        self._warn_of_late_start(after)
        survival = self._fit.survival(X, times, after)
        lower, upper = self._fit.horizon.mask_beyond(survival.interval(level, "survival"), times)
        return lower, upper

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the model's concordance in the target population behind a sample.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            The weighted share of comparable pairs that the model orders rightly. It is 0.5 for a guess. Under
            `time_varying`, a pair is ordered by the covariates in force at its earlier event.
        """
        data = self._training(X, y, sample_weight)
        if self._options.time_varying is not None:
            return self._changing_concordance(data, self._options.cause, reference=None, check=self._options.check)
        prediction = self._fit.curves.predict(self._fit.rows(data.matrix))
        risk = prediction if self._predict_risk_score else -prediction
        return self._score(data, risk)

    def _score(self, data: Training, risk: Array) -> float:
        """The concordance of risk scores. A model whose weights do not come from `y` overrides this."""
        return self._concordance(risk, data.y, data.sample_weight)

    def _changing_concordance(self, data: Training, cause: Any, *, reference: Data, check: bool) -> float:
        """The concordance under `time_varying`, for a cause. G comes from any `reference` outcomes."""
        scored = prepare_score(data.y, data.sample_weight, reference=reference, check=check)
        curves = cast(VaryingCurves, self._fit.unstratified_curves)
        X = self._fit.rows(replace(data.matrix, stratum=None))  # the baselines are no part of a risk score
        return changing_concordance(curves, X, scored.sample, scored.selection, cause)

    @property
    def _reads_later_values(self) -> bool:
        """Whether a prediction may use what a subject's covariates became after the origin, as along a history."""
        curves = self._fitted.unstratified_curves
        return isinstance(curves, VaryingCurves) and not curves.path.is_interaction

    def _event_weights(self, data: Training) -> Array:
        """Each event's inverse-probability weight, under this model's zeta."""
        return Selection(data.sample, self._fit.problem.weighting).event_weights
