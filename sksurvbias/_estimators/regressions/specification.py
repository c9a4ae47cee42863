"""What a regression is handed, and what it hands back in order to be fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from scipy import sparse

from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.messages import refuse_rows
from ..._inputs.placeholders import warn_of_codes
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import real_outcomes
from ..._solvers.cox.cox_history import HistoryCovariates
from ..._solvers.equation import Equation
from ..._solvers.problem import Builder
from ..._solvers.scaled import ScaledCovariates, VaryingCovariates
from ..._typing import Array, Data
from ..core.selectors import refuse_selector
from .column_warnings import check_width


@dataclass(frozen=True)
class Specification:
    """A model on some data. `equation(selection, covariates)` sets up its estimating equation or its likelihood."""

    equation: Callable[..., Equation]
    sample: Sample
    covariates: ScaledCovariates | VaryingCovariates | HistoryCovariates
    weighted: bool = True  # False for a likelihood that allows for the design itself, and so needs no G
    has_root: bool = True  # False if the model has found, and has warned, that there is none
    shrink: bool = False  # towards the fit that ignores the design

    @property
    def build(self) -> Builder:
        """The equation as a function of G alone."""
        return partial(self.equation, covariates=self.covariates)


def learn_encoder(model: Any, X: Data, y: Array) -> Encoder:
    """How a regression or a lasso codes a validated X, with the levels and the knots of the real subjects.

    `y` holds their outcomes. Any further rows of X belong to stand-ins.
    """
    if len(y) < X.shape[0]:
        X = X[: len(y)]
    count = y["count"].astype(float) if "count" in (y.dtype.names or ()) else None
    return model._encoder(X, count)


def read_training(
    model: Any, X: Data, y: Array, sample_weight: Data, *, any_width: bool = False
) -> tuple[Encoder, "Training"]:
    """Learn how a regression or a lasso codes a validated X, and code it. A lasso takes X of `any_width`."""
    encoder = learn_encoder(model, X, real_outcomes(y, sample_weight))
    refuse_selector(is_coded=encoder.coding is not None or model._options.time_varying is not None)
    if not any_width:
        check_width(len(encoder.names(X)))
    matrix = encoder.matrix(X)
    if not sparse.issparse(matrix.values):
        warn_of_codes(matrix.with_offset, encoder.names_with_offset(X))
    return encoder, Training(encoder, matrix, y, sample_weight, model)


@dataclass(frozen=True)
class Training:
    """The validated arguments of a fit. The sample is refused if the `model` does not take it."""

    encoder: Encoder
    matrix: ModelMatrix
    y: Array
    sample_weight: Data
    model: Any = None

    @cached_property
    def sample(self) -> Sample:
        """The outcomes as a `Sample`."""
        return Sample.of(self.y, self.sample_weight, model=self.model)

    def stratified(self) -> Sample:
        """The sample, sorted by any strata first."""
        stratum = self.matrix.stratum
        if stratum is not None:
            refuse_rows(stratum < 0, "X has a stratum that the fit did not see", "Pass the training data.")
        return self.sample.stratified(stratum)

    def specify(self, equation: Callable[..., Equation], sample: Sample | None = None) -> Specification:
        """The equation with covariates that are fixed in time. A `sample` replaces the usual one, as under strata."""
        sample = self.sample if sample is None else sample
        has_offset = self.matrix.offset is not None
        covariates = ScaledCovariates.of(self.matrix.with_offset, sample.rows, sample.v, has_offset=has_offset)
        return Specification(equation, sample, covariates)
