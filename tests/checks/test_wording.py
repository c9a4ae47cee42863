"""A report's titles claim nothing, and a check's warning is short, plain, and points to the manual."""

import re
import warnings

import pytest
from helpers import ROOT, clinic, followed_for, make

from sksurvbias import TruncSurv, datasets
from sksurvbias.diagnostics import check_design


def at_relapse():
    X, y = datasets.load_colon()
    is_followed = y["referral"] < y["time"]
    return X[is_followed], TruncSurv.extend(y[["event", "time"]], entry=y["referral"].clip(max=y["time"]))[is_followed]


def by_year():
    X, y = datasets.load_rotterdam()
    return X.assign(year=y["cutoff"] + 1), TruncSurv.extend(y, within=y["cutoff"] // 3)


COHORTS = {
    "dependent": lambda: datasets.make_dependent(random_state=0)[:2],
    "bounded": lambda: datasets.make_bounded(random_state=0)[:2],
    "short": lambda: followed_for(3),
    "relapse": at_relapse,
    "years": by_year,
}


@pytest.mark.parametrize("cohort", COHORTS)
def test_a_warning_is_short_and_names_a_page(cohort):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make("cox").fit(*COHORTS[cohort]())
    of_checks = [str(one.message) for one in caught if one.category.__name__ != "UnstableWeightsWarning"]
    assert of_checks
    for message in of_checks:
        assert len(message.split()) <= 50, message
        assert not re.search(r"\b(reach|clock|lone|leg|law|lambda)\b", message)
        assert (ROOT / re.search(r"See (\S+)\.$", message)[1]).exists()


@pytest.mark.parametrize("cohort", [*COHORTS.values(), lambda: clinic("window")])
def test_no_title_of_a_report_is_a_claim(cohort):
    report = check_design(*cohort())
    titles = re.findall(r"^(?:PASS|CAUTION|FAIL) +(.*)", str(report), flags=re.MULTILINE)
    assert len(titles) == len(report.table)
    assert not set(titles) & set(report.table.index)
