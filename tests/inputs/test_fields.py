"""What follows from the table of the fields of y."""

import inspect
import re
import runpy

import pytest
from helpers import ROOT

from sksurvbias import TruncSurv
from sksurvbias._inputs.outcome.fields import FIELDS


def test_the_manual_has_todays_table_of_fields():
    page = runpy.run_path(str(ROOT / "doc/tables.py"))["outcomes"]()
    assert page == (ROOT / "doc/outcomes.md").read_text("utf-8"), "run python doc/tables.py"
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == list(FIELDS)


@pytest.mark.parametrize(
    ("builder", "derived"),
    [
        (TruncSurv.from_arrays, set()),
        (TruncSurv.from_dataframe, set()),
        (TruncSurv.from_dates, {"time", "origin_width"}),
    ],
)
def test_every_builder_has_an_argument_for_each_field(builder, derived):
    assert set(FIELDS) - set(inspect.signature(builder).parameters) == derived


@pytest.mark.parametrize("builder", [TruncSurv.from_arrays, TruncSurv.from_dataframe])
def test_no_builder_has_an_argument_that_the_table_would_ignore(builder):
    assert set(inspect.signature(builder).parameters) - set(FIELDS) <= {"data", "truncation"}
