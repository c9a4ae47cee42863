"""Hold the community's table against the sample: refuse what cannot be right, and sum it up."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._inputs.community import Community
from ..._inputs.matrix.margins import Margins, refuse_blanks
from ..._inputs.messages import name_some, warn
from ..._inputs.sample import Sample
from ..._inputs.tables import as_table, column_names
from ..._solvers.community.totals import People, Totals
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ...exceptions import AssumptionWarning, LimitedRangeWarning
from .columns import Uses
from .mismatch import warn_of_mismatch

_CELLS_AT_ONCE = 2**21  # of the coded table
_NOTABLE_START = 0.1  # the share of the horizon before which it matters that nobody was seen


def _columns_of(X: Data, names: list[str], n_rows: int) -> pd.DataFrame:
    """Some columns of any kind of X, as a table."""
    if not names:
        return pd.DataFrame(index=range(n_rows))
    if sparse.issparse(X):
        all_names = column_names(X)
        return pd.DataFrame(X[:, [all_names.index(name) for name in names]].toarray(), columns=names)
    return as_table(X, "X")[names]


def _check_design(community: Community, subjects: Sample) -> None:
    """Raise if the sample's design, or its number of people, rules the table out."""
    if not subjects.design.has_cutoff:
        raise ValueError(
            f"community needs a y with referral and cutoff, and this one has {subjects.design.words}. Without cutoffs, "
            "those who were referred too late to be seen cannot be told from those who never were. Build y with "
            "referral and cutoff, or leave community out."
        )
    if community.size < subjects.v.sum():
        raise ValueError(
            f"community has {community.size:,.6g} people, which is smaller than the sample of {subjects.v.sum():,.6g}. "
            "It must hold everyone with an origin, the sample too. If its rows are groups, give it a column count."
        )


def _check_cutoffs(community: Community, subjects: Sample) -> None:
    """Raise if the table's cutoffs cannot give the sample's chances of recruitment."""
    assert community.cutoff is not None
    if subjects.conditional:
        raise ValueError(
            "y has within or given, so the chance of recruitment differs between subjects, but the cutoffs of "
            "community give one chance for all. Drop the column cutoff from community."
        )
    if subjects.design.is_window and community.opening is None:
        raise ValueError("y has a window, so community needs left_cutoff beside its cutoff. Add it, or drop cutoff.")
    if not subjects.design.is_window and community.opening is not None and (community.opening > 0).any():
        raise ValueError("community has left_cutoff, but y has no window. Give it to both, or to neither.")
    # The sample is in the table, so the table has at least as many below any cutoff. The slack is for rounding.
    median = np.quantile(subjects.cutoff, 0.5, weights=subjects.v, method="inverted_cdf")
    if community.count @ (community.cutoff <= 2 * median) < subjects.v.sum() / 4:
        raise ValueError(
            f"Half of y's cutoffs are at most {median:.4g}, but next to none of community's are. The community "
            "includes the sample, so check that both count from the origin, in the same unit."
        )


def _warn_of_unseen_start(community: Community, subjects: Sample, horizon: float) -> None:
    """Warn if some people could not have been seen early on, in a way that the weights cannot show."""
    if subjects.opening is not None and subjects.opening.min() > _NOTABLE_START * horizon:
        warn(
            f"No window opens before time {subjects.opening.min():.4g}, so those who were referred earlier cannot be "
            "seen, and count as never referred. Survival is then too high. Leave community out.",
            LimitedRangeWarning,
        )
    elif community.cutoff is None and subjects.referral.min() > _NOTABLE_START * horizon:
        warn(
            f"Nobody was referred before time {subjects.referral.min():.4g}, so the sample cannot tell how many of the "
            "community have an earlier cutoff, and any who do count as never referred. Give community its cutoff "
            "column.",
            LimitedRangeWarning,
        )


