"""What a check found, and the covariates that it looks at."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import mode, rankdata

from .._inputs.matrix.coding import Coding
from .._inputs.matrix.covariates import refuse_missing, take_rows
from .._inputs.messages import warn
from .._inputs.outcome.fields import TIMES
from .._inputs.outcome.reading import is_outcome
from .._inputs.tables import as_pandas, column_names
from .._typing import Array, Data

STRONG = 1e-3  # the p-value below which evidence counts
CHECKED_ROWS = 6_000  # enough to find any effect that matters
_MOST_COLUMNS = 200
_ALIKE, _FEWEST_TO_TELL = 0.95, 5  # the agreement with the outcome, and the rows, that mark a column as restating it


@dataclass(frozen=True)
class Finding:
    """One check. `category` is the warning that it earns, or None if it passed."""

    assumption: str
    message: str
    category: type[Warning] | None = None
    size: float = np.nan
    pvalue: float = np.nan


def warn_of(findings: list[Finding]) -> None:
    """Warn of each check that fails, but of one remedy only once in each kind of warning."""
    told = set()
    for finding in findings:
        if finding.category and (remedy := (finding.category, finding.message.rsplit(". ", 1)[-1])) not in told:
            told.add(remedy)
            warn(finding.message, finding.category)


def passed(pvalue: float) -> str:
    """The message of a test that found nothing to warn of."""
    if np.isnan(pvalue):
        return "Nothing is left to compare."
    return f"{'The dependence is too small to matter' if pvalue < STRONG else 'No strong evidence'} (p = {pvalue:.1g})."


def _usable(values: pd.Series, name: str) -> pd.DataFrame:
    """One column as finite numbers. A model that ignores X, or hands it on, may get any column at all."""
    table = values.to_frame(name)
    try:
        coding = Coding.of(table, [name])
        if levels := coding.levels[0]:
            if len(levels) > _MOST_COLUMNS // 4:
                return pd.DataFrame(index=table.index)
            return coding.apply(table.fillna(levels[0]))
        numbers = values.to_numpy(float, na_value=np.nan) if values.dtype.kind != "c" else np.empty(0)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not len(finite := numbers[np.isfinite(numbers)]):
        return pd.DataFrame(index=table.index)
    return pd.DataFrame({name: np.nan_to_num(numbers, True, finite.mean(), finite.max(), finite.min())}, table.index)


def _levels(coded: pd.DataFrame) -> list[Array]:
    """The indicators of a category as one code, if there are several."""
    return [coded.to_numpy() @ np.arange(1.0, coded.shape[1] + 1)] if coded.shape[1] > 1 else []


def _restates(values: Array, y: Array) -> bool:
    """Whether a column is the outcome again: a status code, or a time that follows the event's own."""
    event, names = y["event"], y.dtype.names or ()
    if min(event.sum(), (~event).sum()) >= _FEWEST_TO_TELL:
        usual, n_usual = mode(values[~event])
        if min(n_usual / (~event).sum(), np.mean(values[event] != usual)) > _ALIKE:
            return True
    if "cause" in names and np.ptp(values) > 0 and len(np.unique(y["cause"])) > 1:
        by_cause = pd.Series(values).groupby(np.where(event, y["cause"].astype(str), ""))
        if (by_cause.nunique() == 1).all() and by_cause.size().min() >= _FEWEST_TO_TELL:
            return True
    if event.sum() < _FEWEST_TO_TELL or not np.ptp(values[event]):
        return False
    ends = [y["time"], *(y["time"] - y[name] for name in ("entry", "referral") if name in names)]
    ranks = [rankdata(x[event]) for x in (values, *ends) if np.ptp(x[event])]
    return len(ranks) > 1 and bool(np.abs(np.corrcoef(ranks)[0, 1:]).max() > _ALIKE)


@dataclass(frozen=True)
class Covariates:
    """The coded columns of X for a sample's rows. `term` is the place among `terms`, the caller's columns, of each."""

    values: Array
    names: list[str]
    term: Array
    terms: list[str]
    named: bool

    @classmethod
    def of(cls, X: Data, y: Array, rows: Array, *, copies: bool = False) -> Self:
        """Take the columns that can be checked, but for `copies` of a time and those that restate the outcome."""
        X = as_pandas(X)
        X = np.asarray(X) if isinstance(X, list) and len(X) and np.ndim(X[0]) == 1 else X
        if len(getattr(X, "shape", ())) != 2 or is_outcome(X) or X.shape[1] > _MOST_COLUMNS:
            return cls(np.empty((len(rows), 0)), [], np.empty(0, dtype=np.int64), [], False)
        terms = column_names(X)
        table = pd.DataFrame(X.tocsr()[rows].toarray() if sparse.issparse(X) else take_rows(X, rows)).infer_objects()
        own = [y[name][rows] for name in y.dtype.names or () if name in ("event", *TIMES)]
        columns, names, term, outcomes = [], [], [], y[rows]
        for k, source in enumerate(terms):
            coded = _usable(table.iloc[:, k], source)
            if not copies and any(_restates(x, outcomes) for x in (*coded.to_numpy().T, *_levels(coded))):
                continue
            for name, values in coded.items():
                if copies or not any(np.array_equal(values, field) for field in own):
                    columns.append(values.to_numpy())
                    names.append(name)
                    term.append(k)
        values = np.array(columns).reshape(len(columns), len(rows)).T
        return cls(values, names, np.array(term, dtype=np.int64), terms, terms == list(getattr(X, "columns", [])))

    @classmethod
    def strictly(cls, table: pd.DataFrame, rows: Array) -> Self:
        """Take every column, and raise for one that cannot be tested."""
        coding = Coding.of(table, list(table.columns))
        values = coding.apply(table).to_numpy(float, na_value=np.nan)
        refuse_missing(values, coding.names, False)
        term = np.repeat(np.arange(table.shape[1]), [len(names) for names in coding.terms.values()])
        return cls(values[rows], coding.names, term, coding.columns, True)

    def of_terms(self, terms: list[int]) -> Array:
        """The coded columns of some terms."""
        return self.values[:, np.isin(self.term, terms)]

    def code(self, terms: list[int]) -> str:
        """How the caller would write those columns of X."""
        return f"X[{[self.terms[k] for k in sorted(terms)]}]" if self.named else f"X[:, {sorted(terms)}]"
