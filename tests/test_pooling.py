"""The outcome's columns for an imputation model, and Rubin's rules."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose
from scipy.stats import norm
from scipy.stats import t as student
from sksurv.nonparametric import nelson_aalen_estimator

import sksurvbias as sb
from sksurvbias import TruncatedKaplanMeier, TruncSurv, diagnostics
from sksurvbias._solvers.estimate import ChiSquaredResult
from sksurvbias.reporting import compare_fits, pool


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


def imputed(m=4, name="cox", **options):
    X, y = clinic()
    noise = np.random.default_rng(0).normal(size=(m, len(y))) * (np.arange(len(y)) < 40)
    return [make(name, **options).fit(X.assign(x0=X["x0"] + one), y) for one in noise]


def test_rubins_rules_as_barnard_and_rubin_write_them():
    fits = imputed()
    coef = np.array([fit.summary()["coef"] for fit in fits])
    se = np.array([fit.summary()["se"] for fit in fits])
    m = len(fits)
    within = (se**2).mean(axis=0)
    between = (1 + 1 / m) * coef.var(axis=0, ddof=1)
    total = within + between
    missing_share = between / total

    complete_df = fits[0].weighter_.n_events_ - coef.shape[1]
    large_sample_df = (m - 1) / missing_share**2
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    df = large_sample_df * observed_df / (large_sample_df + observed_df)
    law = student(df, coef.mean(axis=0), np.sqrt(total))
    pvalue = 2 * np.minimum(law.cdf(0), law.sf(0))

    table = pool([fits[0].compact(), *fits[1:]], 0.9)
    assert list(table)[:8] == list(fits[0].summary())
    expected = [np.sqrt(total), law.ppf(0.05), np.exp(law.ppf(0.95)), pvalue, df]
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


def test_a_natural_spline_with_written_knots_is_pooled_and_is_zero_at_its_lower_bound():
    fits = imputed(2, formula="x1 * ns(x0, knots=[0], lower_bound=-5, upper_bound=5)")
    at_bound = fits[0].contrast(clinic()[0][:1].assign(x0=-5, x1=1), {"x1": 0})
    assert len(pool(fits)) == 5 and at_bound["coef"].iloc[0] == pytest.approx(fits[0].coef_[0])


def test_a_contrast_of_one_unit_is_pooled_as_its_coefficient():
    fits, row = imputed(), clinic()[0][:1].assign(x0=1)
    found, columns = pool([fit.contrast(row, {"x0": 0}) for fit in fits]), ["coef", "se", "hazard_ratio"]
    assert_allclose(found[columns], pool(fits)[columns][:1])
    assert_allclose(found["df"], 3 / found["missing_information"] ** 2, rtol=1e-5)


def rubin_limits(values, errors):
    between = 1.25 * np.var(values, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    return student(3 * (total / between) ** 2, np.mean(values, axis=0), np.sqrt(total)).interval(0.95)


@pytest.mark.parametrize(("name", "scale"), [("difference", np.array), ("ratio", np.log)])
def test_standardised_contrasts_are_pooled_whatever_the_level_of_their_limits(name, scale):
    tables = [fit.standardized_contrast(*clinic(), "x1", [8, 14], level=0.8) for fit in imputed()]
    values = scale([table[name] for table in tables])
    errors = np.abs(values) / norm.isf(np.array([table[f"{name}_p"] for table in tables]) / 2)
    found = pool(tables)
    assert list(found) == list(tables[0]) and found.index.equals(tables[0].index)
    assert_allclose(scale(found[[f"{name}_lower", f"{name}_upper"]]).T, rubin_limits(values, errors), rtol=1e-6)


def test_curves_are_pooled_with_limits_on_their_own_scale():
    X, y = clinic()
    shifted = [TruncSurv.extend(y, time=y["time"] + k / 4) for k in range(4)]
    curves = [TruncatedKaplanMeier(check=False).fit(None, one).summary([0, 14]) for one in shifted]
    means = [fit.standardized_survival(X, y, "x1", [14]) for fit in imputed()]
    for name, tables in (("survival", curves), ("estimate", means)):
        values, errors = ([table[column].iloc[-1] for table in tables] for column in (name, "se"))
        S, half = np.mean(values), np.ptp(rubin_limits(values, errors)) / 2
        expected = S, S ** np.exp(-half / S / np.log(S)), S ** np.exp(half / S / np.log(S))
        assert_allclose(pool(tables)[[name, "lower", "upper"]].iloc[-1], expected, rtol=1e-6)
    assert list(pool(curves).iloc[0, :4]) == [1, 0, 1, 1]
    with pytest.raises(ValueError, match="same rows"):
        pool([curves[0], curves[1][::-1]])
    with pytest.raises(ValueError, match="whole table"):
        pool([table[["survival"]] for table in curves])


@pytest.mark.parametrize(
    ("name", "table_of", "scale"),
    [
        ("weibull", lambda fit, level: fit.predict_mean(clinic()[0][:2], level), np.log),
        ("weibull", lambda fit, level: fit.predict_quantile_interval(clinic()[0][:2], 0.3, level), np.log),
        ("cox", lambda fit, level: fit.baseline_cumulative_hazard([9, 14], level), np.log),
        ("cox", lambda fit, level: fit.transformation_interval([9, 14], level), np.array),
    ],
)
def test_estimates_without_errors_are_pooled_on_the_scale_of_their_limits(name, table_of, scale):
    tables = [table_of(fit, 0.8) for fit in imputed(name=name)]
    values = scale([table["estimate"] for table in tables])
    errors = (scale([table["upper"] for table in tables]) - values) / norm.ppf(0.9)
    found = pool(tables)
    assert_allclose(scale(found["estimate"]), values.mean(axis=0))
    assert_allclose(scale(found[["lower", "upper"]]).T, rubin_limits(values, errors), rtol=1e-6)


def test_limits_that_come_as_arrays_are_pooled_once_they_are_in_tables():
    fits, row = imputed(), clinic()[0][:1]
    limits = [fit.predict_survival_interval(row, [0, 14]) for fit in fits]
    with pytest.raises(ValueError, match="DataFrame, as its columns estimate, lower and upper"):
        pool(limits)
    tables = []
    for fit, (lower, upper) in zip(fits, limits, strict=True):
        survival = fit.predict_survival_function(row, [0, 14])
        tables.append(pd.DataFrame({"estimate": survival[0], "lower": lower[0], "upper": upper[0]}))
    values, lower, _ = np.log(-np.log([table.iloc[1] for table in tables])).T
    upper_limit, lower_limit = np.exp(-np.exp(rubin_limits(values, (lower - values) / norm.ppf(0.975))))
    assert_allclose(pool(tables)[["lower", "upper"]], [[1, 1], [lower_limit, upper_limit]], rtol=1e-6)


def test_restricted_means_prognoses_and_fits_side_by_side_are_pooled():
    X, y = clinic()
    shifted = [TruncSurv.extend(y, time=y["time"] + k / 4) for k in range(4)]
    means = [TruncatedKaplanMeier(check=False).fit(None, one).restricted_mean(15) for one in shifted]
    estimates, errors, _, _ = np.transpose(means)
    assert_allclose(pool(means)[2:], rubin_limits(estimates, errors), rtol=1e-6)

    effects = [sb.PrognosisModel("spline").fit(X, one).summary(5) for one in shifted]
    expected = rubin_limits([table["difference"] for table in effects], [table["se"] for table in effects])
    assert_allclose(pool(effects)[["lower", "upper"]].T, expected, rtol=1e-6)
    log_ratios = np.log([table["risk_ratio"] for table in effects])
    assert_allclose(np.log(pool(effects)["risk_ratio"]), log_ratios.mean(axis=0))

    tables = [
        compare_fits(make("cox", check=False), X.assign(x0=X["x0"] + k * X["x1"]), y, shrink=True) for k in (0, 1)
    ]
    found = pool(tables)
    assert_allclose(found["corrected"], pool([table["corrected"] for table in tables]))
    assert "p" not in found["shrunk"]


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.SamplingBiasWarning")
def test_results_of_different_things_are_refused():
    X, y = clinic("right+cause")
    causes = "disease", "other"
    by_cause = [sb.TruncatedFineGray(cause).fit(X, y) for cause in causes]
    both = sb.CauseSpecificEstimator(make("cox")).fit(X, y)
    weibull = make("weibull").fit(X, y)
    groups = make("curve", by="x1").fit(X, y)
    for results, name in [
        (by_cause, "cause"),
        ([fit.summary() for fit in by_cause], "cause"),
        ([both.standardized_incidence(X, y, "x1", [9], cause) for cause in causes], "cause"),
        ([make("counting", error=error).fit(X, y) for error in (0.5, 2)], "error"),
        ([weibull.predict_mean(X), weibull.predict_quantile_interval(X)], "method"),
        ([weibull.predict_quantile_interval(X, q) for q in (0.2, 0.5)], "q"),
        ([groups.compare_survival(time) for time in (9, 12)], "time"),
        ([curve.summary([9]) for curve in groups.curves_.values()], "population"),
        ([make("cox").fit(X, one) for one in (y, y[["event", "time"]])], "population"),
    ]:
        with pytest.raises(ValueError, match=f"but the {name} is"):
            pool(results)
    in_months = TruncSurv.from_arrays(y["event"], 12 * y["time"])
    with pytest.warns(UserWarning, match="in their mean time"):
        pool([make("weibull").fit(X, one) for one in (y[["event", "time"]], in_months)])


def test_pooled_tests_agree_with_the_example_of_miceadds():
    tests = [ChiSquaredResult(x, 4, np.nan) for x in (24.957, 18.051, 18.812, 17.362, 21.234, 18.615, 19.84)]
    found = pool(tests)
    assert (round(found.statistic / 4, 3), round(found.pvalue, 5)) == (4.438, 0.00157) and "F(4, 482.06)" in found.note
    with pytest.raises(ValueError, match="degrees of freedom differ"):
        pool([*tests, ChiSquaredResult(20, 3, np.nan)])


def test_tests_intervals_and_contrasts_of_different_things_are_refused():
    X, y = clinic("none+cause")
    cox = make("cox").fit(X, y)
    curve = make("curve").fit(X, y)
    row = X.iloc[[0]]
    for results, name in [
        ([curve.restricted_mean(horizon) for horizon in (5, 9)], "horizon"),
        ([diagnostics.gray_test(y, X["x1"], cause) for cause in ("disease", "other")], "cause"),
        ([diagnostics.logrank_test(y, X["x1"], rho=rho) for rho in (0, 1)], "rho"),
        ([cox.wald_test(term) for term in ("x0", "x1")], "hypothesis"),
        ([diagnostics.proportional_hazards_test(cox, X, y, transform=g) for g in ("rank", "log")], "transform"),
        ([cox.contrast(row, {"x0": value}) for value in (0, 1)], "reference"),
        ([cox.contrast(row, row.assign(x0=value)) for value in (0, 1)], "reference"),
        ([cox.contrast(row.assign(x0=value), {"x0": 0}) for value in (1, 2)], "X"),
    ]:
        with pytest.raises(ValueError, match=f"but the {name} is"):
            pool(pickle.loads(pickle.dumps(results)))
    interval = curve.restricted_mean(5)
    assert len(interval) == 4
    assert repr(interval).startswith("Interval(estimate=")


def test_the_same_thing_in_other_words_is_pooled():
    first, second = imputed(2)
    assert pool([first.wald_test(["x0", "x1"]), second.wald_test(["x1", "x0"])]).df == 2
    X, _ = clinic()
    rows = [X.iloc[[0]].assign(x0=drawn, x1=1) for drawn in (0.3, 0.7)]
    contrasts = [fit.contrast(row, row.assign(x1=0)) for fit, row in zip((first, second), rows, strict=True)]
    assert pool(contrasts)["coef"].item() == pytest.approx(pool([first, second]).loc["x1", "coef"])


def test_summaries_with_different_knots_are_pooled_only_in_their_other_rows():
    summaries = [fit.summary() for fit in imputed(2, formula="ns(x0, df=2) + x1")]
    with pytest.raises(ValueError, match="knots or centres differ"):
        pool(summaries)
    assert list(pool([table.loc[["x1"]] for table in summaries]).index) == ["x1"]


def test_medians_tests_of_hazards_and_the_models_of_causes():
    X, y = clinic("none+cause")
    filled = [X.assign(x1=np.where(np.arange(len(X)) < 20, drawn, X["x1"])) for drawn in (0, 1)]
    medians = [make("curve", by="x1").fit(one, y).median_summary() for one in filled]
    pooled = pool(medians)
    assert_allclose(pooled["median"], np.sqrt(medians[0]["median"] * medians[1]["median"]))
    assert (pooled["lower"] < pooled["median"]).all()

    tests = [diagnostics.proportional_hazards_test(make("cox").fit(one, y), one, y) for one in filled]
    assert pool(tests) == pool([ChiSquaredResult(test.statistic, test.df, test.pvalue) for test in tests])

    fits = [sb.CauseSpecificEstimator(make("cox")).fit(one, y) for one in filled]
    with pytest.raises(ValueError, match=r"estimators_\[cause\]"):
        pool(fits)
    assert list(pool([fit.estimators_["other"] for fit in fits]).index) == list(X)
