"""Contrasts and predictions of a fit whose columns are combinations of each other."""

import numpy as np
import pandas as pd
import pytest
from helpers import veteran
from numpy.testing import assert_allclose

import sksurvbias as sb

DATA, Y = veteran()
CELLS = DATA[:4].assign(celltype=["adeno", "large", "smallcell", "squamous"], trt=2)
ARBITRARY = "Predictions for it are arbitrary"


def without(celltype, trt):
    """The data with one cell left empty."""
    kept = ~((DATA["celltype"] == celltype) & (DATA["trt"] == trt))
    return DATA[kept], Y[kept]


def fit(model, X, y):
    with pytest.warns(UserWarning, match="constant, or duplicate"):
        return model.fit(X, y)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (sb.TruncatedCoxPH, {}),
        (sb.TruncatedCoxPH, {"variance": None}),
        (sb.TruncatedCoxPH, {"strata": "prior", "offset": "known"}),
        (sb.TruncatedParametricAFT, {}),
        (sb.TruncatedAFT, {}),
        (sb.TruncatedTransformationModel, {}),
    ],
)
@pytest.mark.parametrize(("celltype", "trt"), [("adeno", 2), ("large", 1), ("large", 2)])
def test_an_empty_cell_has_no_contrast_and_the_others_have_their_own(kind, options, celltype, trt):
    X, y = without(celltype, trt)
    X = X.assign(known=X["age"] / 100)
    cells = CELLS.assign(known=0)
    model = fit(kind(formula="celltype * C(trt) + karno", check=False, **options), X, y)
    found = model.contrast(cells, {"trt": 1})[["coef", "se"]]
    is_empty = cells["celltype"] == celltype
    assert found[is_empty].isna().all(axis=None)

    # The same model with a level for each cell that has patients needs no column to be dropped.
    by_cell = kind(formula="cell + karno", check=False, **options)
    by_cell.fit(X.assign(cell=X["celltype"] + X["trt"].astype(str)), y)
    for _, row in cells[~is_empty].iterrows():
        treated = pd.DataFrame([row]).assign(cell=row["celltype"] + "2")
        expected = by_cell.contrast(treated, {"cell": row["celltype"] + "1"})
        assert_allclose(found.loc[row.name], expected[["coef", "se"]].iloc[0], rtol=1e-5)

    model.predict(X)  # any warning is an error here
    with pytest.warns(UserWarning, match=f"in row {is_empty.argmax()} .*{ARBITRARY}"):
        model.predict(cells.assign(trt=trt))


def test_the_ratio_of_a_cell_with_patients_and_the_warnings_of_an_empty_one():
    X, y = without("adeno", 2)
    model = sb.TruncatedCoxPH(formula="celltype * C(trt)", ties="efron", check=False)
    with pytest.warns(UserWarning, match=r"those of \['C\(trt\)\[2\]', .* hold their effects too"):
        model.fit(X, y)
    for fitted in (model, model.compact()):
        assert_allclose(
            fitted.contrast(CELLS, {"trt": 1})["hazard_ratio"].iloc[[0, 3]], [np.nan, 0.4746264], rtol=1e-6
        )  # R
        with pytest.warns(UserWarning, match=ARBITRARY):
            fitted.predict_survival_function(CELLS, [90])
    with pytest.warns(UserWarning, match=ARBITRARY):
        model.standardized_survival(X, y, "trt", [90])
    with pytest.warns(UserWarning, match=ARBITRARY):
        fit(model.set_params(time_varying=sb.TimeInteraction("trt", "log")), X, y).predict_survival_function(CELLS, [9])


def test_an_empty_cell_beside_a_level_without_events():
    X, y = without("adeno", 2)
    X = X.assign(censored=~y["event"])
    with pytest.warns(UserWarning, match="no finite root"):
        model = sb.TruncatedCoxPH(formula="celltype * C(trt) + censored", check=False).fit(X, y)
    assert model.contrast(CELLS.assign(censored=False), {"trt": 1})["coef"].isna().tolist() == [True, *[False] * 3]


def test_a_column_in_other_units_changes_with_its_twin_or_not_at_all():
    X = DATA[["karno", "age"]].assign(born=1970 - DATA["age"], months=12 * DATA["age"])
    model = fit(sb.TruncatedCoxPH(check=False), X, Y)
    plain = sb.TruncatedCoxPH(check=False).fit(X[["karno", "age"]], Y)
    assert_allclose(model.contrast(X[1:9], X[:1]), plain.contrast(X.iloc[1:9, :2], X.iloc[:1, :2]), rtol=1e-6)
    assert model.contrast(X[:3], {"age": 40})["coef"].isna().all()
    model.predict(X[:1].assign(age=20, born=1950, months=240))
    with pytest.warns(UserWarning, match=rf"{ARBITRARY}, as the column\(s\) \['born'\]"):
        model.predict(X[:1].assign(born=1902))


def test_a_column_that_is_constant_in_each_stratum_must_keep_that_value():
    X = DATA[["karno", "trt"]].assign(dose=10 * DATA["trt"])
    model = fit(sb.TruncatedCoxPH(strata="trt", check=False), X, Y)
    model.predict_survival_function(X, [90])
    with pytest.warns(UserWarning, match=ARBITRARY):
        model.predict_survival_function(X[:1].assign(dose=20), [90])
