"""The cumulative incidence of competing causes, corrected for the design."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._checks.review import Assumes
from ..._inputs.columns import as_listed_numbers, as_points
from ..._inputs.outcome.labels import cause_place
from ..._inputs.outcome.reading import read_outcome, read_X_or_y
from ..._inputs.sample import Sample
from ..._solvers.estimate import Estimate
from ..._typing import Array, Data
from ..._weights.scores import event_quantiles
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.options import Options
from ..core.preparation import prepare
from .marginal import Marginal


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedAalenJohansen(Marginal):
    """The chance of having failed from each of several competing causes, for every design that `y` can state.

    The risk sets are those of :class:`TruncatedKaplanMeier`, with failure from any cause as the event. A subject who
    fails before referral is never seen, so results are for those who would be referred, and live to be. Where another
    cause often comes first, that overstates the incidence in everyone: use :class:`CommunityEstimator`. A `y` without
    causes has the one cause 1.

    Parameters
    ----------
    start_time : float, optional
        Estimate incidence among those who are event-free just before this time.
    {weighting}
    {by}

    Attributes
    ----------
    {population}
    causes_ : ndarray of shape (n_causes,)
        The labels of the causes that have events, sorted.
    unique_times_ : ndarray of shape (n_times,)
        The distinct event times.
    survival_ : ndarray of shape (n_times,)
        The chance of being free of every cause at those times.
    curves_ : dict
        With `by`, each level's fitted curves, which have this class's methods.
    weighter_ : TruncCensTransformer
        The fitted weights.

    Examples
    --------
    >>> from sksurvbias import TruncatedAalenJohansen
    >>> from sksurvbias.datasets import load_abortion
    >>> model = TruncatedAalenJohansen(by="exposed").fit(*load_abortion())
    >>> print(f"{model.curves_[1].cumulative_incidence(43, 'spontaneous'):.3f}")
    0.362
    """

    def _adapted(self, sample: Sample) -> Sample:
        """The sample with causes, of which a `y` without any has the one cause 1."""
        if sample.causes is not None and not len(sample.causes):
            raise ValueError("y has no events, and so no causes. Check that event is True where an endpoint was seen.")
        if sample.causes is None:
            sample = replace(sample, cause=np.where(sample.event, 0, -1), causes=np.array([1]))
        self.causes_ = np.asarray(sample.causes)
        return sample

    def _code(self, cause: Any) -> int:
        """A cause's place among `causes_`. None stands for the only one."""
        check_is_fitted(self)
        if cause is None and len(self.causes_) == 1:
            return 0
        return cause_place(self.causes_, cause)

    def _incidences(self) -> list[Array]:
        return [self._curve.incidence(code) for code in range(len(self.causes_))]

    def survival_function(self, times: Data) -> Array:
        """Give the chance of being free of every cause, which is one less the sum of the incidences.

        Parameters
        ----------
        {times}

        Returns
        -------
        survival : ndarray
            Of the shape of `times`.
        """
        check_is_fitted(self)
        self._warn_of_far_times(times)
        return self._steps(self.survival_, times, before=1.0)

    def cumulative_incidence(self, times: Data, cause: Any = None) -> Array:
        """Give the chance of having failed from one cause by each time.

        Parameters
        ----------
        {times}
        {asked_cause}

        Returns
        -------
        incidence : ndarray
            Of the shape of `times`.
        """
        code = self._code(cause)
        self._warn_of_far_times(times)
        return self._steps(self._curve.incidence(code), times, before=0.0)

    def _incidence(self, times: Data, cause: Any, *, joint: bool = False) -> Estimate:
        """One cause's incidence at the times. If `joint`, it can be contrasted with another group's."""
        code = self._code(cause)
        return self._at(as_points(times, "times"), partial(self._curve.incidence_at, code, joint=joint))

    def conf_int(self, times: Data, cause: Any = None, level: float = 0.95) -> Array:
        """Give pointwise intervals that allow for the estimated weights, symmetric in log(-log(1 - incidence)).

        Parameters
        ----------
        {times}
        {asked_cause}
        {level}

        Returns
        -------
        limits : ndarray of shape (2, n_times)
            The lower and the upper limits.
        """
        return self._incidence(times, cause).interval(level, "incidence")

    @poolable
    def summary(self, times: Data = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each cause's incidence, or with `by` each group's.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            By default, four times spread over follow-up.
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by any group, cause and time, with ``at_risk``, ``incidence``, ``se``, ``lower`` and ``upper``.
        """
        kept = self._kept_summary(times, level)
        if kept is not None:
            return kept
        times = self._summary_times(times)
        return self._for_each(lambda curve: curve._table(times, level))

    def _table(self, times: Array, level: float) -> pd.DataFrame:
        """The summary of these curves alone, with one cause under another."""
        at_risk = self._curve.sample.observed.at_risk(times)
        causes = self.causes_.tolist()
        tables = []
        for cause in causes:
            incidence = self._incidence(times, cause)
            columns = incidence.columns(level, scale="incidence", name="incidence") | incidence.assumed_column()
            tables.append(pd.DataFrame({"at_risk": at_risk} | columns, index=times))
        return pd.concat(tables, keys=causes, names=["cause", "time"])

    @poolable
    def compare_incidence(
        self, time: Data, cause: Any = None, reference: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Contrast the groups' incidence of one cause, at one time or several.

        Parameters
        ----------
        time : float or array-like of shape (n_times,)
            The times.
        {asked_cause}
        {contrast}

        {contrasts}
        """
        at = as_listed_numbers(time, "time")
        incidences = {label: curve._incidence(at, cause, joint=True) for label, curve in self._groups().items()}
        return self._contrast(incidences, reference, level, time, of="the cumulative incidence")

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the incidences with the axis estimates from other outcomes, at quantiles of their event times.

        {curve_score}
        """
        check_is_fitted(self)
        y = read_X_or_y(read_outcome, X, y)
        test = TruncatedAalenJohansen(start_time=self.start_time, check=False).fit(None, y, sample_weight)
        sample = test._curve.sample
        prepare(sample, Assumes.of_score(), Options(check=self.check))  # for its warnings
        times = event_quantiles(sample, sample.time, np.linspace(0.05, 0.95, 19))
        causes = np.union1d(self.causes_, test.causes_).tolist()
        errors = self._incidence_by_cause(times, causes) - test._incidence_by_cause(times, causes)
        return -float(np.mean(errors**2))

    def _incidence_by_cause(self, times: Array, causes: list[Any]) -> Array:
        """The incidences as (causes, times). That of a cause which the fit did not see is 0."""
        incidences = np.zeros((len(causes), len(times)))
        for place, cause in enumerate(causes):
            if cause in self.causes_:
                incidences[place] = self.cumulative_incidence(times, cause)
        return incidences
