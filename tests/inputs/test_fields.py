"""What follows from the table of the fields of y."""

import inspect
import re
import runpy

import numpy as np
import pytest
from helpers import ROOT

from sksurvbias import TruncatedKaplanMeier, TruncSurv
from sksurvbias._inputs.design import Takes
from sksurvbias._inputs.outcome.fields import FIELDS, Field, Kind, uncorrected
from sksurvbias._inputs.outcome.reading import read_outcome
from sksurvbias._inputs.sample import Sample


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


@pytest.fixture
def biopsied(monkeypatch):
    """Outcomes with a time that is one more row of the table, and is mentioned nowhere else."""
    row = Field("biopsy", Kind.TIME, "The biopsy", may_be_one_value=True, advice="Leave the biopsy out.")
    monkeypatch.setitem(FIELDS, "biopsy", row)
    return TruncSurv.extend(TruncSurv.from_arrays([1, 0, 1], [9, 0.3, 6], entry=0), biopsy=[4, 0.1 + 0.2, 5])


def test_a_new_row_is_read_validated_and_rounded(biopsied):
    assert biopsied.dtype.names == ("event", "time", "entry", "biopsy")
    assert biopsied["biopsy"].tolist() == [4, 0.3, 5]
    assert TruncSurv.extend(biopsied, biopsy=2)["biopsy"].tolist() == [2, 2, 2]
    with pytest.raises(ValueError, match="biopsy is negative in row 1 "):
        TruncSurv.extend(biopsied, biopsy=[1, -1, 1])


def test_a_new_time_is_treated_as_the_others_are(biopsied):
    assert uncorrected(biopsied).dtype.names == ("event", "time", "biopsy")
    assert "biopsy" in TruncSurv.imputation_columns(biopsied)
    from_middle_of_origin = read_outcome(TruncSurv.extend(biopsied, origin_width=0.2))
    assert from_middle_of_origin["biopsy"] == pytest.approx([3.9, 0.2, 4.9])


def test_a_new_row_is_refused_until_a_model_declares_it_and_then_follows_its_rows(biopsied):
    with pytest.raises(ValueError, match="TruncatedKaplanMeier cannot take biopsy. Leave the biopsy out."):
        TruncatedKaplanMeier().fit(None, biopsied)

    class Declaring:
        _takes = Takes(fields=["biopsy"])

    sample = Sample.of(biopsied, model=Declaring())
    assert sample.other_fields["biopsy"].tolist() == [0.3, 5, 4]
    assert sample.take(np.array([0, 2])).other_fields["biopsy"].tolist() == [0.3, 4]
