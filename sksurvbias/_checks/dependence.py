"""Whether cutoffs, entry and censoring depend on the covariates, or on the times that they truncate.

The weights assume that they do not, beyond the columns that y has as `within` or `given`. Where they do, the remedy is
to add columns there, and these checks choose which. A *term* is one column of the caller's X, known by its position.
See "The checks at fit" in doc/diagnostics.md.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._inputs.design import Design
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.exit_model import REFERRAL_BINS, ExitModel
from ..exceptions import AssumptionWarning, LimitedRangeWarning
from .covariates import Covariates
from .entry import REFERRAL_ADVICE
from .findings import MODERATE, STRONG, Finding, passed
from .kendall import NOTABLE_TAU, Tau, WindowTest, conditional_tau
from .score_tests import ScoreTest
from .trend import TREND_ADVICE, tau_with_limits, trend_in_words

Test: TypeAlias = ScoreTest | WindowTest
# Runs a test on two matrices: the columns that are allowed for, and those that are tested.
Tester: TypeAlias = Callable[[Array, Array], Test]

_MOST_NAMED = 8  # a remedy that needs more terms than this takes them all
_FEW_LEVELS = 3  # for so few groups `within` is advised, since it assumes less than `given`


def testers(sample: Sample, of: str) -> list[Tester]:
    """The functions that test whether the "cutoff" (or entry), or the "censoring", depends on columns. `of` says which.

    Each takes the matrix of the columns that are allowed for, and that of the columns to test. The first function is
    the plain test. Cutoffs without a window get a second, which gives more weight to the early ones.
    """
    strata = sample.level_or_zero()  # each row's level of `within`
    if of == "censoring":
        # Rows are compared within bins of the referral time. There, referral still links censoring to X a little,
        # and a large sample would see that. So it gets more bins.
        n_bins = max(REFERRAL_BINS, len(sample) // 150)
        models = [ExitModel.of_censoring(sample, strata, n_bins)]
    elif sample.opening is not None:
        return [partial(WindowTest, sample)]
    else:  # early cutoffs are few, but where hazards are not proportional they do the harm
        models = [ExitModel.of_cutoffs(sample, strata), ExitModel.of_cutoffs(sample, strata, early=True)]
    return [partial(ScoreTest, model, sample) for model in models]


def recruitment_width(sample: Sample) -> float:
    """How long recruitment lasted, if a sample with a lone cutoff looks as if it came from a window. Otherwise 0.

    The sign is that the time from referral to the cutoff stops sharply, and well short of the cutoffs themselves.
    """
    wait = (sample.cutoff - sample.referral)[np.isfinite(sample.cutoff)]
    if len(wait) < 20 or sample.opening is not None:
        return 0.0
    longest = float(wait.max())
    stops_sharply = np.mean(wait > 0.9 * longest) > 0.03
    could_be_longer = np.mean(sample.cutoff > longest) > 0.1
    return longest if stops_sharply and could_be_longer else 0.0


def _evidence(test: Test) -> str:
    """The size of a dependence and its p-value, as a clause."""
    return f"{test.size_in_words} (p = {test.pvalue:.1g})"


def _passing(assumption: str, test: Test) -> Finding:
    """The finding of a test that passed."""
    return Finding(assumption, passed(test.pvalue, test.size_in_words), size=test.spread, pvalue=test.pvalue)


def _fixes_cutoff(subject: str, test: Test, advice: str, category: type[Warning]) -> Finding:
    """The finding that a column, which `subject` names, nearly fixes the cutoff. `advice` ends its last sentence."""
    message = (
        f"{subject} nearly fixes the cutoff, as a year of origin does: {_evidence(test)}. Late referrals cannot be "
        f"seen at some of its values, {advice}"
    )
    return Finding("No column fixes the cutoff", message, category, size=test.spread, pvalue=test.pvalue)


def _strongest_test(tests: list[Test]) -> Test:
    """The test with the largest statistic, among those that fail if any does."""
    return max(tests, key=lambda test: (test.fails, test.statistic))


class _Exit(NamedTuple):
    """The cutoff, the entry or the censoring, after it has been tested against X."""

    subject: str  # its name at the start of a sentence
    ways: list[Tester]
    test: Test


@dataclass
class Dependence:
    """The checks of one sample against its covariates. `instead` is the advice of a model that takes no remedy.

    The checks remember the terms that they have advised, so a later one looks only at what that advice would leave.
    """

    sample: Sample
    X: Covariates
    instead: str = ""

    def __post_init__(self) -> None:
        self._fixing_cutoff: list[int] = []  # the terms that nearly fix the cutoff, which no remedy may name
        self._adjust_for: list[int] = []  # the terms that the weights should allow for

    def _run(self, ways: list[Tester], tested: list[int], allowed: list[int]) -> list[Test]:
        """Test some terms in each of the ways, allowing for `given` and for the terms `allowed`."""
        allowed_columns = np.c_[self.sample.given_columns(), self.X.of_terms(allowed)]
        tested_columns = self.X.of_terms(tested)
        return [way(allowed_columns, tested_columns) for way in ways]

    def _test_to_report(self, ways: list[Tester], tested: list[int], allowed: list[int]) -> Test:
        """The strongest test if any fails. Otherwise the plain one, so that a report agrees with `selection_test`."""
        tests = self._run(ways, tested, allowed)
        if any(test.fails for test in tests):
            return _strongest_test(tests)
        return tests[0]

    def _remaining_terms(self) -> list[int]:
        """The terms that have been neither advised nor set aside."""
        return [
            term
            for term in np.unique(self.X.term).tolist()
            if term not in self._adjust_for and term not in self._fixing_cutoff
        ]

    def _strongest_term(self, test: Test, tested: list[int]) -> int:
        """Which of the terms that were `tested` has the coded column with the largest statistic."""
        term_of_column = self.X.term[np.isin(self.X.term, tested)]
        return int(term_of_column[np.nanargmax(test.by_column)])

    def _choose_adjustment(self, ways: list[Tester]) -> None:
        """Add the strongest term to the advice until the rest show nothing, so that following it ends the warning."""
        # One more column costs `given` little, but splits every level of `within`.
        threshold = 0.1 if self.sample.design.takes_given else 0.01
        while remaining := self._remaining_terms():
            test = _strongest_test(self._run(ways, tested=remaining, allowed=self._adjust_for))
            if not test.pvalue < threshold:  # also if it is NaN
                return
            if len(self._adjust_for) < _MOST_NAMED:
                self._adjust_for.append(self._strongest_term(test, remaining))
            else:
                self._adjust_for += remaining

    def _changes_needed(self, field: str) -> list[str]:
        """What must be done to the advised terms before y can take them as "given" or "within", as phrases."""
        changes = []
        with_blanks = [term for term in self._adjust_for if term in self.X.with_blanks]
        if with_blanks:
            changes.append(f"the blanks of {self.X.in_words(with_blanks)} filled in")
        if field == "within":
            measurements = [term for term in self._adjust_for if self.X.is_measurement(term)]
            if measurements:
                changes.append(f"{self.X.in_words(measurements)} cut into thirds")
            if self.sample.level is not None:
                changes.append("the present within as one more column")
        return changes

    def _advice_to_pass(self, field: str) -> str:
        """The advice to give y the advised terms as this field, as a sentence without its end."""
        columns = self.X.as_code(self._adjust_for)
        changes = self._changes_needed(field)
        if not changes:
            return f"Pass TruncSurv.extend(y, {field}={columns}) as y"
        return f"Pass TruncSurv.extend(y, {field}=Z) as y, where Z is {columns} with {', and with '.join(changes)}"

    def _remedy(self) -> str:
        """The advice that makes the weights allow for the terms that have been chosen."""
        if self.instead:
            return f"The columns are {self.X.as_code(self._adjust_for)}. {self.instead}"
        n_groups = len(np.unique(self.X.of_terms(self._adjust_for), axis=0))
        has_few_groups = n_groups <= _FEW_LEVELS and self.sample.level is None
        if self.sample.design.takes_given and not has_few_groups:
            return f'{self._advice_to_pass("given")}, and use zeta="axis".'
        if self.sample.design.has_entry:
            return (
                f"{self._advice_to_pass('within')}; or use a model of the hazard, such as TruncatedCoxPH, which needs "
                "the columns only in X."
            )
        return f"{self._advice_to_pass('within')}."

    def _test_truncation(self) -> tuple[_Exit, list[Finding]]:
        """Test the cutoff or the entry against X, once the terms that nearly fix the cutoff are set aside.

        Give that test, and a finding for each such term.
        """
        design = self.sample.design
        subject = {Design.ENTRY: "Entry", Design.WINDOW: "The window"}.get(design, "The cutoff")
        ways = testers(self.sample, "cutoff")
        findings = []
        while True:
            remaining = self._remaining_terms()
            test = self._test_to_report(ways, tested=remaining, allowed=[])
            if not test.fails or not design.has_referral:
                break
            term = self._strongest_term(test, remaining)
            alone = self._test_to_report(ways[:1], tested=[term], allowed=[])
            if not alone.determines_exit:
                break
            self._fixing_cutoff.append(term)
            advice = "so no argument can mend that and its effect cannot be estimated. Drop it from X."
            findings.append(_fixes_cutoff(f"The column {self.X.terms[term]!r}", alone, advice, AssumptionWarning))
        return _Exit(subject, ways, test), findings

    def _test_censoring(self, harmless: Collection[int]) -> _Exit | None:
        """Test the censoring against the terms that are not `harmless`, allowing for those that are.

        None if nobody is censored, or if all the terms are harmless.
        """
        remaining = self._remaining_terms()
        suspects = [term for term in remaining if term not in harmless]
        if self.sample.event.all() or (harmless and not suspects):
            return None
        ways = testers(self.sample, "censoring")
        allowed = [term for term in remaining if term in harmless]
        return _Exit("Censoring", ways, self._test_to_report(ways, tested=suspects, allowed=allowed))

    def _finding_on(self, tested: _Exit) -> Finding:
        """The finding of one test against X, with the remedy if it failed."""
        subject, _, test = tested
        assumption = f"{subject} does not depend on X"
        if not test.fails:
            return _passing(assumption, test)
        message = f"{subject} depends on the covariates: {_evidence(test)}, which biases the weights. {self._remedy()}"
        return Finding(assumption, message, AssumptionWarning, size=test.spread, pvalue=test.pvalue)

    def on_covariates(self, harmless: Collection[int] = ()) -> list[Finding]:
        """Test the cutoffs or entries against X, and the censoring against all its terms but the `harmless` ones."""
        findings: list[Finding] = []
        exits = []
        if self.sample.design.is_truncated:
            truncation, findings = self._test_truncation()
            exits.append(truncation)
        censoring = self._test_censoring(harmless)
        if censoring is not None:
            exits.append(censoring)
        # All terms are chosen before any message is written, so that one remedy ends both warnings.
        for tested in exits:
            if tested.test.fails:
                self._choose_adjustment(tested.ways)
        return findings + [self._finding_on(tested) for tested in exits]

    def allow_for_covariates(self) -> None:
        """Let `on_times` compare only rows that are alike in the columns on which the cutoffs depend."""
        self._choose_adjustment(testers(self.sample, "cutoff"))

    @property
    def allowed_for(self) -> Array:
        """The columns that the weights would allow for, once the remedies so far were taken."""
        return np.c_[self.sample.given_columns(), self.X.of_terms(self._adjust_for)]

    def _tau(self) -> tuple[Tau, bool]:
        """The conditional tau among rows that are alike in `allowed_for`, and whether it is worth a warning."""
        tau = conditional_tau(self.sample, self.allowed_for)
        fails = tau.pvalue < STRONG and abs(tau.statistic) > NOTABLE_TAU
        return tau, fails

    def _covariates_explain_tau(self) -> bool:
        """Whether a dependence on X that was too small to warn of is what links the two times.

        The terms that it tries are added to the advice.
        """
        if self._adjust_for or not self.X.names:
            return False
        self.allow_for_covariates()
        if not self._adjust_for:
            return False
        _, still_fails = self._tau()
        return not still_fails

    def _advice_on_times(self, tau: Tau) -> str:
        """The likeliest reason why the two times are dependent, and what to do about it."""
        if self.sample.mirror is None:
            wait, other_end, other_field = "L - R", "an opening", "left_cutoff"
        else:  # y has a lone opening
            wait, other_end, other_field = "R - U", "a close", "cutoff"
        width = recruitment_width(self.sample)
        if width and tau.statistic > 0:
            return (
                f"{wait} stops sharply at {width:.3g}, as it does when recruitment had {other_end}. Pass it as "
                f"{other_field}."
            )
        if self._covariates_explain_tau():
            return f"Both depend on the covariates. {self._remedy()}"
        if self.sample.design.takes_given:
            remedies = (
                f"If a covariate drives both, pass it as within or given. If recruitment had {other_end}, pass it as "
                f"{other_field}."
            )
        else:
            remedies = "If a covariate drives both, pass it as within."
        if self.sample.design.has_entry:
            remedies = f"{REFERRAL_ADVICE} {remedies}"
            return f"{remedies} Otherwise no weighting can mend this, and the results may be biased."
        return f"{remedies} Otherwise {trend_in_words(tau, self.sample)} {TREND_ADVICE}"

    def on_times(self) -> Finding:
        """Test referral against the cutoff, or entry against the event time, by the conditional Kendall's tau.

        It looks at what would remain once the remedies of `on_covariates` were taken.
        """
        pair = "Entry and the event time" if self.sample.design.has_entry else "Referral and the cutoff"
        assumption = f"{pair} are independent"
        tau, fails = self._tau()
        size_in_words = tau_with_limits(tau)
        if fails:
            message = f"{pair} are dependent: {size_in_words} (p = {tau.pvalue:.1g}). {self._advice_on_times(tau)}"
            return Finding(assumption, message, AssumptionWarning, size=tau.statistic, pvalue=tau.pvalue)

        message = passed(tau.pvalue, size_in_words)
        # A trend that biases a curve by more than its error seldom gives strong evidence in a few hundred rows.
        is_doubtful = self.sample.design.has_referral and tau.pvalue < MODERATE and abs(tau.statistic) > NOTABLE_TAU
        if is_doubtful:
            message += f" If that is not chance, {trend_in_words(tau, self.sample)} {TREND_ADVICE}"
        return Finding(assumption, message, size=tau.statistic, pvalue=tau.pvalue, is_doubtful=is_doubtful)

    def entry_on_hazard(self) -> Finding:
        """Test entry as one more covariate of a Cox model. A model of the hazard assumes only that it adds nothing."""
        sample = self.sample
        assumption = "Given X, the hazard does not depend on entry"
        strata = sample.level_or_zero()
        if sample.stratum is not None:  # cross the levels of `within` with the model's own strata
            strata = strata + (strata.max() + 1) * sample.stratum
        model = ExitModel.of_events(sample, strata)
        test = ScoreTest(model, sample, allowed=self.X.values, tested=sample.entry[:, None])
        if not test.fails:
            return _passing(assumption, test)
        message = (
            f"Among those at risk together, the hazard depends on the time of entry: {_evidence(test)}. "
            f"{REFERRAL_ADVICE} Otherwise no weighting can mend this. Add the entry time to X as a column, which makes "
            "the results conditional on it."
        )
        return Finding(assumption, message, AssumptionWarning, size=test.spread, pvalue=test.pvalue)

    def given_determines_cutoff(self) -> list[Finding]:
        """A finding if the caller has put a column that nearly fixes the cutoff in `given`, and otherwise none."""
        sample = self.sample
        given = sample.given_columns()
        if not sample.design.has_referral or not given.shape[1]:
            return []
        plain_test = testers(sample, "cutoff")[0]
        no_columns = given[:, :0]
        test = plain_test(no_columns, given)
        if not (test.fails and test.determines_exit):
            return []
        subject = f"The field {sample.given_fields[np.nanargmax(test.by_column)]!r}"
        return [_fixes_cutoff(subject, test, "which brings the bias back. Build y without it.", LimitedRangeWarning)]
