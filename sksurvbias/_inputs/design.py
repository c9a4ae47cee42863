"""The sampling designs, what each model declares that it takes, and the one function that refuses the rest."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from functools import partial
from inspect import isroutine
from typing import Any, NamedTuple

import numpy as np

from .outcome.fields import COARSE, DESIGN_TIMES, FIELDS, TakenBy, field_of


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
        self.is_truncated = len(times) > 0
        self.has_entry = "entry" in times
        self.has_referral = "referral" in times
        self.has_cutoff = "cutoff" in times
        self.is_window = "cutoff" in times and "left_cutoff" in times
        self.takes_given = not (self.has_entry or self.is_window)

    @classmethod
    def of(cls, names: Collection[str]) -> "Design":
        """The design of a `y` that has the fields with these names."""
        present = {name for name in names if name in DESIGN_TIMES}
        for design in cls:
            if present == set(design.times):
                return design
        if "entry" in present:
            raise ValueError("Give either entry (delayed entry) or referral and cutoff (a referral cohort), not both.")
        raise ValueError("referral and cutoff go together: a subject is seen according to how the two compare.")


REFERRAL = Design.CUTOFF, Design.OPENING, Design.WINDOW
LABELS = tuple(name for name, field in FIELDS.items() if field.taken_by is TakenBy.MOST)  # what most models take
FIELD_ADVICE = {name: field.advice for name, field in FIELDS.items() if field.advice}


@dataclass(frozen=True)
class Takes:
    """The designs and the fields of `y` that a model accepts. `CONFLICTS` lists the options that rule some out."""

    designs: Collection[Design] = tuple(Design)
    fields: Collection[str] = LABELS  # of `y`, besides the event, the design's times and the count
    instead: str = ""  # the advice when it refuses a design or a field
    hazard: bool = False  # it models the hazard given X, so that entry and plain censoring may depend on X
    every_event: bool = False  # the observed events stand for everyone, so follow-up must outlast them all


class Conflict(NamedTuple):
    """An option of a model that cannot be used with some kinds of data, or together with some other options."""

    option: str
    advice: str
    with_data: tuple[str, ...] = ()  # in the words of `_describe_data`
    with_options: tuple[str, ...] = ()


CONFLICTS = [
    Conflict(
        "unseen_share",
        with_data=(Design.PLAIN.words, Design.ENTRY.words, Design.OPENING.words),
        advice="It stands for those referred after the largest cutoff. Leave it at 0: results hold for all who could "
        "be seen.",
    ),
    Conflict(
        "unseen_share",
        with_options=("strata", "cause", "by", "start_time"),
        advice="It is one share of everyone. Fit each group apart, for any cause, from the origin.",
    ),
    Conflict(
        "unseen_share",
        with_options=("time_varying",),
        advice="It needs covariates that are fixed in time. Leave one out.",
    ),
    Conflict(
        "unseen_share",
        with_options=("shrink",),
        advice="The uncorrected fit cannot allow for the unseen. Leave one out.",
    ),
    Conflict(
        "resolution",
        with_data=COARSE,
        advice="That field already says how the times were rounded. Leave resolution out.",
    ),
    Conflict(
        "zeta",
        with_data=(Design.WINDOW.words, "given under referral", "completion"),
        advice='G is then estimated along the axis alone. Use zeta="axis".',
    ),
]
_VALUE_WHEN_UNUSED = {"unseen_share": 0, "zeta": "axis", "start_time": 0, "shrink": False}  # besides None


def refuse_undeclared(model: Any, design: Design, names: Collection[str], *, completed: bool = False) -> None:
    """Raise if the model does not take the design or one of the columns `names` of `y`, or if its options conflict.

    A `model` of None stands for a function, such as a score, which takes what most models do. `completed` says that
    the rows come from completion.
    """
    fields = sorted({field_of(name).name for name in names})
    _refuse_design_and_fields(model, design, fields)
    if model is not None:
        _refuse_conflicts(model, _describe_data(design, fields, completed))


def _refuse_design_and_fields(model: Any, design: Design, fields: list[str]) -> None:
    """Raise for a design or fields that are not in the model's `Takes`, with the advice for the first of them."""
    takes = Takes() if model is None else model._takes
    refused = []
    if design not in takes.designs:
        refused.append(design.words)
    for name in fields:
        must_be_declared = FIELDS[name].taken_by in (TakenBy.MOST, TakenBy.FEW)
        if must_be_declared and name not in takes.fields:
            refused.append(name)
    if not refused:
        return

    advice = takes.instead
    if refused[0] in FIELDS:
        field = FIELDS[refused[0]]
        if model is None and field.advice_for_functions:
            advice = field.advice_for_functions
        elif "cause" in fields and field.advice_for_causes:
            advice = field.advice_for_causes
        elif field.advice:
            advice = field.advice
    who = "This function" if model is None else type(model).__name__
    raise ValueError(f"{who} cannot take {' or '.join(refused)}. {advice}".strip())


def _describe_data(design: Design, fields: list[str], completed: bool) -> list[str]:
    """Everything about a sample with which an option could conflict, in the words of the error."""
    facts = [design.words, *fields]
    if "given" in fields and design.has_referral:
        facts.append("given under referral")
    if completed:
        facts.append("completion")
    return facts


def _refuse_conflicts(model: Any, facts: list[str]) -> None:
    """Raise for the first of the `CONFLICTS` that the model's options have, with each other or with the data."""
    for conflict in CONFLICTS:
        if not _uses(model, conflict.option):
            continue
        clashes = [fact for fact in conflict.with_data if fact in facts]
        clashes += [option for option in conflict.with_options if _uses(model, option)]
        if clashes:
            value = getattr(model, conflict.option)
            raise ValueError(f"{name_setting(conflict.option, value)} cannot go with {clashes[0]}. {conflict.advice}")


def name_setting(option: str, value: Any) -> str:
    """A parameter with its value, to begin a message. A function is named in words, as its repr is an address."""
    if isroutine(value) or isinstance(value, partial):
        return f"A function as {option}"
    return f"{option}={value!r}"


def _uses(model: Any, option: str) -> bool:
    """Whether the model has a parameter of this name, and has it at a value that does something."""
    value = getattr(model, option, None)
    if value is None or np.size(value) == 0:
        return False
    if np.isscalar(value):
        return bool(value != _VALUE_WHEN_UNUSED.get(option))
    return True
