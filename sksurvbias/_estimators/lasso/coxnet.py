"""Cox's model with a lasso or elastic-net penalty, along a path of penalties."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_listed_numbers, check_choice, check_number, is_number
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
from ..core.selectors import Coefficients, refuse_selector
from ..core.transformer import fitted_weighter
from ..regressions.specification import read_training
from .penalty_factors import read_penalty_factors

_NEARLY_ALL = 0.999  # of the deviance that is explained, or of all of it


class _Path(NamedTuple):
    """The fits along a path, with one row for each penalty."""

    coefs: Array
    log_baselines: Array  # the log cumulative hazard at the event times, for the mean covariates and offset
    explained: Array  # the share of the null deviance


def _has_levelled_off(explained: list[float]) -> bool:
    """Whether smaller penalties are pointless: nearly all is explained, or the last four added nearly nothing."""
    if explained[-1] > _NEARLY_ALL:
        return True
    return len(explained) > 5 and explained[-5] > _NEARLY_ALL * explained[-1]


def _follow_path(net: ElasticNet, alphas: Array, *, ends_early: bool) -> _Path:
    """Solve at each penalty in turn. A path that `ends_early` stops once the fit has levelled off."""
    null_loss = net.null.loss.value
    null_deviance = max(null_loss - net.likelihood.saturated, 1e-300)
    coefs = []
    log_baselines = []
    explained = []
    for beta, eta, loss in net.path(alphas):
        # The steps of the hazard are those of the row with the largest linear predictor.
        log_hazard_of_largest = np.log(net.likelihood.risk.running(loss.steps))
        eta_at_mean = (net.columns.mean - net.columns.centre) @ beta
        coefs.append(beta)
        log_baselines.append(log_hazard_of_largest + eta_at_mean - eta.max())
        explained.append((null_loss - loss.value) / null_deviance)
        if ends_early and _has_levelled_off(explained):
            break
    return _Path(np.array(coefs), np.array(log_baselines), np.array(explained))


@documented
@dataclass(repr=False, eq=False)
class TruncatedCoxnet(Weighted):
    """Cox's model with a lasso or elastic-net penalty, for any design and any number of covariates.

    It minimises the weighted loss of :class:`TruncatedCoxPH`, divided by the total case weight, plus
    ``alpha * (l1_ratio * sum(|coef|) + (1 - l1_ratio) * sum(coef**2) / 2)``. On plain data that is scikit-survival's
    ``CoxnetSurvivalAnalysis`` with the same `l1_ratio`. The penalty depends on the columns' units, so scale them first.
    Ties follow Breslow, sparse X stays sparse, and there are no standard errors.

    Parameters
    ----------
    {elastic_net}
    {weighting}

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefficients, n_alphas)
        The coefficients at each of `alphas_`. A selector, such as ``RFE``, is given those at the last.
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
        ratio = self.alpha_min_ratio
        if ratio != "auto" and not (is_number(ratio, 0) and 0 < float(ratio) < 1):
            raise ValueError(f'alpha_min_ratio must be "auto", or between 0 and 1; got {ratio!r}.')
        check_choice("stabilize", self.stabilize, (True, False))
        check_number("n_alphas", self.n_alphas, 1, whole=True)
        check_number("max_iter", self.max_iter, 1, whole=True)
        check_number("tol", self.tol, 0)

    def _encoder(self, X: Data, count: Array | None = None) -> Encoder:
        return Encoder.of(X, self.strata, self.formula, keeps_sparse=True, offset=self.offset, count=count)

    def _penalties(self, net: ElasticNet) -> Array:
        """The penalties of the path, from the largest down: `alphas`, or else a geometric series."""
        if self.alphas is not None:
            alphas = as_listed_numbers(self.alphas, "alphas")
            if len(alphas) == 0:
                raise ValueError("alphas must hold at least one penalty, or be None.")
            return np.unique(alphas)[::-1]
        if self.alpha_min_ratio == "auto":
            n_subjects = net.likelihood.risk.sample.observed.counts.sum()
            n_coefficients = len(net.factor)
            ratio = 1e-4 if n_subjects > n_coefficients else 0.01
        else:
            ratio = float(self.alpha_min_ratio)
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
        factor = read_penalty_factors(self.penalty_factor, self.coef_names_, self._coding)

        sample = data.stratified()
        of_cause = sample.of_cause(self.cause)
        prepared = prepare(sample, self._assumes(), self._options, X=self._coding.for_checks(data.matrix.raw), y=y)
        self.weighter_ = fitted_weighter(self._options, prepared.selection, y)
        self.population_ = prepared.population
        self._follow_up = prepared.follow_up
        risk = prepared.selection.risk_sets(of_cause, stabilize=self.stabilize)
        prepared.check_weights((risk.events, risk.own))

        candidates = np.flatnonzero(np.isfinite(factor))  # the solver never sees a column with an infinite factor
        values = data.matrix.values
        if len(candidates) < len(factor):
            values = values[:, candidates]
        columns = Columns(values, sample.rows, sample.v)
        offset = np.zeros(len(sample)) if data.matrix.offset is None else data.matrix.offset[sample.rows]
        self._mean_offset = float(np.average(offset, weights=sample.v))
        offset -= self._mean_offset
        likelihood = PartialLikelihood(risk)
        net = ElasticNet(columns, likelihood, self.l1_ratio, factor[candidates], self.tol, self.max_iter, offset)
        self._fit_path(net, candidates)
        self._warn_of_units(net, candidates)
        self._warn_of_separation(net, candidates)
        converged = self._choose_penalty(net, X, y, sample_weight)
        if not converged:
            warn(
                "The path did not converge at every penalty, as happens when the columns can order the events almost "
                "perfectly. Raise alpha_min_ratio or the smallest of alphas, or else max_iter.",
                ConvergenceWarning,
            )
        return self

    def _fit_path(self, net: ElasticNet, candidates: Array) -> None:
        """Solve along the path of penalties, and keep what predictions need. `candidates` places the net's columns."""
        alphas = self._penalties(net)
        path = _follow_path(net, alphas, ends_early=self.alphas is None)
        self.alphas_ = alphas[: len(path.coefs)]
        self._path = np.zeros((len(path.coefs), len(self.coef_names_)))
        self._path[:, candidates] = path.coefs
        self.coef_ = self._path.T
        self.deviance_ratio_ = path.explained
        self.n_iter_ = net.n_iter

        risk = net.likelihood.risk
        self.unique_times_ = np.unique(risk.times)
        self._baselines = path.log_baselines
        self._mean = np.zeros(len(self.coef_names_))
        self._mean[candidates] = net.columns.mean
        self._times = risk.times  # those of one stratum after another, which `_bounds` separates
        self._bounds = risk.bounds

    def _warn_of_units(self, net: ElasticNet, candidates: Array) -> None:
        """Warn of the columns that are left out of the last fit only because of their small scale."""
        hidden = candidates[net.hidden_by_units(self._path[-1, candidates])]
        if len(hidden):
            warn(
                f"The column(s) {name_some(self.coef_names_[hidden])} predict the events, but vary so much less "
                "than another that the penalty never lets them in. Scale X first, with a StandardScaler in a Pipeline.",
                UserWarning,
            )

    def _warn_of_separation(self, net: ElasticNet, candidates: Array) -> None:
        """Warn of the columns that no penalty holds, and whose coefficients run off to infinity."""
        is_unpenalised = net.factor * self.alphas_[-1] == 0
        separating = candidates[net.separating(np.flatnonzero(is_unpenalised))]
        if len(separating):
            warn(
                f"The column(s) {name_some(self.coef_names_[separating])} have no penalty, and separate the events "
                "from the rest. So they have no finite coefficients, and those shown are arbitrary. Drop those "
                "columns, or give them a penalty above 0.",
                ConvergenceWarning,
            )

    def _choose_penalty(self, net: ElasticNet, X: Data, y: Array, sample_weight: Data) -> bool:
        """Pick the penalty at which to predict by default, and say whether every fit converged."""
        self._alpha = float(self.alphas_[-1])
        return net.converged

    def _at_penalty(self, values: Array, alpha: float | None) -> Array:
        """Interpolate `values`, which have a row for each of `alphas_`, at a penalty; by default at the chosen one."""
        if alpha is None:
            alpha = self._alpha
        check_number("alpha", alpha, 0)
        largest, smallest = self.alphas_[0], self.alphas_[-1]
        is_too_small = alpha < smallest * (1 - 1e-9)
        # The default path starts where nothing is selected, so its first fit also holds for any larger penalty.
        is_too_large = alpha > largest * (1 + 1e-9) and self.alphas is not None
        if is_too_small or is_too_large:
            raise ValueError(
                f"alpha={alpha:g} is outside the fitted path, from {largest:g} to {smallest:g}. Fit again with it "
                "among alphas."
            )
        position = np.interp(-alpha, -self.alphas_, np.arange(len(values)))  # negated, as they must rise
        before = int(np.floor(position))
        after = int(np.ceil(position))
        return values[before] + (position - before) * (values[after] - values[before])

    def _coefficients_for_selector(self) -> Array:
        """The coefficients at the penalty at which `predict` works, since a selector cannot read a path."""
        refuse_selector(is_coded=self._coding.coding is not None)
        return self._at_penalty(self._path, alpha=None)

    coef_ = Coefficients(for_selector=_coefficients_for_selector)

    def _risks(self, X: Data, alpha: float | None) -> tuple[Array, Array | None]:
        """Each row's linear predictor about the mean, and its stratum."""
        check_is_fitted(self)
        X = self._validated(self._coding.with_unused(X))
        matrix = self._coding.matrix(X)
        beta = self._at_penalty(self._path, alpha)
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
        # The curves are those of a Cox model whose one covariate is eta, with the coefficient 1.
        log_baseline = self._at_penalty(self._baselines, alpha)
        curves: Any = ShiftCurves(self._times, log_baseline, LinearPredictor(np.ones(1), np.zeros(1)))
        rows: Any = eta[:, None]
        if self._bounds is not None:
            curves = StratifiedCurves(curves, self._bounds)
        if stratum is not None:
            rows = InStrata(rows, stratum)
        return predict_curves(curves, rows, times, after, survival=survival)

    def _wanted_times(self, X: Data, return_array: Data, times: Data, alpha: float | None) -> Data:
        """The result of `wanted_times`, with a warning if the second argument may have been meant as a penalty."""
        wanted = wanted_times(self, X, return_array, times)
        is_lone_time = times is None and is_number(wanted, 0)
        if is_lone_time and alpha is None and (wanted <= self.alphas_[0] or wanted < self.unique_times_[0]):
            warn(
                f"The second argument, {wanted:g}, is read as a time, though scikit-survival's lasso takes its penalty "
                f"there. Write alpha={wanted:g} for the curves at that penalty, or times={wanted:g} for that time.",
                UserWarning,
            )
        return wanted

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
        times = self._wanted_times(X, return_array, times, alpha)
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
        times = self._wanted_times(X, return_array, times, alpha)
        return self._predict_curves(X, times, conditional_after, survival=False, alpha=alpha)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the concordance of `predict` in the target population behind a sample.

        {concordance}
        """
        return self._concordance(self.predict(X), y, sample_weight)
