"""The inputs that users bring, on every estimator that they reach."""

import numpy as np
import pandas as pd
import pytest
from helpers import ESTIMATORS, REGRESSIONS, assert_equal_to_rounding, clinic, each, make, outputs, small_sample
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sksurv.util import Surv

from sksurvbias import TruncCensTransformer, TruncSurv
from sksurvbias.exceptions import (
    EmptyRiskSetWarning,
    SamplingBiasWarning,
    ShortFollowUpWarning,
    UnstableWeightsWarning,
)

WITH_X = REGRESSIONS | {"wrapper": ESTIMATORS["wrapper"]}
# All read y through one function, so one estimator meets every design. "none" alone has scikit-survival's form.
EACH_ESTIMATOR_AND_EACH_DESIGN = [
    (name, kind)
    for name, (_, kinds) in ESTIMATORS.items()
    for kind in kinds
    if name == "cox" or kind in ("right", "none")
]


def fit(name, X, y, v=None):
    return outputs(make(name).fit(X, y, v))


def column(n):
    return np.cos(2.0 * np.arange(n))[:, None]


@each(ESTIMATORS)
def test_sound_data_gets_no_warning_and_is_not_changed(name, kind):
    X, y = clinic(kind, n=500)
    X, v = X.to_numpy(), np.ones(500)
    for array in (X, y, v):
        array.flags.writeable = False
    assert np.isfinite(make(name).fit(X, y, v).score(X, y, v))


@small_sample
@pytest.mark.parametrize(("name", "kind"), EACH_ESTIMATOR_AND_EACH_DESIGN)
def test_every_form_of_y_gives_the_same_fit(name, kind):
    X, y = clinic(kind)
    frame = pd.DataFrame(y, index=np.arange(len(y))[::-1] * 3).iloc[:, ::-1]
    forms = [frame.astype({"event": dtype}) for dtype in (bool, float, "Int64", "boolean")]
    forms.append(frame.rename(columns={"event": "delta", "time": "X", "referral": "R", "cutoff": "L"}))
    forms.append(frame.to_records(index=False))
    if kind == "none":
        forms.append(Surv.from_arrays(y["event"], y["time"], "dead", "days"))
    expected = fit(name, X, y)
    for form in forms:
        assert_equal_to_rounding(fit(name, X, form), expected)


@each(ESTIMATORS, first=True)
def test_bad_y(name, kind):
    X, y = clinic(kind)
    frame, model = pd.DataFrame(y), make(name)
    cases = [
        (y.tolist(), "TruncSurv.from_arrays"),
        (frame.to_numpy(float), "TruncSurv.from_arrays"),
        (frame.assign(event=frame["event"] + 1), "which code is the event"),
        (frame.assign(time=np.nan), "time is missing"),
        (frame.assign(event=False), "no events"),
        (frame.assign(site=1), "site"),
        (y[1:], "inconsistent numbers"),
    ]
    for bad, message in (case for case in cases if (name, case[1]) != ("curve", "no events")):
        with pytest.raises(ValueError, match=message):
            model.fit(X, bad)
    with pytest.raises(ValueError, match="at least 2 rows"):
        model.fit(X[:1], y[:1])
    for v in (-np.ones(len(y)), np.ones(3), np.zeros(len(y))):
        with pytest.raises(ValueError, match="sample_weight"):
            model.fit(X, y, v)
    with pytest.raises(NotFittedError):
        model.score(X, y)


@each(ESTIMATORS, ("none",))
def test_plain_times_warn_that_nothing_is_corrected(name, kind):
    X, y = clinic(kind)
    with pytest.warns(SamplingBiasWarning, match="no censoring and no truncation") as caught:
        found = fit(name, X, y["time"])
    assert caught[0].filename == __file__
    assert_equal_to_rounding(found, fit(name, X, TruncSurv.from_arrays(np.ones(len(y)), y["time"])))


@each(WITH_X, first=True)
def test_bad_columns_are_named(name, kind):
    X, y = clinic(kind)
    with pytest.raises(ValueError, match=r"NaN.*'x1'.* rows 3, 4 "):
        make(name).fit(X.assign(x1=X["x1"].mask(X.index.isin([3, 4]))), y)
    with pytest.raises(ValueError, match="text.*'x3'"):
        make(name).fit(X.assign(sex="male").to_numpy(), y)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("mean_rate", "left"), ("mean_rate", "entry"), ("pairwise", "entry"), ("known", "right")],
)
def test_a_design_that_a_method_cannot_take_names_one_that_can(name, kind):
    with pytest.raises(ValueError, match="[Uu]se Truncated"):
        make(name).fit(*clinic(kind))


@small_sample
@each(ESTIMATORS, ("right",))
@pytest.mark.parametrize("change", [{"referral": 0.0}, {"cutoff": np.inf}], ids=str)
def test_a_referral_that_truncates_nothing(name, kind, change):
    X, y = clinic("none")
    cohort = pd.DataFrame(y).assign(**{"referral": 0.0, "cutoff": 1e4} | change)
    assert_allclose(fit(name, X, cohort), fit(name, X, y), rtol=1e-7)


