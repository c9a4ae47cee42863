"""What a summary and a test must allow for when a `TimeInteraction` spreads an effect over several coefficients."""

import numpy as np

from ..._inputs.messages import name_some
from ..._solvers.problem import Problem
from .coefficient_curve import interaction_path
from .fitted import Fit

_LEVEL = 0.05
_DOMINANT_SHARE = 0.5  # of a variance, above which one subject or cluster decides a test


def places_in_time(fit: Fit, places: list[int]) -> list[int]:
    """The places of the interactions with time of the coefficients at these `places`."""
    path = interaction_path(fit)
    if path is None:
        return []
    names = fit.names.tolist()
    columns = {names[place] for place in places}
    return [names.index(name) for name in path.interactions if name.rpartition(":")[0] in columns]


def has_spline(fit: Fit) -> bool:
    """Whether the fit has a spline in time."""
    path = interaction_path(fit)
    return path is not None and path.knots is not None


def times_of_coefficients(fit: Fit) -> dict[str, str]:
    """For each coefficient that has an interaction with time, when it is the effect, such as "at time 1"."""
    path = interaction_path(fit)
    if path is None:
        return {}
    return {name.rpartition(":")[0]: path.when_interactions_vanish for name in path.interactions}


def note_on_coefficients(fit: Fit) -> str:
    """The sentences of a summary that say when the coefficients of changing effects hold. Empty if there are none."""
    times = times_of_coefficients(fit)
    if not times:
        return ""
    (when,) = set(times.values())
    columns = name_some(np.array(list(times)))
    return (
        f"The effect of {columns} may change with time, and its own row holds only {when}. For other times, see "
        "coefficient_curve."
    )


def note_on_omitted(fit: Fit, places: list[int]) -> str:
    """The sentences of a test that leaves out some interactions with time of the coefficients at `places`, or none."""
    omitted = sorted(set(places_in_time(fit, places)) - set(places))
    path = interaction_path(fit)
    if path is None or not omitted:
        return ""
    return (
        f"This tests the effect only {path.when_interactions_vanish}. To test it at all times, name "
        f"{fit.names[omitted].tolist()} too."
    )


def note_on_leverage(fit: Fit, groups: list[list[int]], pvalues: list[float]) -> str:
    """The sentences of a spline's tests, if one unit has most of the variance of one that does not reject; or none.

    `groups` holds the places of each test's coefficients, and `pvalues` its result. Few events bear on the ends of a
    spline, so one row can have a high leverage there. Adjusting for that keeps the test near its level, which the plain
    sandwich does not, but costs power.
    """
    if not has_spline(fit) or fit.variance != "adjusted" or not isinstance(fit.problem, Problem):
        return ""
    in_time = set(places_in_time(fit, list(range(len(fit.names)))))
    not_rejected = [places for places, pvalue in zip(groups, pvalues, strict=True) if pvalue > _LEVEL]
    groups = [places for places in not_rejected if in_time.intersection(places)]
    linearised = fit.linearised() if groups else None
    if linearised is None:
        return ""
    influence = linearised.of_beta.without_doubts()
    terms = linearised.equation.parameters.derivatives_of_estimates(influence.terms(influence.rows))
    subjects = fit.problem.selection.sample.observed
    n_alike = np.ones(len(terms))
    if subjects.cluster is None:  # a row's term is that of all the subjects whom it counts
        n_alike[: len(subjects)] = subjects.counts

    share = 0.0
    for places in groups:
        # A unit's largest share of the variance of any contrast is its hat value among the terms.
        tested = terms[:, places]
        hat_values = np.sum(tested * np.linalg.pinv(tested).T, axis=1)
        share = max(share, float(np.max(hat_values / n_alike)))
    if share <= _DOMINANT_SHARE:
        return ""
    unit = "subject" if subjects.cluster is None else "cluster"
    advice = "Read coefficient_curve too."
    if fit.problem.true_likelihood is not None and fit.problem.log_likelihood is not None:
        advice = "Use diagnostics.likelihood_ratio_test against the fit without it."
    return (
        f"One {unit} gives {share:.0%} of the variance of a part of the spline in time, so Wald's test of it is weak, "
        f"and may miss a real change. {advice}"
    )
