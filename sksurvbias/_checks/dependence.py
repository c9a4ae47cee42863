"""Whether cutoffs, entry and censoring depend on the covariates, or on the times that they truncate.

The weights assume that they do not, beyond the columns that y has as `within` or `given`. Where they do, the remedy is
to add columns there, and these checks choose which. Once a test has strong evidence, the verdict rests on how far the
remedy moves the answer, which `Refits` measures. A *term* is one column of the caller's X, known by its position.
See "The checks at fit" in doc/diagnostics.md.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.stats import spearmanr

from .._inputs.design import Design
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.exit_model import REFERRAL_BINS, ExitModel
from ..exceptions import AssumptionWarning, LimitedRangeWarning
from .covariates import Covariates
from .entry import REFERRAL_ADVICE
from .findings import MODERATE, STRONG, Finding, p_in_words, passed
from .kendall import NOTABLE_TAU, Tau, WindowTest, conditional_tau
from .score_tests import ScoreTest
from .shifts import Refits, Remedy, Shift
from .trend import least_truncated, tau_with_limits, trend_in_words

Test: TypeAlias = ScoreTest | WindowTest
# Runs a test on two matrices: the columns that are allowed for, and those that are tested.
Tester: TypeAlias = Callable[[Array, Array], Test]

_MOST_NAMED = 8  # a remedy that needs more terms than this takes them all
_FIXING_CORRELATION = 0.9  # of a column's ranks with those of entry
_FINER_BINS = 6, 10  # of a measurement, where thirds are too coarse
_ROWS_PER_LEVEL = 100  # that finer bins must leave, on average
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


def _strongest_test(tests: list[Test]) -> Test:
    """The test with the largest statistic, among those that show a large dependence if any does."""
    return max(tests, key=lambda test: (test.is_large, test.statistic))


def _consequence(change: str, shift: Shift | None) -> str:
    """A sentence on what a dependence does to the answer. `change` names the refit that gave the `shift`."""
    if shift is None:
        return "That may bias the results."
    return f"{change} moves {shift.in_words}."


def _passed(pvalue: float, size_in_words: str, change: str, shift: Shift | None) -> str:
    """The message of a test that earns no warning, with any shift that was measured."""
    if shift is None:
        return passed(pvalue, size_in_words)
    return f"A dependence ({p_in_words(pvalue)}), but with no clear effect that matters. {_consequence(change, shift)}"


class _Exit(NamedTuple):
    """The cutoff, the entry or the censoring, after it has been tested against X."""

    subject: str  # its name at the start of a sentence
    ways: list[Tester]
    test: Test


class _Verdict(NamedTuple):
    """Whether the dependence of an exit on X earns a warning."""

    fails: bool
    terms: list[int]  # those that it depends on
    shift: Shift | None = None


@dataclass(frozen=True, kw_only=True)
class Usage:
    """How the checked sample is used, as far as that changes a verdict or its wording."""

    instead: str = ""  # the advice of a model that takes neither `within` nor `given`
    is_measured: bool = False  # the refits stand for its answer so well that they can clear a large dependence
    has_zeta: bool = False  # it has a `zeta` that `given` rules out
    is_report: bool = False  # the checks that pass are shown too


@dataclass
class Dependence:
    """The checks of one sample against its covariates.

    The checks remember the terms that they have advised, so a later one looks only at what that advice would leave.
    """

    sample: Sample
    X: Covariates
    refits: Refits
    usage: Usage

    def __post_init__(self) -> None:
        self._fixing: list[int] = []  # the terms that nearly fix an exit, which no remedy may name
        self._adjust_for: list[int] = []  # the terms that the weights should allow for
        # The cutoff and the censoring often need the same remedy.
        self._remedy_for = cache(self._choose_remedy)
        self._shift_of = cache(self.refits.of_remedy)

    def _run(self, ways: list[Tester], tested: list[int], allowed: list[int]) -> list[Test]:
        """Test some terms in each of the ways, allowing for `given` and for the terms `allowed`."""
        allowed_columns = np.c_[self.sample.given_columns(), self.X.of_terms(allowed)]
        tested_columns = self.X.of_terms(tested)
        return [way(allowed_columns, tested_columns) for way in ways]

    def _test_to_report(self, ways: list[Tester], tested: list[int], allowed: list[int]) -> Test:
        """The strongest test if any has strong evidence. Otherwise the plain one, which `selection_test` gives too."""
        tests = self._run(ways, tested, allowed)
        if any(test.pvalue < STRONG for test in tests):
            return _strongest_test([test for test in tests if test.pvalue < STRONG])
        return tests[0]

    def _terms_besides(self, chosen: list[int]) -> list[int]:
        """The terms that have been neither `chosen` nor set aside."""
        return [term for term in np.unique(self.X.term).tolist() if term not in chosen and term not in self._fixing]

    def _strongest_term(self, test: Test, tested: list[int]) -> int:
        """Which of the terms that were `tested` has the coded column with the largest statistic."""
        term_of_column = self.X.term[np.isin(self.X.term, tested)]
        return int(term_of_column[np.nanargmax(test.by_column)])

    def _terms_to_allow_for(self, ways: list[Tester], start: list[int]) -> list[int]:
        """Add the strongest term to `start` until the rest show nothing, so that allowing for all ends the warning."""
        # One more column costs `given` little, but splits every level of `within`.
        threshold = 0.1 if self.sample.design.takes_given else 0.01
        chosen = list(start)
        while remaining := self._terms_besides(chosen):
            test = _strongest_test(self._run(ways, tested=remaining, allowed=chosen))
            if not test.pvalue < threshold:  # also if it is NaN
                break
            if len(chosen) < _MOST_NAMED:
                chosen.append(self._strongest_term(test, remaining))
            else:
                chosen += remaining
        return chosen

    def _leaves_large_dependence(self, remedy: Remedy) -> bool:
        """Whether an exit would still depend much on the remedy's own terms, inside the levels that it makes."""
        mended = remedy.applied_to(self.sample, self.X)
        if mended is None:
            return True
        exits = ["cutoff"] if mended.event.all() else ["cutoff", "censoring"]
        ways = [way for of in exits for way in testers(mended, of)]
        return any(test.is_large for test in self._run(ways, tested=list(remedy.terms), allowed=[]))

    def _choose_remedy(self, terms: tuple[int, ...]) -> Remedy:
        """The field of y in which to pass these terms, with the fewest bins of a measurement that are enough."""
        n_groups = len(np.unique(self.X.of_terms(list(terms)), axis=0)) if terms else 1
        has_few_groups = n_groups <= _FEW_LEVELS and self.sample.level is None
        if self.sample.design.takes_given and not has_few_groups:
            return Remedy(terms, "given")
        remedy = Remedy(terms, "within")
        if not any(self.X.is_measurement(term) for term in terms):
            return remedy
        for n_bins in _FINER_BINS:
            finer = remedy._replace(n_bins=n_bins)
            mended = finer.applied_to(self.sample, self.X)
            if mended is None or len(mended) < _ROWS_PER_LEVEL * (mended.level_or_zero().max() + 1):
                break
            if not self._leaves_large_dependence(remedy):
                break
            remedy = finer
        return remedy

    def _remedy(self, terms: list[int]) -> Remedy:
        """The remedy for a dependence on these terms."""
        return self._remedy_for(tuple(sorted(terms)))

    def _advice(self) -> str:
        """The sentence that says how to make the weights allow for the terms that have been chosen."""
        terms = self._adjust_for
        columns = self.X.as_code(terms)
        if self.usage.instead:
            return f"The columns are {columns}. {self.X.meaning_of_x} {self.usage.instead}"
        with_blanks = [term for term in terms if term in self.X.with_blanks]
        remedy = self._remedy(terms)
        if remedy.field == "given":
            verb = f"Fill in the blanks of {self.X.in_words(with_blanks)}, and pass" if with_blanks else "Pass"
            also = ', and use zeta="axis"' if self.usage.has_zeta else ""
            return f"{verb} TruncSurv.extend(y, given={columns}) as y{also}. {self.X.meaning_of_x}"

        has_entry = self.sample.design.has_entry
        if has_entry and remedy.applied_to(self.sample, self.X) is None:
            return f"No levels of within can allow for {self.X.in_words(terms)}, so use TruncatedCoxPH."
        arguments = [columns]
        if self.sample.level is not None:
            arguments.append("y['within']")
        if remedy.n_bins in _FINER_BINS:
            arguments.append(f"n_bins={remedy.n_bins}")
        if len(arguments) > 1 or with_blanks or any(self.X.is_measurement(term) for term in terms):
            columns = f"TruncSurv.groups({', '.join(arguments)})"
        otherwise = ", or use TruncatedCoxPH" if has_entry else ""
        return f"Pass TruncSurv.extend(y, within={columns}) as y{otherwise}. {self.X.meaning_of_x}"

    def _fixes_exit(self, term: int, alone: Test) -> bool:
        """Whether a term, whose own test is `alone`, all but decides the time of an exit, as a year of origin does."""
        if alone.determines_exit:
            return True
        if not self.sample.design.has_entry or not self.X.is_measurement(term):
            return False
        # Those at risk together have entered at about the same time, so the test can miss how close the link is.
        column = self.X.of_terms([term])[:, 0]
        return np.ptp(self.sample.entry) > 0 and abs(spearmanr(column, self.sample.entry)[0]) > _FIXING_CORRELATION

    def _finding_on_fixing(self, term: int, subject: str, alone: Test) -> Finding:
        """The finding that a term nearly fixes the exit that `subject` names."""
        column = f"The column {self.X.terms[term]!r}"
        if self.sample.design.has_entry:
            assumption = "No column fixes entry or censoring"
            message = (
                f"{column} nearly fixes {subject.lower()}, as a year of birth or of origin does. Each of its values "
                "is seen at some times only, so weights cannot correct the results. Use a model of the hazard, such as "
                "TruncatedCoxPH."
            )
        else:
            assumption = "No column fixes the cutoff"
            exit_name = "censoring" if subject == "Censoring" else "the cutoff"
            message = (
                f"{column} nearly fixes {exit_name}, as a year of origin does. Late times cannot be seen at some of "
                f"its values, so its effect cannot be estimated. Drop it from {self.X.source_of(term)}."
            )
        return Finding(assumption, message, AssumptionWarning, size=alone.spread, pvalue=alone.pvalue)

    def _test_exit(
        self, subject: str, ways: list[Tester], harmless: Collection[int] = (), *, sets_aside: bool = True
    ) -> tuple[_Exit, list[Finding]]:
        """Test an exit against the terms that are not `harmless`, allowing for those that are.

        With `sets_aside`, the terms that nearly fix the exit are left out of that test, and each gets a finding.
        """
        findings = []
        while True:
            terms = self._terms_besides([])
            suspects = [term for term in terms if term not in harmless]
            test = self._test_to_report(ways, tested=suspects, allowed=[term for term in terms if term in harmless])
            if not (sets_aside and test.is_large):
                break
            term = self._strongest_term(test, suspects)
            alone = self._test_to_report(ways[:1], tested=[term], allowed=[])
            if not self._fixes_exit(term, alone):
                break
            self._fixing.append(term)
            findings.append(self._finding_on_fixing(term, subject, alone))
        return _Exit(subject, ways, test), findings

    def _verdict(self, tested: _Exit) -> _Verdict:
        """Judge an exit by the shift that its remedy makes. If that is unclear, the size of the dependence decides."""
        if not tested.test.pvalue < STRONG:
            return _Verdict(fails=False, terms=[])
        terms = self._terms_to_allow_for(tested.ways, start=[])
        shift = self._shift_of(self._remedy(terms)) if terms else None
        if shift is not None and shift.matters:
            return _Verdict(True, terms, shift)
        is_cleared = shift is not None and shift.is_negligible and self.usage.is_measured
        return _Verdict(tested.test.is_large and not is_cleared, terms, shift)

    def _passing(self, assumption: str, test: Test, change: str, shift: Shift | None) -> Finding:
        """The finding of a test that passed."""
        if not self.usage.is_report:  # the size takes a fit of all the columns, which nobody would see
            return Finding(assumption, "", pvalue=test.pvalue)
        message = _passed(test.pvalue, test.size_in_words, change, shift)
        return Finding(assumption, message, size=test.spread, pvalue=test.pvalue)

    def _finding_on(self, tested: _Exit, verdict: _Verdict) -> Finding:
        """The finding of one test against X, with the remedy if it failed."""
        subject, _, test = tested
        assumption = f"{subject} does not depend on X"
        change = "Allowing for that"
        if not verdict.fails:
            return self._passing(assumption, test, change, verdict.shift)
        consequence = _consequence(change, verdict.shift)
        message = f"{subject} depends on the covariates ({p_in_words(test.pvalue)}). {consequence} {self._advice()}"
        return Finding(assumption, message, AssumptionWarning, size=test.spread, pvalue=test.pvalue)

    def on_covariates(self, harmless: Collection[int] = ()) -> list[Finding]:
        """Test the cutoffs or entries against X, and the censoring against all its terms but the `harmless` ones."""
        design = self.sample.design
        findings: list[Finding] = []
        exits = []
        if design.is_truncated:
            subject = {Design.ENTRY: "Entry", Design.WINDOW: "The window"}.get(design, "The cutoff")
            truncation, findings = self._test_exit(subject, testers(self.sample, "cutoff"))
            exits.append(truncation)
        all_are_harmless = bool(harmless) and all(term in harmless for term in self._terms_besides([]))
        if not (self.sample.event.all() or all_are_harmless):
            # `given` can take a column that nearly fixes the censoring, but the levels of `within` cannot.
            ways = testers(self.sample, "censoring")
            censoring, on_fixing = self._test_exit("Censoring", ways, harmless, sets_aside=not design.takes_given)
            exits.append(censoring)
            findings += on_fixing

        # All terms are chosen before any message is written, so that one remedy ends both warnings.
        verdicts = [self._verdict(tested) for tested in exits]
        for tested, verdict in zip(exits, verdicts, strict=True):
            if verdict.fails and self._adjust_for:
                self._adjust_for = self._terms_to_allow_for(tested.ways, start=self._adjust_for)
            elif verdict.fails:
                self._adjust_for = verdict.terms
        if not self._adjust_for:  # then only a term that has been set aside since can have failed a test
            verdicts = [verdict._replace(fails=False) for verdict in verdicts]
        return findings + [self._finding_on(tested, verdict) for tested, verdict in zip(exits, verdicts, strict=True)]

    def allow_for_covariates(self) -> None:
        """Let `on_times` compare only rows that are alike in the columns on which the cutoffs depend."""
        self._adjust_for = self._terms_to_allow_for(testers(self.sample, "cutoff"), start=self._adjust_for)

    @property
    def allowed_for(self) -> Array:
        """The columns that the weights would allow for, once the remedies so far were taken."""
        return np.c_[self.sample.given_columns(), self.X.of_terms(self._adjust_for)]

    def _covariates_that_explain(self, tau: Tau) -> list[int]:
        """The terms, if any, whose link to the cutoffs earned no warning itself but is what links the two times."""
        if self._adjust_for or not self.X.names:
            return []
        terms = self._terms_to_allow_for(testers(self.sample, "cutoff"), start=[])
        if not terms:
            return []
        left = conditional_tau(self.sample, np.c_[self.sample.given_columns(), self.X.of_terms(terms)])
        much_is_left = left.pvalue < STRONG and abs(left.statistic) > min(NOTABLE_TAU, abs(tau.statistic) / 2)
        return [] if much_is_left else terms

    def _advice_on_window(self, tau: Tau) -> str:
        """The advice to state the other end of recruitment, if the lack of it seems to link the two times."""
        width = recruitment_width(self.sample)
        if not width or tau.statistic <= 0:
            return ""
        if self.sample.mirror is None:
            return (
                f"The time from referral to the cutoff stops sharply at {width:.3g}, as when recruitment had an "
                "opening. Ignoring one biases the results. Pass it as left_cutoff."
            )
        return (
            f"The time from the opening to referral stops sharply at {width:.3g}, as when recruitment had a close. "
            "Ignoring one biases the results. Pass it as cutoff."
        )

    def _explanation_of_tau(self, tau: Tau) -> tuple[bool, str]:
        """Whether strong evidence of a dependence between the times earns a warning, and its effect and advice."""
        is_large = abs(tau.statistic) > NOTABLE_TAU
        on_window = self._advice_on_window(tau)
        if on_window and is_large:
            return True, on_window

        terms = self._covariates_that_explain(tau)
        if terms:
            shift = self._shift_of(self._remedy(terms))
            consequence = _consequence("Covariates explain that, and allowing for them", shift)
            is_cleared = shift is not None and shift.is_negligible and self.usage.is_measured
            if (shift is not None and shift.matters) or (is_large and not is_cleared):
                self._adjust_for = terms
                return True, f"{consequence} {self._advice()}"
            return False, consequence

        # This half is less biased, but is no full remedy. So it can show that a dependence matters, but clears none.
        shift = self.refits.of_least_truncated(self._remedy(self._adjust_for))
        consequence = _consequence(f"Fitting only {least_truncated(self.sample)}", shift)
        if not (is_large or (shift is not None and shift.matters)):
            return False, consequence
        if self.sample.design.has_entry:
            return True, f"{consequence} {REFERRAL_ADVICE}"
        advice = f"Compare with a fit to {least_truncated(self.sample)}." if shift is None else "Report both fits."
        return True, f"{trend_in_words(tau, self.sample)} {consequence} {advice}"

    def _note_on_pvalue(self) -> str:
        """For a report, why the p-value of tau is not that of `quasi_independence_test`. Empty if it is."""
        whole = self.refits.whole
        reasons = []
        if len(self.sample) < whole.counts.sum():
            reasons.append(f"uses {len(self.sample):,} of the {whole.counts.sum():,} subjects")
        if self._adjust_for:
            reasons.append(f"allows for {self.X.in_words(self._adjust_for)}")
        if np.ptp(whole.case_weight) > 0:
            reasons.append("takes sample_weight")
        if not reasons:
            return ""
        return f" This test {' and '.join(reasons)}, so its p-value is not that of quasi_independence_test."

    def on_times(self) -> Finding:
        """Test referral against the cutoff, or entry against the event time, by the conditional Kendall's tau.

        It looks at what would remain once the remedies of `on_covariates` were taken.
        """
        pair = "Entry and the event time" if self.sample.design.has_entry else "Referral and the cutoff"
        tau = conditional_tau(self.sample, self.allowed_for)
        note = self._note_on_pvalue() if self.usage.is_report else ""
        finding = partial(Finding, f"{pair} are independent", size=tau.statistic, pvalue=tau.pvalue)
        if tau.pvalue < STRONG:
            fails, explanation = self._explanation_of_tau(tau)
            if fails:
                size = tau_with_limits(tau) if self.usage.is_report else f"Kendall's tau is {tau.statistic:.2f}"
                evidence = f"{size}; {p_in_words(tau.pvalue)}"
                return finding(f"{pair} are dependent ({evidence}). {explanation}{note}", AssumptionWarning)
            return finding(f"{passed(tau.pvalue, tau_with_limits(tau))} {explanation}{note}")

        message = passed(tau.pvalue, tau_with_limits(tau))
        # A trend that biases a curve by more than its error seldom gives strong evidence in a few hundred rows.
        is_doubtful = self.sample.design.has_referral and tau.pvalue < MODERATE and abs(tau.statistic) > NOTABLE_TAU
        if is_doubtful:
            message += f" {trend_in_words(tau, self.sample)} Compare with a fit to {least_truncated(self.sample)}."
        return finding(message + note, is_doubtful=is_doubtful)

    def entry_on_hazard(self) -> Finding:
        """Test entry as one more covariate of a Cox model. A model of the hazard assumes only that it adds nothing."""
        sample = self.sample
        assumption = "Given X, the hazard does not depend on entry"
        strata = sample.level_or_zero()
        if sample.stratum is not None:  # cross the levels of `within` with the model's own strata
            strata = strata + (strata.max() + 1) * sample.stratum
        model = ExitModel.of_events(sample, strata)
        test = ScoreTest(model, sample, allowed=self.X.values, tested=sample.entry[:, None])
        change = "Allowing for that"
        shift = self.refits.of_entry_as_covariate() if test.pvalue < STRONG else None
        matters = shift is not None and shift.matters
        if not (matters or test.is_large):  # a large one biases the curves, even if it leaves the coefficients alone
            return self._passing(assumption, test, change, shift)
        consequence = _consequence(change, shift) if matters else "That biases the predicted curves."
        message = (
            f"Given X, the hazard depends on the time of entry ({p_in_words(test.pvalue)}). {consequence} Add the "
            "entry time to X; or, if people entered as they got worse, pass that time as referral, with a cutoff."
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
        if not (test.is_large and test.determines_exit):
            return []
        message = (
            f"The field {sample.given_fields[np.nanargmax(test.by_column)]!r} nearly fixes the cutoff, as a year of "
            "origin does. Late referrals cannot be seen at some of its values, which brings the bias back. Build y "
            "without it."
        )
        return [Finding("No column fixes the cutoff", message, LimitedRangeWarning, test.spread, test.pvalue)]
