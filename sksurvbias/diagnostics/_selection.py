"""Whether the chance of being observed depends on the covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._checks.covariates import Covariates
from .._checks.dependence import testers
from .._estimators.core.docs import documented
from .._inputs.columns import check_choice
from .._inputs.matrix.covariates import check_ignored
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_table
from .._typing import Data

_MOST_PAIRED = 20_000  # in a window the pairs of rows are compared one by one


@dataclass(frozen=True)
class SelectionResult:
    """The outcome of :func:`selection_test`.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic of all columns together.
    pvalue : float
        Its p-value. NaN if `within` and `given` leave nothing to test.
    df : int
        Its degrees of freedom.
    size : float
        The standard deviation of the fitted log hazard. Below about 0.15, the dependence matters little.
    table : DataFrame
        By column: the log hazard ratio ``coef`` in a fit with all columns, and the ``statistic`` and ``pvalue`` of that
        column alone. A column that is constant, or that `within` or `given` allows for, has NaN.
    """

    statistic: float
    pvalue: float
    df: int
    size: float
    table: pd.DataFrame


@documented
def selection_test(X: Data, y: Data, sample_weight: Data = None, *, of: str | None = None) -> SelectionResult:
    """Test whether the cutoffs, the entry times or the censoring depend on the covariates.

    This is the score test of a Cox model, with the cutoff at risk from referral on. A lone opening is mirrored, and
    entry runs in reverse time. It tests what remains after the `within` and `given` of `y`.

    In a window the test is Kendall's tau of the window against each column, over the pairs whose windows each hold both
    referrals, among at most 20,000 rows. ``coef`` is then that tau, and ``size`` the largest.

    Parameters
    ----------
    {X}
    {y}
    of : {"cutoff", "censoring"}, optional
        What to test. "cutoff" covers entry too, and is the default unless `y` has no truncation.

    Returns
    -------
    result : SelectionResult
        The overall ``statistic`` and ``pvalue``, and a ``table`` by column.

    Examples
    --------
    >>> from sksurvbias.datasets import load_rotterdam
    >>> from sksurvbias.diagnostics import selection_test
    >>> selection_test(*load_rotterdam()).table["pvalue"].idxmin()
    'size'
    """
    X = as_table(X, "X")
    y = read_outcome(y)
    check_ignored(X, y)
    sample = Sample.of(y, sample_weight).one_by_one()
    check_choice("of", of, ("cutoff", "censoring", None))
    if of is None:
        of = "cutoff" if sample.design.is_truncated else "censoring"
    if of == "cutoff" and not sample.design.is_truncated:
        raise ValueError('y has no cutoff or entry to test. Use of="censoring".')
    if of == "cutoff" and sample.opening is not None:
        sample = sample.thinned(_MOST_PAIRED)
    covariates = Covariates.strictly(X, sample.rows)
    plain_tester = testers(sample, of)[0]  # any other stresses the early cutoffs
    allowed_for = sample.given_columns()
    test = plain_tester(allowed_for, covariates.values)
    columns = {"coef": test.coef, "statistic": test.by_column, "pvalue": chdtrc(1, test.by_column)}
    return SelectionResult(
        statistic=test.statistic if test.df else np.nan,
        pvalue=test.pvalue,
        df=test.df,
        size=test.spread,
        table=pd.DataFrame(columns, index=covariates.names),
    )
