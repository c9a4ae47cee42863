"""The sampling designs, what each model declares that it takes, and the one function that refuses the rest."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from .outcome.fields import COARSE, GIVEN, TIMES


class Design(Enum):
    """How subjects came to be in a sample. Each has a name for messages, and the times that `y` holds for it."""

    PLAIN = "plain censoring", ()
    ENTRY = "delayed entry", ("entry",)
    CUTOFF = "referral before a cutoff", ("referral", "cutoff")
    OPENING = "referral after an opening", ("referral", "left_cutoff")
    WINDOW = "referral in a window", ("referral", "cutoff", "left_cutoff")

    def __init__(self, words: str, times: tuple[str, ...]) -> None:
        self.words = words
        self.times = times
        self.is_truncated, self.has_entry = bool(times), "entry" in times
        self.has_referral, self.has_cutoff = "referral" in times, "cutoff" in times
        self.is_window = len(times) == 3
        self.takes_given = not (self.has_entry or self.is_window)

    @classmethod
    def of(cls, names: Collection[str]) -> "Design":
        """The design whose times are among these fields."""
        present = {name for name in names if name in TIMES and name != "time"}
        for design in cls:
            if present == set(design.times):
                return design
        if "entry" in present:
            raise ValueError("Give either entry (delayed entry) or referral and cutoff (a referral cohort), not both.")
        raise ValueError("referral and cutoff go together: a subject is seen according to how the two compare.")


REFERRAL = Design.CUTOFF, Design.OPENING, Design.WINDOW
LABELS = "within", "given", "cluster", "cause"
FIELD_ADVICE = {
    "last_free": "Under referral, wrap the model in CompletedEstimator. Without referral, or if it is the event "
    "itself, use TruncatedParametricAFT or TruncatedKaplanMeier.",
    "origin_width": "Some are over 5% of the median time, so their middles will not do. Without referral, or if it is "
    "the event itself, use TruncatedParametricAFT. Otherwise draw the origins at random several times, fit each, and "
    "combine the fits or their tables with reporting.pool. If the periods are short beside the spread of the times, "
    "as a year is beside decades, give their middle dates as the origins, and no width.",
}

_NO_ORDER = (
    "Events between visits have no sure order. Compare models by the score of TruncatedParametricAFT or "
    "PrognosisModel, and groups by the summary of a regression."
)


@dataclass(frozen=True)
class Takes:
    """The designs and the fields of `y` that a model accepts. `CONFLICTS` lists the options that rule some out."""

    designs: Collection[Design] = tuple(Design)
    fields: Collection[str] = LABELS  # of `y`, besides the event, the design's times and the count
    instead: str = ""  # what to use for the others
    hazard: bool = False  # it models the hazard given X, so that entry and plain censoring may depend on X
    every_event: bool = False  # the observed events stand for everyone, so follow-up must outlast them all


_UNSET = {"unseen_share": 0, "zeta": "axis", "start_time": 0, "shrink": False}  # besides None
# An option, the designs, fields and other options that it cannot go with, and what to do.
CONFLICTS: list[tuple[str, tuple[str, ...], str]] = [
    (
        "unseen_share",
        (Design.PLAIN.words, Design.ENTRY.words, Design.OPENING.words),
        "It stands for those referred after the largest cutoff. Leave it at 0: results hold for all who could be seen.",
    ),
    (
        "unseen_share",
        ("strata", "cause", "by", "start_time"),
        "It is one share of everyone. Fit each group apart, for any cause, from the origin.",
    ),
    ("unseen_share", ("time_varying",), "It needs covariates that are fixed in time. Leave one out."),
    ("unseen_share", ("shrink",), "The uncorrected fit cannot allow for the unseen. Leave one out."),
    ("resolution", COARSE, "That field already says how the times were rounded. Leave resolution out."),
    (
        "zeta",
        (Design.WINDOW.words, "given under referral", "completion"),
        'G is then estimated along the axis alone. Use zeta="axis".',
    ),
]


def _is_set(model: Any, option: str) -> bool:
    value = getattr(model, option, None)
    return value is not None and np.size(value) > 0 and not (np.isscalar(value) and value == _UNSET.get(option))


def refuse_undeclared(model: Any, design: Design, names: Collection[str], *, completed: bool = False) -> None:
    """Raise for a design, a field of `y` or an option that a model does not take. None stands for any function."""
    takes, who = (Takes(), "This function") if model is None else (model._takes, type(model).__name__)
    fields = sorted({"given" if name.startswith(GIVEN) else name for name in names} - {"event", "count", *TIMES})
    lacking = [design.words] * (design not in takes.designs) + [name for name in fields if name not in takes.fields]
    if lacking:
        advice = FIELD_ADVICE.get(lacking[0], takes.instead)
        advice = _NO_ORDER if model is None and lacking[0] == "last_free" else advice
        raise ValueError(f"{who} cannot take {' or '.join(lacking)}. {advice}".strip())
    present = [design.words] + ["given under referral"] * ("given" in fields and design.has_referral)
    present += [name for name in fields if name in COARSE]
    present += ["completion"] * completed
    for option, others, advice in CONFLICTS:
        if _is_set(model, option) and (found := [one for one in others if one in present or _is_set(model, one)]):
            raise ValueError(f"{option}={getattr(model, option)!r} cannot go with {found[0]}. {advice}")
