"""Any of the estimators, fitted after those whom the clinic could never see have been added."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import ismethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._inputs.community import read_community
from ..._inputs.design import REFERRAL, Design, Takes
from ..._inputs.matrix.covariates import check_ignored
from ..._inputs.matrix.margins import Margins
from ..._inputs.outcome.reading import read_X_or_y
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import NoStandIns
from ..._inputs.tables import as_pandas, column_names
from ..._solvers.community.hazards import HazardBefore
from ..._solvers.community.numbers import Numbers
from ..._solvers.community.rows import CommunityRows
from ..._typing import Array, Data
from ..._weights.selection import Weighting
from ..completion.completed import CompletedEstimator
from ..completion.prognosis_model import read_referred
from ..core.base import fitting
from ..core.delegating import Delegating, estimator_has
from ..core.docs import documented
from ..core.population import from_start_time, population_of_community
from ..core.selectors import refuse_selector
from ..regressions.regression import Regression
from ..unwrapping import innermost
from ..wrappers.competing import CauseSpecificEstimator
from ..wrappers.learners import final_step
from ..wrappers.stand_in_steps import as_rows, check_horizon, check_wrapped, refuse_early_horizon, rows_of
from .assumed_events import warn_of_assumed_effects
from .columns import Uses
from .refusals import check_events_before_referral, refuse_model
from .stated_hazard import by_cause, check_stated, hazard_from_rate, hazards_from_ratios, rate_columns
from .table import CheckedTable, people_of

NO_SCORE = (
    "A fit with a community has no score on the referred. It is for everyone, and rows that were held out of it would "
    "count as never referred. Choose the model without community, and then fit it once to all the rows."
)


def _referral_times(subjects: Sample) -> Array:
    """Each subject's time of referral or of entry, on the caller's scale."""
    if subjects.design.has_entry:
        return subjects.entry_or(0.0)
    return subjects.oriented(subjects.referral)  # a mirror is its own inverse


def _weighting(model: Any) -> Weighting:
    """How a model would estimate its weights."""
    if isinstance(model, CauseSpecificEstimator):
        model, _ = final_step(model.estimator)
    return model._options.weighting()


@documented
@dataclass(repr=False, eq=False)
class CommunityEstimator(Delegating):
    """Fit a model to everyone with the disease, and not only to those who would reach the clinic.

    A clinic never sees those who fail before referral, or those who are never referred. This class adds rows for both,
    from a hazard before referral that you state and from the community's size or table, and fits `estimator` to all the
    rows. The result has the methods and attributes of `estimator`, such as ``summary``, ``coef_`` and
    ``survival_function``. Delayed entry counts as referral here. See :doc:`/community`.

    The errors allow for the sample, the weights and the table. They take `rate` and `ratio` as known:
    :func:`~sksurvbias.diagnostics.community_sensitivity` shows how much rests on those. The checks, and the numbers of
    events and at risk, are those of the real rows.

    Parameters
    ----------
    estimator : estimator
        Any curve or model of this package that takes a referral cohort, or a :class:`CompletedEstimator` around one.
        Its `variance`, `max_weight`, `n_jobs` and `check` apply. A Pipeline goes around this class, and not inside it.
    rate : float, str, callable or dict, optional
        The hazard before referral, per unit of the times in `y`. It is a number; the name of a column of X, which then
        gets no coefficient; or a function ``rate(X, t)``, which gets all of X and one time since the origin, and
        returns a number or one for each row. With causes, it is a dict of these with every cause as a key. 0 says that
        the endpoint cannot come first. Exactly one of `rate` and `ratio` must be given.
    ratio : float or dict, optional
        That hazard as a multiple of the hazard after referral, or a dict by cause. 1 is what delayed entry assumes.
        The hazard after referral comes from a Cox model with the estimator's columns, and its groups as strata.
    horizon : float, optional
        The time at which every row is censored. It is at most the largest cutoff, and by default is that or the last
        time in `y`, whichever is sooner. The models that must see every event have none by default.

    Attributes
    ----------
    {population}
    estimator_ : estimator
        The fitted clone.
    horizon_ : float
        The horizon that was used, which may be infinite.
    composition_ : Series
        Numbers of people, which add up to the community. Of those who would be referred by the horizon if they lived,
        some were ``seen``, some were ``referred too late`` or otherwise outside their window, and some
        ``failed before referral``. The rest are ``never referred``, whether they fail or not.

    References
    ----------
    Deville and Särndal (1992), "Calibration estimators in survey sampling".

    Examples
    --------
    >>> from sksurvbias import CommunityEstimator, TruncatedKaplanMeier
    >>> from sksurvbias.datasets import load_colon
    >>> X, y = load_colon()
    >>> model = CommunityEstimator(TruncatedKaplanMeier(), rate=0.01).fit(None, y, community=929)
    >>> print(model.composition_.sum().round())
    929.0
    """

    estimator: Any
    rate: Any = None
    ratio: Any = None
    horizon: float | None = None

    _takes = Takes(
        (*REFERRAL, Design.ENTRY),
        instead="With no referral or entry in y nobody was missed, so fit TruncatedKaplanMeier, TruncatedCoxPH or "
        "another model as it is.",
    )
    _own_attributes = "horizon_", "composition_"
    _has_community = False
    _multiple = 1.0  # of the stated hazard, which is how a sensitivity analysis varies a column, a function or a dict

    @property
    def _inner(self) -> Any:
        """The unfitted curve or model, inside any CompletedEstimator."""
        return self.estimator.estimator if isinstance(self.estimator, CompletedEstimator) else self.estimator

    def _check_parameters(self, *, has_community: bool) -> None:
        if isinstance(self.estimator, CompletedEstimator):
            self.estimator._check_parameters()
        check_wrapped(self._inner, "CommunityEstimator")
        check_stated(self.rate, self.ratio)
        check_horizon(self.horizon)
        refuse_model(self._inner, has_community=has_community, has_ratio=self.ratio is not None)

    def _for_estimator(self, X: Data) -> Data:
        """X without the columns that hold rates. Anything that has none of them is given back."""
        names = rate_columns(self.rate)
        table = as_pandas(X) if names else None
        if isinstance(table, pd.DataFrame | pd.Series) and any(name in table for name in names):
            return table.drop(names, axis=table.ndim - 1, errors="ignore")
        return X

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        if name == "coef_":  # a column of rates has none
            refuse_selector(is_coded=bool(rate_columns(self.rate)))
        if ismethod(found) and rate_columns(self.rate):
            return self._without_rate_columns(found)
        return found

    def _without_rate_columns(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """One of the estimator's methods, made to take an X that still has the columns of rates."""

        @wraps(method)
        def call(*arguments: Any, **options: Any) -> Any:
            options = {name: self._for_estimator(value) for name, value in options.items()}
            return method(*map(self._for_estimator, arguments), **options)

        return call

    @fitting
    def fit(self, X: Data = None, y: Data = None, community: Data = None, sample_weight: Data = None) -> Self:
        """Add those who could not be seen, and fit a clone of the estimator.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            The sample's covariates. With a `community`, the sample must hold everyone who was seen: impute blanks, as
            dropped rows would count as never referred.
        y : structured array or DataFrame of shape (n_samples,)
            Outcomes with ``referral`` or ``entry``, as from :class:`TruncSurv`.
        community : int or DataFrame, optional
            Everyone with an origin, referred or not: their number, or a table. The table has any of X's columns, and
            may have ``count`` and ``cutoff``, and under a window ``left_cutoff``. Its rows are not linked to the
            sample's. It needs a `y` with a cutoff. Without it, the answer is for those who would be referred by the
            horizon if they lived.
        sample_weight : array-like of shape (n_samples,), optional
            The number of people for whom each row stands among those who were seen.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters(has_community=community is not None)
        y = read_X_or_y(read_referred, X, y)
        check_ignored(X, y)
        X = as_rows(X)
        model_X = self._for_estimator(X)
        is_completed = isinstance(self.estimator, CompletedEstimator)
        subjects = Sample.of(y, sample_weight, model=self.estimator if is_completed else self)
        referral = _referral_times(subjects)
        self.horizon_ = self._horizon(subjects, referral)

        uses = Uses.of(self._inner, model_X, y)
        hazards = self._hazards(X, model_X, y, subjects, referral, uses.groups)
        check_events_before_referral(subjects, referral, hazards, has_community=community is not None)
        table = None
        if community is not None:
            names = column_names(X) if np.ndim(X) == 2 else []
            table = CheckedTable.of(read_community(community, names), X, uses, subjects, self.horizon_)
        numbers = self._count(subjects, referral, hazards, table)

        # Nobody shows the hazard after referral before the first one, so a ratio has nothing to multiply until then.
        known_from = 0.0 if self.ratio is None else float(referral.min())
        who = population_of_community(subjects, self.horizon_, has_community=table is not None, known_from=known_from)
        options = self._inner._options
        self._population_under_any_hazard = from_start_time(who, options.start_time or 0.0)

        fitted, base = self._base(model_X, y, subjects)
        rows = CommunityRows.of(base, y, numbers, self.horizon_, population=who, cause=options.cause)
        warn_of_assumed_effects(rows.assumed_share, self.rate, X, uses.columns, float(np.median(referral)))
        model = clone(self._inner).fit(rows_of(model_X, rows), rows.outcomes(), rows)
        if fitted is None:
            self.estimator_ = model
        else:
            fitted.estimator_ = model
            self.estimator_ = fitted
        self._has_community = table is not None
        self._margins: Margins | None = None if table is None else table.margins
        if model_X is not X:
            self.feature_names_in_ = np.array(column_names(X), dtype=object)
            self.n_features_in_ = len(self.feature_names_in_)
        return self

    def _horizon(self, subjects: Sample, referral: Array) -> float:
        """The time at which every row is censored."""
        largest_cutoff = float(subjects.cutoff.max()) if subjects.design.has_cutoff else np.inf
        of_completion = self.estimator.horizon if isinstance(self.estimator, CompletedEstimator) else None
        if self.horizon is not None and self.horizon > largest_cutoff:
            raise ValueError(
                f"horizon={self.horizon:g} is after the largest cutoff, {largest_cutoff!r}. Nobody referred later "
                "can be seen, so nothing is known of the community then. Choose an earlier one, or leave it at None."
            )
        if self.horizon is None and of_completion is None and self._inner._takes.every_event:
            return np.inf
        horizon = min(largest_cutoff, self.horizon or np.inf, of_completion or np.inf)
        # Completion follows its rows to any horizon that was asked for. Otherwise follow-up ends at the last time.
        is_extended = isinstance(self.estimator, CompletedEstimator) and (self.horizon or of_completion)
        if not is_extended or horizon == np.inf:
            horizon = min(horizon, float(subjects.time[-1]))
        refuse_early_horizon(horizon, subjects)
        if referral.min() > horizon:
            raise ValueError(f"horizon={horizon:g} is before the first referral or entry. Choose a later one.")
        return float(horizon)

    def _hazards(
        self, X: Data, model_X: Data, y: Array, subjects: Sample, referral: Array, groups: list[str]
    ) -> list[HazardBefore]:
        """The hazard before referral, of each cause. `groups` are the model's columns of `by` or of strata."""
        if self.ratio is not None:
            stated = by_cause(self.ratio, "ratio", subjects)
            ratios = {cause: ratio * self._multiple for cause, ratio in stated.items()}
            return hazards_from_ratios(ratios, self._inner, model_X, y, subjects, referral, groups)
        end = self.horizon_ if self.horizon_ < np.inf else float(referral.max())
        rates = by_cause(self.rate, "rate", subjects).values()
        return [hazard_from_rate(rate, X, subjects, end, self._multiple) for rate in rates]

    def _count(
        self, subjects: Sample, referral: Array, hazards: list[HazardBefore], table: CheckedTable | None
    ) -> Numbers:
        """Find how many people each subject stands for, and set `composition_`."""
        is_due = referral <= self.horizon_
        totals = None if table is None else table.totals
        numbers = Numbers(subjects, _weighting(self._inner), referral, is_due, hazards, totals)
        due = numbers.due
        try:
            never = numbers.never
        except NoStandIns:
            assert table is not None
            raise NoStandIns(table.shortfall(due)) from None
        seen = subjects.v * is_due
        people = {
            "seen": seen,
            "referred too late": numbers.referred - seen,
            "failed before referral": due - numbers.referred,
            "never referred": never,
        }
        self.composition_ = pd.Series({name: like_each.sum() for name, like_each in people.items()}, name="people")
        return numbers

    def _base(self, X: Data, y: Array, subjects: Sample) -> tuple[CompletedEstimator | None, Sample]:
        """The rows to which the unseen are added: the subjects, or their completion with the wrapper that made it."""
        if not isinstance(self.estimator, CompletedEstimator):
            return None, subjects
        completed = clone(self.estimator).set_params(horizon=self.horizon_)
        completion = completed._complete(X, y, subjects)
        if completion is None:
            return completed, subjects
        return completed, Sample.of(completion.outcomes(self.horizon_), completion)

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Give the estimator's score on the referred, who are the only ones that a `y` can hold.

        A fit with a `community` has none: rows that were held out of it would have counted as never referred.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        if self._has_community:
            raise ValueError(NO_SCORE)
        return self._model.score(self._for_estimator(X), y, sample_weight)

    @available_if(estimator_has("wald_test"))
    def community_influence(self, community: Data) -> Array:
        """Give the derivative of a regression's parameters in the count of each row of the community's table.

        ``influence_`` is their derivative in the sample's case weights, with the table held fixed.

        Parameters
        ----------
        community : int or DataFrame
            As in `fit`, or other rows with the same columns.

        Returns
        -------
        influence : ndarray of shape (n_rows, n_parameters)
            The change that one more person in each row would make, with the parameters in the order of ``summary``.
        """
        check_is_fitted(self)
        model, _ = innermost(self)
        assert isinstance(model, Regression)
        if not self._has_community:
            raise ValueError("This fit had no community, so no table has an influence on it.")
        linear = model._fit.linearised()
        if linear is None:
            raise ValueError("The fit has no finite root, and so no influences.")
        rows = linear.sample.stand_ins
        assert isinstance(rows, CommunityRows) and rows.numbers.totals is not None and self._margins is not None
        totals = rows.numbers.totals
        _, on_totals = totals.split(linear.equation.parameters.derivatives_of_estimates(linear.of_beta.rows))
        table = read_community(community, self._margins.columns)
        if list(table.columns) != self._margins.columns or (table.cutoff is None) != (len(totals.referrals) == 0):
            raise ValueError("community must have the columns of the table that the fit was given.")
        parts = people_of(table, self._margins, totals.referrals)
        return np.concatenate([people.influence(on_totals) for people in parts])

    @available_if(estimator_has("compact"))
    def compact(self, times: Data = None) -> Self:
        """Give a copy whose estimator is compact, so that it can be shared.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            For a curve, where to keep its summary.

        {compact}
        """
        other = super().compact(times)
        other._margins = None  # it holds values of single subjects
        return other


def refit_arguments(last_step: Any, community: Data, sample_weight: Data) -> dict[str, Data]:
    """The keywords of `fit`, for a tool that fits a clone of the user's estimator. No community is lost in silence."""
    if not isinstance(last_step, CommunityEstimator):
        if community is not None:
            raise ValueError("community needs a CommunityEstimator. Wrap the model in one, with a rate or a ratio.")
        return {"sample_weight": sample_weight}
    if community is None and last_step._has_community:
        raise ValueError(
            "This estimator was fitted with a community, and keeps no copy of it. Give it again as community. For an "
            "answer without the never referred, pass clone(estimator)."
        )
    return {"community": community, "sample_weight": sample_weight}
