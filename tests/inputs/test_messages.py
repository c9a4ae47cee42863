"""One call gives each warning once."""

import warnings
from collections import Counter

import pytest
from helpers import followed_for, make

import sksurvbias as sb
from sksurvbias import diagnostics, reporting
from sksurvbias._inputs.messages import ignoring, warn, warns_once

X, y = followed_for(12, n=80)
X = X[["x0"]].assign(k=1)
COMPLETED = sb.CompletedEstimator(make("cox"), prognosis=sb.PrognosisModel("spline"))


def caught_by(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return caught


@pytest.mark.parametrize(
    "call",
    [
        lambda: diagnostics.follow_up_sensitivity(COMPLETED, X, y, tails=[2]),
        lambda: diagnostics.unseen_sensitivity(make("cox"), X, y, shares=[0.1, 0.2]),
        lambda: reporting.compare_fits(COMPLETED, X, y, shrink=True),
    ],
)
def test_a_call_that_refits_warns_once_of_a_constant_column(call):
    caught = caught_by(call)
    counts = Counter(str(warning.message) for warning in caught)
    assert any("constant" in message for message in counts)
    assert set(counts.values()) == {1}
    assert {warning.filename for warning in caught} == {__file__}


def test_each_call_warns_again_and_a_filtered_warning_does_not_count():
    @warns_once
    def call():
        with ignoring(UserWarning, "a"):
            warn("a", UserWarning)
            warn("b", UserWarning)
        for message in "aab":
            warn(message, UserWarning)

    for _ in range(2):
        assert [str(warning.message) for warning in caught_by(call)] == ["b", "a"]
