"""Who was seen, beside who they stand for."""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.core.population import describe_population
from .._estimators.core.table import for_population
from .._inputs.matrix.coding import Coding, refuse_repeated
from .._inputs.matrix.covariates import check_rows
from .._inputs.matrix.model_matrix import Strata
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.split_rows import first_rows_of_subjects
from .._inputs.tables import as_table
from .._typing import Array, Data
from .._weights.selection import Selection
from ._text import TextTable, as_text


class _Variable(NamedTuple):
    """What one row of the table of `describe_cohort` summarises."""

    values: Array  # one for each row of X, with NaN for a blank
    is_indicator: bool  # its values are 0 and 1, so its mean is a share, and no standard deviation is shown
    column: str  # of X
    label: str  # in a paper's table


def _variables(table: pd.DataFrame) -> dict[str, _Variable]:
    """A variable for each numeric column, and an indicator named "column[level]" for each level of the others."""
    variables = {}
    for name, levels in zip(table, Coding.of(table, list(table)).levels, strict=True):
        column = table[name]
        if levels is None:
            values = column.to_numpy(float, na_value=np.nan)
            is_boolean = pd.api.types.is_bool_dtype(column)
            variables[name] = _Variable(values, is_indicator=is_boolean, column=str(name), label=str(name))
        else:
            for level in levels:
                values = np.where(column.isna(), np.nan, column.isin([level]))
                label = f"{name}: {as_text(level)}"
                variables[f"{name}[{level}]"] = _Variable(values, is_indicator=True, column=str(name), label=label)
    return variables


def _mean_and_sd(variable: _Variable, rows: Array, weights: Array) -> tuple[float, float]:
    """The weighted mean and standard deviation of a variable's known values in `rows`. An indicator's sd is NaN.

    `weights` has one value for each of `rows`.
    """
    values = variable.values[rows]
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    mean = np.average(values[known], weights=weights[known])
    if variable.is_indicator:
        return mean, np.nan
    variance = np.average((values[known] - mean) ** 2, weights=weights[known])
    return mean, np.sqrt(variance)


def _groups(table: pd.DataFrame, by: Any) -> tuple[dict[str, Array], pd.DataFrame]:
    """A mask of each group's rows by its heading, with that of everyone last; and the table without those columns."""
    everyone = {"All": np.ones(len(table), dtype=bool)}
    if isinstance(by, list | tuple) and not by:
        return everyone, table
    strata = Strata.of(table, by, "by")
    codes = strata.codes(table)
    names = as_text(tuple(strata.labels.names))
    groups = {f"{names}: {as_text(label)}": codes == code for code, label in enumerate(strata.labels.tolist())}
    return groups | everyone, table.drop(columns=table.columns[strata.columns])


def _is_yes_or_no(variable: _Variable) -> bool:
    """Whether a variable holds only 0 and 1, so that a paper gives it as a count."""
    return bool(np.isin(variable.values[~np.isnan(variable.values)], [0, 1]).all())


def _decimals(variable: _Variable) -> int:
    """As many decimals as give a variable's standard deviation two digits, and at least one."""
    known = variable.values[np.isfinite(variable.values)]
    if not len(known) or not known.std():
        return 1
    return max(1, 1 - int(np.floor(np.log10(known.std()))))


def _one_row_each(sample: Sample) -> tuple[Sample, Array]:
    """The sample with only the first of each subject's (start, stop] rows, and the events in all the rows of each."""
    first_rows = first_rows_of_subjects(sample)
    is_first = first_rows == np.arange(len(sample))
    n_events = np.bincount(first_rows, sample.event * sample.counts, minlength=len(sample)).astype(np.int64)
    return sample.take(is_first), n_events[is_first]


