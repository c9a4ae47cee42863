"""Influences, and the three variances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy.special import fdtrc
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from .._inputs.sample import Sample
from .._threads import MANY_ROWS
from .._typing import Array, Data
from .._weights.arrays import by_cluster, multiply_in_place, pieces
from .._weights.risk_sets import RiskSets
from .equation import Equation, Point, weighted_gram
from .estimate import ChiSquaredResult
from .newton import Root

MAX_LEVERAGE = 0.75
_FEW_STRATA = 8  # with fewer small ones, the leverage of the coefficients makes up for as much
_LARGE_STRATUM, _NOTABLE_SHARE = 500, 0.1  # beyond the one or under the other, an error is at most 5% too small


@dataclass
class Influence:
    """The derivative of the standardised coefficients in each subject's case weight, and what each is multiplied by."""

    rows: Array
    factor: Array
    cluster: Array | None

    def terms(self, derivative: Array) -> Array:
        """The independent terms whose squares add up to the variance of anything with this derivative."""
        return by_cluster(self.cluster, self.factor[:, None] * derivative)

    def covariance(self) -> Array:
        """The sandwich."""
        if self.cluster is None:
            return weighted_gram(self.rows, self.factor**2)
        return (terms := self.terms(self.rows)).T @ terms


def _small_strata(sample: Sample, relative: Array | None) -> Array | float:
    """What makes up for the share of a row's residual that its own stratum's baseline absorbs: in a pair, half.

    That share is the row's mean chance of being the one to fail, over the risk sets that hold it and anyone else.
    """
    if sample.stratum is None or sample.cluster is not None or not sample.event.any():
        return 1.0
    sizes = np.bincount(sample.stratum, sample.counts)
    if np.sum((sizes > 0) & (sizes < _LARGE_STRATUM)) < _FEW_STRATA:
        return 1.0
    risk, each = RiskSets(sample), sample.case_weight * (1.0 if relative is None else np.maximum(relative, 1e-100))
    each = each / (np.bincount(sample.stratum, each) + 1e-300)[sample.stratum]  # the sums of all strata have one scale
    sizes, totals = risk.sums(1.0 * sample.counts, each[:, None]).T
    steps = np.where(sizes > 1.5, risk.n_tied / np.maximum(totals, 1e-100), 0)
    expected, squares = risk.totals(np.c_[steps, steps / np.maximum(totals, 1e-100)]).T * [each, each**2]
    by_stratum = (np.bincount(sample.stratum, sample.counts * values) for values in (squares, expected))
    notable = (next(by_stratum) > _NOTABLE_SHARE * next(by_stratum))[sample.stratum] & (expected > 0)
    return 1 / np.sqrt(1 - np.minimum(np.divide(squares, expected, out=0 * each, where=notable), 0.99))


def adjusted(sample: Sample, leverage: Array, n_parameters: int, point: Point | None = None) -> Array:
    """The case weights over one minus the leverage of the row, or of its cluster. `point` may have relative hazards."""
    relative: Any = getattr(point, "relative", None)
    inflation = _small_strata(sample, relative if np.shape(relative) == (len(sample),) else None)
    each = leverage if sample.count is None else leverage / sample.count
    if (cluster := sample.cluster) is not None:
        # A cluster's leverage is spread over as many directions as it has rows, but over no more than there are.
        directions = np.clip(np.bincount(cluster, sample.count), 1, max(n_parameters, 1))
        largest = np.bincount(cluster, leverage) / directions
        np.maximum.at(largest, cluster, each)
        each = largest[cluster]
    return inflation * sample.error_weight / (1 - np.clip(each, 0, MAX_LEVERAGE))


def influence(equation: Equation, root: Root, alpha: float, sample: Sample, *, adjust: bool) -> Influence:
    """Differentiate the root by the implicit function theorem."""
    subjects = sample.observed
    if not len(root.active):
        return Influence(np.empty((len(subjects), 0)), subjects.error_weight, subjects.cluster)
    inverse, factor = root.inverse(), subjects.error_weight
    if adjust:
        leverage = sample.sum_by_subject(equation.leverage(root.point, inverse))
        factor = adjusted(subjects, leverage, root.active.sum(), root.point)
    derivative = equation.score_derivative(root.point)
    if alpha > 0:
        derivative -= equation.ridge_derivative() * (equation.parameters.ridge(alpha) * root.point.beta)
    return Influence(multiply_in_place(sample.pull_back(derivative), inverse), factor, subjects.cluster)


def overall_test(score: Array, terms: Array, sample: Sample) -> ChiSquaredResult:
    """The test of scores whose variance is the sum of the squares of the independent `terms`.

    A few heavy terms make that sum noisy, so the reference is Hotelling's, with a Wishart law matched to that noise.
    """
    values, vectors = np.linalg.eigh(terms.T @ terms)
    kept = values > 1e-9 * values.max(initial=0)
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    statistic, df = float(np.sum((score @ whiten) ** 2)), whiten.shape[1]
    if not df:
        return ChiSquaredResult(np.nan, 0, np.nan)
    repeats = sample.counts if sample.cluster is None else 1
    wishart = df * (df + 1) / np.sum(np.sum((terms @ whiten) ** 2, axis=1) ** 2 / repeats)
    ratio = statistic * (wishart - df + 1) / (wishart * df)
    law = f"The p-value is from Hotelling's law, as F({df}, {wishart - df + 1:.1f}) = {ratio:.3g}."
    return ChiSquaredResult(statistic, df, float(fdtrc(df, wishart - df + 1, ratio))).noting(law)


def multipliers(sample: Sample, seed: Data) -> Array:
    """An Exp(1) multiple for each independent unit, by row. A row with a count gets the mean of so many."""
    rng = np.random.default_rng(seed)
    if sample.cluster is not None:
        return rng.exponential(size=sample.cluster.max() + 1)[sample.cluster]
    return (
        rng.exponential(size=sample.n_input)[sample.rows]
        if sample.count is None
        else rng.gamma(sample.count, 1 / sample.count)
    )


def _resample(refit: Callable[[Array], Array], subjects: Sample, seeds: Array) -> list[Array]:
    return [refit(multipliers(subjects, seed)) for seed in seeds]


def perturb(refit: Callable[[Array], Array], subjects: Sample, seeds: Array, n_jobs: int | None, verbose: int) -> Array:
    """Refit under random multiples of the case weights.

    Each resample has its own seed, whichever worker takes it.
    """
    batches = list(pieces(len(seeds), len(seeds) // (10 * effective_n_jobs(n_jobs))))
    tasks = (delayed(_resample)(refit, subjects, seeds[batch]) for batch in batches)
    prefer = "threads" if len(subjects) >= MANY_ROWS else None  # long passes release the GIL, and threads need no start
    try:
        parallel = Parallel(n_jobs, max_nbytes=None, prefer=prefer, return_as="generator" if verbose else "list")
    except ValueError:  # a backend that cannot stream its results
        parallel = Parallel(n_jobs=n_jobs, max_nbytes=None)
    results: list[Array] = []
    with tqdm(total=len(seeds), desc="Perturbation", unit="fit", disable=not verbose) as bar:
        for done in parallel(tasks):
            results += done
            bar.update(len(done))
    return np.array(results)
