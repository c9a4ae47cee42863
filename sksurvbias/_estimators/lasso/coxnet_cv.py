"""The elastic-net Cox model at the penalty that cross-validation picks."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from ..._inputs.columns import check_number
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.outcome.folds import deal_folds
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import real_outcomes
from ..._solvers.cox.elastic_net import ElasticNet, PartialLikelihood
from ..._typing import Array, Data
from ..core.docs import documented
from .coxnet import TruncatedCoxnet


def _of_rows(sample: Sample, share: Array) -> Array:
    """The factors on the rows' weights, if only a `share` of each of the caller's rows takes part."""
    # Stand-ins are made again: a prognosis from all subjects would leak the test rows into the training rows.
    return sample.perturbed(share[sample.observed.rows]).v / sample.v


def _fold_scores(net: ElasticNet, train: Array, test: Array, alphas: Array, bar: tqdm) -> tuple[Array, float, bool]:
    """What the test rows add to the log likelihood along the training rows' path; their weight; and convergence."""
    risk = net.likelihood.risk
    if (train + test > 1 + 1e-9).any():
        raise ValueError("A training set of cv must have no row of its test set. Use a number of folds.")
    if not (train[(real := risk.sample.observed).rows] * real.event).any():
        raise ValueError("A training set of cv has no event. Use TruncatedCoxnet, with a penalty of your own.")
    alone, both = (PartialLikelihood(risk, _of_rows(risk.sample, share)) for share in (train, train + test))
    fold, gains = replace(net, likelihood=alone), []
    for point in fold.path(alphas):
        gains.append(fold.likelihood.size * point.loss.value - both.size * both(point.eta).value)
        bar.update()
    return np.array(gains), net.likelihood.size * (real.v @ test[real.rows]) / real.v.sum(), fold.converged


@documented
@dataclass(repr=False, eq=False)
class TruncatedCoxnetCV(TruncatedCoxnet):
    """:class:`TruncatedCoxnet` at the penalty with the best cross-validated, weighted partial likelihood.

    A fold's score is what its rows add to the log partial likelihood of the training rows, at the coefficients of
    those. The weights do not depend on X, and are estimated once from all rows. In a
    :class:`CompletedEstimator`, each fold fits the prognosis again, to its training rows.

    Parameters
    ----------
    {elastic_net}
    cv : int, splitter or iterable, default=5
        A number of folds, which are those of :class:`~sksurvbias.model_selection.SurvivalKFold`; or as in scikit-learn.
        With a number, the subjects of a row with a `count` are dealt out at random, by a fixed seed.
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

    def _folds(self, X: Data, y: Array) -> list[Array]:
        """For each fold, the share of every row in the training set and in the test set."""
        names, rows = y.dtype.names or (), np.arange(len(y))
        if not isinstance(self.cv, Integral):
            splitter = check_cv(self.cv)
            takes_groups = "cluster" in names and get_routing_for_object(splitter).consumes("split", ["groups"])
            splits = splitter.split(take_rows(X, slice(len(y))), y, y["cluster"] if takes_groups else None)
            return [np.array([np.isin(rows, rows[part]) for part in split], dtype=float) for split in splits]
        check_number("cv", self.cv, 2, whole=True)
        tests = np.array([np.isin(rows, test) for _, test in deal_folds(y, int(self.cv))], dtype=float)
        if "count" in names and "cluster" not in names:  # a row's subjects are independent, and go to folds one by one
            count = y["count"][many := y["count"] > 1].astype(np.int64)
            tests[:, many] = np.random.default_rng(0).multinomial(count, np.full(len(tests), 1 / len(tests))).T / count
        return [np.array([1 - test, test]) for test in tests]

    def _choose(self, net: ElasticNet, X: Data, y: Array, sample_weight: Data) -> bool:
        folds = self._folds(X, real_outcomes(y, sample_weight))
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