def _column_of_text(
    variables: list[_Variable], sample: Sample, n_events: Array, weights: Array, *, as_seen: bool
) -> list[tuple]:
    """The labels and the cells of one column. `weights` is by row of the sample, and is 0 outside the group.

    Counts are of real subjects, and so are given only `as_seen`. Case weights count in the means and the shares.
    """
    in_group = weights > 0
    counts = sample.counts * in_group
    cells = [
        ("Subjects", f"{counts.sum():,}" if as_seen else ""),
        ("Events", f"{n_events[in_group].sum():,}" if as_seen else ""),
    ]
    for variable, following in zip_longest(variables, variables[1:]):
        values = variable.values[sample.rows]
        mean, sd = _mean_and_sd(variable, sample.rows[in_group], weights[in_group])
        if _is_yes_or_no(variable):
            label = f"{variable.label}, n (%)"
            text = f"{counts[values == 1].sum():,} ({100 * mean:.1f}%)" if as_seen else f"{100 * mean:.1f}%"
        else:
            label = f"{variable.label}, mean (SD)"
            decimals = _decimals(variable)
            text = f"{mean:z.{decimals}f} ({sd:.{decimals}f})"
        cells.append((label, "" if np.isnan(mean) else text))

        is_last_of_column = following is None or following.column != variable.column
        if is_last_of_column and np.isnan(values).any():
            n_missing = counts[np.isnan(values)].sum()
            cells.append((f"{variable.column}: missing, n", f"{n_missing:,}" if as_seen else ""))
    return cells


def _first_table(variables: list[_Variable], sample: Sample, n_events: Array, groups: dict[str, Array]) -> pd.DataFrame:
    """A paper's first table: each group as it was seen, and under referral also weighted to the population."""
    weightings = {"Seen": sample.v}
    if sample.design.has_referral:
        weightings["Weighted"] = sample.v * Selection(sample).referral_weights()
    columns = {}
    for kind, weights in weightings.items():
        for heading, in_group in groups.items():
            cells = _column_of_text(
                variables, sample, n_events, weights * in_group[sample.rows], as_seen=kind == "Seen"
            )
            labels, columns[kind, heading] = zip(*cells, strict=True)

    table = TextTable(columns, index=list(labels))
    if sample.design.has_entry:
        table.attrs["note"] = "These are the people who entered. Those who failed before they could are not described."
    else:
        table.attrs["population"] = describe_population(sample)
    if sample.design.has_referral:
        table.attrs["note"] = "The weighted columns describe that population, and the others those who were seen."
    return table


@documented
def describe_cohort(X: Data, y: Data, sample_weight: Data = None, *, by: Any = None) -> pd.DataFrame:
    """Describe the sample beside the target population: under referral, those who would be referred.

    Each row stands for one over its chance of being recruited. Under delayed entry that chance is unknown, since the
    covariates may affect survival to entry, so the table has the sample alone and says so. A subject with (start,
    stop] rows, which `cluster` names, is described by its first.

    Parameters
    ----------
    {X}
    {y}
    by : str or list of str, optional
        The columns of X whose levels are the groups of a paper's first table. ``by=[]`` gives it for everyone alone.

    Returns
    -------
    table : DataFrame
        A row for each number and for each level of a category, and for the time to referral. Under ``sample`` and
        ``population`` are its ``mean``, which for a level is its share, and its ``sd``. ``missing`` counts the rows
        that a mean leaves out. With `by`, the table is text instead, as that of :func:`publication_table` is. It has
        a column for each group and for all, under ``Seen`` and again under ``Weighted``.
    """
    table = as_table(X, "X")
    y = read_outcome(y)
    check_rows(len(table), y)
    sample, n_events = _one_row_each(Sample.of(y, sample_weight, needs_events=False, coarse=True))
    groups = None
    if by is not None:
        groups, table = _groups(table, by)
    variables = _variables(table)
    if sample.design.has_referral:
        name = "time to referral"
        refuse_repeated([*variables, name])
        variables[name] = _Variable(y["referral"], is_indicator=False, column=name, label=name.capitalize())
    if groups is not None:
        return _first_table(list(variables.values()), sample, n_events, groups)

    def moments(weights: Array) -> pd.DataFrame:
        records = [_mean_and_sd(variable, sample.rows, weights) for variable in variables.values()]
        return pd.DataFrame(records, index=list(variables), columns=["mean", "sd"])

    of_sample = moments(sample.v)
    blanks = [np.isnan(variable.values[sample.rows]) for variable in variables.values()]
    of_sample["missing"] = [sample.counts[is_blank].sum() for is_blank in blanks]
    if sample.design.has_entry:
        return pd.concat({"sample": of_sample}, axis=1).rename_axis("no population under delayed entry")
    of_population = moments(sample.v * Selection(sample).referral_weights())
    both = pd.concat({"sample": of_sample, "population": of_population}, axis=1)
    return for_population(both, describe_population(sample))
