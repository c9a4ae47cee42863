"""Whether cutoffs, entry and censoring depend on the covariates, or on the times that they truncate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.exit_model import REFERRAL_BINS, ExitModel
from ..exceptions import AssumptionWarning, LimitedRangeWarning
from .findings import STRONG, Covariates, Finding
from .kendall import Tau, conditional_tau
from .score_tests import ScoreTest

NOTABLE_TAU = 0.05
FIXING_SPREAD = 1.25  # a log hazard that spreads so far on one column all but sorts the cutoffs
_MOST_NAMED = 8
_FEW_LEVELS = 3


def exit_models(sample: Sample, of: str) -> list[ExitModel]:
    """The models of the "cutoff" (or entry), or of the "censoring". The first is the plain Cox model."""
    level = sample.level_or_zero()
    if of == "cutoff":  # early cutoffs are few, but where hazards are not proportional they do the harm
        return [ExitModel.of_cutoffs(sample, level, early=early) for early in (False, True)]
    # Within a bin, referral still links censoring to X a little, and a large sample would see that.
    return [ExitModel.of_censoring(sample, level, max(REFERRAL_BINS, len(sample) // 150))]


def _passed(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "There is too little to compare."
    return f"{'The dependence is too small to matter' if pvalue < STRONG else 'No strong evidence'} (p = {pvalue:.1g})."


def _limit(sample: Sample) -> str:
    return "entry" if sample.kind == "entry" else "the cutoff"


@dataclass
class Dependence:
    """The checks of one sample against its covariates. `instead` is the advice of a model that takes no remedy."""

    sample: Sample
    X: Covariates
    instead: str = ""

    def __post_init__(self) -> None:
        self._fixing: list[int] = []  # the terms that nearly fix the cutoff
        self._drivers: list[int] = []  # the terms that the weights should allow for

    def _test(self, models: list[ExitModel], tested: list[int], allowed: list[int]) -> ScoreTest:
        known = np.c_[self.sample.given_or_none(), self.X.of_terms(allowed)]
        tests = [ScoreTest(model, self.sample, known, self.X.of_terms(tested)) for model in models]
        return max(tests, key=lambda test: (test.fails, test.statistic))

    def _others(self) -> list[int]:
        return [k for k in np.unique(self.X.term).tolist() if k not in self._drivers + self._fixing]

    def _strongest(self, test: ScoreTest, terms: list[int]) -> int:
        return int(self.X.term[np.isin(self.X.term, terms)][np.nanargmax(test.by_column)])

    def _find_drivers(self, models: list[ExitModel]) -> None:
        """Add the strongest term until the rest show nothing, so that allowing for these ends the warning."""
        while (rest := self._others()) and (test := self._test(models, rest, self._drivers)).pvalue < 0.1:
            self._drivers += [self._strongest(test, rest)] if len(self._drivers) < _MOST_NAMED else rest

    def _remedy(self) -> str:
        columns = self.X.code(self._drivers)
        if self.instead:
            return f"The columns are {columns}. {self.instead}"
        if self.sample.kind == "entry":
            return (
                f"Use a model of the hazard, such as TruncatedCoxPH, which needs only {columns} among its covariates; "
                f"or pass TruncSurv.extend(y, within={columns}), with any continuous column cut into bins."
            )
        coded = self.X.of_terms(self._drivers)
        if self.sample.level is None and len(self._drivers) == 1 and len(np.unique(coded, axis=0)) <= _FEW_LEVELS:
            return f"Pass TruncSurv.extend(y, within={columns}) as y."
        return f'Pass TruncSurv.extend(y, given={columns}) as y, with zeta="axis".'

    def _on_covariates(
        self, assumption: str, subject: str, models: list[ExitModel], test: ScoreTest
    ) -> Callable[[], Finding]:
        """The finding is worded last, when every check has named its columns."""
        if not test.fails:
            message = _passed(test.pvalue) if test.df else "No column is left to test."
            return lambda: Finding(assumption, message, None, np.nan, test.pvalue)
        self._find_drivers(models)
        return lambda: Finding(
            assumption,
            f"{subject.capitalize()} depends on the covariates: its log hazard varies between subjects with a standard "
            f"deviation of {test.spread:.2f} (p = {test.pvalue:.1g}), which biases the weights. {self._remedy()}",
            AssumptionWarning,
            test.spread,
            test.pvalue,
        )

    def _without_fixing(self, models: list[ExitModel]) -> tuple[ScoreTest, list[Finding]]:
        """Set aside the columns that nearly fix the cutoff, for which no remedy may be named."""
        found = []
        while (test := self._test(models, rest := self._others(), [])).fails and self.sample.kind == "referral":
            term = self._strongest(test, rest)
            if (alone := self._test(models, [term], [])).spread < FIXING_SPREAD:
                break
            self._fixing.append(term)
            message = (
                f"The column {self.X.terms[term]!r} nearly fixes the cutoff, as a year of origin does: the log hazard "
                f"varies with a standard deviation of {alone.spread:.1f}. Late referrals cannot be seen at some of its "
                "values, so no argument can mend that and its effect cannot be estimated. Drop it from X."
            )
            found.append(Finding("No column fixes the cutoff", message, AssumptionWarning, alone.spread, alone.pvalue))
        return test, found

    def on_covariates(self) -> list[Finding]:
        """Test the cutoffs or entries, and the censoring, against X."""
        sample, pending = self.sample, []
        found: list[Finding] = []
        if sample.kind != "plain":
            test, found = self._without_fixing(models := exit_models(sample, "cutoff"))
            assumption = f"{_limit(sample).capitalize()} does not depend on X"
            pending.append(self._on_covariates(assumption, _limit(sample), models, test))
        if not sample.event.all():
            test = self._test(models := exit_models(sample, "censoring"), self._others(), [])
            pending.append(self._on_covariates("Censoring does not depend on X", "censoring", models, test))
        return found + [finding() for finding in pending]

    def _tau(self) -> tuple[Tau, bool]:
        tau = conditional_tau(self.sample, np.c_[self.sample.given_or_none(), self.X.of_terms(self._drivers)])
        return tau, tau.pvalue < STRONG and abs(tau.statistic) > NOTABLE_TAU

    def _covariates_explain_tau(self) -> bool:
        """Whether a dependence on X that was too small to warn of is enough to link the two times."""
        if self._drivers or not self.X.names:
            return False
        self._find_drivers(exit_models(self.sample, "cutoff"))
        return bool(self._drivers) and not self._tau()[1]

    def on_times(self) -> Finding:
        """Kendall's tau, for what would remain once the remedies of `on_covariates` were taken."""
        sample, (tau, fails) = self.sample, self._tau()
        pair = "Entry and the event time" if sample.kind == "entry" else "Referral and the cutoff"
        assumption = f"{pair} are independent"
        if not fails:
            return Finding(assumption, _passed(tau.pvalue), None, tau.statistic, tau.pvalue)
        message = f"{pair} are dependent: Kendall's tau is {tau.statistic:.2f} (p = {tau.pvalue:.1g}). "
        if sample.kind == "referral" and (width := hard_edge(sample)) and tau.statistic > 0:
            gap, missing, end = (
                ("L - R", "left_cutoff", "an opening") if sample.mirror is None else ("R - U", "cutoff", "a close")
            )
            message += (
                f"{gap} stops sharply at {width:.3g}, as it does when recruitment had {end}. Pass it as {missing}."
            )
        elif self._covariates_explain_tau():
            message += f"Both depend on the covariates. {self._remedy()}"
        else:
            message += "If a covariate drives both, pass it as within" + " or given" * (sample.kind == "referral")
            message += ". If recruitment had an opening date, pass left_cutoff" * (sample.kind == "referral")
            message += ". Otherwise no weighting can mend this, and the results may be biased."
        return Finding(assumption, message, AssumptionWarning, tau.statistic, tau.pvalue)

    def entry_on_hazard(self) -> Finding:
        """Entry as one more covariate of a Cox model, which is all that a model of the hazard assumes about it."""
        sample, assumption = self.sample, "Given X, the hazard does not depend on entry"
        model = ExitModel.of_events(sample, sample.level_or_zero())
        test = ScoreTest(model, sample, self.X.values, sample.entry[:, None])
        if not test.fails:
            return Finding(assumption, _passed(test.pvalue), None, np.nan, test.pvalue)
        message = (
            "Among those at risk together, the hazard depends on the time of entry: its log changes by "
            f"{test.coef[0]:.2g} per unit of time, a standard deviation of {test.spread:.2f} (p = {test.pvalue:.1g}). "
            "No weighting can mend this. Add the entry time to X as a column, which makes the results conditional on "
            "it."
        )
        return Finding(assumption, message, AssumptionWarning, test.spread, test.pvalue)

    def given_fixes(self) -> list[Finding]:
        """Whether the caller has put a column that nearly fixes the cutoff in `given`."""
        sample, given = self.sample, self.sample.given_or_none()
        if sample.kind != "referral" or not given.shape[1]:
            return []
        test = ScoreTest(exit_models(sample, "cutoff")[0], sample, given[:, :0], given)
        if not (test.pvalue < STRONG and test.spread > FIXING_SPREAD):
            return []
        message = (
            f"The field {sample.given_fields[np.nanargmax(test.by_column)]!r} nearly fixes the cutoff, as a year of "
            f"origin does: the log hazard varies with a standard deviation of {test.spread:.1f}. Late referrals "
            "cannot be seen at some of its values, which brings the bias back. Build y without it."
        )
        return [Finding("No column fixes the cutoff", message, LimitedRangeWarning, test.spread, test.pvalue)]


def hard_edge(sample: Sample) -> float:
    """The width of recruitment, if the time from referral to cutoff stops sharply and well short of the cutoffs."""
    wait: Array = (sample.cutoff - sample.referral)[np.isfinite(sample.cutoff)]
    if len(wait) < 20:
        return 0.0
    longest = float(wait.max())
    crowded = np.mean(wait > 0.9 * longest) > 0.03
    return longest if crowded and np.mean(sample.cutoff > longest) > 0.1 else 0.0
