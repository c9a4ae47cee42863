"""Each model takes what it declares, and refuses all else."""

import numpy as np
import pytest
from helpers import clinic, public_estimators, small_sample
from numpy.lib.recfunctions import append_fields
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import sksurvbias as sb
from sksurvbias._inputs.design import Design
from sksurvbias._inputs.outcome.fields import FIELDS, Field, Kind
from sksurvbias._inputs.sample import Sample

MODELS = public_estimators()
KINDS = dict(zip(Design, ("none", "entry", "right", "left", "window"), strict=True))
pytestmark = [small_sample, pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")]


@pytest.mark.parametrize("name", MODELS)
def test_designs_and_fields(name):
    takes = MODELS[name]._takes
    is_taken = {f"{KINDS[design]}+cluster+cause": design in takes.designs for design in Design}
    first_design = KINDS[next(iter(takes.designs))]
    for field in ("within", "given"):
        is_taken[f"{first_design}+{field}"] = field in takes.fields
    for kind, taken in is_taken.items():
        model = clone(MODELS[name])
        X, y = clinic(kind, 60)
        if taken:
            assert model.fit(X, y) is model
            check_is_fitted(model)
        else:
            with pytest.raises(ValueError, match=f"{name} cannot take .*Truncated"):
                model.fit(X, y)
            with pytest.raises(NotFittedError):
                check_is_fitted(model)


@pytest.mark.parametrize("name", [*MODELS, None])
def test_a_field_that_nobody_has_declared_is_refused(name, monkeypatch):
    monkeypatch.setitem(FIELDS, "new", Field("new", Kind.LABEL, "In the table of fields, but in no model's Takes"))
    y = append_fields(clinic()[1], "new", np.ones(150), usemask=False)
    with pytest.raises(ValueError, match="cannot take .*new"):
        Sample.of(y, model=MODELS.get(name))


@pytest.mark.parametrize("name", MODELS)
def test_a_column_of_y_that_is_no_field_is_refused(name):
    X, y = clinic()
    y = append_fields(y, "new", np.ones(150), usemask=False)
    with pytest.raises(ValueError, match="y has the fields .*'new'"):
        clone(MODELS[name]).fit(X, y)


def test_a_failed_refit_leaves_nothing_to_answer_with():
    X, y = clinic()
    model = sb.TruncatedKaplanMeier(by="x1").fit(X, y)
    with pytest.raises(ValueError, match="cannot find"):
        model.fit(X[["x0"]], y)
    with pytest.raises(NotFittedError):
        model.summary()


def test_the_exact_likelihood_knows_the_share_that_is_seen():
    rng = np.random.default_rng(0)
    T, L = 10 * rng.weibull(2, 4000), rng.uniform(4, 14, 4000)
    y = sb.TruncSurv.from_arrays(np.ones(4000), T, referral=np.minimum(T, L), cutoff=L)[T <= L]
    model = sb.TruncatedParametricAFT().fit(None, y)
    assert model.likelihood_ == "exact"
    assert model.weighter_.truncation_probability_ == pytest.approx(np.mean(T <= L), abs=0.04)


def test_without_a_variance_every_prediction_still_has_its_interval():
    X, y = clinic()
    bare, full = (sb.TruncatedParametricAFT(variance=variance).fit(X, y) for variance in (None, "adjusted"))
    assert bare.summary()["se"].isna().all()
    assert_allclose(bare.predict_mean(X[:3]), full.predict_mean(X[:3]))
    assert_allclose(bare.predict_survival_interval(X[:3], [9]), full.predict_survival_interval(X[:3], [9]))
