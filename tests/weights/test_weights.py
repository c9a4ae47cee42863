"""G against its literal definition, and the transformer."""

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, clinic, small_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import g_axis, g_power
from sksurv.nonparametric import kaplan_meier_estimator

from sksurvbias import TruncatedCoxPH, TruncatedKaplanMeier, TruncCensTransformer, TruncSurv
from sksurvbias.datasets import load_aids, make_aft, make_clinic
from sksurvbias.exceptions import EmptyRiskSetWarning

POWERS = {"polar": 1, "linear": 1, "sqrt": 0.5, "square": 2, 3.5: 3.5, np.sqrt: 0.5}


def literal(zeta, r, t, y, v):
    columns = y["referral"], y["cutoff"], y["time"], y["event"], v
    walk = g_axis if zeta == "axis" else lambda *args: g_power(*args, POWERS[zeta])
    return np.array([walk(a, b, *columns) for a, b in zip(r, t, strict=True)])


@small_sample
@pytest.mark.parametrize("zeta", ["axis", *POWERS])
@pytest.mark.parametrize("whole", [False, True])
def test_g_equals_the_literal_walk(zeta, whole):
    _, y = clinic(n=80, whole=whole, severity="severe")
    v = case_weights(80) * (np.arange(80) % 9 > 0)
    model = TruncCensTransformer(zeta=zeta).fit(None, y, v)
    assert_allclose(model.weights_, y["event"] / literal(zeta, y["referral"], y["time"], y, v), rtol=1e-10)
    r, t = np.random.default_rng(0).integers(1, 45, (2, 40))
    assert_allclose(model.selection_probability(r, t), literal(zeta, r, t, y, v), rtol=1e-10)


@small_sample
@given(
    st.lists(st.tuples(*[st.integers(0, 4)] * 3, st.booleans(), st.integers(1, 3)), min_size=2, max_size=12),
    st.sampled_from(["axis", "polar", "sqrt", "square"]),
)
def test_every_tie_follows_the_literal_walk(rows, zeta):
    referral, wait, time, event, v = map(np.array, zip(*rows, strict=True))
    event[0] = True
    y = TruncSurv.from_arrays(event, time, referral=referral, cutoff=referral + wait)
    r, t = (x.ravel() for x in np.mgrid[1:7, 1:7])
    found = TruncCensTransformer(zeta=zeta).fit(None, y, v).selection_probability(r, t)
    assert_allclose(found, literal(zeta, r, t, y, v), rtol=1e-10)


@small_sample
@pytest.mark.parametrize("zeta", ["axis", "polar"])
def test_cox_risk_sets_use_g_at_every_event_time(zeta):
    X, y = clinic(n=40, whole=True)
    v, W = case_weights(40), X.to_numpy()
    for stabilize in (False, True):
        beta = TruncatedCoxPH(zeta=zeta, stabilize=stabilize).fit(X, y, v).coef_
        score = 0
        for t in np.unique(y["time"][y["event"]]):
            w = v * (y["time"] >= t) / literal(zeta, y["referral"], np.full(40, t), y, v)
            w *= v[w > 0].sum() / w.sum() if stabilize else 1
            risk = w * np.exp(W @ beta)
            score += (w * (y["event"] & (y["time"] == t))) @ (W - risk @ W / risk.sum())
        assert_allclose(score, 0, atol=1e-9)


def test_without_truncation_g_is_the_reverse_kaplan_meier():
    _, y = clinic("none", whole=True)
    times, curve = kaplan_meier_estimator(y["event"], y["time"], reverse=True)
    found = TruncCensTransformer().fit(y).selection_probability(0, times[1:])
    assert_allclose(found, curve[:-1])


@pytest.mark.parametrize("kind", ["right", "entry", "none"])
def test_weights_of_events_add_up_to_the_curve(kind):
    _, y = clinic(kind, n=3000)
    model, curve = TruncCensTransformer(zeta="axis").fit(y), TruncatedKaplanMeier().fit(None, y)
    share = model.weights_[y["time"] <= 15].mean() * (y["time"] <= 15).mean() * model.truncation_probability_
    assert share == pytest.approx(1 - curve.survival_function(15), abs=0.01 if kind == "right" else 1e-10)


@pytest.mark.parametrize("kind", ["right", "left", "entry", "none"])
def test_truncation_probability_is_the_share_seen(kind):
    samples = [make_clinic(20_000, sampling=kind, random_state=seed) for seed in range(10)]
    model = TruncCensTransformer(zeta="axis")
    errors = [model.fit(y).truncation_probability_ - truth.truncation_probability for _, y, truth in samples]
    assert abs(np.mean(errors)) < 0.02


def test_every_way_of_calling_gives_the_same_weights():
    X, y = clinic()
    model = TruncCensTransformer(zeta="axis")
    weights = model.fit_transform(X, y)
    for other in (
        model.fit_transform(y),
        model.transform(y),
        model.transform(None, y),
        model.transform(pd.DataFrame(y)),
    ):
        assert_allclose(other, weights)
    assert_allclose(model.transform(y[:1]), weights[:1])
    assert model.selection_probability([[1], [2]], [3, 4, 5]).shape == (2, 3)
    assert model.effective_sample_size_ == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    with pytest.raises(ValueError, match="zeta.*InverseWeightedEstimator"):
        model.transform(X)
    with pytest.raises(ValueError, match="fields"):
        model.transform(y[["event", "time"]])


def test_max_weight_caps():
    _, y = clinic()
    free, capped = (TruncCensTransformer(zeta="axis", max_weight=cap).fit(y).weights_ for cap in (None, 2))
    assert free.max() > 2
    assert_allclose(capped, np.minimum(free, 2))


@pytest.mark.parametrize("y", [load_aids()[1], make_aft(2000, severity="severe", random_state=0)[1]])
def test_empty_rays_warn_and_name_the_axis(y):
    with pytest.warns(EmptyRiskSetWarning, match='zeta="axis"'):
        TruncCensTransformer(check=False).fit(y)


def test_groups_that_never_overlap_warn():
    referral = np.r_[np.linspace(1, 2, 20), np.linspace(6, 7, 20)]
    y = TruncSurv.from_arrays(np.ones(40), referral + 1, referral=referral, cutoff=referral + 2)
    with pytest.warns(EmptyRiskSetWarning, match="crosses time 4"):
        TruncatedKaplanMeier().fit(None, y)


@pytest.mark.parametrize(
    "params",
    [{"zeta": "ray"}, {"zeta": 0}, {"zeta": np.cos}, {"max_weight": 0.5}, {"n_paths": 1}, {"n_paths": "all"}],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        TruncCensTransformer(**params).fit(clinic()[1])