@small_sample
@each(ESTIMATORS, ("right",))
@pytest.mark.parametrize("edge", ["R = L", "R = T", "C = L", "R > X"])
def test_edges_are_the_limits_of_their_neighbours(name, kind, edge):
    X, y = clinic(n=200, whole=True)
    some = np.arange(200) % 5 == 0
    if edge == "R = L":
        y["cutoff"][some] = y["referral"][some]
    elif edge == "C = L":
        y["event"] &= y["time"] <= y["cutoff"]
        y["time"] = np.minimum(y["time"], y["cutoff"])
    else:
        y["time"][some] = y["referral"][some] / (1 if edge == "R = T" else 2)
    near = y.copy()
    near["cutoff"] += 1e-6
    near["time"] += 1e-6 * ~y["event"]
    assert_allclose(fit(name, X, y), fit(name, X, near), rtol=1e-7)


@each(ESTIMATORS, ("entry",))
def test_entry_at_zero_is_no_truncation(name, kind):
    X, y = clinic("none", n=300, whole=True)
    assert_allclose(fit(name, X, pd.DataFrame(y).assign(entry=0)), fit(name, X, y))


def test_entry_intervals_are_open_on_the_left():
    y = TruncSurv.from_arrays(np.ones(6), [2, 3, 3, 4, 5, 6], entry=[0, 0, 1, 1, 2, 2])
    assert_equal_to_rounding(make("curve").fit(None, y).survival_function(2), 0.75)


