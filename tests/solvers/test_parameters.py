"""Named blocks of parameters give the names, the places, the ridge and the caller's units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvbias._solvers.parameters import ParameterBlock, Parameters, predictor_blocks
from sksurvbias._solvers.scaled import ScaledCovariates

RNG = np.random.default_rng(0)


def scaled(X):
    return ScaledCovariates.of(X, np.arange(len(X)), np.ones(len(X)))


def test_each_of_two_intercepts_makes_up_for_the_centre_of_its_own_columns():
    X, basis, Z = (RNG.normal(5, 3, (30, width)) for width in (2, 3, 1))
    of_X, of_basis, of_Z = scaled(X), scaled(basis), scaled(Z)
    parameters = Parameters(
        *predictor_blocks(of_X, intercept=1.5),
        ParameterBlock("spline", of_basis.scale, ["s1", "s2", "s3"], center=of_basis.center, intercept="intercept"),
        ParameterBlock.unscaled("scale", ["log_scale"], guess=-0.5),
        ParameterBlock("on_scale", of_Z.scale, ["log_scale:z"], center=of_Z.center, intercept="scale"),
    )
    beta = RNG.normal(size=8)

    def predictors(values, X, basis, Z):
        of = {name: values[place] for name, place in parameters.places.items()}
        return of["intercept"] + X @ of["coefficients"] + basis @ of["spline"], of["scale"] + Z @ of["on_scale"]

    standardised = predictors(beta + np.r_[1.5, np.zeros(5), -0.5, 0], of_X.W, of_basis.W, of_Z.W)
    assert_allclose(predictors(parameters.original(beta), X, basis, Z), standardised)
    assert parameters.names(["a", "b"]) == ["intercept", "a", "b", "s1", "s2", "s3", "log_scale", "log_scale:z"]
    assert_allclose(parameters.ridge(2.0), np.r_[0, 2 / of_X.scale**2, np.zeros(5)])


def test_two_blocks_cannot_share_a_name():
    shape = ParameterBlock.unscaled("shape", ["q"])
    with pytest.raises(ValueError, match="a name of its own"):
        Parameters(shape, shape)
