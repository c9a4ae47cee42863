"""The three groups that the loaders of relapses give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import sksurvbias as sb
from sksurvbias.datasets import load_colon, load_rotterdam


@pytest.mark.parametrize(("load", "n_people", "n_relapses"), [(load_colon, 929, 468), (load_rotterdam, 2731, 1408)])
def test_the_clinic_sees_those_of_the_community_who_relapse_in_time(load, n_people, n_relapses):
    everyone, outcomes = load(community=True)
    assert (len(everyone), everyone["relapsed"].sum()) == (n_people, n_relapses)
    assert outcomes.dtype.names == ("event", "time")
    assert everyone.notna().all(axis=None)

    X, y = load()
    seen = (everyone["relapsed"] & (everyone["relapse_time"] <= everyone["cutoff"])).to_numpy()
    assert_frame_equal(X, everyone.loc[seen, X.columns].reset_index(drop=True))
    assert_array_equal(y["event"], outcomes["event"][seen])
    assert_allclose(y["time"], outcomes["time"][seen])
    assert_allclose(y["referral"], everyone["relapse_time"][seen])
    assert_allclose(y["cutoff"], everyone["cutoff"][seen])

    X_relapsed, y_relapsed = load(truncated=False)
    relapsed = everyone["relapsed"].to_numpy()
    assert_frame_equal(X_relapsed, everyone.loc[relapsed, X.columns].reset_index(drop=True))
    assert_allclose(y_relapsed["time"], outcomes["time"][relapsed])


def test_the_whole_registry_outlives_the_women_who_relapse():
    registry = sb.TruncatedKaplanMeier().fit(None, load_rotterdam(community=True)[1])
    relapsed = sb.TruncatedKaplanMeier().fit(None, load_rotterdam(truncated=False)[1])
    assert registry.quantile(0.5) == pytest.approx(11.0, abs=0.05)
    assert relapsed.quantile(0.5) == pytest.approx(6.01, abs=0.005)


def test_the_whole_colon_trial_has_its_known_curve_and_effects():
    trial, outcomes = load_colon(community=True)
    y = sb.TruncSurv.from_arrays(outcomes["event"] & (outcomes["time"] <= 5), np.minimum(outcomes["time"], 5))
    assert_allclose(sb.TruncatedKaplanMeier().fit(None, y).survival_function([2, 4]), [0.774, 0.600], atol=1e-3)
    assert_allclose(sb.TruncatedCoxPH().fit(trial[["lev_5fu", "node4"]], y).coef_, [-0.328, 1.013], atol=1e-3)


def test_the_seed_draws_the_colon_cutoffs_and_nothing_else():
    first, _ = load_colon(community=True)
    second, _ = load_colon(community=True, random_state=1)
    assert_frame_equal(first.drop(columns="cutoff"), second.drop(columns="cutoff"))
    assert (first["cutoff"] != second["cutoff"]).all()
    assert_allclose(first["cutoff"].quantile([0, 0.5, 1]), [0, 2.5, 5], atol=0.25)


def test_a_table_is_not_taken_for_the_flag():
    with pytest.raises(ValueError, match="community must be one of True, False"):
        load_colon(community=load_colon()[0])
