"""The table of the fields of `y`.

Building `y`, checking it, slicing a `Sample`, refusing a field that a model does not take, and the manual's table all
follow from `FIELDS`. A new field is a row of it, and a keyword of the builders of `TruncSurv`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum

from ..._typing import Array
from ..messages import refuse_rows
from .labels import GIVEN


class Kind(Enum):
    """What a field holds, which decides how it is read. The values are the manual's words."""

    EVENT = "true or false"
    TIME = "time"  # a moment, counted from the origin; `from_dates` reads it from a date
    DURATION = "length of time"  # in the unit of the times, but it stays the same if the origin moves
    LABEL = "label"  # numbers or text
    COVARIATES = "covariates"  # a table, which becomes several columns of `y`
    COUNT = "whole number"


class TakenBy(Enum):
    """Which models accept a field."""

    ALL = "all"
    DESIGN = "those that take the design"  # a model declares the `Design`, and not each of its times
    MOST = "most"  # those that do not leave it out of their `Takes`
    FEW = "a few"  # only those that list it in their `Takes`


@dataclass(frozen=True)
class Field:
    """One row of `FIELDS`."""

    name: str
    kind: Kind
    meaning: str  # its sentence in the manual

    # How it is read and validated.
    may_be_negative: bool = False
    may_be_infinite: bool = False
    may_be_one_value: bool = False  # one number or date may be given for all the rows
    describes_event: bool = False  # it is ignored, and may be missing, in the rows that have no event
    check: Callable[[Array], None] | None = None  # is given the finished `y`, and raises for impossible rows

    # What it means to a model.
    in_design: bool = False  # it says how the rows were sampled, so it chooses the weights
    is_coarse: bool = False  # it says that a time is known only roughly
    taken_by: TakenBy = TakenBy.FEW
    advice: str = ""  # for a model that cannot take it; without any, the model's own is given
    advice_for_functions: str = ""  # for a score or a test that cannot take it, if that differs
    advice_for_causes: str = ""  # for a model that cannot take it and is to tell causes apart, if that differs

    @property
    def is_in_time_units(self) -> bool:
        """Whether it holds times or lengths of time. All such fields are rounded together."""
        return self.kind in (Kind.TIME, Kind.DURATION)


def _check_last_free(y: Array) -> None:
    """Raise for the rows that were event-free after their event."""
    refuse_rows(
        y["last_free"] > y["time"],
        "last_free is after time",
        "It is the last time at which the event had not come: 0 if there is none, and time for an exact event.",
    )