def _warn_of_lacking(uses: Uses, shared: list[str]) -> None:
    lacking = np.array([name for name in uses.columns if name not in shared], dtype=object)
    if len(lacking):
        warn(
            f"community lacks the column(s) {name_some(lacking)}. The never referred are taken to be like the referred "
            "in them, so their effects are not identified, and stay near those among the referred. Add them to the "
            "table, or take them out of the model.",
            AssumptionWarning,
        )


def people_of(community: Community, margins: Margins, referrals: Array) -> Iterator[People]:
    """The table's rows, coded a piece at a time so that a large one needs little memory."""
    for rows in pieces(len(community.count), _CELLS_AT_ONCE // margins.width):
        count = community.count[rows]
        opening = None if community.opening is None else community.opening[rows]
        cutoff = None if community.cutoff is None else community.cutoff[rows]
        yield People.of(count, margins.matrix(community.columns.iloc[rows]), opening, cutoff, referrals)


@dataclass(frozen=True)
class CheckedTable:
    """A table that agrees with the sample, and its totals."""

    margins: Margins
    totals: Totals
    columns: pd.DataFrame  # the subjects' own values of the table's columns
    level_totals: list[Array]  # for each of `margins.levels`

    @classmethod
    def of(cls, community: Community, X: Data, uses: Uses, subjects: Sample, horizon: float) -> Self:
        """Check the table, warn of what it leaves unknown, and sum it up."""
        _check_design(community, subjects)
        is_due = subjects.referral <= horizon
        referrals = np.empty(0)
        if community.cutoff is not None:
            _check_cutoffs(community, subjects)
            referrals = np.unique(subjects.referral[is_due])

        shared = list(community.columns)
        in_formula = [] if uses.formula is None else uses.formula.columns
        columns = _columns_of(X, list(dict.fromkeys(shared + in_formula)), subjects.n_input)
        refuse_blanks(columns[shared])
        columns = columns.iloc[subjects.rows]
        margins = Margins.of(columns[is_due], shared, uses.groups, uses.formula)
        level_totals = [levels.totals(community.columns, community.count) for levels in margins.levels]

        own = People.of(subjects.v, margins.matrix(columns), subjects.opening, subjects.cutoff, referrals)
        totals = Totals.of(people_of(community, margins, referrals), own, referrals)
        is_closed = totals.n_recruiting < 1e-9 * community.size
        if is_closed.any():
            raise ValueError(
                f"y has a referral at time {referrals[is_closed][0]:.6g}, when recruitment was open for nobody in "
                "community. Check the table's cutoffs, which must be in the unit of y, or set an earlier horizon."
            )
        _warn_of_unseen_start(community, subjects, horizon)
        _warn_of_lacking(uses, shared)
        warn_of_mismatch(community, columns[margins.measurements], subjects)
        return cls(margins, totals, columns, level_totals)

    def shortfall(self, due: Array) -> str:
        """Say which total is too small for the people who are `due` to be referred, like each subject."""
        remedies = "set an earlier horizon, or merge levels"
        if len(self.totals.referrals) == 0:
            remedies = f"give community its cutoff column, {remedies}"
        advice = (
            "Check that community holds everyone with an origin, the sample too, and that rate is per unit of y's "
            f"times. If so, a few late referrals carry heavy weights: {remedies}. If everyone is referred by the "
            "horizon, leave community out."
        )
        size = self.totals.of_columns[0]
        if size <= due.sum():
            return f"community has {size:,.6g} people, but the sample already implies {due.sum():,.0f}. {advice}"
        for levels, totals in zip(self.margins.levels, self.level_totals, strict=True):
            implied = np.bincount(np.maximum(levels.codes(self.columns), 0), due, len(levels))
            level = int(np.argmin(totals - implied))
            if totals[level] <= implied[level]:
                return (
                    f"community has {totals[level]:,.6g} people with {levels.describe(levels.examples, level)}, but "
                    f"the sample already implies {implied[level]:,.0f}. {advice}"
                )
        return (
            f"No numbers of people like the subjects have the totals that community gives to {list(self.columns)}. "
            f"Check that these columns are on the same scale in both tables. {advice}"
        )
