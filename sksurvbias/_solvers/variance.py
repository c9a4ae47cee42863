"""Influences, and the three variances: the sandwich, the sandwich adjusted for leverage, and perturbation.

A fit is a function of the case weights, and a subject's influence is the derivative in its own. The sandwich is the sum
of the squared influences of the independent units. Perturbation refits under random case weights instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from scipy.special import fdtrc
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from .._inputs.sample import Sample
from .._inputs.stand_ins import Units
from .._threads import MANY_ROWS
from .._typing import Array, Data
from .._weights.arrays import by_cluster, multiply_in_place, pieces
from .._weights.risk_sets import RiskSets
from .equation import Equation, Point, weighted_gram
from .estimate import ChiSquaredResult
from .newton import Root

MAX_LEVERAGE = 0.75
# An error is at most 5% too small in a stratum with more subjects than the first, or that absorbs less than the second.
_LARGE_STRATUM = 500
_NOTABLE_SHARE = 0.1
_FEW_STRATA = 8  # with fewer small strata than this, the leverage of the coefficients already makes up for as much


@dataclass
class Influence:
    """The derivatives of the standardised coefficients, with a row for each unit, and how those make a variance."""

    rows: Array
    factor: Array  # what each unit's derivative is multiplied by
    cluster: Array | None
    doubts: slice = field(default_factory=lambda: slice(0, 0))  # as in `Units`

    @property
    def doubt_terms(self) -> Array:
        """The terms of the coefficients' variance that stand for doubt in an assumption."""
        return Units(self.factor, self.cluster, self.doubts).doubt_terms(self.rows)

    def without_doubts(self) -> Self:
        """The influences whose variance is sampling error alone."""
        factor = self.factor.copy()
        factor[self.doubts] = 0
        return replace(self, factor=factor)

    def terms(self, derivative: Array) -> Array:
        """The independent terms whose squares add up to the variance of anything that has this derivative."""
        return by_cluster(self.cluster, self.factor[:, None] * derivative)

    def covariance(self) -> Array:
        """The sandwich covariance of the coefficients."""
        if self.cluster is None:
            return weighted_gram(self.rows, self.factor**2)
        terms = self.terms(self.rows)
        return terms.T @ terms


def _has_many_small_strata(sample: Sample) -> bool:
    if sample.stratum is None or sample.cluster is not None or not sample.event.any():
        return False
    sizes = np.bincount(sample.stratum, sample.counts)
    is_small = (sizes > 0) & (sizes < _LARGE_STRATUM)
    return bool(is_small.sum() >= _FEW_STRATA)


def _inflation_in_small_strata(sample: Sample, relative_hazard: Array | float) -> Array:
    """The factor that makes up for the share of each row's residual that its stratum's baseline absorbs.

    That share is the row's mean chance of being the one to fail, over the risk sets that hold it and anyone else. In a
    matched pair it is a half.
    """
    stratum = sample.stratum
    assert stratum is not None
    risk = RiskSets(sample)
    hazard = sample.case_weight * np.maximum(relative_hazard, 1e-100)
    hazard = hazard / (np.bincount(stratum, hazard) + 1e-300)[stratum]  # so that no stratum's sums swamp another's
    n_at_risk, total_hazard = risk.sums(1.0 * sample.counts, hazard[:, None]).T
    total_hazard = np.maximum(total_hazard, 1e-100)
    steps = np.where(n_at_risk > 1.5, risk.n_tied / total_hazard, 0)

    # With p the row's chance of being the one to fail at an event, these are the sums of p and of p squared.
    summed_steps = risk.totals(np.column_stack([steps, steps / total_hazard]))
    chances = summed_steps[:, 0] * hazard
    squared_chances = summed_steps[:, 1] * hazard**2

    stratum_chances = np.bincount(stratum, sample.counts * chances)
    stratum_squares = np.bincount(stratum, sample.counts * squared_chances)
    is_notable = (stratum_squares > _NOTABLE_SHARE * stratum_chances)[stratum] & (chances > 0)
    absorbed = np.divide(squared_chances, chances, out=np.zeros(len(sample)), where=is_notable)
    return 1 / np.sqrt(1 - np.minimum(absorbed, 0.99))


def _leverage_of_units(sample: Sample, leverage: Array, n_parameters: int) -> Array:
    """For each row, the leverage of one of its subjects, or with clusters the largest leverage of its cluster."""
    of_subject = leverage if sample.count is None else leverage / sample.count
    cluster = sample.cluster
    if cluster is None:
        return of_subject
    # A cluster's leverage is spread over as many directions as it has subjects, but over no more than there are.
    n_directions = np.clip(np.bincount(cluster, sample.count), 1, max(n_parameters, 1))
    largest = np.bincount(cluster, leverage) / n_directions
    np.maximum.at(largest, cluster, of_subject)
    return largest[cluster]


