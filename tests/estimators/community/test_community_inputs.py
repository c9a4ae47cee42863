"""What CommunityEstimator takes, refuses and warns of, and how it works with the other tools."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from communities import cohort, community, rate
from helpers import clinic, small_sample
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import CommunityEstimator, TruncSurv
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning, SamplingBiasWarning

X, y, TABLE, *_ = cohort("right", 500)
COX, CURVE = sb.TruncatedCoxPH(), sb.TruncatedKaplanMeier()
SITES, SITE_TABLE = (rows.assign(site=np.where(rows["age"].abs() > 0.5, "north", "south")) for rows in (X, TABLE))
EARLY = TruncSurv.extend(y, time=np.where(np.arange(len(y)) == np.argmax(y["event"]), y["referral"] / 2, y["time"]))


def fit(estimator=COX, X=X, y=y, table=TABLE, **settings):
    return community(estimator, **settings).fit(X, y, community=table)


def of_kind(kind, columns=None, **settings):
    X, y, table, *_ = cohort(kind, 500)
    return fit(COX, X, y, table if columns is None else table[columns], **settings)


REFUSED = {
    "exactly one of rate and ratio": lambda: CommunityEstimator(COX).fit(X, y),
    "one of rate and ratio": lambda: CommunityEstimator(COX, rate=0, ratio=1).fit(X, y),
    "rate is a hazard.*not negative.*-0.1": lambda: fit(rate=-0.1),
    "ratio multiplies": lambda: fit(ratio=np.inf),
    "'life' is not among": lambda: fit(rate="life"),
    "'life' of X, which is the rate.*negative": lambda: fit(X=X.assign(life=-1.0), rate="life"),
    "named columns": lambda: fit(X=X.to_numpy(), rate="life", table=None),
    r"rate\(X, .*negative": lambda: fit(rate=lambda X, t: 1 - t),
    "one for each of the": lambda: fit(rate=lambda X, t: np.ones(3)),
    "per unit of y's times": lambda: fit(rate=365.0, table=None),
    "y has no causes": lambda: fit(rate={"other": 0.1}),
    "rate must be a dict": lambda: of_kind("right+cause", rate=0.1),
    "no value for the cause 'disease'": lambda: of_kind("right+cause", rate={"other": 0.1}),
    "names the cause 'typo'": lambda: of_kind("right+cause", ratio={"other": 1, "disease": 0, "typo": 0}),
    "smaller than the sample": lambda: fit(CURVE, table=len(y) - 1),
    "positive and finite": lambda: fit(CURVE, table=-5),
    "people, but the sample already implies": lambda: fit(CURVE, table=len(y) + 1),
    "with sick=1, but the sample already implies": lambda: fit(
        CURVE, table=pd.DataFrame({"sick": [0, 1], "count": [5000, X["sick"].sum()]})
    ),
    r"\['age'\].*same scale": lambda: fit(CURVE, table=TABLE[["age"]] + 60),
    "people with site='east'": lambda: fit(X=SITES, table=SITE_TABLE.replace({"site": {"north": "east"}})),
    "subjects with site='north'": lambda: fit(X=SITES, table=SITE_TABLE.assign(site="south")),
    "people with sick=2": lambda: fit(table=TABLE.assign(sick=np.arange(len(TABLE)) % 3)),
    "'age' of community is blank in row 3": lambda: fit(table=TABLE.assign(age=TABLE["age"].mask(TABLE.index == 3))),
    "'age' of X, which community has, is blank": lambda: fit(CURVE, X.assign(age=X["age"].mask(X.index == 3))),
    "'count' of community.*negative": lambda: fit(table=TABLE.assign(count=-1)),
    "column 'id', which X lacks": lambda: fit(table=TABLE.assign(id=0)),
    "table with named columns": lambda: fit(table=TABLE.to_numpy()),
    "same unit": lambda: fit(table=TABLE.assign(cutoff=TABLE["cutoff"] * 365)),
    "open for nobody": lambda: fit(table=TABLE.assign(cutoff=TABLE["cutoff"] / 365)),
    "needs left_cutoff": lambda: of_kind("window", ["sick", "age", "cutoff"]),
    "y has no window": lambda: fit(table=TABLE.assign(left_cutoff=TABLE["cutoff"] / 2)),
    "within or given": lambda: of_kind("right+within"),
    "has delayed entry": lambda: of_kind("entry"),
    "has referral after an opening": lambda: of_kind("left", ["sick", "age"]),
    "cannot take plain censoring": lambda: fit(y=y[["event", "time"]]),
    "after the largest cutoff": lambda: fit(horizon=7),
    "before the first event": lambda: fit(horizon=1e-6),
    "count them twice": lambda: fit(y=EARLY),
    "unseen_share=0.1 cannot": lambda: fit(sb.TruncatedCoxPH(unseen_share=0.1)),
    "shrink=True cannot": lambda: fit(sb.CompletedEstimator(sb.TruncatedCoxPH(shrink=True))),
    "zeta='polar' cannot": lambda: fit(sb.CauseSpecificEstimator(sb.TruncatedCoxPH(zeta="polar"))),
    "no exact likelihood": lambda: fit(sb.TruncatedParametricAFT(likelihood="exact")),
    "own cutoff": lambda: fit(sb.MeanRateCoxPH()),
    "must see every event": lambda: fit(sb.TruncatedAFT()),
    "each fold": lambda: fit(sb.TruncatedCoxnetCV()),
    "inside the Pipeline": lambda: fit(make_pipeline(StandardScaler(), COX)),
    r"write CommunityEstimator\(CompletedEstimator": lambda: sb.CompletedEstimator(community(COX)).fit(X, y),
    "has no score": lambda: fit().score(X, y),
    "no score on the referred": lambda: sb.metrics.BrierScorer([1, 2])(fit(), X, y),
    "keeps no copy": lambda: sb.reporting.compare_fits(fit(), X, y),
    "Give it again": lambda: sb.plotting.plot_survival(y, estimator=fit(CURVE)),
    "rename it count": lambda: fit(table=TABLE.assign(n=1)),
    "had no community": lambda: fit(table=None).community_influence(TABLE),
    "columns of the table that the fit": lambda: fit().community_influence(TABLE[["sick"]]),
    "needs a CommunityEstimator": lambda: sb.reporting.compare_fits(COX, X, y, community=500),
    "estimated weights": lambda: sb.diagnostics.likelihood_ratio_test(None, fit(sb.CompletedEstimator(COX))),
}


@small_sample
@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_right_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_checks_of_the_real_rows_refuse_a_community():
    with pytest.raises(TypeError, match="cannot show how well a model fits"):
        sb.diagnostics.proportional_hazards_test(fit(), X, y)
    with pytest.raises(TypeError, match="estimator inside CommunityEstimator"):
        sb.diagnostics.follow_up_sensitivity(community(COX), X, y)
    with pytest.raises(TypeError, match="Use community_sensitivity"):
        sb.diagnostics.unseen_sensitivity(community(COX), X, y, [0.1])


def test_a_whole_cohort_can_score_a_community():
    _, _, table, truth, _ = cohort("right", 500)
    assert 0.55 < sb.metrics.ConcordanceScorer()(fit(), table[["sick", "age"]], truth) < 0.75


def test_the_plot_of_survival_draws_the_community():
    ax = sb.plotting.plot_survival(y, estimator=community(CURVE, rate=0.06), community=500)
    last_corrected = ax.lines[0].get_ydata()[-1]
    pyplot.close("all")
    assert last_corrected == pytest.approx(fit(CURVE, table=500, rate=0.06).survival_[-1])


@pytest.mark.parametrize("kind", ["right", "entry"])
def test_the_weights_are_the_people_that_each_subject_stands_for(kind):
    X, y, table, *_ = cohort(kind, 500)
    model = fit(COX, X, y, table if kind == "right" else None)
    weights = model.weighter_.weights_
    report = sb.diagnostics.weights_report(model)
    assert weights.sum() == pytest.approx(model.composition_.sum())
    assert report.largest_weight == weights.max()
    assert report.effective_sample_size == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    assert report.truncation_probability == pytest.approx(model.composition_["seen"] / model.composition_.sum())


def test_the_population_says_how_many_events_are_assumed_and_from_when():
    X, y, table, truth, _ = cohort("right+cause", 5000, rate_before=0.06)
    rates = {"disease": 0, "other": rate}
    assert "; 0% of the events" in fit(sb.TruncatedCoxPH(cause="disease"), X, y, table, rate=rates).population_
    X, y, table, truth, _ = cohort("right", 5000, follow_up="complete")
    curve = fit(CURVE, X, y, table)
    observed_events = np.sum((y["time"] <= 4) / (table["cutoff"].to_numpy() >= y["referral"][:, None]).mean(axis=1))
    assert f"; {1 - observed_events / (5000 * (1 - curve.survival_[-1])):.0%} of the events" in curve.population_
    on_age_scale = sb.CommunityEstimator(sb.TruncatedKaplanMeier(check=False), ratio=1)
    with warnings.catch_warnings(action="ignore", category=SamplingBiasWarning):
        assert "just before time 733" in on_age_scale.fit(*sb.datasets.load_channing()).population_


def test_a_code_for_unknown_in_the_table_is_named():
    with pytest.warns(UserWarning, match="'age' of community.*999"):
        fit(table=TABLE.assign(age=TABLE["age"].mask(TABLE.index == 0, 999), count=1 - 0.999 * (TABLE.index == 0)))


def test_a_column_that_the_table_lacks_is_named():
    with pytest.warns(AssumptionWarning, match=r"lacks the column\(s\) \['age'\]"):
        fit(table=TABLE[["sick"]])
    with pytest.warns(AssumptionWarning, match=r"\['sick'\]"):
        fit(sb.TruncatedKaplanMeier(by="sick"), table=500)
    assert len(fit(sb.TruncatedCoxPH(formula="sick"), table=TABLE[["sick"]]).coef_) == 1  # and with no warning


def test_late_referrals_hide_the_early_cutoffs_unless_the_table_has_them():
    late = y["referral"] > 1
    with pytest.warns(LimitedRangeWarning, match="Give community its cutoff"):
        fit(sb.TruncatedKaplanMeier(check=False), X[late], y[late], 500)
    assert fit(sb.TruncatedKaplanMeier(check=False), X[late], y[late]).composition_.sum() == pytest.approx(500)


def test_an_event_before_referral_is_doubtful_if_the_never_referred_cannot_have_it():
    with pytest.warns(SamplingBiasWarning, match="none of the never referred has it"):
        fit(y=EARLY, rate=0)
    assert fit(y=EARLY, rate=0, table=None).composition_["failed before referral"] == 0


def test_any_kind_of_table_gives_the_same_fit_and_is_left_alone():
    def scribbling(X, t):
        X["sick"] = 9
        return 0.06

    before = SITES.copy(), SITE_TABLE.copy()
    expected = fit(X=SITES, table=SITE_TABLE, rate=0.06).summary()
    as_categories = SITE_TABLE.astype({"site": "category", "sick": bool}).iloc[::-1, ::-1]
    for table in (pl.from_pandas(SITE_TABLE), as_categories, SITE_TABLE.to_dict("list")):
        assert_allclose(fit(X=SITES, table=table, rate=scribbling).summary(), expected, rtol=1e-6)
    assert SITES.equals(before[0]) and SITE_TABLE.equals(before[1])

    named_by_place = TABLE.set_axis(["x0", "x1", "cutoff"], axis=1)
    for unnamed in (X.to_numpy(), sparse.csr_array(X.to_numpy())):
        assert_allclose(fit(X=unnamed, table=named_by_place, rate=0.06).coef_, fit(rate=0.06).coef_, rtol=1e-6)


def test_it_works_at_the_end_of_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), community(COX, ratio=0.1)).fit(X, y)
    assert_allclose(pipeline[-1].coef_ / X.std(ddof=0), fit(table=None, ratio=0.1).coef_, rtol=1e-6)
    assert 0.5 < pipeline.score(X, y) < 1


@small_sample
@pytest.mark.parametrize("model", [sb.TruncatedCoxnetCV(n_alphas=4, cv=3), sb.PiecewiseHazardEstimator()], ids=repr)
def test_a_tuned_model_or_a_learner_finds_the_sick(model):
    X, y, *_ = cohort("right", 1500)
    well, sick = fit(model, X, y, None, ratio=0.1).predict(pd.DataFrame({"sick": [0, 1], "age": 0.0}))
    assert sick > well


def test_a_fit_pickles_and_its_compact_copy_holds_no_rows():
    model = fit(sb.CompletedEstimator(COX), ratio=0.1)
    limits = model.predict_survival_interval(X[:2], [1, 2])
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_survival_interval(X[:2], [1, 2]), limits)
    compact = model.compact()
    assert_allclose(compact.summary(), model.summary())
    assert compact.composition_.equals(model.composition_)
    assert X["age"].to_numpy().max().tobytes() not in pickle.dumps(fit(ratio=0.1).compact())
    assert not hasattr(clone(model), "composition_")


def test_results_end_at_the_horizon_and_count_the_real_rows():
    curve = fit(CURVE)
    with pytest.warns(LimitedRangeWarning, match="ends at its horizon"):
        assert np.isnan(curve.survival_function([4.5])).all()
    counts = ["at_risk", "events"]
    assert curve.summary([1, 2])[counts].equals(clone(CURVE).fit(X, y).summary([1, 2])[counts])
    assert fit(CURVE, horizon=None).horizon_ == min(y["cutoff"].max(), y["time"].max())


def test_a_comparison_takes_the_table_and_a_column_of_rates():
    table = sb.reporting.compare_fits(community(COX, rate="life"), X.assign(life=0.06), y, community=TABLE)
    assert_allclose(table["corrected"], fit(rate=0.06).summary())
    assert list(table.index) == ["sick", "age"]


def test_a_selector_is_refused_where_a_column_of_rates_has_no_coefficient():
    X, y = clinic()
    model = sb.CommunityEstimator(sb.TruncatedCoxPH(check=False), rate="rate")
    model.fit(X.assign(rate=0.001)[["rate", *X]], y)
    assert len(model.coef_) == 3
    with pytest.raises(ValueError, match="a column of rates"):
        SelectFromModel(model, prefit=True).get_support()
