"""The checks at fit look at the first values of a history."""

import re

import numpy as np
import pandas as pd
import pytest

import sksurvbias as sb
from sksurvbias.datasets import make_dependent
from sksurvbias.exceptions import AssumptionWarning, SamplingBiasWarning


@pytest.mark.parametrize("fixed", [[], ["x0", "x1"]])
def test_a_history_gets_the_warning_of_a_column_with_advice_that_works(fixed):
    covariates, y, _ = make_dependent(600, random_state=0)
    covariates["id"] = np.arange(600)
    history = sb.CovariateHistory(covariates[["id", "x2"]].assign(start=0)[::-1])
    X = covariates[["id", *fixed]]
    with pytest.warns(AssumptionWarning, match=r"with_first_values\(X\)\[.*'x2'") as caught:
        sb.TruncatedCoxPH(time_varying=history).fit(X, y)
    advice = re.search(r"Pass (.*) as y", str(caught[0].message))[1]
    mended = eval(advice, {"TruncSurv": sb.TruncSurv, "history": history, "X": X, "y": y})
    found = sb.TruncatedCoxPH(time_varying=history, zeta="axis").fit(X, mended)
    assert found.coef_ == pytest.approx(sb.TruncatedCoxPH(zeta="axis").fit(covariates[[*fixed, "x2"]], mended).coef_)
    assert list(X) == ["id", *fixed]


def test_the_first_values_are_those_of_the_earliest_rows():
    table = pd.DataFrame({"id": ["b", "a", "b"], "start": [2, 0, 0], "dose": [9, 1, 3]})
    assert sb.CovariateHistory(table).with_first_values(pd.DataFrame({"id": ["a", "b"]}))["dose"].tolist() == [1, 3]


def test_a_history_that_restates_the_outcome_is_named():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(60)})
    y = sb.TruncSurv.from_arrays(np.ones(60), random.exponential(size=60))
    history = sb.CovariateHistory(X.assign(start=0, followed=y["time"]))
    with pytest.warns(SamplingBiasWarning, match="of X or the history restate"):
        sb.TruncatedCoxPH(time_varying=history, alpha=1).fit(X, y)
