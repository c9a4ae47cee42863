"""Every kind of stand-in has the derivative that it says it has, also when it is stacked on another."""

import numpy as np
import pytest
from helpers import followed_for, small_sample
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias._solvers.cox.unseen import Unseen

X, y = followed_for(5, n=60)
COX = sb.TruncatedCoxPH(variance=None, check=False)


def selection_of(model):
    fitted = model.fit(X, y)
    while hasattr(fitted, "estimator_"):
        fitted = fitted.estimator_
    return fitted._fit.problem.selection


def unseen(model):
    selection = selection_of(model)
    return Unseen.of(selection, 0.2, eta=np.linspace(-1, 1, len(selection.sample)))


COMPLETED = sb.CompletedEstimator(COX, doubt=0)
KINDS = {
    "completion": lambda: selection_of(COMPLETED).sample.stand_ins,
    "unseen": lambda: unseen(COX),
    "unseen on completion": lambda: unseen(COMPLETED),
    "community": lambda: selection_of(sb.CommunityEstimator(COX, ratio=0.2)).sample.stand_ins,
    "community on completion": lambda: selection_of(sb.CommunityEstimator(COMPLETED, ratio=0.2)).sample.stand_ins,
}


@small_sample
@pytest.mark.parametrize("kind", KINDS)
def test_pulling_back_is_the_derivative_of_the_weights_in_the_subjects(kind):
    stand_ins = KINDS[kind]()
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(stand_ins.parent >= 0)
    adjoint = rng.normal(size=(len(rows), 2))
    direction = rng.uniform(-1, 1, len(stand_ins.subjects))
    above, below = (stand_ins.perturbed(1 + step * direction).weights[rows] for step in (1e-5, -1e-5))
    assert_allclose(direction @ stand_ins.pull_back(rows, adjoint), (above - below) @ adjoint / 2e-5, rtol=1e-5)
