"""A subject with (start, stop] rows counts once in tables, calibration and scores."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import metrics, reporting
from sksurvbias.exceptions import SamplingBiasWarning

VETERAN = pd.read_csv(DATA / "veteran.csv")
COLUMNS = ["karno", "trt"]
WHOLE = VETERAN[COLUMNS], sb.TruncSurv.from_arrays(VETERAN["status"], VETERAN["time"])


def cut(names_subjects=True):
    """The cohort in rows of 30 days."""
    rows = VETERAN.loc[VETERAN.index.repeat(np.ceil(VETERAN["time"] / 30).astype(int))]
    start = 30 * rows.groupby(level=0).cumcount()
    stop = np.minimum(start + 30, rows["time"])
    event = (stop == rows["time"]) & (rows["status"] == 1)
    cluster = rows.index.to_numpy() if names_subjects else None
    y = sb.TruncSurv.from_arrays(event.to_numpy(), stop.to_numpy(), entry=start.to_numpy(), cluster=cluster)
    return rows[COLUMNS].reset_index(drop=True), y


def calibration(X, y):
    table = metrics.calibration_curve(y, X["karno"] / 100, 90, n_bins=2)
    return table[["predicted", "observed", "rows"]]


def cohort(X, y):
    return reporting.describe_cohort(X, y)["sample"]


def medians(X, y):
    return sb.TruncatedKaplanMeier(by="trt", check=False).fit(X, y).median_summary()[["subjects", "events", "median"]]


@pytest.mark.parametrize("table", [calibration, cohort, medians])
def test_a_table_is_that_of_the_uncut_cohort_or_warns(table):
    assert_allclose(table(*cut()), table(*WHOLE))
    with pytest.warns(SamplingBiasWarning, match="subject as its cluster"):
        table(*cut(names_subjects=False))


def test_the_tables_of_a_paper_count_subjects():
    found, expected = (reporting.describe_cohort(*data, by="trt")["Seen"] for data in (cut(), WHOLE))
    assert found.equals(expected)
    assert reporting.publication_table(sb.TruncatedCoxPH().fit(*cut())).loc["Subjects"].iloc[0] == "137"


@pytest.mark.parametrize("scorer", [metrics.BrierScorer(), metrics.AUCScorer()])
def test_a_score_is_that_of_the_uncut_cohort(scorer):
    model = sb.TruncatedCoxPH().fit(*WHOLE)
    assert scorer(model, *cut()) == pytest.approx(scorer(model, *WHOLE))


def test_the_hazard_log_loss_is_per_subject():
    model = sb.TruncatedCoxPH().fit(*WHOLE)
    scorer = metrics.HazardLogLossScorer()
    X, y = cut()
    by_row = scorer(model, X, y[["event", "time", "entry"]])
    assert scorer(model, X, y) * len(VETERAN) == pytest.approx(by_row * len(y))