# The columns of `y` come in this order.
_ROWS = (
    Field(
        "event",
        Kind.EVENT,
        "Whether the endpoint was seen",
        taken_by=TakenBy.ALL,
    ),
    Field(
        "time",
        Kind.TIME,
        "The endpoint or the end of follow-up, X",
        taken_by=TakenBy.ALL,
    ),
    Field(
        "referral",
        Kind.TIME,
        "The referral, R",
        in_design=True,
        taken_by=TakenBy.DESIGN,
    ),
    Field(
        "cutoff",
        Kind.TIME,
        "The close of recruitment, L",
        may_be_negative=True,
        may_be_infinite=True,
        may_be_one_value=True,
        in_design=True,
        taken_by=TakenBy.DESIGN,
    ),
    Field(
        "left_cutoff",
        Kind.TIME,
        "The opening of recruitment, U",
        may_be_negative=True,
        may_be_infinite=True,
        may_be_one_value=True,
        in_design=True,
        taken_by=TakenBy.DESIGN,
    ),
    Field(
        "entry",
        Kind.TIME,
        "The delayed entry, after which the subject is at risk",
        may_be_negative=True,
        may_be_one_value=True,
        in_design=True,
        taken_by=TakenBy.DESIGN,
    ),
    Field(
        "within",
        Kind.LABEL,
        "Groups, such as centres. The chance of being observed is estimated in each",
        in_design=True,
        taken_by=TakenBy.MOST,
    ),
    Field(
        "given",
        Kind.COVARIATES,
        "What the cutoffs and censoring may depend on, but not in a window or under delayed entry. Its columns become "
        "the fields `given_<name>`",
        in_design=True,
        taken_by=TakenBy.MOST,
    ),
    Field(
        "cluster",
        Kind.LABEL,
        "Groups of rows that are not independent. Every standard error allows for them",
        taken_by=TakenBy.MOST,
    ),
    Field(
        "cause",
        Kind.LABEL,
        "Which of the competing causes the event had",
        describes_event=True,
        taken_by=TakenBy.MOST,
    ),
    Field(
        "last_free",
        Kind.TIME,
        "The last time known to be event-free, for an "
        "[event between visits](clinic_data.md#an-event-between-two-visits)",
        describes_event=True,
        check=_check_last_free,
        is_coarse=True,
        advice="Under referral, wrap the model in CompletedEstimator. Without referral, or if it is the event itself, "
        "use TruncatedParametricAFT or TruncatedKaplanMeier.",
        advice_for_causes="Under referral, wrap the model in CompletedEstimator. Otherwise no model of one cause takes "
        "it: if the intervals are short, move each event to the middle of its own and leave last_free out. For events "
        "of any cause, use TruncatedParametricAFT without cause.",
        advice_for_functions="Events between visits have no sure order. For a rough score, move each to the middle of "
        "its interval and leave last_free out. Without referral, compare models by the score of "
        "TruncatedParametricAFT. Compare groups by the summary of a regression.",
    ),
    Field(
        "origin_width",
        Kind.DURATION,
        "The length of the period in which [the origin lies](clinic_data.md#an-origin-that-is-known-only-roughly)",
        may_be_one_value=True,
        is_coarse=True,
        advice="Some are over 5% of the median time, so their middles will not do. Without referral, or if it is the "
        "event itself, use TruncatedParametricAFT. Otherwise draw the origins at random several times, fit each, and "
        "combine the fits or their tables with reporting.pool. If the periods are short beside the spread of the "
        "times, as a year is beside decades, give their middle dates as the origins, and no width.",
        advice_for_causes="No model of one cause takes wide periods. Draw the origins at random several times, fit "
        "each, and combine the fits or their tables with reporting.pool. For events of any cause without referral, use "
        "TruncatedParametricAFT without cause.",
    ),
    Field(
        "count",
        Kind.COUNT,
        "The number of [identical subjects](clinic_data.md#counts) that the row stands for",
        taken_by=TakenBy.ALL,
    ),
)

FIELDS = {field.name: field for field in _ROWS}
REQUIRED = "event", "time"
DESIGN_TIMES = tuple(field.name for field in _ROWS if field.in_design and field.kind is Kind.TIME)
TIMES = "time", *DESIGN_TIMES
COARSE = tuple(field.name for field in _ROWS if field.is_coarse)


def field_of(column: str) -> Field:
    """The row of `FIELDS` for a column of `y`. Each column `given_<name>` belongs to the field `given`."""
    if column.startswith(GIVEN):
        return FIELDS["given"]
    return FIELDS[column]


def plain_names() -> set[str]:
    """What a column of `y` may be called, besides `given_<name>`."""
    return set(FIELDS) - {"given"}


def names_in(y: Array) -> tuple[str, ...]:
    """The names of the columns of a structured array, in their order."""
    return y.dtype.names or ()


def given_names(y: Array) -> list[str]:
    """The columns of `y` that came from `given`."""
    return [name for name in names_in(y) if name.startswith(GIVEN)]


def design_names(names: Iterable[str]) -> tuple[str, ...]:
    """Of these columns of `y`, the ones from which the weights are estimated: event, time, and those of the design."""
    return tuple(name for name in names if name in REQUIRED or field_of(name).in_design)


def uncorrected(y: Array) -> Array:
    """The outcomes without the fields of their design, for which a fit then makes no correction."""
    return y[[name for name in names_in(y) if not field_of(name).in_design]]
