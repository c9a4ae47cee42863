"""The elastic-net Cox model at the penalty that cross-validation picks."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from ..._inputs.columns import check_number
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.outcome.folds import deal_folds
from ..._inputs.sample import Completion
from ..._solvers.cox.elastic_net import ElasticNet, PartialLikelihood
from ..._typing import Array, Data
from ..core.docs import documented
from .coxnet import TruncatedCoxnet


def _fold_scores(net: ElasticNet, train: Array, test: Array, alphas: Array, bar: tqdm) -> tuple[Array, float, bool]:
    """What the test rows add to the log likelihood along the training rows' path; their weight; and convergence."""
    risk = net.likelihood.risk
    if not train[risk.events].any() or (train & test).any():
        raise ValueError("Each training set of cv needs an event, and no row of its test set. Use a number of folds.")
    fold, both = replace(net, likelihood=PartialLikelihood(risk, train)), PartialLikelihood(risk, train | test)
    gains = []
    for point in fold.path(alphas):
        gains.append(fold.likelihood.size * point.loss.value - both.size * both(point.eta).value)
        bar.update()
    return np.array(gains), net.likelihood.size * risk.v[test].sum() / risk.v.sum(), fold.converged


@documented
@dataclass(repr=False, eq=False)
class TruncatedCoxnetCV(TruncatedCoxnet):
    """:class:`TruncatedCoxnet` at the penalty with the best cross-validated, weighted partial likelihood.

    A fold's score is what its rows add to the log partial likelihood of the training rows, at the coefficients of
    those. The weights do not depend on X, and are estimated once from all rows.

    Parameters
    ----------
    {elastic_net}
    cv : int, splitter or iterable, default=5
        A number of folds, which are those of :class:`~sksurvbias.model_selection.SurvivalKFold`; or as in scikit-learn.
    n_jobs : int, optional
        The number of threads that share the folds. It does not change the result.
    verbose : int, default=0
        If positive, show a progress bar.
    {weighting}

    Attributes
    ----------
    alpha_ : float
        The penalty that was picked.
    coef_ : ndarray of shape (n_coefficients,)
        The coefficients there.
    coef_path_ : ndarray of shape (n_coefficients, n_alphas)
        Those at each of `alphas_`.
    cv_results_ : DataFrame
        For each ``alpha``: the mean ``score`` per subject, less that of the first; its ``se`` over the folds; and
        ``n_selected``, the number of coefficients that are not 0.
    {path}

    References
    ----------
    Verweij and van Houwelingen (1993), "Cross-validation in survival analysis".
    """

    _: KW_ONLY
    cv: Any = 5
    n_jobs: int | None = None
    verbose: int = 0

    def _folds(self, X: Data, y: Array) -> list[tuple[Array, Array]]:
        if isinstance(self.cv, Integral):
            check_number("cv", self.cv, 2, whole=True)
            return deal_folds(y, int(self.cv))
        return list(check_cv(self.cv).split(take_rows(X, slice(len(y))), y))

    def _choose(self, net: ElasticNet, X: Data, y: Array, sample_weight: Data) -> bool:
        subject = net.likelihood.risk.sample.rows
        if isinstance(sample_weight, Completion):  # a subject's filled-in rows stay together
            y, subject = sample_weight.y, sample_weight.source[subject]
        folds = [(np.isin(subject, train), np.isin(subject, test)) for train, test in self._folds(X, y)]
        with tqdm(total=len(folds) * len(self.alphas_), desc="Folds", unit="fit", disable=not self.verbose) as bar:
            tasks = (delayed(_fold_scores)(net, *fold, self.alphas_, bar) for fold in folds)
            gains, sizes, converged = map(
                np.array, zip(*Parallel(self.n_jobs, require="sharedmem")(tasks), strict=True)
            )
        gains -= gains[:, :1]
        score = gains.sum(axis=0) / sizes.sum()
        spread = np.sum((gains - sizes[:, None] * score) ** 2, axis=0) * len(folds) / max(len(folds) - 1, 1)
        columns = {"score": score, "se": np.sqrt(spread) / sizes.sum(), "n_selected": (self._path != 0).sum(axis=1)}
        self.cv_results_ = pd.DataFrame({"alpha": self.alphas_} | columns)
        self._alpha = self.alpha_ = float(self.alphas_[best := np.nanargmax(score)])
        self.coef_path_, self.coef_ = self.coef_, self._path[best]
        return net.converged and bool(converged.all())
