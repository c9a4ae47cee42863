"""Any of the estimators, fitted after each censored future has been filled in from a prognosis."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._inputs.columns import is_number
from ..._inputs.matrix.covariates import check_ignored
from ..._inputs.outcome.reading import read_X_or_y
from ..._inputs.sample import Sample
from ..._solvers.prognosis.futures import FilledIn, censored_at, rows_to_fill
from ..._typing import Array, Data
from ..._weights.since_referral import reach_by_row
from ..core.base import fitting
from ..core.delegating import Delegating
from ..core.docs import documented
from ..wrappers.stand_in_steps import as_rows, check_horizon, check_wrapped, refuse_early_horizon, rows_of
from .groupings import groupings
from .prognosis_columns import checks_its_columns, numeric_columns, prognosis_columns
from .prognosis_model import TAKES_REFERRAL, PrognosisModel, design_columns_lacking, read_referred


@documented
@dataclass(repr=False, eq=False)
class CompletedEstimator(Delegating):
    """Fit a model to a referral cohort whose follow-up after referral is short.

    Each censored row is replaced by about ten rows at quantiles of its prognosis, or four in a large sample, which
    share its weight. So is each event between visits, over its interval.

    Only the weights that undo referral are then needed. The result has
    the methods and attributes of `estimator`, such as ``summary``, ``coef_`` and ``survival_function``. Its errors
    allow for the estimated prognosis, and by `doubt` for a wrong one, so they do not shrink to zero in a large sample.
    :func:`~sksurvbias.diagnostics.follow_up_sensitivity` shows the fits under other assumptions.

    The prognosis sees the estimator's columns, its `by` and `strata`, and the `within` and `given` of `y`. Censoring
    may depend on those and on referral. It is linear in them, so the filled-in rows weaken a curved effect or an
    interaction, also for a flexible learner, unless X or the estimator's formula has a term for it. The checks, and the
    numbers of events and at risk, are those of the real rows.

    Parameters
    ----------
    estimator : estimator
        Any curve or model of this package that takes a referral cohort. Its `variance`, `n_jobs` and `check` apply.
        A Pipeline or a search goes around this class, and not inside it.
    prognosis : PrognosisModel, optional
        The settings of the prognosis, which is cloned. By default ``PrognosisModel()``; tunable as ``prognosis__law``.
    tail : float, default=1
        Multiplies the hazard beyond the reach of follow-up. At 0 nobody fails there, and at infinity everyone fails as
        it begins, so those two curves bound the truth. A row's reach is ``prognosis_.reach_`` after referral; or the
        shorter one of its own group, in any column, factor or interaction of factors that has at most 20 values.
    horizon : float, optional
        The time at which every row is censored. By default the largest time in `y`; but for the models that must see
        every event, which are least squares, the pairwise model and the wrapper, there is none: any would bias them.
    doubt : float, default=0.5
        The standard deviation of log `tail` that the errors allow for. At 0.5, the hazard beyond the reach is thought
        to be within a factor of 2.7 of the prognosis's, with a chance of 95%. If it is positive, the errors also allow
        for the disagreement of the prognosis's two laws, and the column ``assumed`` of a summary gives the share of
        each variance that these two make up. 0 gives sampling error alone. It changes no estimate.

    Attributes
    ----------
    {population}
    estimator_ : estimator
        The fitted clone.
    prognosis_ : PrognosisModel or None
        The fitted prognosis, whose ``feature_names_in_`` lists what it saw. None if no row had to be filled in.
    horizon_ : float
        The horizon that was used, which may be infinite.

    Examples
    --------
    >>> from sksurvbias import CompletedEstimator, TruncatedKaplanMeier
    >>> from sksurvbias.datasets import make_hepatitis
    >>> X, y, truth = make_hepatitis(random_state=0)
    >>> list(CompletedEstimator(TruncatedKaplanMeier()).fit(None, y).summary([20, 30]))
    ['at_risk', 'events', 'survival', 'se', 'lower', 'upper', 'assumed']
    """

    estimator: Any
    prognosis: PrognosisModel | None = None
    tail: float = 1.0
    horizon: float | None = None
    _: KW_ONLY
    doubt: float = 0.5

    _takes = TAKES_REFERRAL
    _own_attributes = "prognosis_", "horizon_"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"doubt": 0.0} | state)  # up to format 3, the errors were those of sampling alone

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Setting one of the default prognosis, as ``prognosis__law``, makes that `prognosis`.

        {set_params}
        """
        if params.get("prognosis", self.prognosis) is None and any(key.startswith("prognosis__") for key in params):
            params["prognosis"] = PrognosisModel()
        return super().set_params(**params)

    def _check_parameters(self) -> None:
        check_wrapped(self.estimator, "CompletedEstimator")
        if not isinstance(self.prognosis, PrognosisModel | None):
            raise ValueError(f'prognosis must be None, or such as PrognosisModel(law="share"); got {self.prognosis!r}.')
        if not (is_number(self.tail, 0) or self.tail == np.inf):
            raise ValueError(f"tail multiplies a hazard, so it must be from 0 to infinity; got {self.tail!r}.")
        check_horizon(self.horizon)
        if not is_number(self.doubt, 0):
            raise ValueError(f"doubt is a standard deviation, so it must be finite and at least 0; got {self.doubt!r}.")
        if self.tail == 0 and not self._has_horizon:
            raise ValueError(
                "With tail=0 some subjects never fail, so they must be censored somewhere. Give a finite horizon, and "
                "use a model that need not see every event, such as TruncatedParametricAFT or TruncatedCoxPH."
            )

    @property
    def _has_horizon(self) -> bool:
        if self.horizon is None:
            return not self.estimator._takes.every_event
        return self.horizon < np.inf

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Fit the prognosis, fill in the censored rows, and fit a clone of the estimator.

        {fit}
        """
        self._check_parameters()
        y = read_X_or_y(read_referred, X, y)
        completion = self._complete(X, y, Sample.of(y, sample_weight, model=self))
        model = clone(self.estimator)
        if completion is None:
            self.estimator_ = model.fit(X, censored_at(y, self.horizon_), sample_weight)
        else:
            self.estimator_ = model.fit(rows_of(X, completion), completion.outcomes(self.horizon_), completion)
        return self

    def _complete(self, X: Data, y: Array, subjects: Sample) -> FilledIn | None:
        """Set `horizon_` and `prognosis_`, and fill in the censored rows. None if there is none to fill in."""
        self.horizon_ = float(self.horizon or subjects.time[-1]) if self._has_horizon else np.inf
        refuse_early_horizon(self.horizon_, subjects)
        self.prognosis_: PrognosisModel | None = None
        if len(rows_to_fill(subjects, self.horizon_)) == 0:
            return None

        check_ignored(X, y)
        table, seen = prognosis_columns(self.estimator, as_rows(X), y)
        table = pd.concat([table, design_columns_lacking(table, y)], axis=1)
        prognosis = PrognosisModel() if self.prognosis is None else clone(self.prognosis)
        fit = prognosis._fit(
            prognosis._validated(table, reset=True),
            subjects,
            causes=True,
            raw_columns=numeric_columns(as_rows(X)),
            is_checked_elsewhere=checks_its_columns(self.estimator),
        )
        self.prognosis_ = prognosis

        # A group may have been followed for less long than the rest.
        reach = reach_by_row(subjects, groupings(table.iloc[subjects.rows], fit.patients.W))
        return FilledIn.of(subjects, y, seen, fit, self.horizon_, reach, float(self.tail), float(self.doubt))

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Give the estimator's score. The rows that are scored are not filled in, so short follow-up biases it.

        Parameters
        ----------
        {X}
        {y}

        Returns
        -------
        score : float
            Higher is better.
        """
        return self._model.score(X, y, sample_weight)
