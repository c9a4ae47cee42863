"""What a user tells of the community, who are everyone with an origin: their number, or a table."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from .._typing import Array, Data
from .columns import as_numbers
from .messages import name_some, refuse_rows
from .tables import as_pandas

_OWN_COLUMNS = "count", "cutoff", "left_cutoff"


@dataclass(frozen=True)
class Community:
    """The community's table. A number is one row with no columns."""

    columns: pd.DataFrame  # those that X has too
    count: Array
    cutoff: Array | None
    opening: Array | None

    @property
    def size(self) -> float:
        """The number of people."""
        return float(self.count.sum())


def _as_table(community: Data) -> pd.DataFrame:
    """The table in any of its forms, among which are the counts of `value_counts` and `groupby`."""
    if isinstance(community, Real) and not isinstance(community, bool):
        if not 0 < float(community) < np.inf:
            raise ValueError(f"community is a number of people, so it must be positive and finite; got {community!r}.")
        return pd.DataFrame({"count": [float(community)]})
    table = as_pandas(community)
    if isinstance(table, pd.Series) and None not in table.index.names:
        return table.rename("count").reset_index()
    if isinstance(table, dict):
        return pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            "community must be a number of people, or a table with named columns: any of X's, and count or cutoff; "
            f"got {type(community).__name__}."
        )
    return table


def has_covariates(community: Data) -> bool:
    """Whether the `community` of a fit has any column besides its counts and cutoffs."""
    return any(name not in _OWN_COLUMNS for name in _as_table(community))


def read_community(community: Data, names_in_X: list[str]) -> Community:
    """Check the `community` of a fit, and sort its columns by their job."""
    table = _as_table(community)
    if len(table) == 0:
        raise ValueError("community has no rows. Give a row for each person, or for each group with its count.")
    if table.columns.has_duplicates:
        raise ValueError(f"community has two columns named {table.columns[table.columns.duplicated()][0]!r}.")
    for name in table:
        if name not in names_in_X and name not in _OWN_COLUMNS:
            known = name_some(np.array(names_in_X)) if names_in_X else "none"
            raise ValueError(
                f"community has the column {name!r}, which X lacks; X has {known}. Besides X's columns, under the same "
                "names, it may have count, cutoff and left_cutoff. If it holds numbers of people, rename it "
                "count. Otherwise drop it, or add it to X."
            )
        problem = f"The column {name!r} of community is blank"
        advice = "Impute those rows. Dropping them would make the community too small."
        refuse_rows(table[name].isna().to_numpy(), problem, advice)

    def own_column(name: str) -> Array | None:
        if name not in table:
            return None
        is_time = name != "count"
        return as_numbers(table[name], f"The column {name!r} of community", infinite=is_time, negative=is_time)

    count = own_column("count")
    shared = [name for name in table if name not in _OWN_COLUMNS]
    found = Community(
        columns=table[shared],
        count=np.ones(len(table)) if count is None else count,
        cutoff=own_column("cutoff"),
        opening=own_column("left_cutoff"),
    )
    if found.opening is not None:
        if found.cutoff is None:
            raise ValueError("community has left_cutoff but no cutoff. Give both ends of each window, or neither.")
        refuse_rows(found.opening > found.cutoff, "community has left_cutoff after cutoff", "Check those rows.")
    return found
