"""Fits and tables of results, side by side in the cells that a journal prints."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.core.table import by_fit
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.parametric import baseline_parameters
from .._estimators.regressions.regression import Regression
from .._estimators.unwrapping import innermost
from .._estimators.wrappers.competing import CauseSpecificEstimator
from .._inputs.columns import check_number
from .._inputs.matrix.naming import coefficients_of_terms
from ._text import NOT_ESTIMATED, TextTable, as_text, number, p_value

# The columns that hold estimates, and their words in a heading.
_RATIOS = {
    "hazard_ratio": "Hazard ratio",
    "odds_ratio": "Odds ratio",
    "time_ratio": "Time ratio",
    "risk_ratio": "Risk ratio",
    "exp_coef": "exp(coefficient)",
    "ratio": "Ratio",
}
_OTHERS = {
    "survival": "Survival",
    "risk": "Risk",
    "incidence": "Cumulative incidence",
    "median": "Median",
    "difference": "Difference",
    "estimate": "Estimate",
}
_TIMES = " × "
_SIZES = "Subjects", "Events"


class _Quantity(NamedTuple):
    """One kind of estimate in a table, by the names of its columns."""

    words: str
    estimate: str
    lower: str
    upper: str
    p: str


class _Style(NamedTuple):
    """What the caller asked of every cell and label."""

    digits: int
    labels: Mapping[Any, str]
    pvalues: bool


def _tables(fits: Any, level: float) -> dict[str, pd.DataFrame]:
    """Each table of results by its heading, which is empty for a lone one."""
    if isinstance(fits, Mapping):
        return {
            _joined(as_text(name), heading): table
            for name, fit in fits.items()
            for heading, table in _tables(fit, level).items()
        }
    if isinstance(fits, pd.DataFrame):
        return by_fit(fits)
    model, _ = innermost(fits)
    if isinstance(model, CauseSpecificEstimator):
        return _tables(model.estimators_, level)
    if not isinstance(model, Regression | Marginal):
        raise TypeError(
            f"publication_table takes a fitted regression or curve, a table of results, or a dict of them; got a "
            f"{type(model).__name__}."
        )
    return {"": model.summary(level=level)}


def _joined(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


def _quantities(table: pd.DataFrame) -> list[_Quantity]:
    """The estimates that a table holds with their limits."""
    found = []
    for name, words in _OTHERS.items():
        prefix = f"{name}_" if f"{name}_lower" in table else ""
        if name in table and prefix + "lower" in table:
            found.append(_Quantity(words, name, prefix + "lower", prefix + "upper", prefix + "p"))
    for name, words in _RATIOS.items():
        if name in table and "ratio_lower" in table:
            p = "p" if "coef" in table else "ratio_p"
            if name == "hazard_ratio" and table.attrs.get("estimand", {}).get("model") == "TruncatedFineGray":
                words = "Subdistribution hazard ratio"
            found.append(_Quantity(words, name, "ratio_lower", "ratio_upper", p))
    if not found:
        raise ValueError(
            f"A table with the columns {list(table)} has no estimates with limits. Pass a whole table of results."
        )
    return found


def _cell(row: pd.Series, quantity: _Quantity, digits: int) -> str:
    """An estimate with its limits, such as "1.30 (1.02 to 1.65)"."""
    values = row[[quantity.estimate, quantity.lower, quantity.upper]].to_numpy(float)
    # A coefficient without an error beside others that have one was dropped, or is infinite.
    if np.isnan(values[0]) or row.get("is_unknown", False):
        return NOT_ESTIMATED
    is_ratio = quantity.estimate in _RATIOS
    unbounded = "infinity" if is_ratio else "not reached"
    estimate, lower, upper = (unbounded if np.isinf(x) else number(x, digits, is_ratio=is_ratio) for x in values)
    if np.isnan(values[1:]).any():
        return estimate
    return f"{estimate} ({lower} to {upper})"


def _coefficient_label(name: str, labels: Mapping[Any, str]) -> str:
    """A coefficient in words, such as "stage: II" for "C(stage)[II]", with the caller's `labels` for its columns."""
    if name in labels:
        return labels[name]
    parts = []
    for factor in re.split(r":(?![^\[(]*[\])])", name):  # at the colons outside brackets
        found = re.fullmatch(r"(?s)(.*?)\[(.*)\]", factor) if factor.endswith("]") else None
        column, level = found.groups() if found else (factor, None)
        column = re.sub(r"^C\(`?([^,`]*)`?(,.*)?\)$", r"\1", column)
        words = labels.get(column, column)
        parts.append(words if level is None else f"{words}: {level}")
    return _TIMES.join(parts)


