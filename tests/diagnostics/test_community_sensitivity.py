"""The table of results against the hazard before referral, its crossings, and its plot."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import CommunityEstimator as Community
from sksurvbias.datasets import load_colon
from sksurvbias.diagnostics import community_sensitivity
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning
from sksurvbias.plotting import plot_community_sensitivity

pyplot = pytest.importorskip("matplotlib.pyplot")
PATIENTS, y = load_colon()
X = PATIENTS[["lev_5fu", "node4"]]
TRIAL = load_colon(community=True)[0][["lev_5fu", "node4", "cutoff"]]
WITH_CAUSES = sb.TruncSurv.extend(y, cause=np.where(y["event"], 1 + np.arange(len(y)) % 2, 0))
CROSSINGS = ["estimate_crosses_at", "lower_crosses_at", "upper_crosses_at"]
COX = sb.TruncatedCoxPH()
CURVE = sb.TruncatedKaplanMeier()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def past_the_edge():
    """A table whose last value implies too many people, and whose crossing lies between that and the one before."""
    with pytest.warns(LimitedRangeWarning, match="no fit at rate=0.5,.*end at about 0.2.*already implies") as caught:
        table = community_sensitivity(COX, X, y, rates=[0.5, 0, 0.1], community=TRIAL)
    assert len(caught) == 1
    return table


def fitted(model, X=X, y=y, community=TRIAL, **stated):
    return Community(model, **stated).fit(X, y, community=community)


def assert_has(rows, summary):
    assert_allclose(rows[summary.columns], summary, rtol=1e-8)


def test_each_row_is_the_fit_that_it_names_with_the_other_settings_kept():
    model = Community(sb.CompletedEstimator(COX, tail=2), rate=0.5, horizon=3)
    weights = 1 + (np.arange(len(y)) % 9 == 0)
    table = community_sensitivity(model, X, y, ratios=[0.02, 0], community=TRIAL, level=0.8, sample_weight=weights)
    assert table.index.names == ["ratio", "term"] and table.index.unique("ratio").tolist() == [0, 0.02]
    direct = Community(model.estimator, ratio=0.02, horizon=3).fit(X, y, TRIAL, weights)
    assert_has(table.loc[0.02], direct.summary(level=0.8))
    assert "Population: Everyone in the community, referred or not.\n" in repr(table)  # with no row's own share
    assert (model.rate, model.ratio) == (0.5, None) and "estimator_" not in vars(model)


def test_a_limit_is_zero_where_it_is_said_to_cross():
    table = community_sensitivity(COX, X, y, rates=[0, 0.1, 0.2], community=TRIAL)
    crossing = table.loc[(0, "lev_5fu"), "upper_crosses_at"]
    assert fitted(COX, rate=crossing).summary().loc["lev_5fu", "upper"] == pytest.approx(0, abs=2e-5)
    assert table[CROSSINGS].count().tolist() == [0, 0, 3]  # nothing else changes in this range
    assert f"For lev_5fu, the upper limit crosses 0 at rate={crossing:.3g}." in repr(table)


def test_a_crossing_outside_the_range_is_missing():
    table = community_sensitivity(COX, X, y, rates=[0, 0.1], community=TRIAL)
    assert table[CROSSINGS].isna().all(axis=None) and "No estimate or limit crosses 0" in repr(table)


def test_a_threshold_is_crossed_by_a_curve_and_by_each_of_its_limits():
    community = TRIAL[["cutoff"]]
    table = community_sensitivity(CURVE, None, y, rates=[0, 0.2], community=community, times=[4], threshold=0.5)
    for part, column in zip(["survival", "lower", "upper"], CROSSINGS, strict=True):
        at_crossing = fitted(CURVE, None, community=community, rate=table[column].iloc[0])
        assert at_crossing.summary([4])[part].item() == pytest.approx(0.5, abs=1e-4)
    table = community_sensitivity(CURVE, None, y, rates=[0, 0.2], community=community)
    assert table[CROSSINGS].isna().all(axis=None) and "give threshold" in repr(table)
    assert table.loc[0].index.equals(table.loc[0.2].index)


def test_groups_are_followed_by_their_difference():
    curves = sb.TruncatedKaplanMeier(by="lev_5fu")
    table = community_sensitivity(curves, X, y, rates=[0, 0.2], community=TRIAL, times=[2, 4])
    contrast = fitted(curves, rate=0.2).compare_survival([2, 4])
    assert_has(table.loc[0.2].loc[1], contrast[["difference", "difference_lower", "difference_upper"]])
    assert table.xs(0, level="lev_5fu")[["difference", *CROSSINGS]].isna().all(axis=None)
    crossing = table.loc[(0, 1, 2), "lower_crosses_at"]
    # A curve moves in small jumps, as the times of the added failures pass the time at which it is read.
    before, after = (fitted(curves, rate=crossing * share).compare_survival(2) for share in (0.999, 1.001))
    assert before["difference_lower"].item() > 0 > after["difference_lower"].item()


def test_each_cause_of_each_group_has_its_own_difference():
    curves = sb.TruncatedAalenJohansen(by=["lev_5fu", "node4"])
    table = community_sensitivity(curves, X, WITH_CAUSES, ratios=[0.01], community=TRIAL, times=[3, 1, 2])
    contrast = fitted(curves, y=WITH_CAUSES, ratio=0.01).compare_incidence([3, 1, 2], cause=2)
    assert_allclose(table.xs(2, level="cause")["difference"].iloc[3:], contrast["difference"])


def test_an_intercept_has_no_conclusion():
    model = sb.TruncatedParametricAFT()
    intercepts = [fitted(model, rate=rate).summary().loc["intercept", "coef"] for rate in (0, 0.1)]
    table = community_sensitivity(model, X, y, rates=[0, 0.1], community=TRIAL, threshold=np.mean(intercepts))
    assert table[CROSSINGS].isna().all(axis=None)
    assert plot_community_sensitivity(table).get_legend_handles_labels()[1] == ["lev_5fu", "node4"]


def test_values_multiply_a_column_a_function_or_a_dict():
    own = 0.01 * (1 + X["node4"])
    doubled = fitted(COX, X.assign(own=2 * own), rate="own").summary()
    for rate, columns in [("own", X.assign(own=own)), (lambda X, t: 0.01 * (1 + X["node4"]), X)]:
        table = community_sensitivity(Community(COX, rate=rate), columns, y, rates=[1, 2], community=TRIAL)
        assert table.index.names[0] == "rate_multiple"
        assert_has(table.loc[2], doubled)
    curves = sb.TruncatedAalenJohansen()
    for name in ("rate", "ratio"):
        model = Community(curves, **{name: {1: 0.01, 2: 0.02}})
        table = community_sensitivity(model, X, WITH_CAUSES, community=TRIAL, times=[2])
        assert table.index.unique(f"{name}_multiple").tolist() == [0, 0.5, 1, 2, 4]
        assert_has(table.loc[2], fitted(curves, y=WITH_CAUSES, **{name: {1: 0.02, 2: 0.04}}).summary([2]))


def test_the_default_values_surround_the_estimators_own():
    table = community_sensitivity(Community(CURVE, rate=0.01), X, y, community=TRIAL, times=[2])
    assert_allclose(table.index.unique("rate"), [0, 0.005, 0.01, 0.02, 0.04])
    entered = y[y["referral"] < y["time"]]
    entered = sb.TruncSurv.extend(entered[["event", "time"]], entry=entered["referral"])
    table = community_sensitivity(sb.TruncatedKaplanMeier(check=False), None, entered, times=[2])
    assert table.index.unique("ratio").tolist() == [0, 0.1, 0.25, 0.5, 1]
    assert table["survival"].is_monotonic_decreasing


def test_a_pipeline_transforms_X_once():
    model = sb.TruncatedCoxPH(check=False)
    table = community_sensitivity(make_pipeline(StandardScaler(), Community(model)), X, y, rates=[0.01])
    assert_has(table.loc[0.01], fitted(model, StandardScaler().fit_transform(X), community=None, rate=0.01).summary())


def test_a_value_without_a_fit_loses_no_other(past_the_edge):
    assert past_the_edge.loc[0.5, "coef"].isna().all() and "no fit at rate=0.5" in repr(past_the_edge)
    assert_has(past_the_edge.loc[0.1], fitted(COX, rate=0.1).summary())
    crossing = past_the_edge.loc[(0, "lev_5fu"), "upper_crosses_at"]
    assert fitted(COX, rate=crossing).summary().loc["lev_5fu", "upper"] == pytest.approx(0, abs=2e-5)


@pytest.mark.filterwarnings("ignore:.*of the events come before referral")
def test_the_named_end_is_that_of_the_fits(past_the_edge):
    end = float(past_the_edge.attrs["note"].split("about ")[1].split(".\n")[0])
    community_sensitivity(COX, X, y, rates=[0.99 * end], community=TRIAL)
    with pytest.raises(ValueError, match="already implies"):
        community_sensitivity(COX, X, y, rates=[1.01 * end], community=TRIAL)


def test_a_warning_of_every_fit_comes_once_and_points_at_the_caller():
    with pytest.warns(AssumptionWarning, match="^community lacks the column") as caught:
        community_sensitivity(COX, X, y, rates=[0, 0.1, 0.2], community=TRIAL[["lev_5fu", "cutoff"]])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warning_of_some_fits_names_their_values(monkeypatch):
    fit = Community.fit

    def warning_fit(self, **data):
        if self.rate > 0:
            warnings.warn(f"A weight is {100 * self.rate}.", UserWarning, stacklevel=1)
        return fit(self, **data)

    monkeypatch.setattr(Community, "fit", warning_fit)
    with pytest.warns(UserWarning, match="A weight") as caught:
        community_sensitivity(COX, X, y, rates=[0, 0.1, 0.2], community=TRIAL)
    assert [str(warning.message) for warning in caught] == ["At rate=0.1, 0.2: A weight is 10.0."]


def test_a_search_that_meets_a_failed_fit_says_so(monkeypatch):
    fit = Community.fit

    def fit_only_the_ends(self, **data):
        return fit(self if self.rate in (0, 0.2) else self.set_params(rate=1), **data)

    monkeypatch.setattr(Community, "fit", fit_only_the_ends)
    with pytest.warns(LimitedRangeWarning, match="changes between 0 and 0.2, but a fit failed"):
        table = community_sensitivity(COX, X, y, rates=[0, 0.2], community=TRIAL)
    assert table["coef"].notna().all() and table["upper_crosses_at"].isna().all()
    assert "the upper limit crosses 0 at a value that was not found" in repr(table)


def test_resampled_limits_share_their_draws():
    model = sb.TruncatedCoxPH(variance="perturbation", n_resamples=5)
    table = community_sensitivity(model, X, y, rates=[0.01, 0.01 + 1e-9], community=TRIAL, threshold=9)
    assert_allclose(table["se"].iloc[:2], table["se"].iloc[2:], rtol=1e-4)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (COX, {"rates": [0], "ratios": [0]}, "not both"),
        (COX, {"rates": []}, "at least one value"),
        (COX, {"ratios": [-1]}, "ratios is negative"),
        (COX, {"rates": [{1: 0.1}]}, "must be numbers"),
        (COX, {"times": [1]}, "where to read a curve"),
        (COX, {"threshold": np.nan}, "one finite number"),
        (CURVE, {"threshold": 50}, "is a probability"),
        (Community(COX, rate=0.1, ratio=0.1), {}, "exactly one"),
        (Community(COX, rate="own"), {"ratios": [0, 1]}, "would set aside"),
        (Community(COX, rate="own"), {"rates": [0.01, 0.02]}, "must reach 1"),
        (make_pipeline(StandardScaler(), COX), {"community": TRIAL}, "transforms X but not community"),
        (sb.TruncatedCoxnet(), {}, "has no summary"),
        (GridSearchCV(COX, {"alpha": [0, 1]}), {}, "has no summary"),
    ],
)
def test_refusals(estimator, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        community_sensitivity(estimator, X, y, **options)


def test_the_community_of_a_fitted_estimator_is_not_dropped_in_silence():
    with pytest.raises(ValueError, match="Give it again"):
        community_sensitivity(fitted(COX, rate=0.01), X, y)


def test_the_plot_has_the_estimates_the_crossings_and_the_values_without_a_fit(past_the_edge):
    ax = plot_community_sensitivity(past_the_edge)
    lines = {line.get_label(): line for line in ax.lines}
    rows = past_the_edge.xs("node4", level="term")
    assert_allclose(lines["node4"].get_xydata(), np.c_[rows.index, rows["hazard_ratio"]])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [rows["ratio_lower"].min(), rows["ratio_upper"].max()])
    assert list(lines["No fit"].get_xdata()) == [0.5] and ax.get_xlim()[1] > 0.5
    crossing = past_the_edge["upper_crosses_at"].iloc[0]
    assert list(lines[f"lev_5fu: upper limit crosses at {crossing:.3g}"].get_xdata()) == [crossing, crossing]
    with pytest.raises(TypeError, match="community_sensitivity returns"):
        plot_community_sensitivity(pd.DataFrame({"coef": [1.0]}))
