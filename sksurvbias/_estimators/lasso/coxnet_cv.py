"""The elastic-net Cox model at the penalty that cross-validation picks."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from ..._inputs.sample import Sample
from ..._inputs.stand_ins import real_outcomes
from ..._solvers.cox.elastic_net import ElasticNet, PartialLikelihood
from ..._typing import Array, Data
from ..core.docs import documented
from .coxnet import TruncatedCoxnet
from .folds import Fold, read_folds


class _FoldScore(NamedTuple):
    """How well the fits to a fold's training rows suit its test rows."""

    gains: Array  # at each penalty, what the test rows add to the log partial likelihood of the training rows
    test_weight: float
    converged: bool


def _weight_factors(sample: Sample, share: Array) -> Array:
    """The factors on the weights of a sample's rows, if only a `share` of each of the caller's rows takes part."""
    # Stand-ins are made again: a prognosis from all subjects would leak the test rows into the training rows.
    return sample.perturbed(share[sample.observed.rows]).v / sample.v


def _score_fold(net: ElasticNet, fold: Fold, alphas: Array, bar: tqdm) -> _FoldScore:
    """Follow the path on a fold's training rows, and score its test rows at each penalty."""
    risk = net.likelihood.risk
    subjects = risk.sample.observed
    if not fold.train[subjects.rows[subjects.event]].any():
        raise ValueError("A training set of cv has no event. Use TruncatedCoxnet, with a penalty of your own.")

    of_training = PartialLikelihood(risk, _weight_factors(risk.sample, fold.train))
    of_both = PartialLikelihood(risk, _weight_factors(risk.sample, fold.train + fold.test))
    training_net = replace(net, likelihood=of_training)
    gains = []
    for solution in training_net.path(alphas):
        # A loss is minus the log partial likelihood for one unit of weight, and `size` is the total weight.
        gains.append(of_training.size * solution.loss.value - of_both.size * of_both(solution.eta).value)
        bar.update()
    test_weight = net.likelihood.size * (subjects.v @ fold.test[subjects.rows]) / subjects.v.sum()
    return _FoldScore(np.array(gains), test_weight, training_net.converged)


def _pooled_score(scores: list[_FoldScore]) -> tuple[Array, Array]:
    """At each penalty, the gain over the largest one for each unit of test weight, and its standard error."""
    gains = np.array([score.gains - score.gains[0] for score in scores])
    weights = np.array([score.test_weight for score in scores])
    mean = gains.sum(axis=0) / weights.sum()
    # The variance of a ratio of two sums, with the folds as independent units.
    residuals = gains - weights[:, None] * mean
    n_folds = len(scores)
    variance_of_sum = np.sum(residuals**2, axis=0) * n_folds / max(n_folds - 1, 1)
    return mean, np.sqrt(variance_of_sum) / weights.sum()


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
    cv : int, splitter, array-like of shape (n_samples,) or iterable, default=5
        A number of folds, which are those of :class:`~sksurvbias.model_selection.SurvivalKFold`; each row's fold, with
        -1 for a row that is never tested; or as in scikit-learn. Folds should keep each cluster of `y` whole.
        With a number, they do, and the subjects of a row with a `count` are dealt out at random, by a fixed seed.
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

    def _choose_penalty(self, net: ElasticNet, X: Data, y: Array, sample_weight: Data) -> bool:
        """Pick the penalty with the best cross-validated score, and say whether every fit converged."""
        folds = read_folds(self.cv, X, real_outcomes(y, sample_weight))
        with tqdm(total=len(folds) * len(self.alphas_), desc="Folds", unit="fit", disable=not self.verbose) as bar:
            tasks = (delayed(_score_fold)(net, fold, self.alphas_, bar) for fold in folds)
            fold_scores = Parallel(self.n_jobs, require="sharedmem")(tasks)
        score, se = _pooled_score(fold_scores)
        n_selected = (self._path != 0).sum(axis=1)
        self.cv_results_ = pd.DataFrame({"alpha": self.alphas_, "score": score, "se": se, "n_selected": n_selected})

        best = np.nanargmax(score)
        self.alpha_ = float(self.alphas_[best])
        self._alpha = self.alpha_
        self.coef_path_ = self._path.T
        self.coef_ = self._path[best]
        return net.converged and all(fold.converged for fold in fold_scores)