def _row_label(key: Any, table: pd.DataFrame, labels: Mapping[Any, str]) -> str:
    """The label of a row that is no coefficient, such as "sex: female, time 5"."""
    index_names = table.index.names
    parts = []
    for name, value in zip(index_names, key if len(index_names) > 1 else [key], strict=True):
        if name == "term":
            parts.append(_coefficient_label(value, labels))
        elif name == "time":
            parts.append(f"{labels.get('time', 'time')} {as_text(value)}")
        elif name in (None, "fit"):
            parts.append(labels.get(value, as_text(value)))
        else:
            parts.append(f"{labels.get(name, name)}: {as_text(value)}")
    if "reference" in table.attrs:  # a contrast, whose first level holds the group
        parts[0] += f" vs {as_text(table.attrs['reference'])}"
    return ", ".join(parts)


def _is_of_coefficients(table: pd.DataFrame) -> bool:
    return "coef" in table and table.index.nlevels == 1 and all(isinstance(name, str) for name in table.index)


def _in_text(table: pd.DataFrame, heading: str, style: _Style, interval: str) -> pd.DataFrame:
    """One table's columns of text. Its rows keep their keys, and gain those of any reference levels."""
    quantities = _quantities(table)
    references = {}
    if _is_of_coefficients(table):
        table = table.drop(baseline_parameters(table.index))
        if table.empty:
            raise ValueError("This fit has no covariates, and so no ratios. Pass a table of its predictions instead.")
        if "se" in table:
            table = table.assign(is_unknown=table["se"].isna() & table["se"].notna().any())
        references = table.attrs.get("reference_levels", {})
    elif "term" in table.index.names:
        table = table.drop(baseline_parameters(table.index.unique("term")), level="term")

    records = {}
    for key, row in table.iterrows():
        cells = {}
        reference_cells = {}
        for quantity in quantities:
            words = f"{quantity.words} ({interval})"
            title = heading if heading and len(quantities) == 1 else _joined(heading, words)
            cells[title] = _cell(row, quantity, style.digits)
            reference_cells[title] = "Reference"
            if style.pvalues and quantity.p in table:
                of_quantity = quantity.words if len(quantities) > 1 else ""
                cells[_joined(heading, of_quantity, "p")] = p_value(row[quantity.p])
        if key in references:
            records[references[key]] = reference_cells
        records[key] = cells
    return pd.DataFrame(list(records.values()), index=pd.Index(list(records), tupleize_cols=False, dtype=object))


def _merged_order(orders: list[list[Any]]) -> list[Any]:
    """All the keys of some lists. One that the earlier lists lack comes after its neighbour in its own."""
    merged: list[Any] = []
    for order in orders:
        place = len(merged)
        for key in order:
            if key in merged:
                place = merged.index(key) + 1
            else:
                merged.insert(place, key)
                place += 1
    return merged


def _by_heading(sentences: dict[str, str]) -> str:
    """One sentence if all the tables share it, and otherwise each with the headings that it is for."""
    headings: dict[str, list[str]] = {}
    for heading, sentence in sentences.items():
        headings.setdefault(sentence, []).append(heading)
    if len(headings) == 1:
        return next(iter(headings))
    return "; ".join(f"{sentence} [{'; '.join(names)}]" for sentence, names in headings.items() if sentence)


def _cause_of(table: pd.DataFrame) -> str:
    """In words, the one cause that a table is of; or an empty text."""
    settings = table.attrs.get("estimand", {})
    causes = [value for name, value in settings.items() if name.split("__")[-1] == "cause" and value != "None"]
    return f"the cause {causes[0]}" if causes else ""


