"""The tables of text for a paper."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import clinic, make, small_sample, veteran
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias.reporting import compare_fits, describe_cohort, pool, publication_table

DATA, Y = veteran()


def cell(row, estimate="hazard_ratio", prefix="ratio_", digits=2):
    values = row[estimate], row[prefix + "lower"], row[prefix + "upper"]
    return "{} ({} to {})".format(*(f"{value:.{digits}f}" for value in values))


def test_fits_stand_side_by_side_with_their_references_sizes_and_population():
    crude = make("cox").fit(DATA[["celltype"]], Y)
    adjusted = make("cox", formula="celltype + C(trt, contr.treatment(2)) * karno").fit(DATA, Y)
    table = publication_table({"Crude": crude, "Adjusted": adjusted}, 3, labels={"trt": "Arm"})
    cell_types = [f"celltype: {name}" for name in ("adeno", "large", "smallcell", "squamous")]
    assert list(table.index) == [*cell_types, "Arm: 2", "Arm: 1", "karno", "Arm: 1 × karno", "Subjects", "Events"]
    assert table.loc["celltype: large", "Crude"] == cell(crude.summary().loc["celltype[large]"], digits=3)
    assert table.loc["karno"].tolist() == ["", cell(adjusted.summary().loc["karno"], digits=3)]
    assert table.loc["Arm: 2"].tolist() == ["", "Reference"]
    assert table["Crude"].iloc[[0, -2, -1]].tolist() == ["Reference", "137", "128"]
    assert table.attrs == {"population": crude.population_, "note": "Cells give the hazard ratio (95% CI)."}


def test_terms_levels_and_p_values_of_a_lone_fit():
    model = make("weibull").fit(DATA[["karno", "celltype", "age"]], Y)
    table = publication_table(model, level=0.9, terms=["age", "karno"], pvalues=True)
    summary = model.summary(0.9)
    assert table.to_dict("list") == {
        "Time ratio (90% CI)": [*(cell(summary.loc[name], "time_ratio") for name in ("age", "karno")), "137", "128"],
        "p": [f"{summary.loc['age', 'p']:.2f}", "<0.001", "", ""],
    }
    assert "intercept" not in publication_table(model).index


def test_a_dropped_column_shows_no_ratio_of_1():
    with pytest.warns(UserWarning, match="constant"):
        model = make("cox").fit(DATA[["age"]].assign(k=1), Y)
    assert publication_table(model).loc["k"].item() == "not estimable"


@small_sample
def test_each_cause_counts_its_own_events():
    X, y = clinic("right+cause")
    fits = {"Cox": sb.CauseSpecificEstimator(make("cox")).fit(X, y), "FG": sb.TruncatedFineGray("other").fit(X, y)}
    table = publication_table(fits)
    n_disease, n_other = (str(np.sum(y["event"] & (y["cause"] == cause))) for cause in ("disease", "other"))
    assert table.loc["Events"].to_dict() == {"Cox, disease": n_disease, "Cox, other": n_other, "FG": n_other}
    assert "the cause 'other' [Cox, other; FG]" in table.attrs["note"]
    assert "subdistribution hazard ratio (95% CI) [FG]" in table.attrs["note"]


@small_sample
def test_the_uncorrected_fit_has_a_population_of_its_own():
    table = publication_table(compare_fits(make("cox"), *clinic()))
    assert list(table) == ["corrected", "uncorrected"]
    referred, seen = table.attrs["population"].split("[corrected]")
    assert "would be referred" in referred and "no correction" in seen


def test_a_pooled_table_keeps_its_references_and_sizes():
    noise = np.random.default_rng(0).normal(size=(3, len(Y)))
    pooled = pool([make("cox").fit(DATA[["celltype"]].assign(z=z), Y) for z in noise])
    column = publication_table(pooled)["Hazard ratio (95% CI)"]
    assert column[["celltype: adeno", "z", "Events"]].tolist() == ["Reference", cell(pooled.loc["z"]), "128"]


def test_a_contrast_says_what_it_compares():
    contrast = make("curve", by="trt").fit(DATA, Y).compare_survival([90])
    table = publication_table(contrast)
    row = contrast.iloc[0]
    assert table.loc["2 vs 1, time 90"].tolist() == [cell(row, "difference", "difference_"), cell(row, "ratio")]
    assert table.attrs["note"] == "Differences and ratios are of survival."


@pytest.mark.parametrize("fits", [{}, DATA, sb.TruncCensTransformer()])
def test_what_holds_no_results_is_refused(fits):
    with pytest.raises((TypeError, ValueError), match="is empty|no estimates with limits|takes a fitted"):
        publication_table(fits)


def test_exports_keep_labels_as_text_and_have_the_footnote(tmp_path):
    names = ["=1+1", "<b>&", r"\input{x}_%"]
    model = make("cox").fit(DATA[["age", "karno", "prior"]].set_axis(names, axis=1), Y)
    table = publication_table({"@fit": model})
    html, latex, csv = table.to_html(), table.to_latex(caption="Effects"), table.to_csv()
    assert "&lt;b&gt;&amp;" in html and "<b>" not in html
    assert r"\textbackslash{}input\{x\}\_\% &" in latex and r"\caption{Effects}" in latex
    read = pd.read_csv(io.StringIO(csv), index_col=0)
    assert list(read) == ["'@fit"] and list(read.index[:3]) == ["'=1+1", *names[1:]]
    assert all(model.population_ in text for text in (html, latex, csv))
    table.to_html(tmp_path / "table.html")
    assert (tmp_path / "table.html").read_text() == html


def test_a_first_table_has_each_group_as_seen_and_as_weighted():
    X, y = clinic(n=300)
    X = X.assign(x0=X["x0"].mask(X.index < 7), x2=X["x2"].map({0: "north", 1: "south"}))
    table = describe_cohort(X, y, by="x1")
    assert list(table) == [(kind, group) for kind in ("Seen", "Weighted") for group in ("x1: 0", "x1: 1", "All")]
    exposed = (X["x1"] == 1).to_numpy()
    x0 = X["x0"][exposed].dropna()
    is_south = X["x2"][exposed] == "south"
    seen = table["Seen", "x1: 1"]
    assert seen["Subjects"] == str(exposed.sum()) and seen["Events"] == str(y["event"][exposed].sum())
    assert seen["x0, mean (SD)"].startswith(f"{x0.mean():.1f}") and seen["x0: missing, n"] == str(exposed[:7].sum())
    assert seen["x2: south, n (%)"] == f"{is_south.sum()} ({is_south.mean():.1%})"
    weights = 1 / make("weights").fit(None, y).selection_probability(y["referral"], 0)[exposed]
    assert table["Weighted", "x1: 1"]["x2: south, n (%)"] == f"{np.average(is_south, weights=weights):.1%}"


def test_a_first_table_under_entry_has_the_sample_alone():
    X, y = clinic("entry")
    assert list(describe_cohort(X[["x1"]], y, by="x1").index) == ["Subjects", "Events"]
    table = describe_cohort(X, y, by=[])
    assert list(table) == [("Seen", "All")] and "people who entered" in table.attrs["note"]


def test_a_pooled_effect_that_changes_says_when_it_holds():
    noise = np.random.default_rng(0).normal(size=(2, len(Y)))
    model = make("cox", time_varying=sb.TimeInteraction("karno", "log"))
    fits = [clone(model).fit(DATA[["karno"]].assign(z=z), Y) for z in noise]
    assert "coefficient_curve" in publication_table(pool(fits)).attrs["note"]
    curve = pool([fit.coefficient_curve("karno", [30]) for fit in fits])
    assert curve["ratio_upper"].item() == pytest.approx(np.exp(curve["upper"].item()))
