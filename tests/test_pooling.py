"""The outcome's columns for an imputation model, and Rubin's rules."""

import numpy as np
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose
from scipy.stats import t as student
from sksurv.nonparametric import nelson_aalen_estimator

from sksurvbias import TruncSurv
from sksurvbias.reporting import pool


def test_the_columns():
    y = clinic("right", whole=True)[1]
    table, (times, hazard) = TruncSurv.imputation_columns(y), nelson_aalen_estimator(y["event"], y["time"])
    assert list(table) == ["event", "cumulative_hazard", "referral", "cutoff"]
    assert_allclose(table["cumulative_hazard"], hazard[np.searchsorted(times, y["time"])])
    y = TruncSurv.from_arrays(
        [1, 1, 1, 0], [2, 4, 5, 6], entry=[0, 0, 3, 3], cause=["a", "b", "a", ""], count=[1, 1, 2, 1]
    )
    table = TruncSurv.imputation_columns(y)
    assert_allclose(
        table[["cumulative_hazard[a]", "cumulative_hazard[b]"]].T, [[1 / 2, 1 / 2, 2 / 3, 2 / 3], [0, *[1 / 4] * 3]]
    )


def imputed(m=4, **options):
    X, y = clinic()
    noise = np.random.default_rng(0).normal(size=(m, len(y))) * (np.arange(len(y)) < 40)
    return [make("cox", **options).fit(X.assign(x0=X["x0"] + one), y) for one in noise]


def test_rubins_rules_as_barnard_and_rubin_write_them():
    fits = imputed()
    coef, se = (np.array([fit.summary()[name] for fit in fits]) for name in ("coef", "se"))
    total = (se**2).mean(axis=0) + 1.25 * coef.var(axis=0, ddof=1)
    share, complete = 1.25 * coef.var(axis=0, ddof=1) / total, fits[0].weighter_.n_events_ - 3
    old, observed = 3 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    law = student(df := old * observed / (old + observed), coef.mean(axis=0), np.sqrt(total))
    table = pool([fits[0].compact(), *fits[1:]], 0.9)
    assert list(table)[:8] == list(fits[0].summary())
    expected = [np.sqrt(total), law.ppf(0.05), np.exp(law.ppf(0.95)), 2 * np.minimum(law.cdf(0), law.sf(0)), df]
    assert_allclose(table[["se", "lower", "ratio_upper", "p", "df"]].T, expected)


def test_fits_that_cannot_be_pooled():
    fits = imputed(2)
    for bad, message in [
        (fits[:1], "at least two"),
        ([fits[0], make("aft").fit(*clinic())], "one model"),
        (imputed(2, formula="ns(x0, df=2)"), "knots or centres differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(bad)
    with pytest.warns(UserWarning, match="sample_posterior=True"):
        pool([fits[0], fits[0]])
    assert len(pool(imputed(2, formula="bs(x0, knots=[0], lower_bound=-5, upper_bound=5)"))) == 4


def test_the_columns_are_paired_with_covariates_by_position():
    X, y = clinic()
    table = TruncSurv.imputation_columns(y, X.set_axis(X.index[::-1]))
    assert_allclose(table[["x0", "referral"]].T, [X["x0"], y["referral"]])
    assert table.index[0] == 149
