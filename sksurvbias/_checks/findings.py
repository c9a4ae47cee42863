"""What a check found, and the covariates that it looks at."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import rankdata

from .._inputs.matrix.coding import Coding
from .._inputs.matrix.covariates import refuse_missing, take_rows
from .._inputs.messages import warn
from .._inputs.outcome.fields import TIMES
from .._inputs.outcome.reading import is_outcome
from .._inputs.sample import evenly, split_by
from .._inputs.tables import as_pandas, column_names
from .._typing import Array, Data

STRONG = 1e-3  # the p-value below which evidence counts
CHECKED_ROWS = 6_000  # enough to find any effect that matters
_MOST_COLUMNS, _FEW_VALUES = 200, 5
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


def passed(pvalue: float, size: str) -> str:
    """The message of a test that found nothing to warn of."""
    if np.isnan(pvalue):
        return "Nothing is left to compare."
    evidence = "No clear evidence" if pvalue >= 0.05 else "Some evidence, too weak to warn of"
    return (
        f"{'The dependence is too small to matter' if pvalue < STRONG else evidence} (p = {pvalue:.2g}). Here {size}."
    )


def _usable(values: pd.Series, name: str) -> dict[str, Array]:
    """One column as named columns of finite numbers. A model that ignores X, or hands it on, may get any at all."""
    try:
        if values.dtype.kind != "f" and (levels := (coding := Coding.of(values.to_frame(), [name])).levels[0]):
            coded = coding.apply(values.fillna(levels[0]).to_frame()) if len(levels) <= _MOST_COLUMNS // 4 else {}
            return {name: column.to_numpy() for name, column in coded.items()}
        numbers = values.to_numpy(float, na_value=np.nan) if values.dtype.kind != "c" else np.empty(0)
    except (TypeError, ValueError):
        return {}
    if (finite := np.isfinite(numbers)).all() or not finite.any():
        return {name: numbers} if finite.any() else {}
    known = numbers[finite]
    return {name: np.nan_to_num(numbers, True, known.mean(), known.max(), known.min())}


def _levels(coded: dict[str, Array]) -> list[Array]:
    """The indicators of a category as one code, if there are several."""
    return [np.arange(1.0, len(coded) + 1) @ np.array([*coded.values()])] if len(coded) > 1 else []


def _unit_ranks(values: Array) -> Array:
    """Ranks whose inner products are correlations; zeros for a constant."""
    ranks = rankdata(values) - (len(values) + 1) / 2
    return ranks / (np.linalg.norm(ranks) or 1)


class _Outcome:
    """Enough of some outcomes to tell whether a column repeats them."""

    def __init__(self, y: Array) -> None:
        names, event = y.dtype.names or (), y["event"]
        self._events, self._others = (
            rows[evenly(len(rows) or 1, 400)] for rows in map(np.flatnonzero, (event, ~event))
        )
        ends = [y["time"], *(y["time"] - y[name] for name in ("entry", "referral") if name in names)]
        self._ranks = np.array([_unit_ranks(end[self._events]) for end in ends])
        kinds = split_by(pd.factorize(np.where(event, y["cause"].astype(str), ""))[0]) if "cause" in names else []
        self._kinds = kinds if len(kinds) > 1 and min(map(len, kinds)) >= _FEWEST_TO_TELL else []

    def is_restated_by(self, values: Array) -> bool:
        """Whether a column is a status code, or a time that follows the event's own."""
        at_events, at_others = values[self._events], values[self._others]
        if self._kinds and np.ptp(values) > 0 and not any(np.ptp(values[rows]) for rows in self._kinds):
            return True
        if len(at_events) < _FEWEST_TO_TELL:
            return False
        if len(at_others) >= _FEWEST_TO_TELL:
            usual = np.median(at_others)
            if min(np.mean(at_others == usual), np.mean(at_events != usual)) > _ALIKE:
                return True
        return bool(np.abs(self._ranks @ _unit_ranks(at_events)).max() > _ALIKE)


@dataclass(frozen=True)
class Covariates:
    """The coded columns of X for a sample's rows. `term` is the place among `terms`, the caller's columns, of each."""

    values: Array
    names: list[str]
    term: Array
    terms: list[str]
    named: bool
    fills: dict[int, Any] = field(default_factory=dict)  # what stands for the blanks of a term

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
        columns, names, term, outcome = [], [], [], _Outcome(y[rows])
        fills = {}
        for k, source in enumerate(terms):
            coded = _usable(table.iloc[:, k], source)
            blank = table.iloc[:, k].isna().to_numpy()
            forms = [*coded.values(), *_levels(coded)] + [1.0 * blank] * bool(blank.any())
            if not copies and any(map(outcome.is_restated_by, forms)):
                continue
            if coded and blank.any():
                fills[k] = (
                    float(f"{coded[source][blank][0]:.4g}") if source in coded else table.iloc[:, k].mode().tolist()[0]
                )
            for name, values in coded.items():
                if copies or not any(np.array_equal(values, one) for one in own):
                    columns.append(values)
                    names.append(name)
                    term.append(k)
        values = np.array(columns).reshape(len(columns), len(rows)).T
        return cls(
            values, names, np.array(term, dtype=np.int64), terms, terms == list(getattr(X, "columns", [])), fills
        )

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

    def code(self, terms: list[int], *, binned: bool = False) -> str:
        """How the caller would write those columns of X without blanks; if `binned`, with measurements in thirds."""
        terms = sorted(terms)
        labels = [self.terms[k] if self.named else j for j, k in enumerate(terms)]
        text = f"X[{labels}]" if self.named else f"X[:, {terms}]"
        steps = ""
        if fills := {label: self.fills[k] for label, k in zip(labels, terms, strict=True) if k in self.fills}:
            steps += f".fillna({fills})"
        if binned and any(len(np.unique(self.of_terms([k]))) > _FEW_VALUES for k in terms):
            is_measured = f"x.dtype.kind in 'if' and x.nunique() > {_FEW_VALUES}"
            steps += f".apply(lambda x: x.rank(pct=True) // 0.334 if {is_measured} else x)"
        return f"pd.DataFrame({text}){steps}" if steps and not self.named else text + steps
