"""Every fit says who its answer is for, and so does every table of its results."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, clinic, followed_for, public_estimators, small_sample
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import TruncSurv
from sksurvbias._estimators.core.population import describe_population
from sksurvbias._inputs.sample import Sample
from sksurvbias._inputs.stand_ins import Mended

pytestmark = small_sample

TIME = np.arange(4.0, 12.0)
EVENT = TIME != 9
ALL_EVENTS = np.ones(len(TIME))
REFERRAL = TIME - 2
CUTOFF = np.linspace(10, 14.2, len(TIME))
OPENING = np.linspace(1.5, 2, len(TIME))
ENTRY = np.linspace(0.5, 3, len(TIME))
WITHIN_THE_CUTOFF = "People who would be referred within 14.2 of their origin, and live to be referred"
SAME_HAZARD = "if the hazard before entry equals the hazard after it"


def outcomes(event=EVENT, **design):
    return TruncSurv.from_arrays(event, TIME, **design)


@pytest.mark.parametrize(
    ("y", "options", "expected"),
    [
        (outcomes(), {}, "People like those in the sample, with no correction for how they were chosen"),
        (outcomes(referral=REFERRAL, cutoff=CUTOFF), {}, WITHIN_THE_CUTOFF),
        (
            outcomes(referral=REFERRAL, cutoff=np.r_[np.inf, CUTOFF[1:]]),
            {},
            "People who would be referred at any time, and live to be referred",
        ),
        (
            outcomes(referral=REFERRAL, left_cutoff=OPENING),
            {},
            "People who would be referred at least 1.5 after their origin, and live to be referred",
        ),
        (
            outcomes(referral=REFERRAL, left_cutoff=OPENING, cutoff=CUTOFF),
            {},
            "People who would be referred between 1.5 and 14.2 after their origin, and live to be referred",
        ),
        (outcomes(referral=REFERRAL, left_cutoff=OPENING - 1.6, cutoff=CUTOFF), {}, WITHIN_THE_CUTOFF),
        (
            outcomes(ALL_EVENTS, referral=TIME, cutoff=CUTOFF),
            {},
            "People whose event would come within 14.2 of their origin",
        ),
        (
            outcomes(ALL_EVENTS, referral=TIME, left_cutoff=OPENING),
            {},
            "People whose event would come at least 1.5 after their origin",
        ),
        (outcomes(entry=ENTRY - 0.5), {}, f"Everyone with an origin, {SAME_HAZARD}"),
        (outcomes(entry=ENTRY), {}, f"Everyone with an origin who reaches time 0.5 event-free, {SAME_HAZARD}"),
        (
            outcomes(entry=ENTRY),
            {"start_time": 5},
            f"Everyone with an origin who reaches time 5 event-free, {SAME_HAZARD}",
        ),
        (
            outcomes(referral=REFERRAL, cutoff=CUTOFF),
            {"start_time": 5},
            f"{WITHIN_THE_CUTOFF}; only those who are event-free just before time 5",
        ),
        (
            outcomes(referral=REFERRAL, cutoff=CUTOFF),
            {"unseen_share": 0.2},
            f"{WITHIN_THE_CUTOFF}, with others who make up 20% of the whole and are taken to be event-free until "
            "time 14.2",
        ),
        (
            outcomes(referral=REFERRAL, cutoff=CUTOFF, within=TIME > 6),
            {},
            "People who would be referred within 14.2 of their origin (a shorter range in some levels of within), and "
            "live to be referred",
        ),
    ],
)
def test_the_sentence_of_each_design(y, options, expected):
    curve = sb.TruncatedKaplanMeier(**options).fit(None, y)
    assert curve.population_ == expected
    assert curve.compact().population_ == expected
    if not options:
        assert curve.weighter_.population_ == expected
        assert f"Population: {expected}." in repr(sb.diagnostics.check_design(None, y))


def test_a_row_without_weight_does_not_widen_the_population():
    y = outcomes(referral=REFERRAL, cutoff=np.r_[99, CUTOFF[1:]])
    assert sb.TruncatedKaplanMeier().fit(None, y, TIME > 4).population_ == WITHIN_THE_CUTOFF


@pytest.mark.parametrize("name", sorted(set(public_estimators()) - {"CommunityEstimator"}))  # that reaches further
def test_every_estimator_has_one_after_its_fit_and_not_before(name):
    model = public_estimators()[name]
    assert not hasattr(model, "population_")
    X, y = clinic("right", 80)
    expected = f"People who would be referred within {y['cutoff'].max():.4g} of their origin, and live to be referred"
    if name == "BiasedSamplingTransformationModel":
        y = y[["event", "time"]]
        expected = (
            "Everyone who could be sampled, if the chance of being sampled is in proportion to the time to the event"
        )
    if name == "PrognosisModel":
        expected = "Patients who have been referred, and were still event-free at referral"
    assert model.fit(X, y).population_ == expected
    assert f"<p>Population: {expected}.</p>" in model._repr_html_()
    if hasattr(model, "compact"):
        assert model.compact().population_ == expected


def test_a_refit_has_the_population_of_its_new_data():
    model = sb.TruncatedCoxPH().fit(*clinic("right"))
    assert "referred" in model.population_
    assert SAME_HAZARD in model.fit(*clinic("entry")).population_


def test_a_distribution_reaches_further_than_weights_or_turnbulls_curve():
    _, y, _ = sb.datasets.make_outbreak(200, random_state=0)
    within_range = f"People whose event would come within {y['cutoff'].max():.4g} of their origin"
    exact = sb.TruncatedParametricAFT().fit(None, y)
    assert exact.population_.startswith("Everyone who would ever have the event, if the fitted distribution")
    assert exact.weighter_.population_ == exact.population_
    assert sb.TruncatedParametricAFT(likelihood="weighted").fit(None, y).population_ == within_range
    visits = TruncSurv.extend(y, last_free=y["time"] * 0.9)
    assert sb.TruncatedKaplanMeier().fit(None, visits).population_ == within_range


def test_pairs_and_causes_in_a_pipeline():
    assert sb.BivariateKaplanMeier().fit(*sb.datasets.load_diabetic()).population_.startswith("Pairs like those")
    pairs = sb.datasets.make_bivariate(100, random_state=0)[1]
    assert "entry times are independent" in sb.BivariateKaplanMeier().fit(None, pairs).population_
    causes = sb.CauseSpecificEstimator(make_pipeline(StandardScaler(), sb.TruncatedCoxPH()))
    assert SAME_HAZARD in causes.fit(*clinic("entry+cause")).population_


def test_a_group_is_named_and_starts_at_its_own_first_entry():
    X = pd.DataFrame({"arm": np.where(TIME > 7, "<mark>", "a"), "old": TIME > 7})
    curves = sb.TruncatedKaplanMeier(by="arm").fit(X, outcomes(entry=np.where(TIME > 7, 2, 0))).curves_
    assert curves["a"].population_ == f"Everyone with an origin, {SAME_HAZARD}; only those with arm = 'a'"
    assert curves["<mark>"].population_.startswith("Everyone with an origin who reaches time 2 event-free")
    for html in (curves["<mark>"]._repr_html_(), curves["<mark>"].summary()._repr_html_()):
        assert "arm = &#x27;&lt;mark&gt;&#x27;" in html
        assert "<mark>" not in html

    crossed = sb.TruncatedKaplanMeier(by=["arm", "old"]).fit(X, outcomes(referral=REFERRAL, cutoff=CUTOFF))
    assert crossed.population_ == WITHIN_THE_CUTOFF
    assert crossed.curves_["a", False].population_ == f"{WITHIN_THE_CUTOFF}; only those with arm = 'a' and old = False"


def test_every_table_of_results_shows_it():
    X, y = clinic("right+cause")
    curve = sb.TruncatedKaplanMeier(by="x1").fit(X, y)
    incidence = sb.TruncatedAalenJohansen(by="x1").fit(X, y)
    cox = sb.TruncatedCoxPH(alpha=0.1).fit(X, y)
    causes = sb.CauseSpecificEstimator(sb.TruncatedCoxPH()).fit(X, y)
    tables = [
        curve.summary(),
        curve.compact().summary(),
        curve.compare_survival(10),
        curve.compare_restricted_means(10),
        incidence.summary(),
        incidence.compare_incidence([10, 15], "other"),
        cox.summary(),
        cox.contrast(X[:2], {"x1": 0}),
        cox.standardized_survival(X, y, "x1", [10]),
        cox.standardized_contrast(X, y, "x1", 10),
        causes.standardized_incidence(X, y, "x1", [10], "other"),
        sb.reporting.compare_fits(cox, X, y),
        sb.reporting.compare_fits(curve, X, y),
        sb.reporting.describe_cohort(X, y),
        sb.reporting.pool([cox, clone(cox).fit(X**3, y)]),
    ]
    line = f"Population: {cox.population_}."
    for table in tables:
        assert line in " ".join(repr(table).splitlines())
        assert f"<p>{line}</p>" in table._repr_html_()
    assert "penalised" in repr(sb.reporting.compare_fits(cox, X, y))


def test_a_standardised_table_says_when_its_covariates_are_not_the_populations():
    X, y = clinic("entry")
    table = sb.TruncatedCoxPH().fit(X, y).standardized_survival(X, y, "x1", [10])
    assert table.attrs["population"].endswith("averaged over the covariates of those who entered")
    table = sb.TruncatedCoxPH().fit(*clinic("right")).standardized_contrast(*clinic("right", seed=1), "x1", 10)
    assert table.attrs["population"].endswith("for whom the given rows stand")


def test_stand_ins_that_reach_further_say_whom(monkeypatch):
    X, y = followed_for(5, n=100)
    sample = sb.CompletedEstimator(sb.TruncatedKaplanMeier()).fit(X, y).estimator_._curve.sample
    assert describe_population(sample) == describe_population(Sample.of(y))
    monkeypatch.setattr(type(sample.stand_ins), "mended", Mended(population="Everyone in the county"))
    assert describe_population(sample) == "Everyone in the county"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    ("release", "name"),
    [
        (1, "curve-left"),
        (1, "cox-entry"),
        (1, "known"),
        (1, "weights-right"),
        (2, "cox-unseen"),
        (2, "curve-groups"),
        (2, "parametric-exact"),
        (3, "parametric-visits"),
        (3, "curve-visits"),
        (3, "completed-cox-window"),
    ],
)
def test_a_stored_fit_has_the_sentence_of_a_new_one(release, name):
    stored = pickle.loads(gzip.decompress((DATA / f"format{release}.pickle.gz").read_bytes()))
    model, X, y = pickle.loads(stored[name])
    new = clone(model).fit(X, y)
    if hasattr(model, "compact"):
        assert model.compact().population_ == new.population_
    assert model.population_ == new.population_
    for label, group in getattr(model, "curves_", {}).items():
        assert group.population_ == new.curves_[label].population_
    if f"compact-{name}" in stored:
        compact = pickle.loads(stored[f"compact-{name}"])[0]
        assert "Population: Not recorded, as an earlier release" in repr(compact.summary())
