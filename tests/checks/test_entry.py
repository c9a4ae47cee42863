"""A fit with entry warns if it implies that most people failed before they could enter."""

import warnings

import numpy as np
import pytest
from helpers import clinic, flchain, make

from sksurvbias import TruncSurv
from sksurvbias._checks.entry import implied_failures
from sksurvbias._inputs.sample import Sample
from sksurvbias.datasets import load_abortion, load_channing, load_colon, load_rotterdam
from sksurvbias.diagnostics import check_design, weights_report
from sksurvbias.exceptions import AssumptionWarning, EntryWarning

ROW = "The failures implied before entry are believable"


def entered_at_relapse(load=load_colon):
    X, y = load()
    is_followed = y["referral"] < y["time"]
    y = y[is_followed]
    return X.loc[is_followed, ["age"]], TruncSurv.extend(y[["event", "time"]], entry=y["referral"])


def messages(category, fit, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(*arguments)
    return [str(warning.message) for warning in caught if warning.category is category]


def implied(y, sample_weight=None):
    return implied_failures(Sample.of(y, sample_weight)).mean


def test_the_mean_on_four_rows():
    # S is 1/2 after time 1, and 1/4 after time 3. So the rows stand for 1, 1, 2 and 4 people.
    y = TruncSurv.from_arrays([1, 1, 1, 1], [1, 3, 5, 6], entry=[0, 0, 2, 3])
    assert implied(y) == pytest.approx(1.0)


def test_counts_and_case_weights_act_as_copies_of_rows():
    _, y = entered_at_relapse()
    count = 1 + np.arange(len(y)) % 3
    expected = implied(np.repeat(y, count))
    assert implied(y, count) == pytest.approx(expected)
    assert implied(TruncSurv.extend(y, count=count)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["curve", "cox", "weibull", "aft", "counting", "wrapper", "weights"])
def test_every_kind_of_fit_warns_once_unless_its_checks_are_off(name):
    X, y = entered_at_relapse()
    (message,) = messages(EntryWarning, make(name).fit, X, y)
    assert all(part in message for part in ("1.71 others", "as referral", "prevalent cohort", "doc/warnings.md"))
    assert not messages(EntryWarning, make(name, check=False).fit, X, y)


def test_a_likelihood_of_visits_warns_too():
    X, y = entered_at_relapse()
    visits = TruncSurv.extend(y, last_free=np.where(y["event"], (y["entry"] + y["time"]) / 2, y["time"]))
    assert messages(EntryWarning, make("weibull").fit, X, visits)


@pytest.mark.parametrize("load", [load_colon, load_rotterdam])
def test_the_report_fails_an_entry_at_relapse(load):
    report = check_design(*entered_at_relapse(load))
    assert report.table.loc[ROW, "verdict"] == "fail"
    assert not report.passed


@pytest.mark.parametrize(("load", "expected"), [(load_channing, 0.38), (load_abortion, 0.22), (flchain, 0.31)])
def test_real_cohorts_with_a_sound_entry_pass(load, expected):
    _, y = load()
    row = check_design(None, y).table.loc[ROW]
    assert row["verdict"] == "pass"
    assert row["size"] == pytest.approx(expected, abs=0.005)


def test_one_very_late_entrant_does_not_decide():
    time = np.arange(1.0, 101)
    y = TruncSurv.from_arrays(time > 0, time, entry=np.where(time > 98, time - 1.5, 0))
    rows = Sample.of(y, np.where(time > 98, 2, 1))
    assert implied_failures(rows).mean > 1
    assert not messages(EntryWarning, make("curve").fit, None, y, np.where(time > 98, 2, 1))


def test_the_later_rows_of_one_subject_are_no_entries():
    _, y = clinic("none", 200)
    subject = np.repeat(np.arange(200), 10)
    piece = np.tile(np.arange(10), 200)
    edges = y["time"][:, None] * np.r_[0, np.linspace(0.9, 1, 10)]
    rows = TruncSurv.from_arrays(y["event"][subject] & (piece == 9), edges[:, 1:].ravel(), entry=edges[:, :-1].ravel())
    assert messages(EntryWarning, make("curve").fit, None, rows)
    assert implied(TruncSurv.extend(rows, cluster=subject)) == 0


def test_a_dependence_on_entry_names_referral():
    X, y = entered_at_relapse()
    (message,) = messages(AssumptionWarning, make("curve").fit, None, y)
    assert "pass that time as referral" in message

    X, y = clinic("none", 2000)
    entry = np.maximum(4 + 2 * X["x0"].to_numpy(), 0)
    is_seen = entry < y["time"]
    y = TruncSurv.extend(y[is_seen], entry=entry[is_seen])
    (message,) = messages(AssumptionWarning, make("cox").fit, X.loc[is_seen, ["x1"]], y)
    assert "pass that time as referral" in message


def test_a_report_does_not_call_twenty_effective_events_stable():
    _, y = entered_at_relapse()
    row = check_design(None, y).table.loc["The weights are stable"]
    assert row["size"] == pytest.approx(20, abs=1.5)
    assert row["verdict"] == "caution"
    assert "only 19, of 312" in row["message"]
    assert "Caution" in str(weights_report(make("weights", check=False).fit(None, y)))

    _, y = clinic("right", 300)
    assert check_design(None, y).table.loc["The weights are stable", "verdict"] == "pass"
    assert "Caution" not in str(weights_report(make("weights").fit(None, y)))
