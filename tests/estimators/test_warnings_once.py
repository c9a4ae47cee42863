"""A table or a score gives each warning once."""

import warnings

import pytest
from helpers import clinic, make

import sksurvbias as sb
from sksurvbias import metrics

X, y = clinic("none+cause")
FAR = X.assign(x0=50)


def spline():
    return make("cox", formula="ns(x0, df=2) + x1")


@pytest.mark.parametrize(
    ("model", "call"),
    [
        (spline(), lambda fit: fit.standardized_contrast(X, y, "x1", horizon=3650)),
        (spline(), lambda fit: fit.contrast(FAR, {"x1": 0})),
        (spline(), lambda fit: fit.standardized_contrast(X, y, "x0", [9], values=[-50, 0, 50, 60])),
        (sb.CauseSpecificEstimator(spline()), lambda fit: fit.score(FAR, y)),
        (sb.CauseSpecificEstimator(spline()), lambda fit: metrics.ConcordanceScorer()(fit, FAR, y)),
    ],
)
def test_no_warning_is_repeated(model, call):
    model.fit(X, y)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(model)
    messages = [str(one.message) for one in caught]
    assert messages
    assert len(set(messages)) == len(messages)
