"""The share of the population that could never be seen."""

import re
import warnings

import numpy as np
import pytest
from helpers import clinic, make, small_sample, switch
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sksurvbias as sb
from sksurvbias import TruncSurv, plotting
from sksurvbias.datasets import make_bounded, make_clinic
from sksurvbias.diagnostics import proportional_hazards_test, unseen_sensitivity
from sksurvbias.exceptions import LimitedRangeWarning, SamplingBiasWarning


def short_recruitment(n=200):
    """Events come after the largest cutoff too."""
    X, y = clinic(n=n, whole=True)
    return X[y["cutoff"] <= 15], y[y["cutoff"] <= 15]


def test_the_true_share_ends_the_warning_and_the_bias():
    X, y, truth = make_bounded(20_000, random_state=0)
    with pytest.warns(LimitedRangeWarning, match="unseen_share.*unseen_sensitivity"):
        plain = make("cox").fit(X, y)
    model = make("cox", unseen_share=0.328).fit(X, y)
    assert np.abs((model.coef_ - truth.coef) / model.summary()["se"]).max() < 3 < (truth.coef - plain.coef_)[0] / 0.05
    population, times = make_clinic(50_000, sampling="none", random_state=1)[0], [8, 12, 16]
    expected = truth.survival(population, times).mean(axis=0)
    assert_allclose(model.predict_survival_function(population, times=times).mean(axis=0), expected, atol=0.03)
    assert_allclose(make("curve", unseen_share=0.328).fit(X, y).survival_function(times), expected, atol=0.03)
    assert proportional_hazards_test(model, X, y).pvalue > 0.01


def test_the_cox_fit_solves_the_literal_score_with_twins():
    X, y = short_recruitment()
    model, W, T = make("cox", unseen_share=0.25, stabilize=False).fit(X, y), X.to_numpy(), y["time"]
    G, eta, score = model.weighter_.selection_probability, W @ model.coef_, 0
    pi = 1 / G(y["referral"], 0)
    c = brentq(lambda c: pi @ (1 / np.expm1(np.exp(c + eta))) - pi.sum() / 3, -9, 3, xtol=1e-13)
    for t in np.unique(T[y["event"] & (T <= 15)]):
        w = (t <= T) / G(y["referral"], t)
        risk = (w + pi / np.expm1(np.exp(c + eta))) * np.exp(eta)
        score += (w * (y["event"] & (t == T))) @ (W - risk @ W / risk.sum())
    assert_allclose(score, 0, atol=1e-6)


@small_sample
def test_the_curve_and_its_limits_are_mixed_with_the_share():
    _, y = short_recruitment()
    plain, mixed = (make("curve", unseen_share=share).fit(None, y) for share in (0, 0.2))
    assert_allclose(mixed.survival_function([0, 9, 15]), 0.2 + 0.8 * plain.survival_function([0, 9, 15]))
    assert_allclose(mixed.conf_int([0, 9, 15]), 0.2 + 0.8 * plain.conf_int([0, 9, 15]))
    assert mixed.quantile(0.24) == plain.quantile(0.3) and mixed.score(None, y) == pytest.approx(0)


def test_nothing_is_claimed_beyond_the_largest_cutoff():
    X, y = short_recruitment()
    curve, cox = make("curve", unseen_share=0.5).fit(None, y), make("cox", unseen_share=0.5).fit(X, y)
    for read in (
        lambda: curve.survival_function([15, 16]),
        lambda: curve.conf_int([15, 16])[0],
        lambda: curve.quantile([0.1, 0.6]),
        lambda: cox.predict_survival_function(X[:1], times=[15, 16])[0],
        lambda: cox.predict_quantile(X[:1], [0.01, 0.999])[0],
        lambda: cox.baseline_cumulative_hazard([15, 16])["upper"],
    ):
        with pytest.warns(LimitedRangeWarning, match="after the largest cutoff, 15"):
            assert np.isnan(read()).tolist() == [False, True]
    with pytest.raises(ValueError, match="within"):
        cox.predict_survival_function(X[:1])[0](16)


@small_sample
@pytest.mark.parametrize("name", ["cox", "curve"])
def test_the_table_starts_without_a_jump_and_is_plotted(name):
    X, y = short_recruitment(400)
    table = unseen_sensitivity(make_pipeline(FunctionTransformer(), make(name)), X, y, [0, 1e-6, 0.3])
    assert_allclose(table.loc[0], table.loc[1e-6], atol=1e-3)
    model = make(name, unseen_share=0.3).fit(X, y)
    assert_allclose(
        table.loc[0.3].iloc[:, 0], model.coef_ if name == "cox" else model.survival_function([3.75, 7.5, 11.25])
    )
    drawn = plotting.plot_unseen_sensitivity(table).get_lines()[1].get_ydata()
    assert_allclose(drawn, table["hazard_ratio" if name == "cox" else "estimate"].iloc[1::3], rtol=1e-12)
    assert plotting.plot_survival(y, estimator=make("curve", unseen_share=0.3)).get_lines()[0].get_xdata()[-1] == 15
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("name", ["cox", "curve"])
def test_where_a_share_has_no_meaning_it_is_refused(name):
    for kind in ("left", "entry", "none"):
        with pytest.raises(ValueError, match="cannot go with"):
            make(name, unseen_share=0.1).fit(*clinic(kind))
    X, y = clinic()
    with pytest.raises(ValueError, match="each level apart"):
        make(name, unseen_share=0.1).fit(X, TruncSurv.extend(y, within=y["cutoff"] < 20))
    with pytest.raises(ValueError, match="below 1"):
        make(name, unseen_share=1).fit(X, y)
    with pytest.raises(ValueError, match="time_varying|start_time"):
        make(name, unseen_share=0.1, **({"time_varying": switch} if name == "cox" else {"start_time": 2})).fit(X, y)
    y["event"][3], y["time"][3] = True, y["referral"][3] / 2
    with pytest.warns(SamplingBiasWarning, match="precedes referral in row 3 "):
        make(name, unseen_share=0.1).fit(X, y)


@pytest.mark.parametrize(
    "model",
    [
        sb.TruncatedParametricPH(),
        sb.BivariateKaplanMeier(),
        sb.TruncatedAFT(),
        sb.TruncatedCoxPH(),
        sb.TruncatedCoxPH(shrink=True),
        sb.TruncatedKaplanMeier(),
        sb.TruncatedKaplanMeier(by="adult"),
    ],
    ids=str,
)
def test_the_advice_on_the_unseen_works_for_the_model_that_gives_it(model):
    X, y = sb.datasets.load_aids()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
        (message,) = {str(warning.message) for warning in caught if "may come later" in str(warning.message)}
        named = re.findall(r"(\w+)\(\)", message)
        for advised in [getattr(sb, name)() for name in named] or [model]:
            assert len(unseen_sensitivity(advised, X, y, [0.2])) > 0
    assert bool(named) != (str(model) in ("TruncatedCoxPH()", "TruncatedKaplanMeier()"))


def test_the_advice_of_a_joint_curve_on_short_follow_up_works():
    X, y, _ = sb.datasets.make_hepatitis(200, random_state=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sb.BivariateKaplanMeier().fit(X, y)
    (message,) = [str(warning.message) for warning in caught if "outlive their follow-up" in str(warning.message)]
    assert "CompletedEstimator" in message and "follow_up_sensitivity" not in message
    sb.CompletedEstimator(sb.BivariateKaplanMeier()).fit(X, y)
