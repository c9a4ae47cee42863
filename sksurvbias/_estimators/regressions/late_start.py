"""The time before which a parametric fit saw nobody, although its curves count from the origin."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.messages import warn
from ..._inputs.sample import Sample
from ..._solvers.failure_time.families import Family
from ..._solvers.failure_time.parametric import ParametricCurves
from ..._typing import Array
from ...exceptions import LimitedRangeWarning

_MUCH = 0.1  # of the fitted distribution; with less before the start, a curve is off by under a tenth of its value
_MUCH_WHILE_FEW = 0.25  # that share while a few are at risk, as the data then says a little of the hazard
_FEW = 0.05  # of the subjects
_ROUNDING = 1e-5  # the relative error of a time that was copied from a message


def first_seen(build: Callable, sample: Sample) -> float:
    """The first entry; or for an exact likelihood, the earliest time at which an event would have been seen.

    `build` makes the fit's equation.
    """
    limits = cast(partial, build).keywords.get("limits")
    if limits is not None:
        return max(float(limits[0].min()), 0.0)
    return sample.start if sample.design.has_entry else 0.0


def few_seen_until(sample: Sample) -> float:
    """Under delayed entry, the time until which there was no event, and only a few subjects had entered. Else 0."""
    if not sample.design.has_entry:
        return 0.0
    few_entered = np.quantile(sample.entry_or(0.0), _FEW, weights=sample.v, method="inverted_cdf")
    return float(sample.time[sample.event].min(initial=few_entered))


class LateStart(NamedTuple):
    """The first `time` at which anyone was seen. The defaults are for a sample that was seen from the origin."""

    time: float = 0.0
    is_identified: bool = True  # False if the parameters that decide how many fail earlier have no finite estimate
    few_until: float = 0.0  # see `few_seen_until`

    def warn_of_no_root(self, model: str, family: Family) -> None:
        """Warn that the intercept has no finite estimate, as the hazard after the start does not fix that before it."""
        other = "" if family.name == "gompertz" else ', or use TruncatedParametricPH("gompertz")'
        warn(
            f"{model} did not converge: nobody was seen before time {self.time:.6g}, and the data cannot tell how many "
            "failed earlier. The intercept and the curves from the origin are arbitrary. Subtract that time from all "
            f"the times in y, to count from there{other}.",
            ConvergenceWarning,
        )

    def warn_of_extrapolation(self, curves: ParametricCurves, after: Array | None) -> None:
        """Warn if results that count from the times `after`, or from the origin, rest on the hazard before the start.

        The share that fails earlier is that of a subject with the mean covariates.
        """
        earliest = 0.0 if after is None else float(after.min(initial=np.inf))
        share_while_few = _share_failing(curves, max(earliest, self.time), self.few_until)
        if share_while_few >= _MUCH_WHILE_FEW:
            share = _share_failing(curves, earliest, self.few_until)
            _warn("Hardly anyone", self.few_until, f"has {share:.0%} failing earlier")
        elif not self.is_identified and earliest < self.time * (1 - _ROUNDING):
            _warn("Nobody", self.time, "cannot tell how many fail earlier")
        else:
            share = _share_failing(curves, earliest, self.time)
            if share >= _MUCH:
                _warn("Nobody", self.time, f"has {share:.0%} failing earlier")


def _share_failing(curves: ParametricCurves, start: float, end: float) -> float:
    """The chance that a subject with the mean covariates, who is event-free at `start`, fails by `end`."""
    if start >= end * (1 - _ROUNDING):
        return 0.0
    at_start, at_end = curves.cumulative_hazard(curves.eta.center[None], np.array([[start, end]]))[0]
    return float(-np.expm1(at_start - at_end))


def _warn(who: str, time: float, finding: str) -> None:
    """Warn that a result rests on what the fit makes of the hazard before a time."""
    warn(
        f"{who} was seen before time {time:.6g}, and the fit {finding}. So this result is an extrapolation, and may be "
        f"far off. Pass conditional_after={time:.6g}, for those who are event-free then, or use TruncatedCoxPH.",
        LimitedRangeWarning,
    )
