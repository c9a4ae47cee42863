"""Cox's model for the ways of leaving observation, or exits: a cutoff, an entry in reverse time, or censoring.

It gives G when that depends on covariates, and the score tests of whether it does. The weights need it before there is
a solver, so it has a small one of its own, with Breslow's rule for ties and no weights but the case weights.
V holds the covariates, and gamma their coefficients.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .risk_sets import RiskSets, Term

REFERRAL_BINS = 8  # the strata of referral time in a model of censoring
_LARGEST_STEP = 10  # of Newton's method, in any row's linear predictor


def quantile_bins(x: Array, counted: Array | slice, n_bins: int) -> Array:
    """The bin of each x, from 0 to n_bins - 1, where the bins hold equal numbers of the values `x[counted]`."""
    edges = np.quantile(x[counted], np.arange(1, n_bins) / n_bins, method="inverted_cdf")
    return np.searchsorted(edges, x)


def standardised(values: Array, v: Array) -> tuple[Array, Array]:
    """The columns as z-scores under the case weights v, and one over each one's standard deviation.

    Both are 0 for a constant column.
    """
    centred = values - v @ values / v.sum()
    spread = np.sqrt(v @ centred**2 / v.sum())
    varies = np.ptp(values, axis=0) > 0
    inverse_spread = np.divide(1, spread, out=np.zeros(len(spread)), where=varies)
    return centred * inverse_spread, inverse_spread


def _on_one_scale(
    enter: Array, leave: Array, failed: Array, strata: Array, *, open_start: bool, open_end: bool
) -> tuple[Array, Array]:
    """Recode the rows of an `ExitModel` as ordinary intervals (start, end], which need no strata and no rules for ties.

    Times become ranks, and each stratum gets a stretch of ranks of its own, which its rows enter late.
    """
    values, rank = np.unique(np.r_[enter, leave], return_inverse=True)
    enter_rank, leave_rank = np.split(rank, 2)
    offset = strata * len(values)
    # The failures at rank k happen at 4 k + 2, which leaves room to start or end just before them.
    start = 4.0 * (enter_rank + offset) + (2 if open_start else 0)
    at_risk_at_end = failed | (not open_end)
    end = 4.0 * (leave_rank + offset) + np.where(at_risk_at_end, 2, 1)
    return start, end


@dataclass
class Score:
    """The partial likelihood at some coefficients, with the pieces of its derivatives."""

    log_likelihood: float
    score: Array
    information: Array
    relative: Array  # each row's relative hazard, over the largest
    hazard: Array  # Breslow's step of the baseline at each exit time, on the same scale
    mean: Array  # the mean of the covariates in each risk set, weighted by the relative hazards


class ExitModel:
    """A stratified Cox model. Rows are at risk from `enter` to `leave`, and `failed` says whether they exit there.

    Both ends are included, but `open_start` leaves out `enter`, and `open_end` leaves out `leave` for those who do not
    fail. `v` holds the case weights. An exit's term of the score is multiplied by its `emphasis`, as in a weighted
    log-rank test, which must depend on its time alone.

    `exit_weight` is the total weight of the exits that count. `dispersion` is the variance of the score over the
    information, which differs from 1 because of the case weights, the emphasis and ties.
    """

    def __init__(
        self,
        enter: Array,
        leave: Array,
        failed: Array,
        v: Array,
        strata: Array,
        *,
        open_start: bool = False,
        open_end: bool = False,
        emphasis: Array | None = None,
    ) -> None:
        start, end = _on_one_scale(enter, leave, failed, strata, open_start=open_start, open_end=open_end)
        order = np.argsort(2 * end + ~failed)  # by the end, with failures first among ties
        sample = Sample(
            event=failed[order],
            time=end[order],
            referral=np.empty(0),
            cutoff=np.empty(0),
            entry=start[order],
            v=v[order],
            rows=order,
            n_input=len(v),
            mirror=None,
        )
        risk = RiskSets(sample)
        self._order = order
        self._risk = risk

        # These have a value for each exit.
        n_at_risk = risk.sums(np.ones(len(v)))[risk.at, 0]
        n_tied = np.bincount(risk.at)[risk.at]
        own_emphasis = 1.0 if emphasis is None else emphasis[order][risk.events]
        # A time at which everyone exits, such as the end of a study, says nothing about who exits sooner.
        self._emphasis = np.where(n_tied < n_at_risk, own_emphasis, 0.0)
        self._mass = risk.mass * self._emphasis

        self._deaths = risk.per_time(self._mass)  # the weight that exits at each time
        self.exit_weight = float(self._deaths.sum())
        tie_correction = (n_at_risk - n_tied) / np.maximum(n_at_risk - 1, 1)  # as in the log-rank variance
        self.dispersion = float(self._mass**2 @ tie_correction / self.exit_weight) if self.exit_weight else 1.0

    @classmethod
    def of_cutoffs(cls, sample: Sample, strata: Array, *, early: bool = False) -> Self:
        """The model of the cutoffs, at risk from referral on; or of the entries, in reverse time from follow-up's end.

        With `early`, each is emphasised by the share of the sample whose weight it changes: those who come after it.
        """
        if sample.design.has_entry:
            enter, leave = -sample.time, -sample.entry
            failed = np.ones(len(sample), dtype=bool)
        else:
            enter, leave = sample.referral, sample.cutoff
            failed = np.isfinite(sample.cutoff)
        share_after = None
        if early:
            share_after = 1 - np.searchsorted(np.sort(enter), leave, "right") / len(enter)
        return cls(enter, leave, failed, sample.v, strata, open_start=sample.design.has_entry, emphasis=share_after)

    @classmethod
    def of_censoring(cls, sample: Sample, strata: Array, n_bins: int = REFERRAL_BINS) -> Self:
        """The model of the censorings, in `strata` crossed with `n_bins` bins of the referral time.

        An event comes before a censoring that it ties with.
        """
        referral_bin = quantile_bins(sample.origin_or_referral(), sample.original, n_bins)
        strata = strata * n_bins + referral_bin
        enter = sample.entry if sample.design.has_entry else np.full(len(sample), -1.0)
        return cls(enter, sample.time, ~sample.event, sample.v, strata, open_start=True, open_end=True)

    @classmethod
    def of_events(cls, sample: Sample, strata: Array) -> Self:
        """The model of the events themselves, under delayed entry."""
        return cls(sample.entry, sample.time, sample.event, sample.v, strata, open_start=True)

    def _evaluate(self, V: Array, gamma: Array) -> Score:
        """The log partial likelihood and its derivatives at gamma. The rows of V are in the order of the risk sets."""
        risk = self._risk
        eta = V @ gamma
        eta -= eta.max()  # against overflow. The partial likelihood ignores a shift.
        relative = np.exp(eta)
        sums = risk.sums(risk.v * relative, V)
        size = sums[:, 0]  # of each risk set
        mean = sums[:, 1:] / size[:, None]
        hazard = self._deaths / size
        expected = risk.v * relative * risk.totals(hazard[:, None])[:, 0]  # the exits of each row
        return Score(
            log_likelihood=float(self._mass @ eta[risk.events] - self._deaths @ np.log(size)),
            score=self._mass @ V[risk.events] - self._deaths @ mean,
            information=(V.T * expected) @ V - (mean.T * self._deaths) @ mean,
            relative=relative,
            hazard=hazard,
            mean=mean,
        )

    def fit(self, V: Array, penalty: Array) -> Array:
        """The gamma that maximises the log partial likelihood less `penalty @ gamma**2 / 2`, for positive penalties.

        That is concave, so Newton's method with halving of steps is enough. With no exits, gamma is 0.
        """
        gamma = np.zeros(V.shape[1])
        if not self.exit_weight or not len(gamma):
            return gamma
        V = V[self._order]
        current = self._evaluate(V, gamma)
        for _ in range(100):
            step = np.linalg.solve(current.information + np.diag(penalty), current.score - penalty * gamma)
            size = np.abs(V @ step).max()
            if size < 1e-7:  # convergence is quadratic, so the next step would be negligible
                return gamma + step
            near_maximum = size < 1e-2  # where the gain may be lost in rounding
            for share in min(1, _LARGEST_STEP / size) * 0.5 ** np.arange(30):
                trial = gamma + share * step
                with np.errstate(all="ignore"):
                    at_trial = self._evaluate(V, trial)
                gain = at_trial.log_likelihood - current.log_likelihood - penalty @ (trial**2 - gamma**2) / 2
                if np.isfinite(gain) and (gain >= 0 or near_maximum):
                    gamma, current = trial, at_trial
                    break
            else:  # no share of the step gains anything
                return gamma
        return gamma

    def residuals(self, V: Array, gamma: Array) -> tuple[Array, Array]:
        """The score residuals at gamma, which are the score's derivatives in each case weight, and the information."""
        n_rows, n_columns = V.shape
        out = np.zeros((n_rows, n_columns))
        if not self.exit_weight or not n_columns:
            return out, np.zeros((n_columns, n_columns))
        risk = self._risk
        V = V[self._order]
        at_gamma = self._evaluate(V, gamma)
        # A row's residual is V - mean at its own exit, less the sum of relative * hazard * (V - mean) while at risk.
        at_exit = self._emphasis[:, None] * (V[risk.events] - at_gamma.mean[risk.at])
        hazard = at_gamma.hazard[:, None]
        while_at_risk = [
            Term(scale=at_gamma.relative, Z=V, Y=-hazard),
            Term(scale=at_gamma.relative, Z=np.ones((n_rows, 1)), Y=hazard * at_gamma.mean),
        ]
        out[self._order] = risk.derivative(while_at_risk, at_exit)
        return out, at_gamma.information
