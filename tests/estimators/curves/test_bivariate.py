"""The joint survival function."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_equal_to_rounding, case_weights, finite_differences, small_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import s_power
from sklearn.exceptions import NotFittedError

from sksurvbias import BivariateKaplanMeier, TruncatedKaplanMeier, TruncSurv
from sksurvbias.datasets import load_diabetic, make_bivariate
from sksurvbias.exceptions import EmptyRiskSetWarning, SamplingBiasWarning

POINTS = [1, 2, 2, 3], [1, 1, 2, 2]
FIELDS = "time1", "time2", "event1", "event2", "entry1", "entry2"


def fit(y, v=None, **params):
    return BivariateKaplanMeier(**params).fit(None, y, v)


def check_literal(y, v, power, t1, t2):
    expected = [s_power(a, b, *(y[name] for name in FIELDS), v, power) for a, b in zip(t1, t2, strict=True)]
    assert_allclose(fit(y, v, zeta=power).survival_function(t1, t2), expected, atol=1e-12)


@small_sample
@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_equals_the_literal_walk(power):
    _, y, _ = make_bivariate(100, random_state=0)
    check_literal(y, case_weights(100), power, *np.random.default_rng(0).uniform(0.01, 4, (2, 60)))


@small_sample
@given(
    st.lists(
        st.tuples(*[st.integers(0, 3)] * 2, *[st.integers(1, 3)] * 3, st.booleans(), st.booleans()),
        min_size=2,
        max_size=10,
    ),
    st.sampled_from([0.5, 1, 2]),
)
def test_every_tie_follows_the_literal_walk(rows, power):
    l1, l2, a, b, v, d1, d2 = map(np.array, zip(*rows, strict=True))
    d1[0] = True
    y = TruncSurv.from_pairs(d1, l1 + a, d2, l2 + b, entry1=l1, entry2=l2)
    check_literal(y, v, power, *(x.ravel() for x in np.mgrid[1:7, 1:7]))


@pytest.mark.parametrize("zeta", ["sqrt", "linear", "square", np.sqrt])
def test_complete_data_gives_the_empirical_function(zeta):
    T = np.random.default_rng(0).integers(0, 8, (2, 200))
    t1, t2 = np.arange(-1, 9)[:, None], np.arange(-1, 9)
    expected = ((T[0] > t1[..., None]) & (T[1] > t2[..., None])).mean(axis=-1)
    model = fit(TruncSurv.from_pairs(np.ones(200), T[0], np.ones(200), T[1]), zeta=zeta)
    assert_allclose(model.survival_function(t1, t2), expected, atol=1e-12)
    assert_equal_to_rounding(model.truncation_probability_, 1)


def test_points_on_an_axis_give_the_margins():
    _, y = load_diabetic()
    times = [10, 30, 50]
    for k, point in (("1", (times, 0)), ("2", (0, times))):
        margin = TruncatedKaplanMeier().fit(None, TruncSurv.from_arrays(y["event" + k], y["time" + k]))
        assert_allclose(fit(y).survival_function(*point), margin.survival_function(times))


def test_a_margin_that_truncation_hides_is_nan():
    y = TruncSurv.from_pairs([1, 1, 1], [2, 3, 4], [1, 1, 1], [2, 3, 4], entry1=[0, 0, 0], entry2=[1, 1, 1])
    assert fit(y).survival_function(0, 2) == pytest.approx(2 / 3)
    with pytest.warns(EmptyRiskSetWarning, match="nobody is at risk"):
        assert np.isnan(fit(y).survival_function(2, 0))
    assert fit(y, truncation="either").survival_function(2, 0) == pytest.approx(2 / 3)


def test_a_path_with_few_usable_pairs_warns():
    with pytest.warns(EmptyRiskSetWarning, match="under a tenth of the pairs"):
        fit(make_bivariate(300, random_state=0)[1]).survival_function(3, 0)


@pytest.mark.parametrize("truncation", ["both", "either"])
def test_recovers_the_truth(truncation):
    _, y, truth = make_bivariate(20_000, truncation=truncation, random_state=0)
    assert_allclose(truth.survival(*POINTS), [0.6807, 0.3889, 0.1713, 0.1027], atol=5e-5)
    model = fit(y, truncation=truncation)
    lower, upper = model.conf_int(*POINTS, level=0.999)
    assert ((lower < truth.survival(*POINTS)) & (truth.survival(*POINTS) < upper)).all()
    assert model.truncation_probability_ == pytest.approx(truth.truncation_probability, abs=0.01)


def test_standard_errors_match_the_spread():
    models = [fit(make_bivariate(500, random_state=seed)[1], zeta="linear") for seed in range(400)]
    spread = np.std([model.survival_function(*POINTS) for model in models], axis=0)
    assert_allclose(np.mean([model.standard_error(*POINTS) for model in models], axis=0), spread, rtol=0.1)


def test_auto_takes_the_least_total_mse():
    _, y, _ = make_bivariate(random_state=0)
    errors = {zeta: fit(y, zeta=zeta).total_mse_ for zeta in ("sqrt", "linear", "square")}
    model = fit(y)
    assert model.zeta_ == min(errors, key=errors.get)
    assert_equal_to_rounding(model.total_mse_, min(errors.values()))


def test_usable_share_counts_the_pairs_that_enter_before_they_leave():
    _, y, _ = make_bivariate(random_state=0)
    usable = np.maximum(y["entry1"] / 3, y["entry2"]) < np.minimum(y["time1"] / 3, y["time2"])
    assert fit(y, zeta="linear").usable_share(3, 1) == pytest.approx(usable.mean())


@given(st.integers(0, 10**6))
def test_order_unit_and_repeats_do_not_matter(seed):
    _, y, _ = make_bivariate(150, random_state=seed)
    rng = np.random.default_rng(seed)
    v = rng.integers(4, size=150)
    other = pd.DataFrame(y).iloc[rng.permutation(np.repeat(np.arange(150), v)), ::-1]
    other[["time1", "entry1"]] *= 365.25
    expected = fit(y, v, zeta="sqrt").survival_function(2, 1.5)
    assert fit(other, zeta="sqrt").survival_function(2 * 365.25, 1.5) == pytest.approx(expected)


def test_forms_and_scale_of_weights():
    _, y, _ = make_bivariate(random_state=0)
    model = fit(y)
    assert model.conf_int([[1], [2]], [1, 1.5, 2]).shape == (2, 2, 3)
    assert_array_equal(model.survival_function([0, 1e3], [0, 1e3]), [1, 0])
    assert_allclose(fit(y, np.full(500, 5)).standard_error(*POINTS), model.standard_error(*POINTS))
    assert_equal_to_rounding(fit(y, zeta="linear").score(y, y), 0)
    assert fit(y, zeta="sqrt").score(y, y) < -1e-12


def test_bad_input():
    _, y, _ = make_bivariate(50, random_state=0)
    frame = pd.DataFrame(y)
    for outcome, params, message in [
        (y, {"zeta": "axis"}, "zeta"),
        (y, {"truncation": "any"}, "truncation"),
        (y.tolist(), {}, "from_pairs"),
        (y[:1], {}, "2 rows"),
        (frame.assign(event1=0, event2=0), {}, "no events"),
        (frame.assign(event2=2), {}, "which code"),
        (frame.assign(time1=np.nan), {}, "time1 is missing"),
        (frame.assign(entry1=1e3), {}, "entry1 is after time1"),
        (frame.drop(columns="entry2"), {"truncation": "either"}, "both entry1 and entry2"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(outcome, **params)
    with pytest.raises(ValueError, match="BivariateKaplanMeier"):
        TruncatedKaplanMeier().fit(None, y)


@small_sample
@pytest.mark.parametrize("truncation", ["both", "either"])
def test_correlations_are_those_of_finite_differences(truncation):
    _, y, _ = make_bivariate(60, random_state=0)
    for name in ("time1", "time2", "entry1", "entry2"):
        y[name] = np.floor(2 * y[name]) / 2 if "entry" in name else np.ceil(2 * y[name]) / 2
    v, options = case_weights(60), {"zeta": "linear", "truncation": truncation}
    terms = v[:, None] * finite_differences(lambda v: fit(y, v, **options).survival_function(*POINTS), v, slice(None))
    model = fit(y, v, **options)
    terms *= model.standard_error(*POINTS) / np.linalg.norm(terms, axis=0)
    assert_allclose(model.covariance(*POINTS), terms.T @ terms, rtol=1e-6)


def test_rectangles_and_conditional_chances_have_the_error_of_their_spread():
    S = make_bivariate(2)[2].survival([1, 1, 2, 2], [1, 2, 1, 2])
    models = [fit(make_bivariate(500, random_state=seed)[1], zeta="linear") for seed in range(300)]
    found = [(m.rectangle_probability((1, 2), (1, 2)), m.conditional_survival(2, 0, (1, 1))) for m in models]
    estimate, se, lower, upper = np.transpose(found, (2, 0, 1))
    assert_allclose(estimate.mean(axis=0), [S @ [1, -1, -1, 1], S[2] / S[0]], atol=0.005)
    assert_allclose(se.mean(axis=0), estimate.std(axis=0), rtol=0.12)
    assert_allclose(upper - lower, 2 * 1.959964 * se, rtol=1e-6)
    assert_equal_to_rounding(
        models[0].rectangle_probability((1, np.inf), (2, np.inf)).estimate, models[0].survival_function(1, 2)
    )


def test_a_pair_that_is_never_at_risk_is_named_and_left_out():
    y = make_bivariate(300, random_state=0)[1]
    y["entry1"][7] = y["time1"][7]
    with pytest.warns(SamplingBiasWarning, match="row 7.*never at risk"):
        model = fit(y)
    rest = fit(np.delete(y, 7))
    assert_equal_to_rounding(model.survival_function(2, 1.5), rest.survival_function(2, 1.5))


def test_events_and_censorings_that_tie_at_time_zero():
    time1, event1 = np.array([0, 0, 0, 0, 1, 2, 3, 4.0]), np.array([1, 0, 1, 0, 1, 0, 1, 1]) > 0
    y = TruncSurv.from_pairs(event1, time1, event1 | True, np.arange(8.0) + 1)
    margin = TruncatedKaplanMeier().fit(None, TruncSurv.from_arrays(event1, time1))
    times = [0, 0.5, 1.5, 3.5]
    assert_allclose(fit(y, zeta="linear").survival_function(times, 0), margin.survival_function(times))


@pytest.mark.parametrize("name", ["total_mse_", "truncation_probability_"])
def test_a_result_before_the_fit_says_to_fit(name):
    with pytest.raises(NotFittedError):
        getattr(BivariateKaplanMeier(), name)
