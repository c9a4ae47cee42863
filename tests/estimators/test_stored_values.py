"""Real data against R's survival 3.5-3, the papers, and an independent literal implementation."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, veteran
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import datasets
from sksurvbias.diagnostics import quasi_independence_test, schoenfeld_residuals
from sksurvbias.exceptions import ShortFollowUpWarning


def median(y):
    return sb.TruncatedKaplanMeier().fit(None, y).quantile(0.5)


@pytest.mark.parametrize(
    ("year", "corrected", "full"), [(1991, 5.63, 6.06), (1992, 6.01, 5.99), (1993, 6.01, 6.01), (1994, 6.06, 5.83)]
)
def test_rotterdam_medians(year, corrected, full):
    assert median(datasets.load_rotterdam(year)[1]) == pytest.approx(corrected, abs=0.005)
    assert median(datasets.load_rotterdam(year, truncated=False)[1]) == pytest.approx(full, abs=0.005)


def test_rotterdam_1993():
    X, y = datasets.load_rotterdam()
    assert (len(y), len(datasets.load_rotterdam(truncated=False)[1])) == (963, 1408)
    assert median(y[["event", "time"]]) == pytest.approx(4.43, abs=0.005)
    X = np.c_[np.log1p(X[["nodes", "pgr"]]), X["grade"] == 3]
    assert_allclose(sb.TruncatedCoxPH().fit(X, y).coef_, [0.343, -0.178, 0.168], atol=5e-4)


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.LimitedRangeWarning")
def test_aids():
    X, y = datasets.load_aids()
    curve = sb.TruncatedKaplanMeier().fit(None, y)
    # survfit(Surv(infect, 8 - induct, rep(1, 295)) ~ 1): Kaplan-Meier in reverse time
    assert_allclose(1 - curve.survival_function([1, 3, 5, 7]), [0.03043613, 0.17539512, 0.41487586, 0.8], atol=1e-8)
    assert curve.weighter_.truncation_probability_ == pytest.approx(0.162510, abs=1e-6)
    assert_allclose(sb.TruncatedAFT().fit(X, y).summary()["coef"], [0.867534, 0.695598], atol=1e-6)
    assert_allclose(sb.TruncatedCoxPH().fit(X, y).coef_, -1.439403, atol=1e-6)
    assert_allclose(sb.TruncatedCoxPH(stabilize=False).fit(X, y).coef_, -1.173192, atol=1e-6)


def test_channing():
    X, y = datasets.load_channing()
    # coxph(Surv(entry, exit, cens) ~ sex, ties = "breslow", robust = TRUE, id = seq_along(sex))
    table = sb.TruncatedCoxPH(variance="sandwich").fit(X, y).summary()
    assert_allclose(table.loc["male", ["coef", "se"]], [0.321433533, 0.17269465], atol=1e-8)
    assert_allclose(sb.TruncatedCoxPH(ties="efron").fit(X, y).coef_, 0.321903562, atol=1e-8)
    # survfit(Surv(entry, exit, cens) ~ 1)
    curve = sb.TruncatedKaplanMeier().fit(None, y).survival_function([900, 1000, 1100])
    assert_allclose(curve, [0.669753516, 0.459488872, 0.155730142], atol=1e-9)
    # The manual of R's tranSurv: cKendall(entry, exit, cens) among the men
    test = quasi_independence_test(y[X["male"] == 1])
    assert test.statistic == pytest.approx(0.1966783, abs=5e-8)
    assert_allclose([test.standard_error, test.pvalue], [0.0958, 0.0401], atol=5e-5)


def test_veteran_cox():
    data, y = veteran()
    X = data[["karno", "age", "trt"]]
    # coxph(Surv(time, status) ~ karno + age + trt, ties = "breslow", robust = TRUE)
    table = sb.TruncatedCoxPH(variance="sandwich").fit(X, y).summary()
    assert_allclose(table["coef"], [-0.03423054, -0.00376214, 0.18545978], atol=1e-8)
    assert_allclose(table["se"], [0.00473269, 0.00972557, 0.20126157], atol=1e-8)
    # the same + tt(karno), with tt = function(x, t, ...) x * log(t)
    table = sb.TruncatedCoxPH(time_varying=sb.TimeInteraction("karno", "log")).fit(X, y).summary()
    assert_allclose(table["coef"], [-0.08320161, -0.00383017, 0.04186919, 0.01317446], atol=1e-7)
    assert table.index[-1] == "karno:log(t)"


def test_veteran_weighted_efron():
    data, y = veteran()
    # w <- 1 + seq_len(137) %% 3; fit <- coxph(Surv(time, status) ~ karno + age, weights = w, robust = TRUE)
    model = sb.TruncatedCoxPH(ties="efron", variance="sandwich").fit(
        data[["karno", "age"]], y, 1 + np.arange(1, 138) % 3
    )
    assert_allclose(
        model.summary()[["coef", "se"]].T, [[-0.0334775639, -0.00702828014], [0.00550204898, 0.0102730558]], rtol=1e-7
    )
    # basehaz(fit, centered = FALSE) at 30 and 100 days
    assert_allclose(model.baseline_cumulative_hazard([30, 100])["estimate"], [3.45578394, 10.3680305], rtol=1e-7)


def test_veteran_residuals_and_bands():
    data, y = veteran()
    X = data[["karno", "age"]]
    # residuals(coxph(Surv(time, status) ~ karno + age, ties = "breslow"), "scaledsch")[126:128, "karno"]
    residuals = schoenfeld_residuals(sb.TruncatedCoxPH().fit(X, y), X, y)
    assert_allclose(residuals["karno"].iloc[-3:], [-0.0594508735, -0.058412258, -0.0335153813], rtol=1e-6)
    # summary(survfit(Surv(time, status) ~ 1, conf.type = "log-log"), times = c(30, 200))
    assert_allclose(
        sb.TruncatedKaplanMeier().fit(None, y).conf_int([30, 200]),
        [[0.616083777, 0.139865984], [0.769719665, 0.279611992]],
        rtol=1e-7,
    )


def test_veteran_proportional_odds():
    data, y = veteran()
    X = pd.get_dummies(data["celltype"])[["squamous", "smallcell", "adeno"]]
    X.insert(0, "karno", data["karno"])
    new = (data["prior"] == 0).to_numpy()
    model = sb.TruncatedTransformationModel(error="logistic").fit(X[new], y[new])
    assert_allclose(model.coef_, [-0.0443, -0.4694, 1.2302, 1.5031], atol=5e-5)


def test_heart_transplant_switch():
    rows = pd.read_csv(DATA / "heart.csv")
    subjects = rows.groupby("id").last()
    subjects["wait"] = subjects["start"].where(subjects["transplant"] == 1, np.inf)
    y = sb.TruncSurv.from_dataframe(subjects, event="event", time="stop")

    def transplanted(X, t):
        return X.drop(columns="wait").assign(transplant=X["wait"] < t)

    # coxph(Surv(start, stop, event) ~ age + year + surgery + transplant, heart, ties = "breslow")
    model = sb.TruncatedCoxPH(time_varying=transplanted).fit(subjects[["age", "year", "surgery", "wait"]], y)
    assert_allclose(model.coef_, [0.02715208, -0.14611575, -0.63584348, -0.01189585], atol=1e-7)
    assert model.summary().index[-1] == "transplant"


@pytest.mark.parametrize(
    ("r", "paper", "paper_se", "se"),
    [
        (0, [-0.1368, 0.0019], [0.0535, 0.0007], 0.05255),
        (1, [-0.2533, 0.0035], [0.0839, 0.0011], 0.10342),
        (2, [-0.4124, 0.0057], [0.1158, 0.0018], 0.17219),
    ],
)
def test_stanford(r, paper, paper_se, se):
    """Table 7 of the biased-sampling paper. Its errors hold for r = 0 only; `se` is from finite differences."""
    X, y = datasets.load_stanford()
    model = sb.BiasedSamplingTransformationModel(
        weight=lambda t, X: 1 - np.exp(-0.027 * t**0.925), error=r, variance="sandwich"
    )
    with pytest.warns(ShortFollowUpWarning, match="16%"):
        model.fit(np.c_[X["age"], X["age"] ** 2], y)
    assert (np.abs(model.coef_ - paper) < 0.1 * np.array(paper_se)).all()
    assert model.summary()["se"].iloc[0] == pytest.approx(se, rel=1e-3)
