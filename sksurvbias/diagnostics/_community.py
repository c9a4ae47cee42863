"""How results move with the stated hazard before referral, and where a conclusion changes."""

import re
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from sklearn.pipeline import Pipeline

from .._estimators.community.community import CommunityEstimator, refit_arguments
from .._estimators.core.delegating import Delegating
from .._estimators.core.docs import documented
from .._estimators.core.scale import on_scale
from .._estimators.core.table import Table
from .._estimators.curves.aalen_johansen import TruncatedAalenJohansen
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.regression import Regression
from .._estimators.unwrapping import innermost, refuse_times_without_curve, weights_for_refit
from .._estimators.wrappers.learners import through_new_steps
from .._inputs.columns import is_number
from .._inputs.community import has_covariates
from .._inputs.messages import warn
from .._inputs.stand_ins import NoStandIns
from .._typing import Data
from ..exceptions import LimitedRangeWarning
from ._stated_hazard import VariedHazard

_PARTS = {"estimate": "the estimate", "lower": "the lower limit", "upper": "the upper limit"}
_RELATIVE_TOLERANCE = 1e-4  # of a crossing
_EDGE_TOLERANCE = 1e-3  # of the last value that can be fitted, relative to it
_MOST_HALVINGS = 30
_MOST_NOTED = 12  # crossings in the note under the table
_NUMBER = re.compile(r"\d[\d,.]*(e[+-]?\d+)?")


class _Result(NamedTuple):
    """One fit's summary, and how far the estimate and the limits of each row lie above the line that they may cross."""

    summary: pd.DataFrame
    gaps: pd.DataFrame  # with the columns of `_PARTS`. A row that has no conclusion is NaN.
    population: str  # without the share of assumed events, which differs from fit to fit


class _Crossing(NamedTuple):
    """A value of the hazard at which one part of one row of the summary crosses its line."""

    row: int
    part: str
    value: float


def _differences(curve: Any, summary: pd.DataFrame, times: Data, level: float, scale: str) -> pd.DataFrame:
    """For each row of a summary by group, the difference from the first group with its limits, which has NaN."""
    columns = ["difference", "difference_lower", "difference_upper"]
    at = np.atleast_1d(times)
    if isinstance(curve, TruncatedAalenJohansen):
        contrasts = [curve.compare_incidence(at, cause, level=level) for cause in curve.causes_.tolist()]
    else:
        contrasts = [curve.compare_survival(at, level=level, scale=scale)]
    # The summary runs through groups, causes and times, and each contrast through the other groups and the times.
    values = np.full((len(curve.curves_), len(contrasts), len(at), len(columns)), np.nan)
    for cause, contrast in enumerate(contrasts):
        values[1:, cause] = contrast[columns].to_numpy().reshape(-1, len(at), len(columns))
    return pd.DataFrame(values.reshape(-1, len(columns)), summary.index, columns)


class _Refits:
    """The fits of one data set at any value of the hazard. Each is made once."""

    def __init__(
        self,
        varied: VariedHazard,
        data: dict[str, Data],
        times: Data,
        threshold: float | None,
        level: float,
        scale: str,
    ) -> None:
        self.varied = varied
        self.results: dict[float, _Result] = {}
        self.failures: dict[float, NoStandIns] = {}
        self._data = data
        self._times = times
        self._threshold = threshold
        self._level = level
        self._scale = scale
        self._model_params: dict[str, Any] = {}
        model, _ = innermost(varied.settings)
        if isinstance(model, Regression) and model.random_state is None:
            # Resampled limits are smooth in the value only if every fit has the same draws.
            self._model_params["random_state"] = int(np.random.default_rng().integers(2**31))

    def fit(self, value: float, **model_params: Any) -> None:
        """Add the value to `results`; or to `failures`, if it implies more people than there can be."""
        estimator = self.varied.at(value, **self._model_params, **model_params)
        try:
            estimator.fit(**self._data)
        except NoStandIns as error:
            self.failures[value] = error.with_traceback(None)
            return
        model, _ = innermost(estimator)
        population = estimator._population_under_any_hazard
        if isinstance(model, Marginal):
            self.results[value] = self._of_curve(model, population)
        else:
            self.results[value] = self._of_regression(model, population)

    def search(self, value: float) -> _Result | None:
        """The result at a value that the caller did not ask for, and whose warnings would only confuse."""
        if value not in self.results and value not in self.failures:
            with warnings.catch_warnings(action="ignore"):
                self.fit(value, check=False)
        return self.results.get(value)

    def _of_regression(self, model: Regression, population: str) -> _Result:
        summary = model.summary(level=self._level).rename_axis("term")
        slopes = summary.iloc[model._fitted.blocks["coefficients"]]  # the sign of an intercept or a scale says nothing
        gaps = slopes[["coef", "lower", "upper"]].reindex(summary.index) - (self._threshold or 0)
        return _Result(summary, gaps.set_axis(list(_PARTS), axis=1), population)

    def _of_curve(self, curve: Marginal, population: str) -> _Result:
        if self._times is None:
            self._times = curve._usual_times()  # the first fit chooses the times for all
        summary = on_scale(curve.summary(self._times, level=self._level), self._scale)
        estimate = "incidence" if "incidence" in summary else self._scale
        gaps = summary[[estimate, "lower", "upper"]] - (np.nan if self._threshold is None else self._threshold)
        if curve._has_groups and len(curve.curves_) > 1:
            differences = _differences(curve, summary, self._times, self._level, self._scale)
            summary = summary.assign(**{name: column.to_numpy() for name, column in differences.items()})
            if self._threshold is None:
                gaps = differences
        return _Result(summary, gaps.set_axis(list(_PARTS), axis=1), population)


