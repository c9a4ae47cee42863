"""Cox's model with a lasso or elastic-net penalty, along a path of penalties."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_numbers, check_choice, check_number, is_number
from ..._inputs.design import Takes
from ..._inputs.matrix.model_matrix import Encoder
from ..._inputs.messages import name_some, warn
from ..._solvers.cox.elastic_net import Columns, ElasticNet, PartialLikelihood
from ..._solvers.prediction import LinearPredictor, ShiftCurves
from ..._solvers.strata import InStrata, StratifiedCurves
from ..._typing import Array, Data
from ..core.base import Weighted, fitting
from ..core.docs import documented
from ..core.predicted import predict_curves, wanted_times
from ..core.preparation import prepare
from ..core.transformer import fitted_weighter
from ..regressions.specification import read_training

_FLAT = 0.999  # a path ends once four penalties back it had this share of its fit, or it explains this share of all


@documented
@dataclass(repr=False, eq=False)
class TruncatedCoxnet(Weighted):
    """Cox's model with a lasso or elastic-net penalty, for any design and any number of covariates.

    It minimises the weighted loss of :class:`TruncatedCoxPH`, divided by the total case weight, plus
    ``alpha * (l1_ratio * sum(|coef|) + (1 - l1_ratio) * sum(coef**2) / 2)``. On plain data that is scikit-survival's
    ``CoxnetSurvivalAnalysis``. The penalty depends on the columns' units, so scale them first. Ties follow Breslow,
    sparse X stays sparse, and there are no standard errors.

    Parameters
    ----------
    {elastic_net}
    {weighting}

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefficients, n_alphas)
        The coefficients at each of `alphas_`.
    {path}

    Examples
    --------
    >>> from sksurvbias import TruncatedCoxnet
    >>> from sksurvbias.datasets import make_clinic
    >>> X, y, truth = make_clinic(500, n_features=20, random_state=0)
    >>> TruncatedCoxnet(alphas=[0.1, 0.05]).fit(X, y).coef_.shape
    (20, 2)
    """

    l1_ratio: float = 1.0
    alphas: Data = None
    n_alphas: int = 100
    alpha_min_ratio: float | str = "auto"
    penalty_factor: Data = None
    _: KW_ONLY
    strata: Any = None
    cause: Any = None
    formula: str | None = None
    stabilize: bool = True
    tol: float = 1e-6
    max_iter: int = 1000
    offset: str | int | None = None

    _takes = Takes(hazard=True)
    _predict_risk_score = True
    _mean_offset = 0.0
    _needs_exact_times = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_parameters(self) -> None:
        if not (is_number(self.l1_ratio, 0) and 0 < self.l1_ratio <= 1):
            raise ValueError(
                f"l1_ratio must be above 0 and at most 1; got {self.l1_ratio!r}. For a ridge, use "
                "TruncatedCoxPH(alpha=...)."
            )
        if (ratio := self.alpha_min_ratio) != "auto" and not (is_number(ratio, 0) and 0 < float(ratio) < 1):
            raise ValueError(f'alpha_min_ratio must be "auto", or between 0 and 1; got {ratio!r}.')
        check_choice("stabilize", self.stabilize, (True, False))
        check_number("n_alphas", self.n_alphas, 1, whole=True)
        check_number("max_iter", self.max_iter, 1, whole=True)
        check_number("tol", self.tol, 0)

    def _encoder(self, X: Data) -> Encoder:
        return Encoder.of(X, self.strata, self.formula, keeps_sparse=True, offset=self.offset)

    def _factors(self, names: Array) -> Array:
        """The penalty's factor for each coefficient, with a mean of 1."""
        given = {} if self.penalty_factor is None else self.penalty_factor
        if isinstance(given, dict) or (isinstance(given, pd.Series) and given.index.dtype.kind != "i"):
            if unknown := set(given.keys()) - set(names):
                raise ValueError(f"penalty_factor names {unknown.pop()!r}, which is not among {name_some(names)}.")
            given = [given.get(name, 1) for name in names]
        factor = as_numbers(given, "penalty_factor")
        if len(factor) != len(names) or not factor.any():
            raise ValueError(
                f"penalty_factor needs a value for each of the {len(names)} coefficients, {name_some(names)}, and one "
                f"must be positive; it has {len(factor)}."
            )
        return factor / factor.mean()

    def _penalties(self, net: ElasticNet) -> Array:
        if self.alphas is not None:
            if not len(alphas := as_numbers(np.atleast_1d(self.alphas), "alphas")):
                raise ValueError("alphas must hold at least one penalty, or be None.")
            return np.unique(alphas)[::-1]
        is_wide = net.likelihood.risk.sample.observed.counts.sum() <= len(net.factor)
        ratio = (0.01 if is_wide else 1e-4) if self.alpha_min_ratio == "auto" else float(self.alpha_min_ratio)
        return net.largest_alpha * np.geomspace(1, ratio, self.n_alphas)

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, and then the coefficients at each penalty.

        {fit}
        """
        self._check_parameters()
        X, y = self._validated_data(X, y, reset=True)
        self._coding, data = read_training(self, X, y, sample_weight, any_width=True)
        self.coef_names_ = np.array(self._coding.names(X), dtype=object)
        if len(self.coef_names_) == 0:
            raise ValueError(
                "X has no covariate besides the offset, so there is nothing to choose. Use TruncatedCoxPH."
            )
        factor = self._factors(self.coef_names_)

        sample = data.stratified()
        of_cause = sample.of_cause(self.cause)
        prepared = prepare(sample, self._assumes(), self._options, X=self._coding.for_checks(data.matrix.raw), y=y)
        self.weighter_ = fitted_weighter(self._options, prepared.selection, y)
        self.population_ = prepared.population
        risk = prepared.selection.risk_sets(of_cause, stabilize=self.stabilize)
        prepared.check_weights((risk.events, risk.own))

        columns = Columns(data.matrix.values, sample.rows, sample.v)
        offset = np.zeros(len(sample)) if data.matrix.offset is None else data.matrix.offset[sample.rows]
        self._mean_offset = float(np.average(offset, weights=sample.v))
        offset -= self._mean_offset
        net = ElasticNet(columns, PartialLikelihood(risk), self.l1_ratio, factor, self.tol, self.max_iter, offset)
        alphas = self._penalties(net)
        self._path, self._baselines, explained = map(np.array, zip(*self._follow(net, alphas), strict=True))
        self.alphas_, self.deviance_ratio_, self.n_iter_ = alphas[: len(explained)], explained, net.n_iter
        self._mean, self._times, self._bounds = columns.mean, risk.times, risk.bounds
        self.unique_times_, self.coef_ = np.unique(risk.times), self._path.T
        if (hidden := net.hidden_by_units(self._path[-1])).any():
            warn(
                f"The column(s) {name_some(self.coef_names_[hidden])} predict the events, but vary so much less "
                "than another that the penalty never lets them in. Scale X first, with a StandardScaler in a Pipeline.",
                UserWarning,
            )
        if not self._choose(net, X, y, sample_weight):
            warn(
                "The path did not converge at every penalty, as happens when the columns can order the events almost "
                "perfectly. Raise alpha_min_ratio or the smallest of alphas, or else max_iter.",
                ConvergenceWarning,
            )
        return self

    def _follow(self, net: ElasticNet, alphas: Array) -> Iterator[tuple[Array, Array, float]]:
        """At each penalty: the coefficients, the log baseline at the mean covariates, and the deviance explained."""
        null, explained = net.null.loss.value, list[float]()
        for beta, eta, loss in net.path(alphas):
            explained.append((null - loss.value) / max(null - net.likelihood.saturated, 1e-300))
            at_mean = (net.columns.mean - net.columns.centre) @ beta
            yield beta, np.log(net.likelihood.risk.running(loss.steps)) + at_mean - eta.max(), explained[-1]
            is_flat = len(explained) > 5 and explained[-5] > _FLAT * explained[-1]
            if self.alphas is None and (is_flat or explained[-1] > _FLAT):
                return

    def _choose(self, net: ElasticNet, X: Data, y: Array, sample_weight: Data) -> bool:
        """Pick the penalty at which to predict by default, and say whether every fit converged."""
        self._alpha = float(self.alphas_[-1])
        return net.converged

    def _at(self, values: Array, alpha: float | None) -> Array:
        """The row of `values` for a penalty, interpolated between those of the path."""
        check_number("alpha", alpha := self._alpha if alpha is None else alpha, 0)
        if alpha < self.alphas_[-1] * (1 - 1e-9) or (alpha > self.alphas_[0] * (1 + 1e-9) and self.alphas is not None):
            raise ValueError(
                f"alpha={alpha:g} is outside the fitted path, from {self.alphas_[0]:g} to {self.alphas_[-1]:g}. Fit "
                "again with it among alphas."
            )
        k, share = divmod(np.interp(-alpha, -self.alphas_, np.arange(len(values))), 1)
        return values[int(k)] + share * (values[int(np.ceil(k + share))] - values[int(k)])

    def _risks(self, X: Data, alpha: float | None) -> tuple[Array, Array | None]:
        """Each row's linear predictor about the mean, and its stratum."""
        check_is_fitted(self)
        matrix, beta = self._coding.matrix(self._validated(self._coding.with_unused(X))), self._at(self._path, alpha)
        eta = matrix.values @ beta - self._mean @ beta
        if matrix.offset is not None:
            eta += matrix.offset - self._mean_offset
        return eta, matrix.stratum

    def predict(self, X: Data, alpha: float | None = None) -> Array:
        """Give a risk score, higher for sooner.

        Parameters
        ----------
        {X}
        {path_alpha}

        Returns
        -------
        risk : ndarray of shape (n_samples,)
            The log hazard ratio against the training data's mean covariates. It includes any offset.
        """
        return self._risks(X, alpha)[0]

    def _predict_curves(
        self, X: Data, times: Data, after: Data, *, survival: bool, alpha: float | None = None
    ) -> Array:
        eta, stratum = self._risks(X, alpha)
        rows: Any = eta[:, None] if stratum is None else InStrata(eta[:, None], stratum)
        curves = ShiftCurves(self._times, self._at(self._baselines, alpha), LinearPredictor(np.ones(1), np.zeros(1)))
        whole = curves if self._bounds is None else StratifiedCurves(curves, self._bounds)
        return predict_curves(whole, rows, times, after, survival=survival)

    def predict_survival_function(
        self,
        X: Data,
        return_array: Data = False,
        *,
        times: Data = None,
        conditional_after: Data = None,
        alpha: Data = None,
    ) -> Array:
        """Give each row's survival curve, which is 1 before the first event and flat after the last.

        {path_curves}
        """
        times = wanted_times(self, X, return_array, times)
        return self._predict_curves(X, times, conditional_after, survival=True, alpha=alpha)

    def predict_cumulative_hazard_function(
        self,
        X: Data,
        return_array: Data = False,
        *,
        times: Data = None,
        conditional_after: Data = None,
        alpha: Data = None,
    ) -> Array:
        """Give each row's cumulative hazard, minus the log of its survival curve.

        {path_curves}
        """
        times = wanted_times(self, X, return_array, times)
        return self._predict_curves(X, times, conditional_after, survival=False, alpha=alpha)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the concordance of `predict` in the target population behind a sample.

        {concordance}
        """
        return self._concordance(self.predict(X), y, sample_weight)
