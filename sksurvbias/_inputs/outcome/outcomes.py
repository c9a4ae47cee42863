"""Building the outcome array, whose fields say how the data was sampled."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import as_events
from ..matrix.covariates import check_rows
from ..messages import refuse_rows
from ..tables import as_table, with_expressions
from .building import build_outcome, build_pairs, rebuild_outcome
from .dates import Formats
from .elapsed import times_since_origin
from .events import events_of_status
from .fields import FIELDS, Kind, field_of, names_in, plain_names
from .groups import as_groups
from .imputation import outcome_columns
from .labels import as_given
from .reading import read_as_it_is
from .selecting import read_table, select_columns, select_dates, select_field


class TruncSurv:
    """Build the outcome ``y``, whose fields tell every estimator how the data was sampled.

    Each method returns a structured array with one row per subject. It starts with ``event`` and ``time``, as in
    scikit-survival, so ``y[["event", "time"]]`` gives the uncorrected analysis.

    Examples
    --------
    >>> from sksurvbias import TruncSurv
    >>> TruncSurv.from_arrays([1, 0], [5.0, 7.5], referral=[2.0, 3.0], cutoff=[4.0, 6.0]).dtype.names
    ('event', 'time', 'referral', 'cutoff')
    """

    @staticmethod
    def from_arrays(
        event: Data,
        time: Data,
        *,
        referral: Data = None,
        cutoff: Data = None,
        entry: Data = None,
        truncation: str = "right",
        left_cutoff: Data = None,
        within: Data = None,
        given: Data = None,
        cluster: Data = None,
        cause: Data = None,
        last_free: Data = None,
        origin_width: Data = None,
        count: Data = None,
    ) -> Array:
        """Build ``y`` from arrays of times that share one origin.

        Time differences are read as days. Times that are equal but for round-off are made equal.

        Parameters
        ----------
        event : bool or array-like of shape (n_samples,)
            True or 1 where the endpoint was seen; False or 0 where follow-up ended first. One value serves for all.
        time : array-like of shape (n_samples,)
            Time to the endpoint or to the end of follow-up, X.
        referral : array-like of shape (n_samples,), optional
            Time to referral, R. Needs `cutoff`, `left_cutoff` or both.
        cutoff : float or array-like of shape (n_samples,), optional
            Time to the close of recruitment, L. May be infinite.
        entry : array-like of shape (n_samples,), optional
            Time of delayed entry: the subject is at risk on (entry, time]. Excludes `referral`. With an
            entry of 0 or less, it is at risk from the origin on.
        truncation : {"right", "left"}, default="right"
            "right" if a subject is seen only when R <= L, "left" if only when R >= L.
        left_cutoff : float or array-like of shape (n_samples,), optional
            Time to the opening of recruitment, U, which may be negative or minus infinity. With `cutoff`, a subject is
            seen when U <= R <= L. Alone, it is the same as `cutoff` with ``truncation="left"``.
        within : array-like of shape (n_samples,), optional
            Labels, such as centres, on which the cutoffs, entry and censoring may depend. The chance of being
            observed is estimated within each level. Several columns are crossed.
        given : DataFrame or array-like of shape (n_samples, n_columns), optional
            Covariates on which the cutoffs and censoring may depend, through proportional hazards. Text and categories
            are coded against their first level. Not for `entry` or a window.
        cluster : array-like of shape (n_samples,), optional
            Labels of rows that are not independent, such as a patient's two eyes. Every standard error allows for them.
        cause : array-like of shape (n_samples,), optional
            Labels of competing causes, as text or integers. It is ignored, and may be missing, where `event` is false.
        last_free : array-like of shape (n_samples,), optional
            The last time known to be event-free, so that the event came in (last_free, time]. 0 means at any time up to
            `time`, and `time` itself an exact event. Where `event` is false it may be missing, and it takes the place
            of a `time` that is blank or infinite.
        origin_width : float or array-like of shape (n_samples,), optional
            The origin lies within this long after time 0, with equal chances. All the other times count from time 0.
        count : array-like of shape (n_samples,), optional
            The row stands for this many identical subjects, in standard errors, tests and checks too.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            Fields ``event`` and ``time``, then ``referral`` with ``cutoff``, ``left_cutoff`` or both, or ``entry``;
            then ``within``, and ``given_<name>`` for each coded column of `given`, ``cluster``, ``cause``,
            ``last_free``, ``origin_width`` and ``count``.
        """
        arguments = dict(locals())  # every parameter, by its name
        return build_outcome(**arguments)

    @staticmethod
    @with_expressions
    def from_dataframe(
        data: pd.DataFrame,
        *,
        event: Hashable,
        time: Hashable,
        referral: Hashable | None = None,
        cutoff: Hashable | None = None,
        entry: Hashable | None = None,
        truncation: str = "right",
        left_cutoff: Hashable | None = None,
        within: Any = None,
        given: Any = None,
        cluster: Any = None,
        cause: Hashable | None = None,
        last_free: Hashable | None = None,
        origin_width: Any = None,
        count: Hashable | None = None,
    ) -> Array:
        """Build ``y`` from the columns of a table of pandas, polars or pyarrow.

        In place of a name, any argument may be the values themselves, such as ``event=data["status"] == "dead"``. A
        cutoff or an entry may also be one number for all, and ``event=True`` gives every row the event.

        Parameters
        ----------
        data : DataFrame
            One row per subject.
        event, time : str
            Column names; see :meth:`from_arrays`.
        referral, cutoff, left_cutoff, entry, last_free, origin_width, count : str, optional
            Column names; see :meth:`from_arrays`.
        truncation : {"right", "left"}, default="right"
            See :meth:`from_arrays`.
        within, given, cluster, cause : str or list of str, optional
            Column names; see :meth:`from_arrays`.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            As from :meth:`from_arrays`.
        """
        arguments = dict(locals())  # every parameter, by its name
        data = read_table(data)
        columns = {}
        for name, field in FIELDS.items():
            if arguments.get(name) is not None:
                columns[name] = select_field(data, field, arguments[name])
        return TruncSurv.from_arrays(**columns, truncation=truncation)

    @staticmethod
    @with_expressions
    def from_dates(
        data: pd.DataFrame,
        *,
        origin: Hashable,
        end: Hashable,
        event: Hashable,
        referral: Hashable | None = None,
        cutoff: Any = None,
        entry: Hashable | None = None,
        truncation: str = "right",
        unit: str = "years",
        date_format: str | dict[Hashable, str] | None = None,
        end_of_study: Any = None,
        left_cutoff: Any = None,
        within: Any = None,
        given: Any = None,
        cluster: Any = None,
        cause: Hashable | None = None,
        last_free: Hashable | None = None,
        count: Hashable | None = None,
        partial_origin: bool = False,
    ) -> Array:
        """Build ``y`` from columns of calendar dates.

        Dates may be datetimes or ISO 8601 text, with or without time zones. If every value is a local midnight, they
        are read as calendar dates. Otherwise they are instants, and those without a zone are taken as UTC.

        Parameters
        ----------
        data : DataFrame
            One row per subject.
        origin : str
            Column of the date from which time counts, such as infection.
        end : str
            Column of the date of the endpoint or of the end of follow-up.
        event : str or bool
            Column that is True or 1 where `end` is the endpoint, or those values themselves, or True for every row.
        referral : str, optional
            Column of the date of referral.
        cutoff : str or date, optional
            Column of the date on which recruitment closed, or that one date.
        entry : str or date, optional
            Column of the date of delayed entry, or that one date.
        truncation : {"right", "left"}, default="right"
            See :meth:`from_arrays`.
        unit : {"years", "months", "weeks", "days"}, default="years"
            Unit of the times. A year is 365.25 days, and a month a twelfth of that.
        date_format : str or dict, optional
            A ``strptime`` format, such as ``"%d/%m/%Y"``, or one for each of some columns. Text needs one unless it is
            ISO 8601, or names its month as "24 Aug 1986" does.
        end_of_study : str or date, optional
            The date, or its column, up to which those with a blank `end` and no event were followed. A later `end`
            is censored there, with a warning.
        left_cutoff : str or date, optional
            Column of the date on which recruitment opened, or that one date.
        within, given, cluster, cause, count : str or list of str, optional
            Column names; see :meth:`from_arrays`.
        last_free : str, optional
            Column of the last date on which the subject was known to be event-free. A blank means that there is none.
        partial_origin : bool, default=False
            Read an origin such as 1985 or "1985-03" as an unknown day of that year or month, which gives
            `origin_width`.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            As from :meth:`from_arrays`.
        """
        arguments = dict(locals())  # every parameter, by its name
        data = read_table(data)
        formats = Formats.of(date_format, data)
        dates = select_dates(data, arguments, formats)
        is_event = as_events(select_field(data, FIELDS["event"], event), "event")
        columns = times_since_origin(dates, is_event, unit=unit, formats=formats, partial_origin=partial_origin)
        for name in FIELDS:
            if name not in columns and arguments.get(name) is not None:  # the fields that are not dates
                columns[name] = select_columns(data, name, arguments[name])
        return TruncSurv.from_arrays(**columns, truncation=truncation)

    @staticmethod
    def read_status(status: Data, *, event: Data, censored: Data) -> Array:
        """Turn a column of statuses into events, whatever their case and spaces, and refuse any that is not listed.

        Parameters
        ----------
        status : array-like of shape (n_samples,)
            Each subject's status at the end of follow-up, as text or as a code.
        event : str, number or list
            The status, or statuses, of those who had the endpoint.
        censored : str, number or list
            The status, or statuses, of the others.

        Returns
        -------
        event : ndarray of bool, of shape (n_samples,)
            The `event` of any builder of ``y``.

        Examples
        --------
        >>> from sksurvbias import TruncSurv
        >>> TruncSurv.read_status(["Dead", "dead ", "moved"], event="dead", censored=["alive", "moved"]).tolist()
        [True, True, False]
        """
        return events_of_status(status, event, censored)

    @staticmethod
    def extend(y: Data, **fields: Data) -> Array:
        """Copy ``y`` with more fields.

        Parameters
        ----------
        y : structured array or DataFrame of shape (n_samples,)
            Outcomes in any form that the estimators take, but not pairs.
        **fields : array-like
            Arguments of :meth:`from_arrays`, such as `within` or `given`. One that `y` has already is replaced, except
            that the columns of `given` join those that are there.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            As from :meth:`from_arrays`.

        Examples
        --------
        >>> from sksurvbias import TruncSurv
        >>> y = TruncSurv.from_arrays([1, 0], [5.0, 7.5])
        >>> TruncSurv.extend(y, within=["north", "south"], given=[[61], [48]]).dtype.names
        ('event', 'time', 'within', 'given_x0')
        """
        y = read_as_it_is(y)
        added = {name: values for name, values in fields.items() if values is not None}
        for name in added:
            if name not in FIELDS:
                raise TypeError(f"extend has no field {name!r}. It takes {', '.join(sorted(plain_names()))} and given.")
        if "given" in added:
            added |= as_given(added.pop("given"))
        for name, values in added.items():
            if np.ndim(values) > 0 and len(values) != len(y):
                raise ValueError(f"{name} has {len(values)} values, but y has {len(y)} rows.")
        present = {name: y[name] for name in names_in(y)}
        return rebuild_outcome(present | added)

    @staticmethod
    def groups(columns: Data, present: Data = None, *, n_bins: int = 3) -> pd.DataFrame:
        """Turn covariates into labels for `within`, which takes neither measurements nor blanks.

        Parameters
        ----------
        columns : DataFrame or array-like of shape (n_samples, n_columns)
            A column of numbers with over five values is cut into bins, and its blanks join the middle one. Any other
            column is kept, and its blanks get its commonest value.
        present : array-like of shape (n_samples,), optional
            Labels to keep as they are, such as ``y["within"]``.
        n_bins : int, default=3
            The number of bins, which hold about equally many rows.

        Returns
        -------
        labels : DataFrame
            A column for each of `columns`, and one for `present`.

        Examples
        --------
        >>> from sksurvbias import TruncSurv
        >>> TruncSurv.groups([61, 48, 75, 52, None, 80, 66])["x0"].tolist()
        [2, 1, 3, 1, 2, 3, 2]
        """
        return as_groups(columns, present, n_bins)

    @staticmethod
    def for_referral(y: Data) -> Array:
        """Make the referral itself the endpoint, so that any model says who is referred sooner.

        Every referral in the sample was seen, so nothing is censored, and short follow-up does no harm. The results
        are for those who could be referred within the outermost cutoffs.

        Parameters
        ----------
        y : structured array or DataFrame of shape (n_samples,)
            The outcomes of a referral cohort.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            Every row has its event at its ``referral``. The other fields are kept, but for ``cause`` and ``last_free``.

        Examples
        --------
        >>> from sksurvbias import TruncSurv
        >>> y = TruncSurv.from_arrays([1, 0], [5.0, 7.5], referral=[2.0, 3.0], cutoff=[4.0, 6.0])
        >>> TruncSurv.for_referral(y).tolist()
        [(True, 2.0, 2.0, 4.0), (True, 3.0, 3.0, 6.0)]
        """
        y = read_as_it_is(y)
        if "referral" not in names_in(y):
            raise ValueError("y has no referral to make the endpoint. Build it with referral and cutoff.")
        columns = {name: y[name] for name in names_in(y) if not field_of(name).describes_event}
        columns["event"] = np.ones(len(y), dtype=bool)
        columns["time"] = y["referral"]
        return rebuild_outcome(columns)

    @staticmethod
    def since_referral(y: Data) -> Array:
        """Count time from each patient's referral, so that any learner and any score serves for prognosis.

        Once the time of referral is known, being sampled says nothing more of what follows it. So the result has no
        truncation, and needs no weights for it. Give the learner ``y["referral"]`` as one more column of X. Its answers
        are for patients who have been referred, and not for the population.

        Parameters
        ----------
        y : structured array or DataFrame of shape (n_samples,)
            The outcomes of a referral cohort. A row that fails at referral, or ends before it, has no prognosis and is
            refused, so that X and `y` are never left with different rows.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            ``time`` and any ``last_free`` count from referral. ``cluster``, ``cause`` and ``count`` are kept, and so
            are ``within`` and ``given``, on which censoring may still depend. ``referral``, the cutoffs and
            ``origin_width`` are left out, since they say nothing of a time on this clock.

        Examples
        --------
        >>> from sksurvbias import TruncSurv
        >>> y = TruncSurv.from_arrays([1, 0], [5.0, 7.5], referral=[2.0, 3.0], cutoff=[4.0, 6.0])
        >>> TruncSurv.since_referral(y).tolist()
        [(True, 3.0), (False, 4.5)]
        """
        y = read_as_it_is(y)
        if "referral" not in names_in(y):
            raise ValueError("y has no referral to count from. Build it with referral and cutoff.")
        referral = y["referral"]
        refuse_rows(
            np.where(y["event"], y["time"] <= referral, y["time"] < referral),
            "The event is at referral, or follow-up ends before it,",
            'Such a patient has no prognosis. Keep the rows with y["time"] > y["referral"], in both X and y.',
        )
        if "last_free" in names_in(y):
            refuse_rows(
                y["last_free"] < referral,
                "last_free is before referral",
                "The event may then have come first, and brought the referral about. If the patient was event-free at "
                "referral, give that as last_free. Otherwise drop the row from both X and y.",
            )

        columns = {}
        for name in names_in(y):
            field = field_of(name)
            if not field.is_in_time_units:
                columns[name] = y[name]
            elif field.kind is Kind.TIME and not field.in_design:
                columns[name] = y[name] - referral
        return rebuild_outcome(columns)

    @staticmethod
    def imputation_columns(y: Data, X: Data = None) -> pd.DataFrame:
        """Give the columns that stand for the outcome in a model that imputes missing covariates.

        Imputing without them weakens every effect. They are the event and the sample's Nelson-Aalen cumulative hazard
        at each row's time, and the times of the design, on which the chance of being seen depends.

        Parameters
        ----------
        y : structured array or DataFrame of shape (n_samples,)
            Outcomes.
        X : DataFrame, optional
            Covariates to put in front, which are paired with `y` by position. The result has their index.

        Returns
        -------
        columns : DataFrame
            ``event`` and ``cumulative_hazard``, or that pair for each cause; then any ``referral``, ``cutoff``,
            ``left_cutoff``, ``entry``, ``last_free`` and ``origin_width``. An infinite time becomes the outermost
            finite one.

        References
        ----------
        White and Royston (2009), "Imputing missing covariate values for the Cox model".
        """
        y = read_as_it_is(y)
        columns = outcome_columns(y)
        if X is None:
            return columns
        X = as_table(X, "X")
        check_rows(len(X), y)
        joined = pd.concat([X, columns.set_axis(X.index)], axis=1)
        return as_table(joined, "X, with the outcome's columns,")  # this refuses a name that both have

    @staticmethod
    def from_pairs(
        event1: Data, time1: Data, event2: Data, time2: Data, *, entry1: Data = None, entry2: Data = None
    ) -> Array:
        """Build ``y`` for :class:`BivariateKaplanMeier`, with one row per pair.

        Parameters
        ----------
        event1, time1, event2, time2 : array-like of shape (n_samples,)
            Event indicator and observed time of each member.
        entry1, entry2 : array-like of shape (n_samples,), optional
            Left-truncation time of each member. A negative one truncates nothing.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            One field for each argument that was given.
        """
        return build_pairs(event1=event1, time1=time1, event2=event2, time2=time2, entry1=entry1, entry2=entry2)
