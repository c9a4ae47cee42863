"""The rows that count in a fit, in order of time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._renamed import renaming
from .._typing import Array, Data
from ..exceptions import EmptyRiskSetWarning, SamplingBiasWarning
from .columns import as_case_weights
from .connected import main_component
from .design import Design, refuse_undeclared
from .messages import name_rows, warn
from .outcome.fields import COARSE, cause_place, design_names, given_names, level_codes
from .stand_ins import Mended, Replacement


def order_by(time: Array, late: Array) -> Array:
    """The order of non-negative times, with the `late` rows last among ties."""
    # The bits of a non-negative float sort as it does, and leave room for the tie-break: one sort, not two.
    return np.argsort((time + 0.0).view(np.uint64) << np.uint64(1) | late)


def split_by(code: Array, n_codes: int = 0) -> list[Array]:
    """The rows that have each of the codes 0, 1, ..., in order."""
    return np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code, minlength=n_codes))[:-1])


def evenly(n_rows: int, most: int) -> slice:
    """At most so many of the rows, evenly spread."""
    return slice(None, None, -(-n_rows // most))


def check_enough(n_rows: int, any_event: bool) -> None:
    """Raise unless there is something to estimate."""
    if n_rows < 2:
        raise ValueError(f"y has {n_rows} sample(s) with a positive weight and follow-up; at least 2 rows are needed.")
    if not any_event:
        raise ValueError(
            "y has no events: every row is censored. Check that event is True where the endpoint was seen."
        )


class Subjects(NamedTuple):
    """What the chance of observing someone depends on, besides the time: referral, `within` and `given`."""

    referral: Array
    level: Array | None = None
    given: Array | None = None

    def take(self, rows: Array | slice) -> "Subjects":
        """Some of them."""
        return Subjects(self.referral[rows], *(None if values is None else values[rows] for values in self[1:]))


_HANDFUL = 5  # so many rows outside the main component of the windows are ordinary, unless the sample is small
_OUTCOMES = "event", "time", "referral", "cutoff", "entry", "opening", "level", "given"
_PER_ROW = *_OUTCOMES, "v", "rows", "cluster", "cause", "stratum", "count", *COARSE


@dataclass(frozen=True)
class Sample:
    """Outcomes sorted by time, with events ahead of the censorings that they tie with.

    Rows with no weight or no follow-up are left out. Left truncation is stored as its mirror image, so that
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
    mirror: float | None  # the largest referral time, under left truncation
    level: Array | None = None  # each row's place among `levels`, the labels of `within`
    levels: Array | None = None
    given: Array | None = None
    given_fields: tuple[str, ...] = ()
    opening: Array | None = None  # in a window, the time to its opening
    outside: Array | None = None  # and the caller's rows that were left out, as no chain of windows joins them
    fields: tuple[str, ...] = ()  # those of `y`
    cluster: Array | None = None
    cause: Array | None = None  # each event's place among `causes`, and -1 for a censored row
    causes: Array | None = None
    stratum: Array | None = None  # if there are strata, the rows are sorted by them first
    stand_ins: "Replacement[Sample] | None" = None  # None if each row is a real subject
    count: Array | None = None
    last_free: Array | None = None
    origin_width: Array | None = None
    __setstate__ = renaming(n_given="n_input", completion="stand_ins")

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
        """Prepare a validated `y`, if the `model` takes it. With `like`, it is mirrored as that sample was.

        `coarse` is for a caller whose result does not depend on just when the events and the origins came.
        """
        stand_ins = sample_weight if isinstance(sample_weight, Replacement) else None
        v = stand_ins.weights if stand_ins else as_case_weights(sample_weight, len(y))
        names = y.dtype.names or ()
        v = v * y["count"] if "count" in names else v
        if like is not None:
            like.check_design(y)
        keep = v > 0
        if "entry" in names and (instant := keep & (y["entry"] == y["time"]) & (y["entry"] > 0)).any():
            keep &= ~instant
            warn(
                f"entry equals time in {name_rows(instant)}: never at risk, so ignored. "
                "To keep such a row, move its time to just after its entry.",
                SamplingBiasWarning,
            )
        rows = np.flatnonzero(keep)
        event = y["event"][rows]
        check_enough(y["count"][rows].sum() if "count" in names else len(rows), bool(event.any()) or not needs_events)
        rows = rows[order_by(y["time"][rows], ~event)]
        kept = y.take(rows)
        column = {name: np.ascontiguousarray(kept[name]) for name in names}
        mirror, window = None, "cutoff" in names and "left_cutoff" in names
        left = "left_cutoff" in names and not window
        if window and like is not None:
            left, window = like.mirror is not None, like.opening is not None
        elif window:  # an end that is open for everyone leaves a single cutoff
            left = bool(np.isinf(column["cutoff"]).all() and (column["left_cutoff"] > 0).any())
            window = bool((column["left_cutoff"] > 0).any()) and not left
        if left:
            mirror = float(column["referral"].max()) if like is None else like.mirror
            column["cutoff"] = np.maximum(mirror - column["left_cutoff"], 0)
            column["referral"] = np.maximum(mirror - column["referral"], 0)
        time, referral, cutoff, entry = (column.get(k, np.empty(0)) for k in ("time", "referral", "cutoff", "entry"))
        if "entry" in names:  # an entry at the origin or before it is just before any event at time 0
            entry = np.where(entry > 0, entry, -1e-300 * (time[0] == 0))
        sample = cls(column["event"], time, referral, cutoff, entry, v[rows], rows, len(y), mirror)
        if "within" in names and like is None:
            levels, level = np.unique(column["within"], return_inverse=True)
            sample = replace(sample, level=level, levels=levels)
        elif "within" in names and like is not None:
            sample = replace(sample, level=like.subjects_of(y, rows).level, levels=like.levels)
        if fields := tuple(given_names(y)):
            sample = replace(sample, given=np.column_stack([column[name] for name in fields]), given_fields=fields)
        if "cluster" in names:
            sample = replace(sample, cluster=pd.factorize(column["cluster"], sort=True)[0])
        if "cause" in names:
            sample = sample._with_causes(column["cause"])
        sample = replace(sample, opening=column["left_cutoff"] if window else None, fields=design_names(names))
        others: dict[str, Any] = {name: column[name] for name in ("count", *COARSE) if name in names}
        sample = replace(sample, **others)
        sample = replace(sample, stand_ins=stand_ins)
        refuse_undeclared(model, sample.design, set(names) - set(COARSE * coarse), completed=sample.mended.follow_up)
        if stand_ins:  # their real subjects are connected already
            return sample
        return sample._connected() if window and connect and like is None else sample

    def _with_causes(self, labels: Array) -> Self:
        causes = np.unique(labels[self.event])
        return replace(self, cause=np.where(self.event, np.searchsorted(causes, labels), -1), causes=causes)

    def _connected(self) -> Self:
        """The main component of each level's windows."""
        keep = np.zeros(len(self), dtype=bool)
        for k, (rows, level) in enumerate(self.by_level()):
            assert level.opening is not None
            keep[rows] = main = main_component(level.referral, level.opening, level.cutoff, level.v)
            if level.v[main].sum() < level.v.sum() / 2:
                where = "" if self.levels is None else f" in the level {self.levels.tolist()[k]!r} of within"
                raise ValueError(
                    f"The windows{where} overlap too little: the largest set of rows that they connect has "
                    f"{main.sum()} of {len(main)}, so the chance of being seen has no estimate. Check left_cutoff and "
                    "cutoff, merge small levels, or analyse the connected groups apart. To score a small fold, pass "
                    "reference=y."
                )
        if keep.all():
            return self
        sample = replace(self.take(keep), outside=np.sort(self.rows[~keep]))
        check_enough(len(sample), bool(sample.event.any() or not self.event.any()))
        if self.causes is not None and len(self.causes):  # a cause may have had all its events in the rows left out
            sample = sample._with_causes(self.causes[sample.cause])
        if self.v[~keep].sum() / self.v.sum() > (0.01 if self.counts[~keep].sum() > _HANDFUL else 0.05):
            warn(
                f"No chain of windows joins {name_rows(self.restore(~keep) > 0)} to the rest, so these "
                f"{(~keep).sum()} rows are left out. Results hold for referral times from {sample.referral.min():.4g} "
                f"to {sample.referral.max():.4g}. Check their left_cutoff and cutoff, or drop them and analyse them "
                "apart.",
                EmptyRiskSetWarning,
            )
        return sample

    def __len__(self) -> int:
        return len(self.time)

    @property
    def design(self) -> Design:
        """How the rows were sampled. A window that is open at one end for everyone counts as the other end alone."""
        if not len(self.referral):
            return Design.ENTRY if len(self.entry) else Design.PLAIN
        return Design.WINDOW if self.opening is not None else Design.CUTOFF if self.mirror is None else Design.OPENING

    @property
    def counts(self) -> Array:
        """The number of identical subjects for which each row stands."""
        return np.broadcast_to(1, len(self)) if self.count is None else self.count

    @property
    def case_weight(self) -> Array:
        """The weight of each one of them."""
        return self.v if self.count is None else self.v / self.count

    @property
    def error_weight(self) -> Array:
        """What a row's influence is multiplied by, in the sum of squares that makes a variance."""
        return self.v if self.count is None or self.cluster is not None else self.v / np.sqrt(self.count)

    def without_design(self) -> Self:
        """The same rows, as if nothing had selected them."""
        times: dict[str, Any] = dict.fromkeys(("referral", "cutoff", "entry"), np.empty(0))
        others: dict[str, Any] = dict.fromkeys(("mirror", "opening", "level", "levels", "given"))
        return replace(self, **times, **others, given_fields=(), fields=("event", "time"))

    @property
    def start(self) -> float:
        """The first time at which anyone is at risk."""
        return max(float(self.entry.min()), 0.0) if len(self.entry) else 0.0

    def entry_or(self, origin: float) -> Array:
        """Each row's entry; or this time, for those who are at risk from the origin on."""
        return np.where(self.entry > 0, self.entry, origin) if len(self.entry) else np.full(len(self), origin)

    def check_design(self, y: Array) -> None:
        """Raise unless `y` was sampled as this sample was."""
        fields = self.fields or ("event", "time", *self.design.times)  # a sample of format 1 did not keep them
        if design_names(y.dtype.names or ()) != fields:
            raise ValueError(f"y has the fields {y.dtype.names}, but the weights come from one with {fields}.")

    def oriented(self, referral: Array) -> Array:
        """The caller's referral times on the scale of `referral`."""
        return np.maximum(referral if self.mirror is None else self.mirror - referral, 0)

    def origin_or_referral(self) -> Array:
        """Each row's referral time, which is 0 in the designs that have none."""
        return self.referral if self.design.has_referral else np.zeros(len(self))

    @property
    def subjects(self) -> Subjects:
        """What G depends on, for each row."""
        return Subjects(self.origin_or_referral(), self.level, self.given)

    def subjects_of(self, y: Array, rows: Array) -> Subjects:
        """The same for some rows of other outcomes, on this sample's scales."""
        referral = self.oriented(y["referral"][rows]) if self.design.has_referral else np.zeros(len(rows))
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
        """The columns of `given`, of which there may be none."""
        return np.empty((len(self), 0)) if self.given is None else self.given

    @property
    def conditional(self) -> bool:
        """Whether G depends on `within` or `given`."""
        return self.level is not None or self.given is not None

    @property
    def weights_differ(self) -> bool:
        """Whether those at risk at one time have different chances of being observed then."""
        return self.design.has_referral or self.conditional

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows, in an order that suits a sample."""
        present = [name for name in _PER_ROW if (x := getattr(self, name)) is not None and len(x)]
        columns: dict[str, Any] = {name: np.ascontiguousarray(getattr(self, name)[rows]) for name in present}
        return replace(self, **columns)

    def of_cause(self, cause: Any) -> Self:
        """The same rows, in which the other causes end follow-up. For None, every cause is an event."""
        if cause is None:
            return self
        if self.causes is None:
            raise ValueError(f"cause={cause!r} needs a y with causes. Build it with cause=..., or leave this at None.")
        return replace(self, event=np.asarray(self.cause == cause_place(self.causes, cause)))

    def stratified(self, stratum: Array | None) -> Self:
        """The rows in order of their strata, of which there is one for each of the caller's rows, and then of time."""
        if stratum is None:
            return self
        own = stratum[self.rows]
        return replace(self, stratum=own).take(np.argsort(own, kind="stable"))

    def rows_of(self, stratum: int) -> slice:
        """The rows of one stratum."""
        return slice(*np.searchsorted(np.asarray(self.stratum), [stratum, stratum + 1]))

    def by_level(self) -> list[tuple[Array, Self]]:
        """The rows of each level of `within`, and those rows as a sample without it and without strata."""
        if self.level is None and self.stratum is None:
            return [(np.arange(len(self)), self)]
        plain, by_time = replace(self, level=None, levels=None, stratum=None), order_by(self.time, ~self.event)
        levels = (by_time[rows] for rows in split_by(self.level_or_zero()[by_time]))
        return [(rows, plain.take(rows)) for rows in levels]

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

    def pull_back(self, derivative: Array) -> Array:
        """Turn derivatives in the rows' case weights into derivatives in those of the real subjects."""
        if self.stand_ins is None:
            return derivative
        return self.stand_ins.pull_back(self.rows, derivative)

    def spread(self, n_rows: int) -> Array | slice:
        """The rows of those subjects that `thinned` takes."""
        if self.count is None:
            return evenly(len(self), n_rows)
        total = np.cumsum(self.count)
        return np.searchsorted(total, np.arange(0, total[-1], -(-total[-1] // n_rows)), "right")

    def one_by_one(self) -> Self:
        """For a test of ranks: a row for each subject, or for a million of them if the counts add up to more."""
        return self if self.count is None else self.thinned(max(10**6, len(self)))

    def thinned(self, n_rows: int) -> Self:
        """At most `n_rows` subjects, evenly spread, each in a row of its own."""
        thin = replace(self, v=self.case_weight, count=None).take(self.spread(n_rows))
        if thin.level is None or thin.levels is None:
            return thin
        kept, level = np.unique(thin.level, return_inverse=True)
        return replace(thin, level=level, levels=thin.levels[kept])

    @cached_property
    def original(self) -> Array:
        """Which rows are not copies of earlier ones. Sizes count these, so that repeating rows acts as weighting."""
        columns = [x for name in _OUTCOMES if (x := getattr(self, name)) is not None and len(x)]
        return ~pd.util.hash_pandas_object(pd.DataFrame(np.column_stack(columns)), index=False).duplicated().to_numpy()

    def has_more_than(self, n_rows: int) -> bool:
        """Whether there are over `n_rows` different outcomes."""
        return bool(self.original.sum() > n_rows) if n_rows < len(self) <= 20 * n_rows else len(self) > n_rows

    def at_risk(self, times: Array) -> Array:
        """The case weight under observation at each time."""
        entry = self.entry_or(-np.inf)
        return np.array([self.v[(entry < t) & (t <= self.time)].sum() for t in times])

    def restore(self, values: Array, *, overwrite: bool = False) -> Array:
        """Per-row values in the caller's order, with 0 for those left out. `overwrite` may spare a copy."""
        place = np.full(self.n_input, -1)
        place[self.rows] = np.arange(len(self))
        if overwrite and len(self) == self.n_input and values.flags.f_contiguous:
            for column in values.T:
                column[:] = column.take(place)
            return values
        out = np.asarray(values, dtype=float).take(place, axis=0)  # reading at random is faster than writing
        out[place < 0] = 0
        return out
