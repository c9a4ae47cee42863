"""The data and the fits with which the advice of warnings and errors is followed."""

import numpy as np
import pandas as pd
from helpers import clinic, followed_for, make
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import TruncSurv

X, y = clinic("none", 200)
XR, yR = clinic("right", 200)
XS, yS = followed_for(12, n=200)
ROW, extend = np.arange(200), TruncSurv.extend
CENSORED, EVENTS = np.flatnonzero(~y["event"]), np.flatnonzero(y["event"])
CAUSES = extend(y, cause=ROW % 2)
DATES = pd.DataFrame({"a": ["1990-01-15"] * 2, "b": ["1991-01-15", "1992-01-15"], "event": [1, 0]})
LATE = TruncSurv.from_arrays([1, 1, 1, 0, 1], [1, 5, 6, 7, 8], entry=[0, 2, 2, 2, 3])
VISITS = TruncSurv.from_arrays(ROW >= 0, (step := 1 + 5 * (ROW % 2)) * np.ceil(y["time"] / step))
VISITS = extend(VISITS, last_free=VISITS["time"] - step)
HISTORY = pd.DataFrame(
    {"id": np.r_[ROW, ROW[::2]], "start": np.r_[0 * ROW, np.full(100, 3)], "z": np.arange(300) >= 200}
)


def cox(X=X, y=y, **options):
    return make("cox", **options).fit(X, y)


def first(X=X, y=y, **options):
    return cox(X, y, **options).coef_[0]


def curve(y=y, X=None, **options):
    return make("curve", **options).fit(X, y)


def dates(data=DATES, **options):
    return TruncSurv.from_dates(data, origin="a", end="b", event="event", unit="days", **options)["time"]


def prognosis(X=XS, y=yS):
    return sb.PrognosisModel("spline").fit(X, y)


def everyone(model="curve", X=XR, y=yR, community=2000, **stated):
    """A fit to the community, in which the endpoint cannot come before referral unless a hazard is stated."""
    wrapped = make(model) if isinstance(model, str) else model
    return sb.CommunityEstimator(wrapped, **(stated or {"rate": 0})).fit(X, y, community)


def with_history(table=HISTORY, name="cox", X=X, **options):
    return make(name, time_varying=sb.CovariateHistory(table), **options).fit(X.assign(id=ROW), y)


def changed(y, field, rows, value):
    y = y.copy()
    y[field][rows] = value
    return y


def follow(right, remedies):
    for remedy in remedies:
        found = remedy()  # any warning is an error here
        if right is not None:
            assert_allclose(found, right(), rtol=1e-6)
