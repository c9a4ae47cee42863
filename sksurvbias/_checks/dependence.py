"""Whether cutoffs, entry and censoring depend on the covariates, or on the times that they truncate."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._inputs.design import Design
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.exit_model import REFERRAL_BINS, ExitModel
from ..exceptions import AssumptionWarning, LimitedRangeWarning
from .findings import STRONG, Covariates, Finding, passed
from .kendall import NOTABLE_TAU, Tau, WindowTest, conditional_tau
from .score_tests import ScoreTest

Test: TypeAlias = ScoreTest | WindowTest
Tester: TypeAlias = Callable[[Array, Array], Test]  # of the columns that are allowed for, and those that are tested

_MOST_NAMED = 8
_FEW_LEVELS = 3


def testers(sample: Sample, of: str) -> list[Tester]:
    """The tests of the "cutoff" (or entry), or of the "censoring". The first is the plain one."""
    level = sample.level_or_zero()
    if of == "censoring":
        # Within a bin, referral still links censoring to X a little, and a large sample would see that.
        models = [ExitModel.of_censoring(sample, level, max(REFERRAL_BINS, len(sample) // 150))]
    elif sample.opening is not None:
        return [partial(WindowTest, sample)]
    else:  # early cutoffs are few, but where hazards are not proportional they do the harm
        models = [ExitModel.of_cutoffs(sample, level, early=early) for early in (False, True)]
    return [partial(ScoreTest, model, sample) for model in models]


def recruitment_width(sample: Sample) -> float:
    """The width of recruitment, if the time from referral to a lone cutoff stops sharply, well short of the cutoffs."""
    wait = (sample.cutoff - sample.referral)[np.isfinite(sample.cutoff)]
    if len(wait) < 20 or sample.opening is not None:
        return 0.0
    longest = float(wait.max())
    return longest if np.mean(wait > 0.9 * longest) > 0.03 and np.mean(sample.cutoff > longest) > 0.1 else 0.0


def _passing(assumption: str, test: Test) -> Finding:
    return Finding(assumption, passed(test.pvalue, test.evidence.rsplit(" (p", 1)[0]), None, test.spread, test.pvalue)


def _determining(subject: str, test: Test, advice: str, category: type[Warning]) -> Finding:
    message = f"{subject} nearly fixes the cutoff, as a year of origin does: {test.evidence}. Late referrals cannot be "
    message += f"seen at some of its values, {advice}"
    return Finding("No column fixes the cutoff", message, category, test.spread, test.pvalue)


@dataclass
class Dependence:
    """The checks of one sample against its covariates. `instead` is the advice of a model that takes no remedy."""

    sample: Sample
    X: Covariates
    instead: str = ""

    def __post_init__(self) -> None:
        self._determining: list[int] = []  # the terms that nearly fix the cutoff
        self._adjust_for: list[int] = []  # the terms that the weights should allow for

    def _test(self, ways: list[Tester], tested: list[int], allowed: list[int], any_way: bool = False) -> Test:
        """The plain test, which is `selection_test`; or the strongest, if one fails or if `any_way` will do."""
        columns = np.c_[self.sample.given_columns(), self.X.of_terms(allowed)], self.X.of_terms(tested)
        tests = [way(*columns) for way in ways]
        return (
            max(tests, key=lambda test: (test.fails, test.statistic))
            if any_way or any(test.fails for test in tests)
            else tests[0]
        )

    def _others(self) -> list[int]:
        return [k for k in np.unique(self.X.term).tolist() if k not in self._adjust_for + self._determining]

    def _strongest(self, test: Test, terms: list[int]) -> int:
        return int(self.X.term[np.isin(self.X.term, terms)][np.nanargmax(test.by_column)])

    def _choose_adjustment(self, ways: list[Tester]) -> None:
        """Add the strongest term until the rest show nothing, so that allowing for these ends the warning."""
        enough = (
            0.1 if self.sample.design.takes_given else 0.01
        )  # a column more costs `given` little, but splits every level
        while (rest := self._others()) and (test := self._test(ways, rest, self._adjust_for, True)).pvalue < enough:
            self._adjust_for += [self._strongest(test, rest)] if len(self._adjust_for) < _MOST_NAMED else rest

    def _remedy(self) -> str:
        columns = self.X.code(self._adjust_for)
        if self.instead:
            return f"The columns are {columns}. {self.instead}"
        few = len(np.unique(self.X.of_terms(self._adjust_for), axis=0)) <= _FEW_LEVELS and self.sample.level is None
        if self.sample.design.takes_given and not few:
            return f'Pass TruncSurv.extend(y, given={columns}) as y, with zeta="axis".'
        remedy = f"Pass TruncSurv.extend(y, within={self.X.code(self._adjust_for, binned=True)}) as y"
        remedy += " and the present within as one more column" * (self.sample.level is not None)
        if self.sample.design.has_entry:
            remedy += "; or use a model of the hazard, such as TruncatedCoxPH, which needs only have them in X"
        return remedy + "."

    def _without_determining(self, ways: list[Tester]) -> tuple[Test, list[Finding]]:
        """Set aside the columns that nearly fix the cutoff, for which no remedy may be named."""
        found = []
        while (test := self._test(ways, rest := self._others(), [])).fails and self.sample.design.has_referral:
            term = self._strongest(test, rest)
            if not (alone := self._test(ways[:1], [term], [])).determines_exit:
                break
            self._determining.append(term)
            advice = "so no argument can mend that and its effect cannot be estimated. Drop it from X."
            found.append(_determining(f"The column {self.X.terms[term]!r}", alone, advice, AssumptionWarning))
        return test, found

    def on_covariates(self, harmless: Collection[int] = ()) -> list[Finding]:
        """Test the cutoffs or entries against X, and the censoring against all its terms but the `harmless` ones."""
        sample, tests = self.sample, {}
        found: list[Finding] = []
        if sample.design.is_truncated:
            test, found = self._without_determining(ways := testers(sample, "cutoff"))
            tests[{Design.ENTRY: "Entry", Design.WINDOW: "The window"}.get(sample.design, "The cutoff")] = test, ways
        if not sample.event.all() and ((suspects := [k for k in self._others() if k not in harmless]) or not harmless):
            ways = testers(sample, "censoring")
            tests["Censoring"] = self._test(ways, suspects, [k for k in self._others() if k in harmless]), ways
        for test, ways in tests.values():
            if test.fails:
                self._choose_adjustment(ways)
        for subject, (test, _) in tests.items():
            assumption = f"{subject} does not depend on X"
            if test.fails:
                message = f"{subject} depends on the covariates: {test.evidence}, which biases the weights. "
                found.append(Finding(assumption, message + self._remedy(), AssumptionWarning, test.spread, test.pvalue))
            else:
                found.append(_passing(assumption, test))
        return found

    def allow_for_covariates(self) -> None:
        """Let `on_times` compare only rows that are alike in the columns on which the cutoffs depend."""
        self._choose_adjustment(testers(self.sample, "cutoff"))

    @property
    def allowed_for(self) -> Array:
        """The columns that the weights would allow for, once the remedies so far were taken."""
        return np.c_[self.sample.given_columns(), self.X.of_terms(self._adjust_for)]

    def _tau(self) -> tuple[Tau, bool]:
        tau = conditional_tau(self.sample, self.allowed_for)
        return tau, tau.pvalue < STRONG and abs(tau.statistic) > NOTABLE_TAU

    def _covariates_explain_tau(self) -> bool:
        """Whether a dependence on X that was too small to warn of is enough to link the two times."""
        if self._adjust_for or not self.X.names:
            return False
        self._choose_adjustment(testers(self.sample, "cutoff"))
        return bool(self._adjust_for) and not self._tau()[1]

    def on_times(self) -> Finding:
        """Kendall's tau, for what would remain once the remedies of `on_covariates` were taken."""
        sample, (tau, fails) = self.sample, self._tau()
        pair = "Entry and the event time" if sample.design.has_entry else "Referral and the cutoff"
        size = f"Kendall's tau is {tau.statistic:.2f}"
        if not fails:
            return Finding(f"{pair} are independent", passed(tau.pvalue, size), None, tau.statistic, tau.pvalue)
        message = f"{pair} are dependent: {size} (p = {tau.pvalue:.1g}). "
        end, missing = ("an opening", "left_cutoff") if sample.mirror is None else ("a close", "cutoff")
        if (width := recruitment_width(sample)) and tau.statistic > 0:
            gap = "L - R" if sample.mirror is None else "R - U"
            message += (
                f"{gap} stops sharply at {width:.3g}, as it does when recruitment had {end}. Pass it as {missing}."
            )
        elif self._covariates_explain_tau():
            message += f"Both depend on the covariates. {self._remedy()}"
        else:
            message += "If a covariate drives both, pass it as within"
            message += f" or given. If recruitment had {end}, pass it as {missing}" * self.sample.design.takes_given
            message += ". Otherwise no weighting can mend this, and the results may be biased."
        return Finding(f"{pair} are independent", message, AssumptionWarning, tau.statistic, tau.pvalue)

    def entry_on_hazard(self) -> Finding:
        """Entry as one more covariate of a Cox model, which is all that a model of the hazard assumes about it."""
        sample, assumption = self.sample, "Given X, the hazard does not depend on entry"
        level = sample.level_or_zero()
        model = ExitModel.of_events(
            sample, level if sample.stratum is None else level + (level.max() + 1) * sample.stratum
        )
        test = ScoreTest(model, sample, self.X.values, sample.entry[:, None])
        if not test.fails:
            return _passing(assumption, test)
        message = (
            f"Among those at risk together, the hazard depends on the time of entry: {test.evidence}. No weighting can "
            "mend this. Add the entry time to X as a column, which makes the results conditional on it."
        )
        return Finding(assumption, message, AssumptionWarning, test.spread, test.pvalue)

    def given_determines_cutoff(self) -> list[Finding]:
        """Whether the caller has put a column that nearly fixes the cutoff in `given`."""
        sample, given = self.sample, self.sample.given_columns()
        if not sample.design.has_referral or not given.shape[1]:
            return []
        test = testers(sample, "cutoff")[0](given[:, :0], given)
        if not (test.fails and test.determines_exit):
            return []
        subject = f"The field {sample.given_fields[np.nanargmax(test.by_column)]!r}"
        return [_determining(subject, test, "which brings the bias back. Build y without it.", LimitedRangeWarning)]