def _notes(tables: dict[str, pd.DataFrame], intervals: dict[str, str]) -> dict[str, str]:
    """The `attrs` of the result: who it is for, what the cells of named fits hold, and the tables' own notes."""
    notes = []
    if any(tables):
        contents = {}
        for heading, table in tables.items():
            words = " and ".join(quantity.words.lower() for quantity in _quantities(table))
            contents[heading] = f"the {words} ({intervals[heading]})"
        notes.append(f"Cells give {_by_heading(contents)}.")
    causes = {heading: _cause_of(table) for heading, table in tables.items()}
    if any(causes.values()):
        notes.append(f"The event is {_by_heading(causes)}.")
    contrasted = {heading: table.attrs.get("contrast_of", "") for heading, table in tables.items()}
    if any(contrasted.values()):
        notes.append(f"Differences and ratios are of {_by_heading(contrasted)}.")
    own_notes = [table.attrs.get("note", "") for table in tables.values()]
    notes += [note for note in dict.fromkeys(own_notes) if note]
    populations = {heading: table.attrs.get("population", "") for heading, table in tables.items()}
    return {"population": _by_heading(populations), "note": " ".join(notes)}


@documented
def publication_table(
    fits: Any,
    digits: int = 2,
    *,
    level: float = 0.95,
    terms: Any = None,
    labels: Mapping[Any, str] | None = None,
    pvalues: bool = False,
) -> pd.DataFrame:
    """Set one fit or several side by side, in cells such as "1.30 (1.02 to 1.65)".

    Parameters
    ----------
    fits : estimator, DataFrame or dict
        A fitted regression or curve; a table of estimates with limits, such as a ``summary``, a contrast, or that of
        :func:`compare_fits` or :func:`pool`; or a dict of these by their headings.
    digits : int, default=2
        The number of decimals.
    level : float, default=0.95
        The coverage of a fit's intervals. A table has its own.
    terms : str or list of str, optional
        The rows of a regression to show, in this order: each a coefficient, or a column or term with several. Use it
        to leave out those of a spline, which mean little one by one.
    labels : dict, optional
        The words to show for a column of X, for a coefficient, or for ``"time"``.
    pvalues : bool, default=False
        Add a column of p-values after each column of estimates that has them.

    Returns
    -------
    table : DataFrame
        Text, with any reference levels, and the numbers of subjects and events. Its footnote says who the results are
        for. ``to_html``, ``to_latex`` and ``to_csv`` keep the footnote, and never read a label as markup or a formula.

    Examples
    --------
    >>> from sksurvbias import TruncatedCoxPH
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.reporting import publication_table
    >>> publication_table(TruncatedCoxPH().fit(*load_channing())).loc["male"].item()
    '1.38 (0.98 to 1.94)'
    """
    check_number("digits", digits, 0, whole=True)
    style = _Style(digits, labels or {}, pvalues)
    tables = _tables(fits, level)
    if not tables:
        raise ValueError("fits is empty. Pass a fit, or a dict of them by their headings.")
    intervals = {}
    for heading, table in tables.items():
        own_level = table.attrs.get("level")
        intervals[heading] = "CI" if own_level is None else f"{100 * own_level:g}% CI"

    blocks = {heading: _in_text(table, heading, style, intervals[heading]) for heading, table in tables.items()}
    keys = _merged_order([list(block.index) for block in blocks.values()])
    row_labels = {}
    for heading, table in tables.items():
        for key in blocks[heading].index:
            if _is_of_coefficients(table):
                row_labels[key] = _coefficient_label(key, style.labels)
            else:
                row_labels[key] = _row_label(key, table, style.labels)
    keys.sort(key=lambda key: _TIMES in row_labels[key])  # interactions come last
    if terms is not None:
        keys = coefficients_of_terms(terms, [key for key in keys if isinstance(key, str)])

    columns = {}
    has_sizes = any(table.attrs.get("follow_up", [0])[0] for table in tables.values())
    for heading, block in blocks.items():
        n_subjects, n_events, _ = tables[heading].attrs.get("follow_up", [0, 0, 0])
        for title, column in block.items():
            cells = column.dropna().to_dict()
            columns[title] = [cells.get(key, "") for key in keys]
            if has_sizes:
                is_first = title == block.columns[0] and n_subjects > 0
                columns[title] += [f"{size:,}" if is_first else "" for size in (n_subjects, n_events)]
    index = [row_labels[key] for key in keys]
    if has_sizes:
        index += _SIZES
    result = TextTable(columns, index=index)
    result.attrs = _notes(tables, intervals)
    return result
