"""The rows over which a standardised curve is averaged, and the share of the target population that each stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np

from ..._inputs.columns import as_case_weights
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.sample import Sample
from ..._inputs.split_rows import is_first_of_subject
from ..._typing import Array, Data
from ..._weights.selection import Selection
from .specification import Training

# How many people each row stands for, and the derivative of `log(that) @ adjoint` in the case weights.
Population: TypeAlias = tuple[Array, Callable[[Array], Array]]


def _in_order(data: Training, places: Array, sample_weight: Data) -> Training:
    """The rows of `data` at some places, under case weights that are in the order of `data`."""
    matrix = data.encoder.matrix(take_rows(data.matrix.raw, places))
    case_weights = as_case_weights(sample_weight, len(data.y))
    return Training(data.encoder, matrix, data.y[places], case_weights[places])


def _is_same_sample(fitted: Sample, given: Sample) -> bool:
    """Whether the fit's own rows, in its order, have come again with the same design and case weights."""
    if given.design != fitted.design:
        return False
    return np.allclose(given.restore(given.case_weight), fitted.restore(fitted.case_weight), rtol=1e-12, atol=0)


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

    X: Data  # the covariates in the order that `sample.rows` refers to
    sample: Sample
    share: Array
    derivative: Callable[[Array], Array]  # of `share @ values` for each unit, given values that have the mean 0
    are_fitted: bool  # whether the model was fitted to them, so that the errors of the two are dependent
    are_unweighted: bool  # True under delayed entry, where the fit does not say for how many each row stands

    @classmethod
    def of(cls, model: Any, data: Training) -> Self:
        """Weight the rows of `data` as a fitted regression weights its own."""
        fitted = model._fit.problem.selection
        model._follow_up.warn_of_lost_counts(data.y)
        places, sample_weight = model._recognise(data)
        if places is not None:
            data = _in_order(data, places, sample_weight)
        given = Sample.of(data.y, data.sample_weight, coarse=True)
        are_fitted = places is not None and _is_same_sample(fitted.observed.sample, given)
        X = data.matrix.raw

        if fitted.sample.mended.before_entry:  # each subject's stand-ins are all the people like it
            if not are_fitted:
                raise ValueError(
                    "A community's covariates are known only through the rows that it was fitted to. Pass that X and "
                    "y, and no other case weights."
                )
            people = fitted.sample.sum_by_subject(fitted.sample.v)
            derivative = partial(_through_stand_ins, fitted.sample)
            share = people / people.sum()
            return cls(X, fitted.observed.sample, share, derivative, are_fitted, are_unweighted=False)

        selection = fitted.observed if are_fitted else Selection(given, fitted.weighting)
        sample = selection.sample
        stands_for, of_log_weights = model._population(selection, data)
        stands_for = stands_for * is_first_of_subject(sample)
        share = sample.v * stands_for / (sample.v @ stands_for)
        derivative = partial(_through_weights, sample, share, of_log_weights)
        return cls(X, sample, share, derivative, are_fitted, are_unweighted=sample.design.has_entry)
