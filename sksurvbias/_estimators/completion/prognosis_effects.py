"""The effect of each column of a prognosis on the risk at one time after referral.

The laws' own coefficients are of whitened columns, and differ in meaning between the laws. So an effect is a contrast
of two predicted risks, with its error by the delta method. See "Prognosis" in doc/methods.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._solvers.estimate import Estimate
from ..._solvers.prognosis.mixture import Prognosis
from ..._typing import Array

_OF_RISKS = "from", "to", "risk_from", "risk_to"
_OF_DIFFERENCE = "difference", "se", "lower", "upper", "p"
_OF_RATIO = "risk_ratio", "ratio_lower", "ratio_upper"


@dataclass(frozen=True)
class Contrasts:
    """The mean patient of a fit, and the two values at which each coded column is compared."""

    names: list[str]
    term: Array  # the column of X that each coded column comes from, which the levels of a category share
    mean: Array
    low: Array
    high: Array
    referral: float  # the mean time of referral, rounded so that it can be quoted

    @classmethod
    def of(cls, W: Array, referral: Array, v: Array, terms: list[list[str]]) -> Self:
        """Compare a column's two values if it has no more, and else its mean and one standard deviation above that.

        `terms` has the names of the coded columns W, in one list for each column of X. v is the case weights.
        """
        mean = np.average(W, axis=0, weights=v)
        spread = np.sqrt(np.average((W - mean) ** 2, axis=0, weights=v))
        least = W.min(axis=0)
        greatest = W.max(axis=0)
        has_two_values = ((least == W) | (greatest == W)).all(axis=0)
        return cls(
            names=[name for names in terms for name in names],
            term=np.repeat(np.arange(len(terms)), [len(names) for names in terms]),
            mean=mean,
            low=np.where(has_two_values, least, mean),
            high=np.where(has_two_values, greatest, mean + spread),
            referral=float(f"{np.average(referral, weights=v):.3g}"),
        )

    def with_value(self, W: Array, column: int, value: float) -> Array:
        """A copy of W in which every row has this value in one column, and no other level of the same category."""
        changed = W.copy()
        changed[:, self.term == self.term[column]] = 0
        changed[:, column] = value
        return changed


def _mean_risk(prognosis: Prognosis, W: Array, referral: Array, after: float) -> tuple[float, Array]:
    """The rows' mean risk by the time `after` referral, and its gradient in the coefficients of the laws of time."""
    n_rows = len(W)
    patients = prognosis.patients(W, referral, since=np.zeros(n_rows), cause=np.full(n_rows, -1))
    hazard, *slopes = prognosis.cumulative_hazard(patients, np.full((n_rows, 1), after / prognosis.unit))[..., 0]
    survival = np.exp(-hazard)
    matrices = prognosis.columns(patients)[: len(slopes)]
    gradient = np.concatenate([(survival * slope) @ matrix for slope, matrix in zip(slopes, matrices, strict=True)])
    return float(-np.expm1(-hazard).mean()), gradient / n_rows


def _varies_alone(prognosis: Prognosis) -> Array:
    """Whether each column is neither constant nor a combination of the others, so that it has an effect of its own."""
    assert prognosis.whitening is not None
    onto_span = prognosis.whitening @ np.linalg.pinv(prognosis.whitening, rcond=1e-11, hermitian=True)
    return np.diag(onto_span) > 1 - 1e-6


def effects_table(
    prognosis: Prognosis,
    covariance: Array,
    contrasts: Contrasts,
    *,
    W: Array,
    referral: Array,
    after: float,
    level: float,
) -> pd.DataFrame:
    """The table of `PrognosisModel.summary`, for the patients W who are referred at the times `referral`.

    `covariance` is that of the prognosis's coefficients. A column with no effect of its own has a row of NaN.
    """
    table = pd.DataFrame(np.nan, index=contrasts.names, columns=[*_OF_RISKS, *_OF_DIFFERENCE, *_OF_RATIO])
    for column in np.flatnonzero(_varies_alone(prognosis)).tolist():
        values = contrasts.low[column], contrasts.high[column]
        at_values = [_mean_risk(prognosis, contrasts.with_value(W, column, value), referral, after) for value in values]
        risks = np.array([risk for risk, _ in at_values])
        gradients = np.array([gradient for _, gradient in at_values])
        n_coefficients = gradients.shape[1]  # those of any law of causes come after them
        both = Estimate.with_covariance(risks, gradients @ covariance[:n_coefficients, :n_coefficients] @ gradients.T)

        difference = both[1] - both[0]
        log_ratio = both[1].log() - both[0].log()
        of_difference = [difference.value, difference.se, *difference.interval(level), difference.pvalues]
        of_ratio = np.exp([log_ratio.value, *log_ratio.interval(level)])
        table.iloc[column] = [*values, *risks, *of_difference, *of_ratio]
    return table
