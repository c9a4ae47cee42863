"""The penalty of a cell regression, estimated from its own counts. See "The fit" in doc/nowcast_methods.md."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_solve, cholesky
from scipy.optimize import nnls
from scipy.special import expit, logit

from ..._typing import Array
from .cell_regression import CellRegression, Dispersion, Mode, Penalty
from .cell_terms import Term

_N_TURNS = 8
_JUMP_TURN = 3  # by then the variances are near enough to tell a jump from noise
_JUMP_CHANCE, _JUMP_SD = 0.005, 0.5  # the prior of a jump in any one period
_PRIOR_DF = 1.0  # a typical standard deviation counts for as much as this many observed effects


class Evidence(NamedTuple):
    """The slope of the log marginal likelihood in a term's prior mean, and minus its second derivative."""

    score: Array
    information: Array


def typical_penalty(model: CellRegression) -> Penalty:
    """The penalty before any count is seen."""
    return Penalty(_precision(model.terms, _typical_variances(model.terms)), Dispersion())


def fit_with_penalty(model: CellRegression, counts: Array, exposure: Array) -> tuple[Mode, Penalty]:
    """Fit, and estimate the prior's variances and the dispersion, by turns."""
    seen = exposure > 0
    terms = model.terms
    variances = _typical_variances(terms)
    penalty = typical_penalty(model)
    mode = model.fit(counts, exposure, penalty, tolerance=5.0)
    for turn in range(_N_TURNS):
        covariance = _inverse(mode.factor)
        evidence = [
            _evidence(mode.effects[block], penalty.precision[block, block], covariance[block, block])
            for block in model.blocks
        ]
        variances = list(map(_updated_variances, terms, variances, evidence))
        if turn == _JUMP_TURN:
            terms = list(map(_with_jumps, terms, evidence))
        errors = model.design(mode.effects, np.flatnonzero(seen)).row_variances(covariance)
        dispersion = _updated_dispersion(penalty.dispersion, counts[seen], (exposure * mode.means)[seen], errors)
        penalty = Penalty(_precision(terms, variances), dispersion)
        mode = model.fit(counts, exposure, penalty, start=mode.effects, tolerance=5.0)
    return model.fit(counts, exposure, penalty, start=mode.effects), penalty


def _inverse(factor: Array) -> Array:
    """The inverse of a matrix, from its lower Cholesky factor."""
    return cho_solve((factor, True), np.eye(len(factor)), check_finite=False)


def _typical_variances(terms: list[Term]) -> list[Array]:
    return [np.array([one.typical_sd**2 for one in term.components]) for term in terms]


def _precision(terms: list[Term], variances: list[Array]) -> Array:
    """The inverse of the prior's covariance of all the effects."""
    covariances = [term.covariance(own) for term, own in zip(terms, variances, strict=True)]
    return block_diag(*[_inverse(cholesky(covariance, lower=True)) for covariance in covariances])


def _evidence(effects: Array, precision: Array, covariance: Array) -> Evidence:
    """The evidence on one term, from its fitted effects, its prior's precision, and the effects' covariance."""
    return Evidence(precision @ effects, precision - precision @ covariance @ precision)


def _updated_variances(term: Term, variances: Array, evidence: Evidence) -> Array:
    """One step towards the variances of a term's components that maximise the marginal likelihood.

    Each becomes its part of the effects' sum of squares, over its part of their degrees of freedom.
    """
    updated = []
    for variance, (kernel, typical_sd) in zip(variances, term.components, strict=True):
        squares = variance**2 * (evidence.score @ kernel @ evidence.score)
        degrees_of_freedom = variance * np.sum(evidence.information * kernel)
        updated.append((squares + _PRIOR_DF * typical_sd**2) / (degrees_of_freedom + _PRIOR_DF))
    return np.array(updated)


def _with_jumps(term: Term, evidence: Evidence) -> Term:
    """The term with room for a lasting step in each period, in proportion to the posterior chance of one there."""
    if not term.may_jump:
        return term
    steps = np.tri(term.size)  # column k is 1 from period k on
    score = evidence.score @ steps
    information = np.sum(steps * (evidence.information @ steps), axis=0)
    widening = 1 + _JUMP_SD**2 * information
    log_bayes_factor = (_JUMP_SD**2 * score**2 / widening - np.log(widening)) / 2
    chances = expit(logit(_JUMP_CHANCE) + log_bayes_factor)
    return term._replace(known=term.known + _JUMP_SD**2 * (steps * chances) @ steps.T)


def _updated_dispersion(dispersion: Dispersion, counts: Array, means: Array, errors: Array) -> Dispersion:
    """Regress the squared residuals on the mean and its square. `errors` are the variances of the fitted log means."""
    variance = dispersion.variance(means)
    leverage = np.minimum(errors * means**2 / variance, 1)
    weight = 1 / (variance + 1)  # the 1 keeps a stray case in a nearly empty cell from deciding the fit
    predictors = ((1 - leverage) * weight)[:, None] * np.column_stack([means, means**2])
    beyond_poisson = weight * ((counts - means) ** 2 - (1 - leverage) * means)

    # Two rows of prior hold the estimate near the default where there are hardly any cases.
    prior_rows = np.eye(2) / 2
    prior_values = prior_rows @ [0, Dispersion().quadratic]
    (linear, quadratic), _ = nnls(np.vstack([predictors, prior_rows]), np.append(beyond_poisson, prior_values))
    return Dispersion(1 + linear, max(quadratic, 1e-6))
