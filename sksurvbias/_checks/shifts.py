"""How far an answer moves when a dependence is allowed for, which is what says whether the dependence matters.

The *answers* are simple fits that stand for the caller's own: the survival curve, a Cox model of X, and least squares
of log time. Each is made twice, without the remedy and with it. That is done only once a test has found strong
evidence, so sound data never pays for it. See "Does a dependence matter?" in doc/diagnostics.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._inputs.connected import main_component
from .._inputs.indexing import order_by, split_by
from .._inputs.outcome.groups import group_codes
from .._inputs.sample import Sample
from .._solvers.cox.cox_fixed import CoxEquation
from .._solvers.newton import solve
from .._solvers.nonparametric.marginal_curves import WeightedProductLimit
from .._solvers.scaled import ScaledCovariates
from .._solvers.variance import influence
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from .._weights.exit_model import standardised
from .._weights.scores import event_quantiles
from .._weights.selection import Selection
from .covariates import Covariates

_MOST_ROWS = 20_000  # a larger sample is refitted on so many subjects
_MOST_COLUMNS = 30  # of a wider X, only the columns of the remedy are fitted
_MOST_LEVELS = 100  # a remedy with more is not tried
_FEWEST_EVENTS = 10
_NOTABLE_SURVIVAL = 0.02
_NOTABLE_COEFFICIENT = 0.05  # for an indicator, or for a standard deviation of any other column
_BEYOND_NOISE = 3  # standard errors of the shift itself


class Answers(Flag):
    """What the caller wants to learn from the sample."""

    CURVE = auto()
    HAZARD_RATIOS = auto()
    TIME_RATIOS = auto()
    ALL = CURVE | HAZARD_RATIOS | TIME_RATIOS


class Remedy(NamedTuple):
    """Some terms of X, and the field of y in which they would be passed: "within" or "given"."""

    terms: tuple[int, ...]
    field: str
    n_bins: int = 3  # into which `within` cuts each measurement

    def applied_to(self, sample: Sample, X: Covariates) -> Sample | None:
        """The sample as it would be with this remedy; or None if `within` would gain no level, or have too many."""
        if not self.terms:
            return sample
        columns = X.of_terms(list(self.terms))
        if self.field == "given":
            given = np.column_stack([sample.given_columns(), columns])
            return replace(sample, given=given, given_fields=tuple(map(str, range(given.shape[1]))))
        groups = np.column_stack([sample.level_or_zero(), *(group_codes(column, self.n_bins) for column in columns.T)])
        levels, level = np.unique(groups, axis=0, return_inverse=True)
        n_levels_before = sample.level_or_zero().max() + 1
        if not n_levels_before < len(levels) <= _MOST_LEVELS:
            return None
        return replace(sample, level=level.ravel(), levels=np.arange(len(levels)))


class Shift(NamedTuple):
    """What a remedy does to the answers."""

    in_words: str  # the move of the one that is most affected, such as "survival at 5 from 0.61 to 0.55, or ..."
    matters: bool  # some answer surely moves by a notable amount, and by more than its standard error
    is_negligible: bool  # every answer stays within half of a notable amount, or of its standard error


class _Estimates(NamedTuple):
    """Some answers of one fit."""

    labels: list[str]
    value: Array  # NaN where there is no estimate
    derivative: Array  # (rows, answers), in the case weights
    notable: Array  # the smallest move of each that would matter in a very large sample


def _survival(selection: Selection, times: Array) -> _Estimates:
    """The weighted Kaplan-Meier curve at the times."""
    curve = WeightedProductLimit(selection.risk_sets())
    estimate = curve.survival_at(np.searchsorted(curve.times, times, "right") - 1, joint=True)
    derivative = estimate.terms / selection.sample.error_weight[:, None]
    labels = [f"survival at time {t:.3g}" for t in times]
    return _Estimates(labels, estimate.value, derivative, np.full(len(times), _NOTABLE_SURVIVAL))


def _notable_slopes(columns: Array, v: Array) -> Array:
    """For each column, the change in its coefficient that would matter. A column with two values is an indicator."""
    _, inverse_spread = standardised(columns, v)
    has_two_values = ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
    inverse_range = 1 / np.maximum(np.ptp(columns, axis=0), 1e-300)
    return _NOTABLE_COEFFICIENT * np.where(has_two_values, inverse_range, inverse_spread)


def _hazard_ratios(selection: Selection, columns: Array, names: list[str]) -> _Estimates:
    """The weighted Cox coefficients of the first columns, which have `names`. `sample.rows` indexes the columns."""
    sample = selection.sample
    covariates = ScaledCovariates.of(columns, sample.rows, sample.v)
    equation = CoxEquation(selection.risk_sets(stabilize=True), covariates)
    root = solve(equation, alpha=0.0)
    coef = np.where(root.active & ~root.diverged, root.point.beta / covariates.scale, np.nan)
    derivative = influence(equation, root, 0.0, sample, adjust=False).rows / covariates.scale
    named = slice(len(names))
    labels = [f"the Cox coefficient of {name!r}" for name in names]
    return _Estimates(labels, coef[named], derivative[:, named], _notable_slopes(columns[sample.rows, named], sample.v))


def _time_ratios(selection: Selection, columns: Array, names: list[str]) -> _Estimates:
    """The slopes of log time on the columns, by least squares of the weighted events."""
    sample = selection.sample
    who, time = selection.event_points
    weights = selection.event_weights
    mass = sample.v[sample.event] * weights * (time > 0)  # an event at time 0 has no log
    log_time = np.log(np.where(time > 0, time, 1))
    of_events = columns[sample.rows[sample.event]]
    z_scores, inverse_spread = standardised(of_events, mass)

    inverse_gram = np.linalg.pinv((z_scores.T * mass) @ z_scores, 1e-10, hermitian=True)
    slopes = inverse_gram @ (z_scores.T @ (mass * log_time))
    residuals = log_time - np.average(log_time, weights=mass) - z_scores @ slopes
    in_log_mass = (mass * residuals)[:, None] * (z_scores @ inverse_gram) * inverse_spread
    # An event's mass is its own case weight times an inverse weight, which depends on the case weights of all.
    derivative = selection.derivative(who, time, weights, in_log_mass)
    derivative[sample.event] += in_log_mass / sample.v[sample.event, None]

    residual_spread = np.sqrt(np.average(residuals**2, weights=mass))  # which puts a slope on the scale of a log hazard
    notable = residual_spread * _notable_slopes(columns[sample.rows], sample.v)
    labels = [f"the effect of {name!r} on log time" for name in names]
    return _Estimates(labels, np.where(inverse_spread > 0, slopes * inverse_spread, np.nan), derivative, notable)


def _connected(sample: Sample) -> Sample:
    """Under a window, the rows that a chain of windows joins to the rest of their level. Any other sample as it is."""
    if sample.opening is None:
        return sample
    is_kept = np.zeros(len(sample), dtype=bool)
    for rows in split_by(sample.level_or_zero()):
        is_kept[rows] = main_component(sample.referral[rows], sample.opening[rows], sample.cutoff[rows], sample.v[rows])
    return sample.take(is_kept)


def _least_truncated_half(sample: Sample) -> Array:
    """Mark the half of the subjects who had the latest cutoffs, or the earliest entries."""
    freedom = -sample.entry if sample.design.has_entry else sample.cutoff
    return freedom >= np.quantile(freedom, 0.5, weights=sample.counts, method="inverted_cdf")


Fit = Callable[[Selection], _Estimates]


@dataclass
class Refits:
    """Measures shifts for the real subjects `whole`, whose covariates and outcomes are the caller's X and y.

    Each method gives None if its fits cannot be made, as when too few events are left.
    """

    whole: Sample
    X: Data
    y: Array
    answers: Answers

    @cached_property
    def _subjects(self) -> Sample:
        """The subjects that are refitted, in order of time. If all the rows can be used, they keep their counts."""
        sample = replace(self.whole, stratum=None)
        sample = sample.take(order_by(sample.time, late=~sample.event))
        if len(sample) > _MOST_ROWS:
            sample = sample.thinned(_MOST_ROWS)
        return _connected(sample.without_empty_levels())

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates.of(self.X, self.y, self._subjects.rows)

    @cached_property
    def _sample(self) -> Sample:
        """`_subjects` without clusters, and with `rows` that index `_covariates`. So any part can be matched to it."""
        n_rows = len(self._subjects)
        return replace(self._subjects, rows=np.arange(n_rows), n_input=n_rows, cluster=None)

    def _with_remedy(self, remedy: Remedy) -> Sample | None:
        """The rows that a fit with the remedy would use, or None if it cannot be applied."""
        mended = remedy.applied_to(self._sample, self._covariates)
        return None if mended is None else _connected(mended)

    def _columns(self, terms: tuple[int, ...]) -> tuple[Array, list[str]]:
        """The coded columns to fit, and their names: all of them, or for a wide X the first few, with `terms` first."""
        covariates = self._covariates
        terms_first = np.argsort(~np.isin(covariates.term, terms), kind="stable")
        places = np.sort(terms_first[:_MOST_COLUMNS])
        return covariates.values[:, places], [covariates.names[place] for place in places]

    def _fits(self, answers: Answers, terms: tuple[int, ...], smaller: Sample) -> list[Fit]:
        """A function for each of the answers. The curve is read at the quartiles of the events of `smaller`."""
        fits: list[Fit] = []
        if Answers.CURVE in answers:
            fits.append(partial(_survival, times=event_quantiles(smaller, smaller.time, np.array([0.25, 0.5, 0.75]))))
        columns, names = self._columns(terms)
        if names and Answers.HAZARD_RATIOS in answers:
            fits.append(partial(_hazard_ratios, columns=columns, names=names))
        if names and Answers.TIME_RATIOS in answers:
            fits.append(partial(_time_ratios, columns=columns, names=names))
        return fits

    def of_remedy(self, remedy: Remedy) -> Shift | None:
        """The shift when the weights allow for some terms."""
        mended = self._with_remedy(remedy)
        if mended is None or not _has_enough_events(mended):
            return None
        fits = self._fits(self.answers, remedy.terms, mended)
        return self._compare(self._sample, fits, mended, fits)

    def of_least_truncated(self, remedy: Remedy) -> Shift | None:
        """The shift when only the half with the latest cutoffs, or the earliest entries, is fitted.

        If truncation is independent, that half estimates the same thing as the whole. Both fits take the `remedy`.
        """
        everyone = self._with_remedy(remedy)
        if everyone is None:
            return None
        half = _connected(everyone.take(_least_truncated_half(everyone)).without_empty_levels())
        if half.opening is not None:  # the whole reaches earlier referrals than the half, so leave those out
            everyone = _connected(everyone.take(everyone.referral >= half.referral.min()).without_empty_levels())
        if not (_has_enough_events(half) and _has_enough_events(everyone)):
            return None
        # Least squares is left out, as the half may be followed to other times.
        answers = Answers(0) if self.answers == Answers.CURVE else Answers.HAZARD_RATIOS
        if not everyone.conditional:  # or else the half has another mix of subjects, and so truly another curve
            answers |= Answers.CURVE
        fits = self._fits(answers, remedy.terms, half)
        return self._compare(everyone, fits, half, fits)

    def of_entry_as_covariate(self) -> Shift | None:
        """The shift in the Cox coefficients when the time of entry joins X."""
        sample = self._sample
        columns, names = self._columns(terms=())
        if not names or not _has_enough_events(sample):
            return None
        without_entry = partial(_hazard_ratios, columns=columns, names=names)
        with_entry = partial(_hazard_ratios, columns=np.column_stack([columns, sample.entry]), names=names)
        return self._compare(sample, [without_entry], sample, [with_entry])

    def _estimates(self, sample: Sample, fits: list[Fit]) -> _Estimates:
        """The answers of all the fits to a part of `_sample`, with derivatives for every row of that."""
        selection = Selection(sample)
        parts = [fit(selection) for fit in fits]
        return _Estimates(
            labels=[label for part in parts for label in part.labels],
            value=np.concatenate([part.value for part in parts]),
            derivative=sample.restore(np.hstack([part.derivative for part in parts])),
            notable=np.concatenate([part.notable for part in parts]),
        )

    def _standard_errors(self, derivative: Array) -> Array:
        """The errors of some estimates from the refitted subjects, allowing for their counts and clusters."""
        subjects = self._subjects
        return np.linalg.norm(by_cluster(subjects.cluster, subjects.error_weight[:, None] * derivative), axis=0)

    def _compare(self, first: Sample, first_fits: list[Fit], second: Sample, second_fits: list[Fit]) -> Shift | None:
        """The shift from the answers of the first sample to those of the second."""
        if not first_fits:
            return None
        with np.errstate(all="ignore"):  # an answer that overflows is left out below
            try:
                before = self._estimates(first, first_fits)
                after = self._estimates(second, second_fits)
            except ValueError:  # the weights or a fit have no estimate
                return None
            share_refitted = self._subjects.counts.sum() / self.whole.counts.sum()
            error = self._standard_errors(before.derivative) * np.sqrt(share_refitted)  # as in the caller's own fit
            noise = self._standard_errors(after.derivative - before.derivative)
        return _judged(before, after, error, noise)


def _has_enough_events(sample: Sample) -> bool:
    return bool(sample.counts[sample.event].sum() >= _FEWEST_EVENTS)


def _judged(before: _Estimates, after: _Estimates, error: Array, noise: Array) -> Shift | None:
    """The verdict on the moves of some answers. `error` is each one's standard error, and `noise` that of its move."""
    move = np.abs(after.value - before.value)
    known = np.flatnonzero(np.isfinite(move + noise + error) & (error > 0))
    if len(known) == 0:
        return None
    move = move[known]
    noise = noise[known]
    error = error[known]
    notable = before.notable[known]

    harm = move / np.maximum(notable, error)  # above 1, the move is large on both scales
    matters = (harm > 1) & (move > _BEYOND_NOISE * noise)
    # To clear a large dependence takes more than to fail a small one, since silence is the worse mistake.
    # A bias of half a standard error leaves a 95% interval a coverage of 92%.
    is_negligible = move + noise < np.maximum(notable, error) / 2
    worst = np.lexsort((harm, matters))[-1]
    place = known[worst]
    digits = int(np.clip(np.ceil(-np.log10(notable[worst] + 1e-12)), 2, 8))  # enough to show a notable move
    in_words = (
        f"{before.labels[place]} from {before.value[place]:.{digits}f} to {after.value[place]:.{digits}f}, or "
        f"{move[worst] / error[worst]:.1f} standard errors"
    )
    if not (matters.any() or is_negligible.all()):
        in_words += f", give or take {noise[worst] / error[worst]:.1f}"
    return Shift(in_words, matters=bool(matters.any()), is_negligible=bool(is_negligible.all()))
