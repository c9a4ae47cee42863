"""Formulas, tests by term and contrasts, against R and against columns that are made by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import (
    REGRESSIONS,
    assert_equal_to_rounding,
    clinic,
    each,
    followed_for,
    make,
    small_sample,
    switch,
    veteran,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sksurvbias as sb
from sksurvbias import diagnostics, plotting

DATA, Y = veteran()
FULL = "bs(karno, df=4) + trt * celltype"


def cox(formula, X=DATA, y=Y, **options):
    return sb.TruncatedCoxPH(formula=formula, variance="sandwich", **options).fit(X, y)


@pytest.fixture(scope="module")
def model():
    return cox(FULL)


def test_veteran_against_r(model):
    assert model.wald_test("karno")[:2] == (pytest.approx(42.304897), 4)
    assert model.wald_test("celltype : trt")[:2] == (pytest.approx(3.7954889), 3)
    assert model.log_likelihood_ == pytest.approx(-470.118389) == model.compact().log_likelihood_
    assert diagnostics.likelihood_ratio_test(None, model)[:2] == (pytest.approx(2 * (505.883956 - 470.118389)), 11)
    found = model.contrast(DATA[:1].assign(karno=40), {"karno": 80})
    assert_allclose(found[["coef", "se"]], [[1.03336746, 0.26298370]])
    assert list(found) == list(model.summary())
    table = cox("trt * karno").standardized_survival(DATA, Y, "trt", [100, 200])
    assert_allclose(table["estimate"], [0.41717341, 0.20417988, 0.37723458, 0.20061920])


def test_terms(model):
    table = model.anova()
    assert table["df"].to_dict() == {"bs(karno, df=4)": 4, "trt": 1, "celltype": 3, "trt:celltype": 3}
    assert_equal_to_rounding(table.loc["trt:celltype"], model.wald_test("trt:celltype"))
    assert [model.wald_test(term).df for term in ("trt", "celltype", "celltype[large]", ["trt", "karno"])] == [
        4,
        6,
        1,
        8,
    ]
    hazards = diagnostics.proportional_hazards_test(model, DATA, Y)
    assert hazards.terms["df"].equals(table["df"])
    assert hazards.terms.loc["trt", "statistic"] == pytest.approx(hazards.table.loc["trt", "statistic"])
    alone = diagnostics.proportional_hazards_test(cox("celltype"), DATA, Y)
    assert tuple(alone.terms.iloc[0])[:2] == pytest.approx((alone.statistic, alone.df))
    varying = cox("celltype + karno", time_varying=sb.TimeInteraction("celltype", "log"))
    assert varying.anova()["df"].to_dict() == {"celltype": 3, "karno": 1, "celltype:log(t)": 3}


def test_a_level_without_events_is_not_dropped_in_silence():
    X = DATA[["karno"]].assign(group=np.where(Y["event"], DATA["trt"].astype(str), "none"))
    with pytest.warns(UserWarning, match="no finite root"), pytest.warns(UserWarning, match="restate the outcome"):
        fitted = sb.TruncatedCoxPH().fit(X, Y)
    with pytest.warns(UserWarning, match=r"leaves out \['group\[none\]'\]"):
        fitted.wald_test("group")


@small_sample
@each(REGRESSIONS, first=True)
def test_a_formula_is_its_columns_made_by_hand(name, kind):
    X, y = clinic(kind + "+cluster")
    raw = X.assign(x2=np.where(X["x2"], "b", "a"), id=[f"p{k}" for k in range(len(X))], blank=np.nan)
    by_hand = pd.DataFrame({"a": np.exp(X["x0"] / 2), "b": X["x1"], "c": 1 - X["x2"], "d": X["x1"] * (1 - X["x2"])})
    found = make(name, formula="exp(x0 / 2) + x1 * C(x2, Treatment('b'))").fit(raw, y)
    expected = make(name).fit(by_hand, y)
    assert_allclose(found.summary(), expected.summary(), rtol=1e-7)
    few = raw[["x2", "x1", "x0"]][:3]
    assert_allclose(found.predict_survival_interval(few, [9]), expected.predict_survival_interval(by_hand[:3], [9]))
    assert_allclose(found.contrast(few, raw.iloc[5])["coef"], (by_hand[:3] - by_hand.iloc[5]) @ expected.coef_)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 136), min_size=1, max_size=5))
def test_knots_and_levels_are_those_of_the_fit(model, rows):
    for copy in (model, pickle.loads(pickle.dumps(model.compact()))):
        assert_allclose(copy.predict(DATA.iloc[rows]), model.predict(DATA)[rows])


def test_a_compact_copy_holds_no_rows():
    X, y = clinic()
    stored = pickle.dumps(make("cox", formula="ns(x0, df=3) + poly(x0, 1):x1").fit(X, y).compact())
    assert sum(value.tobytes() in stored or value.byteswap().tobytes() in stored for value in X["x0"].to_numpy()) <= 3


def test_other_forms_of_X_and_a_dot(model):
    assert_allclose(cox(FULL, pl.from_pandas(DATA)).coef_, model.coef_)
    assert_allclose(cox("x0 * x1", DATA[["trt", "karno"]].to_numpy()).coef_, cox("trt * karno").coef_)
    X = DATA[["trt", "karno", "celltype"]]
    assert list(cox(". + trt:karno", X, strata="celltype").anova().index) == ["trt", "karno", "trt:karno"]


def test_a_name_is_never_run(tmp_path):
    name = f"open('{tmp_path}/ran', 'w')"
    X = DATA[["trt", "karno"]].set_axis([name, "flc.grp"], axis=1)
    for formula in (".", f"`{name}` + flc.grp"):
        assert_allclose(cox(formula, X).coef_, cox("trt + karno").coef_)
    assert (
        cox("(karno + `lambda`)**2 + log(`lambda`)", DATA.assign(**{"lambda": DATA["age"]})).wald_test("`lambda`").df
        == 3
    )
    assert cox("log(`flc.grp`)", X).wald_test("flc.grp").df == 1 and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("karnof", "karnof.*Check each name"),
        ("karno +* trt", "cannot be built"),
        ("time ~ karno", "right-hand side alone"),
        ("karno + karno^2", "that column itself"),
        ("I(karno^2)", r"as I\(x \*\* 2\)"),
        ("karno + strata(trt)", "as strata="),
        ("karno - 1", "intercept"),
        ("1", "at least one covariate"),
        ("log(prior)", r"no finite value of 'log\(prior\)' in rows 0, 2"),
        ("I(karno - np.mean(karno))", "depends on the other rows"),
        ("blank", r"NaN.*'blank'.*row 3"),
        (["karno"], "must be None or text"),
    ],
)
def test_a_bad_formula_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        cox(formula, DATA.assign(blank=DATA["age"].mask(DATA.index == 3)))


def test_bad_new_data(model):
    for fitted, change, message in [
        (model, {"celltype": "new"}, "level 'new', which the fit did not see"),
        (model, {"karno": np.nan}, "NaN.*'karno'"),
        (cox("C(trt)"), {"trt": 3}, "level that the fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.predict(DATA[:2].assign(**change))
    with pytest.warns(UserWarning, match="fitted from 10 to 99"):
        model.predict(DATA[:2].assign(karno=150))
    with pytest.raises(ValueError, match="cannot go with formula"):
        cox("karno", time_varying=switch)


def test_contrasts_that_have_no_meaning_are_refused(model):
    for fitted, reference, message in [
        (model, DATA[:2], "one row"),
        (model, {"age": 50}, "not among the columns that the model uses"),
        (cox("karno", strata="trt"), {"trt": 2}, "different strata"),
        (cox("karno", time_varying=sb.TimeInteraction("karno")), DATA[:1], "changes with time"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.contrast(DATA[:3], reference)


def test_a_search_over_formulas_and_a_completed_fit():
    X, y = followed_for(5, n=200)
    inner = sb.TruncatedCoxPH(formula="bs(x0, df=4) + x1", strata="x2")
    completed = sb.CompletedEstimator(inner, sb.PrognosisModel("spline")).fit(X.assign(status=y["event"]), y)
    assert set(completed.prognosis_.feature_names_in_) == {"x2", *completed.summary().index}
    states = [
        one._fit.encoder.coding.learned
        for one in (completed.estimator_, clone(inner).set_params(check=False).fit(X, y))
    ]
    assert states[0] == states[1]
    assert GridSearchCV(sb.TruncatedCoxPH(), {"formula": ["prior", "karno"]}, cv=2).fit(DATA, Y).best_index_ == 1


@pytest.mark.parametrize("options", [{}, {"ties": "efron", "strata": "x2"}, {"time_varying": sb.TimeInteraction("x1")}])
@pytest.mark.parametrize("n", [60, 310])
def test_the_partial_likelihood_has_the_score_as_its_gradient(options, n):
    problem = make("cox", check=False, **options).fit(*clinic("entry", n, whole=True))._fit.problem
    beta, equation = problem.root.point.beta + 0.1, problem.build(problem.selection)
    slopes = [
        problem.log_likelihood_at(beta + e) - problem.log_likelihood_at(beta - e) for e in 1e-5 * np.eye(len(beta))
    ]
    assert_allclose(np.divide(slopes, 2e-5), equation.evaluate(beta).score, atol=1e-6)


def test_likelihood_ratios(model):
    test, small = diagnostics.likelihood_ratio_test, cox("karno + trt")
    assert test(small, model)[:2] == (pytest.approx(2 * (model.log_likelihood_ - small.log_likelihood_)), 9)
    assert test(small, cox("karno + trt", time_varying=sb.TimeInteraction("karno", "log"))).df == 1
    laws = [
        sb.TruncatedParametricAFT(law, formula="karno").fit(DATA, Y) for law in ("exponential", "weibull", "lognormal")
    ]
    assert test(*laws[:2]).df == 1 == test(sb.TruncatedParametricAFT().fit(None, Y), laws[1]).df
    weighted = make("cox").fit(*clinic())
    assert not hasattr(weighted, "log_likelihood_")
    for pair, message in [
        ((None, weighted), "estimated weights.*wald_test"),
        ((None, cox("karno", alpha=1)), "penalty"),
        ((None, cox("karno", y=sb.TruncSurv.extend(Y, cluster=DATA.index // 2))), "clusters"),
        ((cox("age"), model), "special case"),
        ((laws[0], laws[2]), "special case"),
        ((model, small), "special case"),
        ((small, small), "adds no parameter"),
        ((cox("karno", DATA[1:], Y[1:]), model), "same rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(*pair)


def test_the_plot_of_an_effect_is_the_contrast(model):
    line = plotting.plot_effect(model, DATA, "karno", reference=80).get_lines()[1]
    rows = DATA.iloc[[0] * 100].assign(karno=line.get_xdata())
    assert_allclose(line.get_ydata(), model.contrast(rows, {"karno": 80})["hazard_ratio"])
    ax = plotting.plot_effect(model, DATA, "trt", at={"celltype": "large"}, label="large")
    expected = np.exp(model.summary()["coef"][["trt", "trt:celltype[large]"]].sum())
    assert_allclose(ax.containers[0][0].get_ydata().astype(float), [1, expected])
    ax.figure.canvas.draw()
    assert len(plotting.plot_effect(cox("C(band)", X := DATA.assign(band=DATA.index % 7)), X, "band").get_xticks()) == 7
    pytest.importorskip("matplotlib.pyplot").close("all")
