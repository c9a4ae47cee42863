"""The rows over which a standardised curve is averaged, and the share of the target population that each stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.selection import Selection
from .specification import Training

# How many people each row stands for, and the derivative of `log(that) @ adjoint` in the case weights.
Population: TypeAlias = tuple[Array, Callable[[Array], Array]]


def _same_rows(fitted: Sample, given: Sample) -> bool:
    """Whether `given` holds all the rows of `fitted`, which may have left out some for their case weights."""
    if fitted.n_input != given.n_input or fitted.design != given.design:
        return False
    same_times = np.array_equal(given.restore(given.time)[fitted.rows], fitted.time)
    same_events = np.array_equal(given.restore(given.event)[fitted.rows], fitted.event)
    return same_times and same_events


def _through_weights(sample: Sample, share: Array, of_log_weights: Callable[[Array], Array], values: Array) -> Array:
    """The derivative of `share @ values`, for values with the mean 0, if a share is a case weight times a weight."""
    terms = share[:, None] * values
    return terms / sample.v[:, None] + of_log_weights(terms)


def _through_stand_ins(stand_ins: Sample, values: Array) -> Array:
    """The derivative of `share @ values`, for values with the mean 0, if a share is that of a subject's stand-ins."""
    return stand_ins.pull_back(values[stand_ins.subject] / stand_ins.v.sum())


@dataclass(frozen=True)
class StandardRows:
    """Real subjects, with their shares of the target population."""

    sample: Sample
    share: Array
    derivative: Callable[[Array], Array]  # of `share @ values` for each unit, given values that have the mean 0
    are_fitted: bool  # whether the model was fitted to them, so that the errors of the two are dependent
    are_unweighted: bool  # True under delayed entry, where the fit does not say for how many each row stands

    @classmethod
    def of(cls, model: Any, data: Training) -> Self:
        """Weight the rows of `data` as a fitted regression weights its own."""
        fitted = model._fit.problem.selection
        given = Sample.of(data.y, coarse=True)
        are_fitted = _same_rows(fitted.observed.sample, given)

        if fitted.sample.mended.before_entry:  # each subject's stand-ins are all the people like it
            if not are_fitted:
                raise ValueError(
                    "A community's covariates are known only through the rows that it was fitted to. Pass that X and y."
                )
            people = fitted.sample.sum_by_subject(fitted.sample.v)
            derivative = partial(_through_stand_ins, fitted.sample)
            return cls(fitted.observed.sample, people / people.sum(), derivative, are_fitted, are_unweighted=False)

        selection = fitted.observed if are_fitted else Selection(given, fitted.weighting)
        sample = selection.sample
        stands_for, of_log_weights = model._population(selection, data)
        share = sample.v * stands_for / (sample.v @ stands_for)
        derivative = partial(_through_weights, sample, share, of_log_weights)
        return cls(sample, share, derivative, are_fitted, are_unweighted=sample.design.has_entry)
