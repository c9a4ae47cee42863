"""A dependence is judged by how far its remedy moves the answer."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, clinic, flchain, followed, make
from numpy.testing import assert_allclose

from sksurvbias import TruncSurv
from sksurvbias._checks.shifts import Answers, Refits, Remedy
from sksurvbias._inputs.sample import Sample
from sksurvbias.datasets import make_dependent
from sksurvbias.diagnostics import check_design, quasi_independence_test, selection_test
from sksurvbias.exceptions import AssumptionWarning

# Deaths in a few calendar years reach neither the youngest ages nor the oldest.
in_a_narrow_window = pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.LimitedRangeWarning")


def deaths(*, later_by, n=60_000):
    """Counts of deaths in 18 calendar years. A small group was born later, and has the same hazard."""
    rng = np.random.default_rng(0)
    group = rng.random(n) < 0.06
    born = np.minimum(rng.integers(11, size=n) + later_by * group * (rng.random(n) < 0.5), 10)
    age = np.round(82 + 10 * np.log(rng.exponential(size=n)))
    table = pd.DataFrame({"group": 1.0 * group, "born": born, "age": age}).query("83 <= born + age <= 100")
    table = table.value_counts().reset_index()
    window = {"left_cutoff": 83 - table["born"], "cutoff": 100 - table["born"]}
    y = TruncSurv.from_arrays(True, table["age"], referral=table["age"], count=table["count"], **window)
    return table[["group"]], y


def quoted_move(message):
    """The two values and the number of standard errors that a message gives."""
    return [float(number) for number in re.search(r"from (\S+) to (\S+), or (\S+) standard", str(message)).groups()]


@in_a_narrow_window
@pytest.mark.parametrize("as_counts", [True, False])
def test_a_small_tau_that_moves_the_answer_is_warned_of(as_counts):
    X, y = deaths(later_by=6)
    if not as_counts:
        rows = np.repeat(np.arange(len(y)), y["count"])
        X, y = X.iloc[rows], y[rows][list(y.dtype.names[:-1])]
    with pytest.warns(AssumptionWarning, match="window depends.*within=X") as caught:
        biased = make("cox", ties="efron").fit(X, y)
    (advice,) = [warning for warning in caught if warning.category is AssumptionWarning]
    mended = make("cox", ties="efron").fit(X, followed(advice, X, y)).summary()
    assert abs(mended["coef"].item()) < 2 * mended["se"].item() < abs(biased.coef_[0]) / 2  # the truth is 0
    assert quoted_move(advice.message)[2] > 4
    row = check_design(X, y).table.loc["The window does not depend on X"]
    assert row["verdict"] == "fail" and row["size"] < 0.05


@in_a_narrow_window
def test_sound_data_is_never_refitted(monkeypatch):
    monkeypatch.delattr(Refits, "_compare")
    make("cox", ties="efron").fit(*deaths(later_by=0))
    for kind in ("right", "left", "entry", "none"):
        make("curve").fit(*clinic(kind, 2000))


@pytest.mark.parametrize("field", ["count", "cluster"])
def test_the_quoted_move_is_that_of_the_callers_own_fits(field):
    X, y, _ = make_dependent(800, random_state=0)
    y = TruncSurv.extend(y, **{field: 1 + np.arange(800) % 3 if field == "count" else np.arange(800) // 2})
    with pytest.warns(AssumptionWarning) as caught:
        before = make("cox", variance="sandwich").fit(X, y).summary()
    after = make("cox", check=False).fit(X, followed(caught[0], X, y)).summary()
    name = re.search("coefficient of '(..)'", str(caught[0].message))[1]
    first, second = before.loc[name, "coef"], after.loc[name, "coef"]
    found = quoted_move(caught[0].message)
    assert_allclose(found[:2], [first, second], atol=0.0051)
    assert found[2] == pytest.approx(abs(second - first) / before.loc[name, "se"], abs=0.051)


def test_the_derivatives_of_every_answer_agree_with_finite_differences():
    X, y = clinic(n=120)
    direction = np.random.default_rng(0).normal(size=120)

    def estimates(step):
        refits = Refits(Sample.of(y, 1 + step * direction), X, y, Answers.ALL)
        unmoved = Refits(Sample.of(y), X, y, Answers.ALL)
        fits = unmoved._fits(Answers.ALL, (), unmoved._sample)
        return refits._estimates(refits._with_remedy(Remedy((1,), "within")), fits), refits._subjects.rows

    at_zero, rows = estimates(0)
    slope = (estimates(1e-6)[0].value - estimates(-1e-6)[0].value) / 2e-6
    assert len(slope) == 9
    assert_allclose(direction[rows] @ at_zero.derivative, slope, rtol=1e-4)


@pytest.mark.parametrize("hazard_ratio", [1, 2])
def test_a_large_dependence_is_quiet_if_it_leaves_the_answer_alone(hazard_ratio):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": np.arange(8000) % 2})
    time = rng.exponential(1 / hazard_ratio ** X["site"])
    end = rng.exponential(np.where(X["site"], 1, 4))
    y = TruncSurv.from_arrays(time <= end, np.minimum(time, end))
    assert selection_test(X, y).size > 0.5
    if hazard_ratio == 1:
        make("curve").fit(X, y)
    else:
        with pytest.warns(AssumptionWarning, match="Censoring depends.*moves survival at time"):
            make("curve").fit(X, y)


def test_a_year_of_birth_is_not_advised_under_delayed_entry():
    rng = np.random.default_rng(0)
    born, diagnosed = rng.uniform(1915, 1960, 3000), rng.uniform(1995, 2009, 3000)
    entry = diagnosed - born
    death = 10 * np.log(np.exp(entry / 10) + np.exp(8.8) * rng.exponential(size=3000))
    y = TruncSurv.from_arrays(death < 2010 - born, np.minimum(death, 2010 - born), entry=entry)
    X = pd.DataFrame({"born": born})
    with pytest.warns(AssumptionWarning, match="'born' nearly fixes entry.*TruncatedCoxPH") as caught:
        make("curve").fit(X, y)
    assert not any("within" in str(warning.message) for warning in caught)
    make("cox").fit(X, y)


def test_bins_are_finer_where_thirds_would_not_end_the_warning():
    _, y = flchain()
    X = pd.read_csv(DATA / "flchain.csv").query("futime > 0")[["sample.yr"]]
    with pytest.warns(AssumptionWarning) as caught:
        make("curve", by="sample.yr").fit(X, y)
    assert "n_bins=" in str(caught[0].message)
    row = check_design(X, followed(caught[0], X, y)).table.loc["Censoring does not depend on X"]
    assert row["verdict"] == "pass"


def test_groups_keeps_labels_and_leaves_no_blank():
    table = pd.DataFrame({"age": [1, 2, 3, None, 5, 6, 7], "sex": list("ffmff") + [None, "m"]}, index=range(3, 10))
    groups = TruncSurv.groups(table, np.arange(7), n_bins=2)
    assert groups.to_dict("list") == {"age": [1, 1, 1, 1, 2, 2, 2], "sex": list("ffmfffm"), "present": list(range(7))}
    assert table["age"].isna().any() and groups.index.equals(table.index)


@pytest.mark.parametrize("n", [300, 7000])
def test_a_report_says_when_its_p_value_is_not_that_of_the_test(n):
    _, y = clinic(n=n)
    row = check_design(None, y).table.loc["Referral and the cutoff are independent"]
    is_the_same = row["pvalue"] == pytest.approx(quasi_independence_test(y).pvalue)
    assert is_the_same == (n == 300)
    assert ("uses 3,500 of the 7,000 subjects" in row["message"]) != is_the_same