def adjusted(sample: Sample, leverage: Array, n_parameters: int, point: Point | None = None) -> Array:
    """The factors of the adjusted sandwich: each row's error weight, over one minus its leverage or its cluster's.

    In small strata the factors are larger still, and then depend on the relative hazards at the `point`.
    """
    inflation: Array | float = 1.0
    if _has_many_small_strata(sample):
        relative: Any = None if point is None else point.relative_hazards
        is_by_subject = np.shape(relative) == (len(sample),)  # and not by episode, or by stand-in
        inflation = _inflation_in_small_strata(sample, relative if is_by_subject else 1.0)
    leverage = np.clip(_leverage_of_units(sample, leverage, n_parameters), 0, MAX_LEVERAGE)
    return inflation * sample.error_weight / (1 - leverage)


def influence(equation: Equation, root: Root, alpha: float, sample: Sample, *, adjust: bool) -> Influence:
    """Differentiate the root in the case weights, by the implicit function theorem. `adjust` allows for leverage."""
    if len(root.active) == 0:
        units = sample.units()
        return Influence(np.empty((len(units.factor), 0)), *units)
    inverse_information = root.inverse()
    factor = None
    if adjust:
        leverage = sample.sum_by_subject(equation.leverage(root.point, inverse_information))
        factor = adjusted(sample.observed, leverage, root.active.sum(), root.point)
    of_score = equation.score_derivative(root.point)
    if alpha > 0:  # the ridge is on the scale of the equation, which moves with the case weights
        ridge_gradient = equation.parameters.ridge(alpha) * root.point.beta
        of_score -= equation.ridge_derivative() * ridge_gradient
    of_coefficients = multiply_in_place(sample.pull_back(of_score), inverse_information)
    return Influence(of_coefficients, *sample.units(factor))


def overall_test(score: Array, terms: Array, sample: Sample) -> ChiSquaredResult:
    """Test that the scores are all zero, if their variance is the sum of the squares of the independent `terms`.

    A few heavy terms make that sum noisy, so the reference is Hotelling's, with a Wishart law matched to that noise.
    """
    variances, directions = np.linalg.eigh(terms.T @ terms)
    varies = variances > 1e-9 * variances.max(initial=0)
    whiten = directions[:, varies] / np.sqrt(variances[varies])
    df = whiten.shape[1]
    if df == 0:
        return ChiSquaredResult(np.nan, 0, np.nan)
    statistic = float(np.sum((score @ whiten) ** 2))

    # A Wishart matrix with m degrees of freedom has the total variance df (df + 1) / m.
    squared_lengths = np.sum((terms @ whiten) ** 2, axis=1)
    n_alike = sample.counts if sample.cluster is None else 1
    wishart_df = df * (df + 1) / np.sum(squared_lengths**2 / n_alike)
    residual_df = wishart_df - df + 1
    f_statistic = statistic * residual_df / (wishart_df * df)
    result = ChiSquaredResult(statistic, df, float(fdtrc(df, residual_df, f_statistic)))
    return result.noting(f"The p-value is from Hotelling's law, as F({df}, {residual_df:.1f}) = {f_statistic:.3g}.")


def multipliers(sample: Sample, seed: Data) -> Array:
    """One resample's draws, as `Sample.perturbed` takes them.

    Each real subject's case weight gets an Exp(1) multiple, which a cluster shares. Any other unit gets a normal draw.
    """
    rng = np.random.default_rng(seed)
    subjects = sample.observed
    if subjects.cluster is not None:
        multiples = rng.exponential(size=subjects.cluster.max() + 1)[subjects.cluster]
    elif subjects.count is not None:  # the mean of so many exponentials
        multiples = rng.gamma(subjects.count, 1 / subjects.count)
    else:  # drawn in the caller's order, so that a change in the times does not deal them anew
        multiples = rng.exponential(size=subjects.n_input)[subjects.rows]
    n_other_units = len(sample.units().factor) - len(subjects)
    return np.concatenate([multiples, rng.normal(size=n_other_units)])


def _resample(refit: Callable[[Array], Array], sample: Sample, seeds: Array) -> list[Array]:
    return [refit(multipliers(sample, seed)) for seed in seeds]


def perturb(refit: Callable[[Array], Array], sample: Sample, seeds: Array, n_jobs: int | None, verbose: int) -> Array:
    """Call `refit` with the `multipliers` of each seed, in parallel, and give the results as rows.

    Each resample has its own seed, so the results do not depend on which worker takes it.
    """
    batch_size = len(seeds) // (10 * effective_n_jobs(n_jobs))
    tasks = (delayed(_resample)(refit, sample, seeds[batch]) for batch in pieces(len(seeds), batch_size))
    # The passes over a large sample release the GIL, and threads cost less to start than processes.
    prefer = "threads" if len(sample.observed) >= MANY_ROWS else None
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
