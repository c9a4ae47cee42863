"""What a check of an assumption found, and how that is told to the user."""

from dataclasses import dataclass

import numpy as np

from .._inputs.messages import warn

STRONG = 1e-3  # the p-value below which evidence counts
MODERATE = 0.05  # and that below which it is worth a mention
CHECKED_ROWS = 6_000  # enough to find any effect that matters
CHECKS_PAGE = "doc/diagnostics.md"
WARNINGS_PAGE = "doc/warnings.md"


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    assumption: str  # what was checked, as a statement; it is the check's key in the table of a report
    message: str  # what was found; if the check failed, its last sentence is the advice
    category: type[Warning] | None = None  # the warning that it earns, or None if it passed
    size: float = np.nan  # of the fault, on the check's own scale
    pvalue: float = np.nan
    is_doubtful: bool = False  # it earns no warning, but a report gives it a caution
    page: str = CHECKS_PAGE  # of the manual, which says the rest


def warn_of(findings: list[Finding]) -> None:
    """Warn of each check that failed, unless an earlier warning of its category gave the same advice."""
    given = set()
    for finding in findings:
        if finding.category is None:
            continue
        last_sentence = finding.message.rsplit(". ", 1)[-1]
        if (finding.category, last_sentence) not in given:
            given.add((finding.category, last_sentence))
            warn(f"{finding.message} See {finding.page}.", finding.category)


def p_in_words(pvalue: float) -> str:
    """A small p-value for a message. One that is tiny may have underflowed to 0."""
    return "p < 1e-99" if pvalue < 1e-99 else f"p = {pvalue:.1g}"


def passed(pvalue: float, size_in_words: str) -> str:
    """The message of a test that found nothing to warn of. `size_in_words` is a clause that gives the effect's size."""
    if np.isnan(pvalue):
        return "Nothing is left to compare."
    if pvalue < STRONG:
        verdict = "A dependence, but too small to warn of"
    elif pvalue < MODERATE:
        verdict = "Some evidence of dependence, too weak to warn of"
    else:
        verdict = "No clear evidence of dependence"
    return f"{verdict} (p = {pvalue:.2g}). Here {size_in_words}."