def _fit_each_value(refits: _Refits) -> None:
    """Fit the caller's values. Give each kind of warning once, with its values unless every fit has it."""
    first_of_kind: dict[Any, warnings.WarningMessage] = {}
    values_of_kind: dict[Any, dict[float, None]] = {}
    for value in refits.varied.values.tolist():
        with warnings.catch_warnings(record=True, action="always") as caught:
            refits.fit(value)
        seen_in_this_fit: dict[Any, list[str]] = {}
        for warning in caught:
            # Between fits, a warning differs only in its figures. Within one, it may be about two numbered columns.
            wording = warning.category, _NUMBER.sub("", str(warning.message))
            messages = seen_in_this_fit.setdefault(wording, [])
            if str(warning.message) not in messages:
                messages.append(str(warning.message))
                kind = wording, len(messages)
                first_of_kind.setdefault(kind, warning)
                values_of_kind.setdefault(kind, {})[value] = None

    for kind, warning in first_of_kind.items():
        message = str(warning.message)
        if not refits.results.keys() <= values_of_kind[kind].keys():
            message = f"At {_listed(refits.varied.name, list(values_of_kind[kind]))}: {message}"
        warn(message, warning.category)


def _listed(name: str, values: list[float]) -> str:
    """Values in words, such as "rate=0.1, 0.2"."""
    return f"{name}=" + ", ".join(f"{value:g}" for value in values)


def _approach_edge(refits: _Refits, works: float, fails: float) -> float:
    """Find by bisection how near to a value that `fails` there is still a fit."""
    for _ in range(_MOST_HALVINGS):
        if abs(fails - works) <= _EDGE_TOLERANCE * works:
            break
        middle = (works + fails) / 2
        if refits.search(middle) is None:
            fails = middle
        else:
            works = middle
    return works


def _tell_of_failures(refits: _Refits) -> str:
    """Warn of the caller's values that have no fit, and give a note on them. The fits up to them join `results`."""
    failed = sorted(refits.failures)
    edges = []
    for lower, upper in pairwise(refits.varied.values.tolist()):
        if lower not in failed and upper in failed:
            edges.append(_approach_edge(refits, works=lower, fails=upper))
        elif lower in failed and upper not in failed:
            edges.append(_approach_edge(refits, works=upper, fails=lower))
    listed = _listed(refits.varied.name, failed)
    ends = " and ".join(f"{edge:.3g}" for edge in edges)
    warn(
        f"There is no fit at {listed}, so those rows are NaN. The values that agree with the data end at about {ends}: "
        f"keep within that. At {failed[0]:g}: {refits.failures[failed[0]]}",
        LimitedRangeWarning,
    )
    return f"There is no fit at {listed}. The values that agree with the data end at about {ends}."


def _root(refits: _Refits, row: int, part: str, lower: float, upper: float) -> float:
    """The value between two others at which a gap is zero."""

    def gap(value: float) -> float:
        result = refits.search(value)
        if result is None:
            raise refits.failures[value]
        return float(result.gaps[part].iloc[row])

    try:
        return float(brentq(gap, lower, upper, xtol=1e-9 * upper, rtol=_RELATIVE_TOLERANCE))
    except ValueError:  # some value between has no fit, or no finite estimate
        warn(f"A conclusion changes between {lower:g} and {upper:g}, but a fit failed there.", LimitedRangeWarning)
        return np.nan