@each(ESTIMATORS, ("entry",))
def test_a_row_with_no_follow_up_is_ignored(name, kind):
    X, y = clinic(kind, n=300)
    y["entry"][0] = y["time"][0]
    with pytest.warns(SamplingBiasWarning, match="entry equals time in row 0 "):
        found = fit(name, X, y)
    assert_allclose(found, fit(name, X[1:], y[1:]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@each(ESTIMATORS, ("entry",))
def test_a_risk_set_that_empties_early_names_start_time(name, kind):
    y = TruncSurv.from_arrays(np.ones(4), [1, 4, 5, 6], entry=[0, 2, 2, 3])
    with pytest.warns(EmptyRiskSetWarning, match="start_time"):
        make(name).fit(column(4), y)
    assert make("curve", start_time=2).fit(None, y).survival_function(4) == pytest.approx(2 / 3)


@small_sample
@each(ESTIMATORS, ("right", "none"))
def test_an_event_at_time_zero(name, kind):
    X, y = clinic(kind)
    y["event"][5], y["time"][5] = True, 0
    if name in ("aft", "weibull", "wrapper", "known"):
        with pytest.raises(ValueError, match="row 5 "):
            make(name).fit(X, y)
        return
    model = make(name).fit(X, y)
    assert np.isfinite(outputs(model)).all()
    if name in REGRESSIONS:
        curve = model.predict_survival_function(X[:1])[0]
        assert_equal_to_rounding(curve(0), model.predict_survival_function(X[:1], times=[0])[0, 0])


def test_the_last_event_tied_with_the_last_censoring():
    assert_equal_to_rounding(
        TruncCensTransformer().fit_transform(TruncSurv.from_arrays([1, 1, 1, 0], [1, 2, 3, 3])), [1, 1, 1, 0]
    )


@each(REGRESSIONS, first=True)
@pytest.mark.parametrize("extra", [lambda X: 0.1, lambda X: X["x0"], lambda X: 1 - X["x1"] + X["x2"]])
def test_a_redundant_column_is_named_and_changes_nothing(name, kind, extra):
    X, y = clinic(kind, n=300)
    with pytest.warns(UserWarning, match="'extra'.*constant"):
        table = make(name).fit(X.assign(extra=extra), y).summary()
    assert_allclose(table.drop("extra"), make(name).fit(X, y).summary(), rtol=1e-6)
    assert table.loc["extra", "coef"] == 0 and np.isnan(table.loc["extra", "se"])


@small_sample
@each({name: case for name, case in REGRESSIONS.items() if name != "aft"})
@pytest.mark.parametrize("seed", range(3))
def test_a_separating_column_is_named(name, kind, seed):
    X, y = clinic(kind, seed=seed)
    y["event"] = y["time"] < np.median(y["time"])
    if name == "known":  # it sees the events alone
        y["event"] = True
    X = X.assign(early=1.0 * (y["time"] < np.median(y["time"])))
    with pytest.warns(ConvergenceWarning, match="'early'.*alpha"):
        model = make(name).fit(X, y)
    assert np.abs(model.coef_).max() < 20 and np.isnan(model.summary().loc["early", "se"])
    # The stand-in still says that those rows fail sooner.
    first, rest = (model.predict_survival_function(X.assign(early=x), [np.median(y["time"])]) for x in (1, 0))
    assert first.mean() < rest.mean() - 0.3


@small_sample
@each(REGRESSIONS)
@pytest.mark.parametrize("group", ["events", "never fails"])
def test_a_column_that_marks_events_or_a_group_without_any_is_named(name, kind, group):
    X, y = clinic(kind, n=300)
    X = X.assign(marked=y["event"] if group == "events" else ~y["event"] & (np.arange(300) % 3 == 0))
    with pytest.warns(ConvergenceWarning, match="'marked'.*alpha"):
        table = make(name).fit(X, y).summary()
    assert np.isnan(table.loc["marked", "se"])


@each(REGRESSIONS, first=True)
def test_a_level_with_one_event_warns_of_its_standard_error(name, kind):
    X, y = clinic(kind, n=300)
    rare = np.arange(300) == np.argmin(np.abs(y["time"] - 10) + 100 * ~y["event"])
    with pytest.warns(UserWarning, match="single event.*'rare'"):
        make(name).fit(X.assign(rare=rare), y)


@each(WITH_X)
@pytest.mark.parametrize("change", [lambda X: X + 1e6, lambda X: X * 1e6, lambda X: X / 1e6])
def test_the_scale_of_covariates_does_not_matter(name, kind, change):
    X, y = clinic(kind, n=500)
    plain, moved = make(name).fit(X, y), make(name).fit(change(X), y)
    if name == "wrapper":
        assert_allclose(moved.predict(change(X)), plain.predict(X), rtol=1e-6)
        return
    expected = plain.predict_survival_function(X, times=[8, 15])
    assert_allclose(moved.predict_survival_function(change(X), times=[8, 15]), expected, atol=1e-6)
    assert_allclose(moved.summary()["p"][-3:], plain.summary()["p"][-3:], rtol=1e-4)


@each(ESTIMATORS, ("right",))
def test_a_few_heavy_rows_warn(name, kind):
    X, y = clinic(n=200)
    # Each late row is referred just as the only other one at risk reaches its cutoff, which halves G.
    late = y["cutoff"].max() + np.arange(9)
    y["cutoff"][y["cutoff"].argmax()] += 0.5
    y[-9:] = TruncSurv.from_arrays(np.ones(9), late + 0.1, referral=late, cutoff=late + 1.5)
    with pytest.warns(UnstableWeightsWarning, match="effective sample size is .*max_weight"):
        make(name, check=False).fit(X, y)
    make(name, max_weight=10, check=False).fit(X, y)


@each(ESTIMATORS)
def test_a_fixed_end_of_study_warns_where_it_biases(name, kind):
    X, y = clinic(kind, n=600)
    end = make("curve").fit(None, y).quantile(0.8)
    y["event"] &= y["time"] < end
    y["time"] = np.minimum(y["time"], end)
    if kind == "entry":
        X, y = X[y["entry"] < end], y[y["entry"] < end]
    if name in ("aft", "pairwise", "known", "wrapper"):
        with pytest.warns(ShortFollowUpWarning, match="2[01]%.*TruncatedCoxPH"):
            make(name).fit(X, y)
    else:
        assert np.isfinite(fit(name, X, y)).all()


@pytest.mark.filterwarnings("ignore::sksurvbias.exceptions.UnstableWeightsWarning")
def test_a_straggler_does_not_hide_the_end_of_study():
    X, y = clinic("none", n=600)
    end = make("curve").fit(None, y).quantile(0.7)
    late = y["time"] > end
    y["event"][late], y["time"][late] = False, end
    y[late.argmax()] = True, end + 1
    with pytest.warns(ShortFollowUpWarning, match="3[01]%"):
        make("aft").fit(X, y)


def test_events_before_referral_warn_the_mean_rate_model():
    X, y = clinic(n=300)
    y["event"][3], y["time"][3] = True, y["referral"][3] / 2
    with pytest.warns(SamplingBiasWarning, match="precedes referral in row 3 "):
        make("mean_rate").fit(X, y)


@small_sample
@each(ESTIMATORS, first=True)
def test_the_transformer_cannot_precede_an_estimator(name, kind):
    with pytest.raises(ValueError, match="remove the TruncCensTransformer step.*zeta"):
        make_pipeline(TruncCensTransformer(), make(name)).fit(*clinic(kind))


@pytest.mark.parametrize(
    ("name", "params", "limit"),
    [
        ("mean_rate", {"time_varying": lambda X, t: X}, "20,000"),
        ("known", {"weight": lambda t, X: t}, "50,000"),
        ("cox", {"time_varying": lambda X, t: X}, "50,000"),
    ],
)
def test_a_fit_that_is_too_large_is_refused(name, params, limit):
    with pytest.raises(ValueError, match=f"limit of {limit} rows.*TruncatedCoxPH"):
        make(name, **params).fit(*clinic("none", n=50_001))


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("aft", {"alpha": -1}),
        ("aft", {"variance": "bootstrap"}),
        ("aft", {"n_resamples": 1}),
        ("cox", {"ties": "exact"}),
        ("cox", {"stabilize": "yes"}),
        ("cox", {"time_varying": "log"}),
        ("counting", {"error": -1}),
        ("pairwise", {"error": "gumbel"}),
        ("known", {"weight": "size"}),
        ("mean_rate", {"population_weights": None}),
    ],
)
def test_bad_parameters_are_named(name, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        make(name, **params).fit(*clinic("none"))
