"""Parametric fits to subjects who all enter late, whose results from the origin are extrapolations."""

import pickle
from functools import cache

import numpy as np
import pytest
from helpers import clinic
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sksurvbias as sb
from sksurvbias import TruncatedParametricAFT, TruncatedParametricPH, TruncSurv
from sksurvbias.exceptions import LimitedRangeWarning

pytestmark = pytest.mark.filterwarnings("ignore:The times are so coarse")

X, Y = sb.datasets.load_abortion()  # the first entry is in week 4
JITTERED = TruncSurv.extend(Y, time=Y["time"] - np.random.default_rng(0).uniform(0, 0.99, len(Y)))
RESULTS = {
    "curve": lambda model, **after: model.predict_survival_function(X[:1], times=[38], **after),
    "functions": lambda model, **after: model.predict_cumulative_hazard_function(X[:1], **after),
    "limits": lambda model, **after: model.predict_survival_interval(X[:1], [38], **after),
    "quantile": lambda model, **after: model.predict_quantile(X[:1], **after),
    "quantile_limits": lambda model, **after: model.predict_quantile_interval(X[:1], **after),
    "mean": lambda model, **after: model.predict_mean(X[:1], **after),
    "standardized": lambda model, **after: model.standardized_survival(X, Y, "exposed", [20], **after),
    "contrast": lambda model, **after: model.standardized_contrast(X, Y, "exposed", [20], **after),
}


@cache
def spline():
    return TruncatedParametricPH(check=False).fit(X, Y)


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_from_the_origin_warns(name):
    with pytest.warns(LimitedRangeWarning, match="Nobody was seen before time 4, .* 100% .*conditional_after=4,"):
        RESULTS[name](spline())
    RESULTS[name](spline(), conditional_after=4)


def test_a_compact_copy_warns_and_so_does_too_early_a_condition():
    with pytest.warns(LimitedRangeWarning, match="extrapolation"):
        RESULTS["curve"](pickle.loads(pickle.dumps(spline().compact())), conditional_after=0)


def test_the_population_is_not_conditional_on_the_first_entry():
    assert "reaches time" not in spline().population_
    assert spline().population_.endswith("the fitted distribution holds before the first entry, at 4")
    assert spline()._stored_population() == spline().population_


def test_a_few_early_entrants_do_not_hide_the_extrapolation():
    shifted = TruncSurv.extend(JITTERED, time=JITTERED["time"] - 4, entry=JITTERED["entry"] - 4)
    model = TruncatedParametricPH(check=False).fit(None, shifted)
    with pytest.warns(LimitedRangeWarning, match="Hardly anyone was seen before time 1,.*conditional_after=1,"):
        model.survival_function([34])
    curve = sb.TruncatedKaplanMeier(check=False).fit(None, shifted)
    assert_allclose(model.survival_function([34], conditional_after=1), curve.survival_function([34]), atol=0.05)


def test_little_mass_before_the_first_entry_gets_no_warning():
    X, y = sb.datasets.load_channing()
    for model in TruncatedParametricPH("gompertz"), TruncatedParametricAFT():
        assert 900 < model.fit(X, y).predict_quantile(X[:1])[0] < 1100


def test_an_intercept_without_a_root_is_put_down_to_late_entry():
    with pytest.warns(ConvergenceWarning, match="nobody was seen before time 4,"):
        model = TruncatedParametricPH(check=False).fit(None, JITTERED)
    with pytest.warns(LimitedRangeWarning, match="cannot tell how many fail earlier"):
        model.conf_int([38])
    curve = sb.TruncatedKaplanMeier(check=False).fit(None, JITTERED)
    assert_allclose(model.survival_function([38], conditional_after=4), curve.survival_function([38]), atol=0.02)


def test_a_left_cutoff_is_a_late_start_too():
    waits = -np.log1p(-(np.arange(100) + 0.5) / 100)
    y = TruncSurv.from_arrays(True, 3 + waits, referral=3 + waits, left_cutoff=3, cutoff=20)
    model = TruncatedParametricAFT("exponential", check=False).fit(None, y)
    with pytest.warns(LimitedRangeWarning, match="before time 3, .* 95%"):
        model.predict_mean(None)
    assert model.predict_mean(None, conditional_after=3)["estimate"][0] == pytest.approx(3 + waits.mean(), rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        *(TruncatedParametricPH(name) for name in ("spline", "gompertz")),
        *(TruncatedParametricAFT(name) for name in ("loglogistic", "gamma", "gengamma")),
    ],
    ids=repr,
)
def test_conditional_means_and_quantiles_agree_with_the_conditional_curve(model):
    X, y = clinic("none", 200)
    model = clone(model).fit(X, y)
    after = np.array([0.0, 15.0])
    curves = model.predict_survival_function(X[:2], conditional_after=after)
    areas = [start + quad(curve, start, np.inf, epsrel=1e-6)[0] for curve, start in zip(curves, after, strict=True)]
    assert_allclose(model.predict_mean(X[:2], conditional_after=after)["estimate"], areas, rtol=1e-4)
    quantiles = model.predict_quantile(X[:2], [0.25, 0.5], conditional_after=after)
    assert_allclose([curve(times) for curve, times in zip(curves, quantiles, strict=True)], [[0.75, 0.5]] * 2)
    medians = model.predict_quantile_interval(X[:2], conditional_after=after)
    assert_allclose(medians["estimate"], quantiles[:, 1])
    assert_allclose(medians[:1], model.predict_quantile_interval(X[:1]), rtol=1e-5)


def test_incidence_from_the_first_entry_agrees_with_that_of_cox():
    with pytest.warns(ConvergenceWarning, match="nobody was seen before"):
        model = sb.CauseSpecificEstimator(TruncatedParametricPH(check=False)).fit(X, Y)
    cox = sb.CauseSpecificEstimator(sb.TruncatedCoxPH(check=False)).fit(X, Y)
    with pytest.warns(LimitedRangeWarning, match="conditional_after=4,"):
        model.predict_cumulative_incidence(X[:1], [43], "live birth")
    found = model.predict_cumulative_incidence(X[:1], [43], "live birth", conditional_after=4)
    assert_allclose(found, cox.predict_cumulative_incidence(X[:1], [43], "live birth"), atol=0.01)

    for fit in model, cox:
        options = {"X": X[:2], "times": [10, 39], "conditional_after": [4, 20.5]}
        total = sum(fit.predict_cumulative_incidence(cause=cause, **options) for cause in fit.causes_)
        assert_allclose(total, 1 - fit.predict_survival_function(**options), atol=1e-12)


@pytest.mark.parametrize("model", [sb.TruncatedCoxPH, TruncatedParametricAFT])
def test_a_quantile_of_one_hazard_says_so(model):
    with pytest.warns(UserWarning, match="one cause's hazard alone"):
        model(cause="live birth", check=False).fit(X, Y).predict_quantile(X[:1])


@pytest.mark.parametrize(("design", "ending"), [("none", r"alpha > 0\.$"), ("right", r"alpha > 0 or a max_weight\.$")])
def test_advice_on_a_column_without_a_root_names_only_what_can_be_changed(design, ending):
    X, y = clinic(design, 200)
    separating = ~y["event"] & (np.arange(200) % 2 == 0)
    with pytest.warns(ConvergenceWarning, match=rf"column\(s\) \['z'\],.*{ending}"):
        TruncatedParametricAFT(check=False).fit(X.assign(z=separating), y)