def _crossings(refits: _Refits) -> Iterator[_Crossing]:
    """Search between every two neighbouring values at which a gap has opposite signs, by row and from the lowest."""
    values = np.array(sorted(refits.results))
    gaps = np.array([refits.results[value].gaps for value in values])  # (values, rows, parts)
    for row in range(gaps.shape[1]):
        for place, part in enumerate(_PARTS):
            path = gaps[:, row, place]
            has_sign = np.isfinite(path) & (path != 0)
            signed_values = values[has_sign].tolist()
            for k in np.flatnonzero(np.diff(np.sign(path[has_sign]))):
                yield _Crossing(row, part, _root(refits, row, part, signed_values[k], signed_values[k + 1]))


def _row_name(index: pd.Index, row: int) -> str:
    """A row of a summary in words, such as "age" or "arm 1, time 2"."""
    if index.names == ["term"]:
        return str(index[row])
    labels = index[row] if index.nlevels > 1 else [index[row]]
    return ", ".join(f"{name} {label}" for name, label in zip(index.names, labels, strict=True))


def _describe(crossings: list[_Crossing], result: _Result, name: str, threshold: float | None) -> str:
    """The crossings as sentences."""
    if result.gaps.isna().all(axis=None):
        return "No conclusion was followed. For a curve, give threshold, or groups with by."
    line = f"{threshold or 0:g}"
    whose = " of the difference" if "difference" in result.summary and threshold is None else ""
    if not crossings:
        return f"No estimate or limit{whose} crosses {line} in this range."
    sentences = []
    for row, part, value in crossings[:_MOST_NOTED]:
        where = "a value that was not found" if np.isnan(value) else f"{name}={value:.3g}"
        subject = _row_name(result.summary.index, row)
        sentences.append(f"For {subject}, {_PARTS[part]}{whose} crosses {line} at {where}.")
    if len(crossings) > _MOST_NOTED:
        sentences.append(f"There are {len(crossings) - _MOST_NOTED} more crossings.")
    return "\n".join(sentences)


def _table(refits: _Refits, any_result: _Result, crossings: list[_Crossing]) -> Table:
    """The summaries at the caller's values, one under another, each with the lowest crossings of its rows."""
    lowest = {part: np.full(len(any_result.summary), np.nan) for part in _PARTS}
    for row, part, value in crossings:
        lowest[part][row] = np.fmin(lowest[part][row], value)
    columns = {f"{part}_crosses_at": values for part, values in lowest.items()}
    blank = any_result.summary * np.nan
    tables = {}
    for value in refits.varied.values.tolist():
        summary = refits.results[value].summary if value in refits.results else blank
        tables[value] = summary.assign(**columns)
    return Table(pd.concat(tables, names=[refits.varied.name]))


def _last_step(estimator: Any, X: Data, y: Data, community: Data) -> tuple[Any, Data]:
    """The estimator at the end of any Pipelines, and X as it reaches that."""
    while isinstance(estimator, Pipeline):
        if len(estimator) > 1 and community is not None and has_covariates(community):
            raise ValueError(
                "A Pipeline transforms X but not community, so their columns would not match. Transform both first, "
                "and pass the last step; or give community only count and cutoff."
            )
        X = through_new_steps(estimator, X, y)
        estimator = estimator[-1]
    return estimator, X


def _check_model(estimator: Any, times: Data, threshold: Any) -> None:
    """Raise unless the estimator is, or wraps, a curve or a regression that the arguments suit."""
    model = estimator
    while isinstance(model, Delegating):
        model = model.estimator
    if not isinstance(model, Regression | Marginal):
        raise TypeError(
            f"{type(model).__name__} has no summary to compare. Use a regression or a curve; or compare its "
            "predictions inside CommunityEstimator, with several values of rate or ratio."
        )
    refuse_times_without_curve(model, times)
    if threshold is None:
        return
    if not is_number(threshold, np.finfo(float).min):
        raise ValueError(f"threshold must be one finite number; got {threshold!r}.")
    if isinstance(model, Marginal) and not 0 < threshold < 1:
        raise ValueError(f"A curve's threshold is a probability, so it must lie between 0 and 1; got {threshold!r}.")


