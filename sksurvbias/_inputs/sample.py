"""The rows that count in a fit, in order of time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._renamed import renaming
from .._threads import in_threads
from .._typing import Array, Data
from .connected import connected_rows, warn_of_disconnected
from .design import Design, refuse_undeclared
from .indexing import evenly, order_by, split_by, step_for
from .outcome.fields import COARSE, REQUIRED, TIMES, design_names, field_of, given_names, names_in
from .outcome.labels import cause_place, level_codes
from .sample_steps import (
    check_enough,
    columns_of,
    effective_design,
    entries_from_origin,
    mirrored,
    row_weights,
    rows_in_time_order,
)
from .stand_ins import Mended, Replacement, Units


class Subjects(NamedTuple):
    """What the chance of observing someone depends on, besides the time: referral, `within` and `given`."""

    referral: Array
    level: Array | None = None
    given: Array | None = None
    stand_in: Array | None = None  # for rows that stand in for people, each one's place among those

    def take(self, rows: Array | slice) -> "Subjects":
        """The subjects in some of the rows."""
        level = None if self.level is None else self.level[rows]
        given = None if self.given is None else self.given[rows]
        stand_in = None if self.stand_in is None else self.stand_in[rows]
        return Subjects(self.referral[rows], level, given, stand_in)


# The fields of `y` that a sample turns into attributes of its own. It keeps any other in `other_fields`.
_CONVERTED_FIELDS = "event", *TIMES, "within", "given", "cluster", "cause", "count"
# The attributes that make up a row's outcome, and all those that have a value for each row.
_OUTCOMES = "event", "time", "referral", "cutoff", "entry", "opening", "level", "given"
_PER_ROW = *_OUTCOMES, "v", "rows", "cluster", "cause", "stratum", "count"


@dataclass(frozen=True)
class Sample:
    """Outcomes sorted by time, with events ahead of the censorings that they tie with.

    Rows with no weight or no follow-up are left out. Referral after an opening is stored as its mirror image, so that
    `referral <= cutoff` always holds. Times that the design does not have are empty arrays.
    """

    event: Array
    time: Array
    referral: Array
    cutoff: Array
    entry: Array
    v: Array  # case weights, times any count
    rows: Array  # each row's position in the caller's data
    n_input: int  # the number of the caller's rows
    mirror: float | None  # under a lone opening, the largest referral time, from which `referral` counts backwards
    level: Array | None = None  # each row's place among `levels`
    levels: Array | None = None  # the distinct labels of `within`
    given: Array | None = None  # of shape (n_rows, len(given_fields))
    given_fields: tuple[str, ...] = ()  # the names in `y` of the columns of `given`
    opening: Array | None = None  # in a window, the time to its opening
    outside: Array | None = None  # the caller's rows that were left out because no chain of windows joins them
    fields: tuple[str, ...] = ()  # the columns of `y` from which the weights are estimated
    cluster: Array | None = None  # each row's cluster, as a whole number
    cause: Array | None = None  # each event's place among `causes`, and -1 for a censored row
    causes: Array | None = None  # the distinct labels of the events
    stratum: Array | None = None  # if there are strata, the rows are sorted by them first
    stand_ins: "Replacement[Sample] | None" = None  # None if each row is a real subject
    count: Array | None = None
    other_fields: dict[str, Array] = field(default_factory=dict)  # the other columns of `y`, such as `last_free`

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Up to format 3, `last_free` and `origin_width` were attributes, and two had other names."""
        state = dict(state)
        moved = {name: state.pop(name, None) for name in ("last_free", "origin_width")}
        state.setdefault("other_fields", {name: values for name, values in moved.items() if values is not None})
        renaming(n_given="n_input", completion="stand_ins")(self, state)

    @classmethod
    def of(
        cls,
        y: Array,
        sample_weight: Data = None,
        *,
        model: Any = None,
        like: Self | None = None,
        needs_events: bool = True,
        connect: bool = True,
        coarse: bool = False,
    ) -> Self:
        """The sample of a validated `y`.

        Parameters
        ----------
        y : structured ndarray
            Outcomes, as from `read_outcome`.
        sample_weight : array-like or Replacement, optional
            Case weights, or the stand-ins whose rows `y` holds.
        model : estimator, optional
            Whose declaration says which designs and fields to refuse. Without one, those that most models take pass.
        like : Sample, optional
            The sample whose weights these rows will get. They then share its design, its mirror and its levels.
        needs_events : bool
            Refuse a sample in which every row is censored.
        connect : bool
            Under a window, leave out the rows that no chain of windows joins to the rest.
        coarse : bool
            Let `last_free` and `origin_width` pass, for a caller whose result does not depend on them.
        """
        weights = row_weights(y, sample_weight)
        if like is not None:
            like.check_design(y)
        rows = rows_in_time_order(y, weights, needs_events=needs_events)
        columns = columns_of(y, rows)

        absent = np.empty(0)
        sample = cls(
            event=columns["event"],
            time=columns["time"],
            referral=absent,
            cutoff=absent,
            entry=absent,
            v=weights[rows],
            rows=rows,
            n_input=len(y),
            mirror=None,
            fields=design_names(columns),
            stand_ins=sample_weight if isinstance(sample_weight, Replacement) else None,
        )
        sample = sample._with_design_times(columns, like)
        sample = sample._with_within_and_given(y, columns, like)
        sample = sample._with_fields_of_subjects(columns)

        to_declare = [name for name in columns if not (coarse and name in COARSE)]
        refuse_undeclared(model, sample.design, to_declare, completed=sample.mended.follow_up)

        # Stand-ins come from subjects that are connected already, and with `like` no weights are estimated here.
        if sample.design.is_window and connect and like is None and sample.stand_ins is None:
            return sample._connected()
        return sample

    def _with_design_times(self, columns: dict[str, Array], like: Self | None) -> Self:
        """This sample with the times of its design, from the sorted `columns` of `y`."""
        design = effective_design(columns) if like is None else like.design
        if design is Design.ENTRY:
            return replace(self, entry=entries_from_origin(columns["entry"], earliest_time=self.time[0]))
        if design is Design.CUTOFF:
            return replace(self, referral=columns["referral"], cutoff=columns["cutoff"])
        if design is Design.WINDOW:
            return replace(self, referral=columns["referral"], cutoff=columns["cutoff"], opening=columns["left_cutoff"])
        if design is Design.OPENING:
            mirror = float(columns["referral"].max()) if like is None else like.mirror
            assert mirror is not None
            referral = mirrored(columns["referral"], mirror)
            cutoff = mirrored(columns["left_cutoff"], mirror)
            return replace(self, referral=referral, cutoff=cutoff, mirror=mirror)
        return self

    def _with_within_and_given(self, y: Array, columns: dict[str, Array], like: Self | None) -> Self:
        """This sample with the levels of `within` and the matrix of `given`, if `y` has them."""
        sample = self
        if like is not None and like.levels is not None:
            sample = replace(sample, level=level_codes(y["within"], like.levels, self.rows), levels=like.levels)
        elif "within" in columns:
            levels, level = np.unique(columns["within"], return_inverse=True)
            sample = replace(sample, level=level, levels=levels)
        given_fields = tuple(given_names(y))
        if given_fields:
            given = np.column_stack([columns[name] for name in given_fields])
            sample = replace(sample, given=given, given_fields=given_fields)
        return sample

    def _with_fields_of_subjects(self, columns: dict[str, Array]) -> Self:
        """This sample with its clusters, causes and counts, and with all the fields that need no conversion."""
        others = {name: values for name, values in columns.items() if field_of(name).name not in _CONVERTED_FIELDS}
        sample = replace(self, count=columns.get("count"), other_fields=others)
        if "cluster" in columns:
            cluster, _ = pd.factorize(columns["cluster"], sort=True)
            sample = replace(sample, cluster=cluster)
        if "cause" in columns:
            sample = sample._with_causes(columns["cause"])
        return sample

    def _with_causes(self, labels: Array) -> Self:
        """This sample with `cause` and `causes`, from a label for each row. Those of censored rows are ignored."""
        causes = np.unique(labels[self.event])
        cause = np.where(self.event, np.searchsorted(causes, labels), -1)
        return replace(self, cause=cause, causes=causes)

    def _connected(self) -> Self:
        """Under a window, this sample without the rows that no chain of windows joins to the rest of their level."""
        is_kept = np.zeros(len(self), dtype=bool)
        labels = [None] if self.levels is None else self.levels.tolist()
        for label, (rows, level) in zip(labels, self.by_level(), strict=True):
            assert level.opening is not None
            is_kept[rows] = connected_rows(level.referral, level.opening, level.cutoff, level.v, level_label=label)
        if is_kept.all():
            return self

        is_left_out = ~is_kept
        sample = replace(self.take(is_kept), outside=np.sort(self.rows[is_left_out]))
        lost_every_event = self.event.any() and not sample.event.any()
        check_enough(len(sample), any_event=not lost_every_event)
        if self.causes is not None and len(self.causes):  # a cause may have had all its events in the rows left out
            sample = sample._with_causes(self.causes[sample.cause])
        warn_of_disconnected(
            self.restore(is_left_out) > 0,
            n_subjects=self.counts[is_left_out].sum(),
            share=self.v[is_left_out].sum() / self.v.sum(),
            kept_referrals=sample.referral,
        )
        return sample

    def __len__(self) -> int:
        return len(self.time)

    @property
    def design(self) -> Design:
        """How the rows were sampled. A window that is open at one end for everyone counts as the other end alone."""
        if len(self.referral) == 0:
            return Design.ENTRY if len(self.entry) else Design.PLAIN
        if self.opening is not None:
            return Design.WINDOW
        if self.mirror is not None:
            return Design.OPENING
        return Design.CUTOFF

    @property
    def last_free(self) -> Array | None:
        """Each row's last time known to be event-free, or None if every event's time is exact."""
        return self.other_fields.get("last_free")

    @property
    def origin_width(self) -> Array | None:
        """The length of the period in which each row's origin lies, or None if every origin is exact."""
        return self.other_fields.get("origin_width")

    @property
    def counts(self) -> Array:
        """The number of identical subjects for which each row stands."""
        return np.broadcast_to(1, len(self)) if self.count is None else self.count

    @property
    def case_weight(self) -> Array:
        """The weight of one subject of each row, which is `v` without the row's count."""
        return self.v if self.count is None else self.v / self.count

    @property
    def error_weight(self) -> Array:
        """What a row's influence is multiplied by, in the sum of squares that makes a variance."""
        if self.count is None or self.cluster is not None:
            return self.v
        # A row's subjects are independent, so it adds count * (v / count)**2 times its squared influence.
        return self.v / np.sqrt(self.count)

    def without_design(self) -> Self:
        """The same rows, as if nothing had selected them."""
        absent = np.empty(0)
        return replace(
            self,
            referral=absent,
            cutoff=absent,
            entry=absent,
            mirror=None,
            opening=None,
            level=None,
            levels=None,
            given=None,
            given_fields=(),
            fields=REQUIRED,
            other_fields={name: values for name, values in self.other_fields.items() if not field_of(name).in_design},
        )

    @property
    def start(self) -> float:
        """The first time at which anyone is at risk."""
        if len(self.entry) == 0:
            return 0.0
        return max(float(self.entry.min()), 0.0)

    def entry_or(self, origin: float) -> Array:
        """Each row's delayed entry, with the value `origin` for the rows that are at risk from the origin on."""
        if len(self.entry) == 0:
            return np.full(len(self), origin)
        return np.where(self.entry > 0, self.entry, origin)

    def check_design(self, y: Array) -> None:
        """Raise unless `y` has the same fields of the design as the outcomes of this sample had."""
        fields = self.fields or (*REQUIRED, *self.design.times)  # a sample of format 1 did not keep them
        if design_names(names_in(y)) != fields:
            raise ValueError(f"y has the fields {y.dtype.names}, but the weights come from one with {fields}.")

    def oriented(self, referral: Array) -> Array:
        """The caller's referral times on the scale of `self.referral`: mirrored if that is, and at least 0."""
        if self.mirror is None:
            return np.maximum(referral, 0)
        return mirrored(referral, self.mirror)

    def origin_or_referral(self) -> Array:
        """Each row's referral time, which is 0 in the designs that have none."""
        return self.referral if self.design.has_referral else np.zeros(len(self))

    @property
    def subjects(self) -> Subjects:
        """What G, the chance of being observed, depends on for each row."""
        stand_in = None if self.stand_ins is None else self.rows
        return Subjects(self.origin_or_referral(), self.level, self.given, stand_in)

    def subjects_of(self, y: Array, rows: Array) -> Subjects:
        """What G depends on for `y[rows]`, which are other outcomes, with this sample's mirror and levels."""
        referral = np.zeros(len(rows))
        if self.design.has_referral:
            referral = self.oriented(y["referral"][rows])
        level = given = None
        if self.levels is not None:
            level = level_codes(y["within"], self.levels, rows)
        if self.given_fields:
            given = np.column_stack([y[name][rows] for name in self.given_fields])
        return Subjects(referral, level, given)

    def level_or_zero(self) -> Array:
        """Each row's level of `within`, which is 0 if there is none."""
        return np.zeros(len(self), dtype=np.int64) if self.level is None else self.level

    def given_columns(self) -> Array:
        """The matrix of `given`, which has no columns if `y` had none."""
        return np.empty((len(self), 0)) if self.given is None else self.given

    @property
    def conditional(self) -> bool:
        """Whether G, the chance of being observed, depends on `within` or `given`."""
        return self.level is not None or self.given is not None

    @property
    def weights_differ(self) -> bool:
        """Whether those at risk at one time have different chances of being observed then."""
        if self.stand_ins is not None:
            return self.stand_ins.weights_differ
        return self.design.has_referral or self.conditional

    @property
    def has_estimated_weights(self) -> bool:
        """Whether a fit weights the rows by anything estimated, so that it maximises no true likelihood."""
        return self.weights_differ or self.stand_ins is not None

    def _present(self, attributes: tuple[str, ...]) -> dict[str, Array]:
        """The values of some attributes by name, without those that are None or empty."""
        arrays = {name: getattr(self, name) for name in attributes}
        return {name: values for name, values in arrays.items() if values is not None and len(values) > 0}

    def take(self, rows: Array | slice) -> Self:
        """The sample of some of the rows. They are not sorted again, so `rows` must keep them in order of time."""

        def taken(arrays: dict[str, Array]) -> dict[str, Any]:
            return {name: np.ascontiguousarray(values[rows]) for name, values in arrays.items()}

        return replace(self, **taken(self._present(_PER_ROW)), other_fields=taken(self.other_fields))

    def of_cause(self, cause: Any) -> Self:
        """The same rows, with only the label `cause` as an event and the other causes censored. None keeps all."""
        if cause is None:
            return self
        if self.causes is None:
            raise ValueError(f"cause={cause!r} needs a y with causes. Build it with cause=..., or leave this at None.")
        return replace(self, event=np.asarray(self.cause == cause_place(self.causes, cause)))

    def stratified(self, stratum: Array | None) -> Self:
        """The rows sorted by stratum, and within each by time. `stratum` has a code for each of the caller's rows."""
        if stratum is None:
            return self
        own_stratum = stratum[self.rows]
        return replace(self, stratum=own_stratum).take(np.argsort(own_stratum, kind="stable"))

    def rows_of(self, stratum: int) -> slice:
        """The rows of one stratum, in a sample that is `stratified`."""
        first, stop = np.searchsorted(np.asarray(self.stratum), [stratum, stratum + 1])
        return slice(first, stop)

    def by_level(self) -> list[tuple[Array, Self]]:
        """For each level of `within`, its rows in order of time, and those rows as a sample with no levels or strata.

        Without `within`, all the rows are one level.
        """
        if self.level is None and self.stratum is None:
            return [(np.arange(len(self)), self)]
        ungrouped = replace(self, level=None, levels=None, stratum=None)
        by_time = order_by(self.time, late=~self.event)  # this undoes any sorting by stratum
        rows_of_levels = [by_time[places] for places in split_by(self.level_or_zero()[by_time])]
        return [(rows, ungrouped.take(rows)) for rows in rows_of_levels]

    def reweighted(self, v: Array) -> Self:
        """The same rows under other positive case weights."""
        return replace(self, v=v)

    # The rows may be stand-ins. The methods from here to `pull_back` answer for both kinds, so that no caller must ask.

    @property
    def mended(self) -> Mended:
        """The faults that stand-ins make up for. Real subjects make up for none."""
        return Mended() if self.stand_ins is None else self.stand_ins.mended

    def perturbed(self, by: Array) -> Self:
        """The same rows, if each real subject's case weight were multiplied by its value of `by`."""
        if self.stand_ins is None:
            return self.reweighted(self.v * by)
        stand_ins = self.stand_ins.perturbed(by)
        return replace(self, v=stand_ins.weights[self.rows], stand_ins=stand_ins)

    @property
    def subject(self) -> Array:
        """Each row's place among the real subjects."""
        if self.stand_ins is None:
            return np.arange(len(self))
        return self.stand_ins.subject[self.rows]

    @property
    def observed(self) -> "Sample":
        """The real subjects from whom these rows come."""
        if self.stand_ins is None:
            return self
        subjects = self.stand_ins.subjects
        has_rows = np.bincount(self.subject, minlength=len(subjects)) > 0
        return subjects if has_rows.all() else subjects.take(has_rows)

    @property
    def unit(self) -> Array:
        """Each row's independent unit: its cluster, or else its real subject's place in the caller's data."""
        if self.cluster is not None:
            return self.cluster
        if self.stand_ins is None:
            return self.rows
        return self.stand_ins.subjects.rows[self.subject]

    @property
    def has_own_weights(self) -> bool:
        """Whether each row's case weight is free of all the others, as those of real subjects are."""
        return self.stand_ins is None

    @property
    def real_events(self) -> Array:
        """The number of observed events in each row. A subject's real event counts at the first of its event rows."""
        if self.stand_ins is None:
            return self.event * self.counts
        subjects = self.stand_ins.subjects
        event_rows = np.flatnonzero(self.event)
        subject, first = np.unique(self.subject[event_rows], return_index=True)
        n_events = np.zeros(len(self), dtype=np.int64)
        n_events[event_rows[first]] = (subjects.event * subjects.counts)[subject]
        return n_events

    def taken_as_real(self) -> Self:
        """The same rows, each as if it were a subject that was observed with its present case weight."""
        return replace(self, stand_ins=None)

    def sum_by_subject(self, values: Array) -> Array:
        """For each real subject, the sum of its rows' values."""
        if self.stand_ins is None:
            return values
        return np.bincount(self.subject, values)

    def units(self, factor: Array | None = None) -> Units:
        """The independent units of a variance. `factor` replaces the `error_weight` of the real subjects."""
        subjects = self.observed
        if factor is None:
            factor = subjects.error_weight
        if self.stand_ins is None:
            return Units(factor, subjects.cluster)
        of_doubts = self.stand_ins.doubt_factors
        further = np.concatenate([of_doubts, self.stand_ins.table_factors])
        cluster = subjects.cluster
        if cluster is not None:  # each further unit is a cluster of its own
            cluster = np.concatenate([cluster, cluster.max() + 1 + np.arange(len(further))])
        return Units(np.concatenate([factor, further]), cluster, slice(len(factor), len(factor) + len(of_doubts)))

    def in_subjects(self, by_unit: Array) -> Array:
        """The derivatives in the real subjects' case weights alone, from what `pull_back` has returned."""
        if self.stand_ins is None:
            return by_unit
        return self.stand_ins.in_subjects(by_unit)

    def pull_back(self, derivative: Array) -> Array:
        """Turn derivatives in the rows' case weights into derivatives with a row for each of the `units`."""
        if self.stand_ins is None:
            return derivative
        return self.stand_ins.pull_back(self.rows, derivative)

    def spread(self, n_rows: int) -> Array | slice:
        """The rows of at most `n_rows` subjects, evenly spread. A row with a count may come several times."""
        if self.count is None:
            return evenly(len(self), n_rows)
        n_subjects_so_far = np.cumsum(self.count)
        n_subjects = n_subjects_so_far[-1]
        picked_subjects = np.arange(0, n_subjects, step_for(n_subjects, n_rows))
        return np.searchsorted(n_subjects_so_far, picked_subjects, side="right")

    def one_by_one(self) -> Self:
        """The sample with each row repeated as its count says, for a test of ranks, which cannot use counts.

        The result is thinned to a million rows, or to the present number if that is larger.
        """
        if self.count is None:
            return self
        return self.thinned(max(10**6, len(self)))

    def thinned(self, n_rows: int) -> Self:
        """A sample of at most `n_rows` subjects, evenly spread, each in a row of its own."""
        thin = replace(self, v=self.case_weight, count=None).take(self.spread(n_rows))
        return thin.without_empty_levels()

    def without_empty_levels(self) -> Self:
        """The same rows, with only those levels of `within` that still have some."""
        if self.level is None or self.levels is None:
            return self
        remaining, level = np.unique(self.level, return_inverse=True)
        return replace(self, level=level, levels=self.levels[remaining])

    @cached_property
    def original(self) -> Array:
        """Which rows are not copies of earlier ones.

        Rules that depend on a sample's size count only these, so that repeating a row gives the same as weighting it.
        """
        outcomes = pd.DataFrame(np.column_stack(list(self._present(_OUTCOMES).values())))
        hashes = pd.util.hash_pandas_object(outcomes, index=False)
        return ~hashes.duplicated().to_numpy()

    def has_more_than(self, n_rows: int) -> bool:
        """Whether there are over `n_rows` different outcomes."""
        if len(self) <= n_rows:
            return False
        if len(self) > 20 * n_rows:  # so many rows are taken to be enough, which spares the search for copies
            return True
        return bool(self.original.sum() > n_rows)

    def at_risk(self, times: Array) -> Array:
        """For each of the times, the sum of the case weights of the rows that are at risk then."""
        entry = self.entry_or(-np.inf)
        return np.array([self.v[(entry < t) & (t <= self.time)].sum() for t in times])

    def restore(self, values: Array, *, overwrite: bool = False) -> Array:
        """Put values with one row for each of this sample's into the caller's order, with 0 for the rows left out.

        With `overwrite`, a matrix may be reordered in place, which spares a copy.
        """
        place = np.full(self.n_input, -1)  # of each of the caller's rows in this sample
        place[self.rows] = np.arange(len(self))
        if overwrite and len(self) == self.n_input and values.flags.f_contiguous:
            in_threads(lambda column: np.copyto(column, column.take(place)), values.T)
            return values
        restored = np.asarray(values, dtype=float).take(place, axis=0)  # reading at random is faster than writing
        restored[place < 0] = 0
        return restored