@documented
def community_sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    *,
    ratios: Data = None,
    rates: Data = None,
    community: Data = None,
    times: Data = None,
    threshold: float | None = None,
    level: float = 0.95,
    sample_weight: Data = None,
    scale: str = "survival",
) -> pd.DataFrame:
    """Refit to the community at several hazards before referral, and find where each conclusion changes.

    A conclusion changes where an estimate or one of its limits crosses no effect. That is 0 for a coefficient, and for
    the difference of a group's curve from the first group's. Each crossing is found by a root search between two
    neighbouring values, so a limit that crosses and comes back between them is missed.

    A value may imply more people than the community has. Its rows are then NaN, a warning says so, and the search
    goes as near to it as there is a fit. Each warning of the fits comes once.

    Parameters
    ----------
    estimator : estimator
        A curve or a regression, which may be inside a :class:`~sksurvbias.CompletedEstimator`, a
        :class:`~sksurvbias.CommunityEstimator` or both; or a Pipeline that ends in one of these. It is cloned, and
        keeps its other settings.
    X : array-like of shape (n_samples, n_features) or None
        Covariates. A curve without groups needs none.
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes with ``referral`` or ``entry``, as from :class:`~sksurvbias.TruncSurv`.
    ratios, rates : array-like of shape (n_values,), optional
        The values of ``ratio``, or those of ``rate``. They replace a number that the estimator has for either. If its
        own is a column, a function or a dict, they are multiples of that, for all causes at once, and must reach 1. By
        default they are 0, 0.5, 1, 2 and 4 times the estimator's own; or if that is absent or 0, ratios from 0 to 1.
    community : int or DataFrame, optional
        As in :meth:`CommunityEstimator.fit <sksurvbias.CommunityEstimator.fit>`. A fitted estimator's own is not kept,
        so give it again. With a Pipeline, a table may have only ``count`` and the cutoffs.
    times : array-like of shape (n_times,), optional
        Where to read a curve. By default, at the times of its ``summary``.
    threshold : float, optional
        A line to follow in place of no effect: a value of the coefficients, or of the curves themselves. With 0.5, the
        conclusion is whether the median comes after each of the `times`. A curve without groups has no other.
    {level}
    sample_weight : array-like of shape (n_samples,), optional
        The number of people for whom each row stands among those who were seen.
    {scale}

    Returns
    -------
    table : DataFrame
        The ``summary`` of each fit, under the index level ``rate`` or ``ratio``; or ``rate_multiple`` or
        ``ratio_multiple``. Curves by group have ``difference``, ``difference_lower`` and ``difference_upper`` too.
        ``estimate_crosses_at``, ``lower_crosses_at`` and ``upper_crosses_at`` give the lowest value at which each
        crosses, which is the same under every fit. They are NaN where there is none in the range. Printed, the table
        ends with the crossings in words. :func:`~sksurvbias.plotting.plot_community_sensitivity` draws it.

    Examples
    --------
    The treatment's benefit is significant unless about 16% die each year before relapse:

    >>> from sksurvbias import TruncatedCoxPH
    >>> from sksurvbias.datasets import load_colon
    >>> from sksurvbias.diagnostics import community_sensitivity
    >>> X, y = load_colon()
    >>> X = X[["lev_5fu", "node4"]]
    >>> trial = load_colon(community=True)[0][["lev_5fu", "node4", "cutoff"]]
    >>> table = community_sensitivity(TruncatedCoxPH(), X, y, rates=[0, 0.1, 0.2], community=trial)
    >>> print(table.loc[(0.1, "lev_5fu"), "upper_crosses_at"].round(2))
    0.16
    """
    sample_weight = weights_for_refit(estimator, X, y, sample_weight)
    last_step, X = _last_step(estimator, X, y, community)
    _check_model(last_step, times, threshold)
    if isinstance(last_step, CommunityEstimator):
        refit_arguments(last_step, community, sample_weight)  # which refuses to lose the community of a fitted one
    varied = VariedHazard.of(last_step, rates=rates, ratios=ratios)
    data = {"X": X, "y": y, "community": community, "sample_weight": sample_weight}
    refits = _Refits(varied, data, times, threshold, level, scale)

    _fit_each_value(refits)
    if not refits.results:
        raise refits.failures[varied.values[0]]
    first = refits.results[min(refits.results)]
    notes = [first.summary.attrs.get("note")]
    if refits.failures:
        notes.append(_tell_of_failures(refits))
    crossings = list(_crossings(refits))
    notes.append(_describe(crossings, first, varied.name, threshold))

    table = _table(refits, first, crossings)
    table.attrs = {"population": first.population, "note": "\n".join(filter(None, notes)), "threshold": threshold}
    return table
