"""The parameters of an equation, in named blocks.

An equation is solved in `beta`, which is on a standardised scale. The blocks say where each parameter lies in it, what
it is called, whether a ridge acts on it, and how it returns to the caller's units.

An offset is one more column of the linear predictor, in a block whose coefficient is fixed at 1. So no equation and no
curve needs to know of it: Newton's method leaves it where it is, and a fit does not report it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._typing import Array
from .._weights.arrays import multiply_in_place
from .scaled import ScaledCovariates, VaryingCovariates


@dataclass(frozen=True)
class ParameterBlock:
    """Parameters that play one part in a model. In the caller's units they are (beta + guess) / scale."""

    name: str
    scale: Array
    labels: Sequence[str] | None = None  # None for those that are named after the columns of the linear predictor
    guess: Array | float = 0.0  # what beta = 0 stands for
    penalized: bool = False  # True if a ridge acts on them
    fixed: bool = False  # True if they are 1 in the caller's units, and not estimated
    center: Array | None = None  # what was taken off the columns that they multiply
    intercept: str | None = (
        None  # the block, of one parameter, that makes up for `center`; a baseline may do so instead
    )
    mixing: Array | None = None  # a matrix that is applied last, if the caller's parameters are combinations of these

    @classmethod
    def unscaled(cls, name: str, labels: Sequence[str], guess: Array | float = 0.0) -> Self:
        """Parameters that multiply no covariate, such as an intercept or a shape."""
        return cls(name, np.ones(len(labels)), labels, guess)

    def __len__(self) -> int:
        return len(self.scale)


def predictor_blocks(
    covariates: ScaledCovariates | VaryingCovariates, *, intercept: float | None = None
) -> list[ParameterBlock]:
    """The blocks of a linear predictor, in the order of its columns: any intercept, the offset, and the coefficients.

    `intercept` is a guess at the intercept, for a model that has one. That needs covariates that are fixed in time.
    The offset's block is empty if there is none.
    """
    first = 1 if covariates.has_offset else 0  # the first column that has a coefficient
    offset = ParameterBlock("offset", covariates.scale[:first], fixed=True)
    coefficients = ParameterBlock("coefficients", covariates.scale[first:], penalized=True)
    if intercept is None:
        return [offset, coefficients]
    assert isinstance(covariates, ScaledCovariates)
    return [
        ParameterBlock.unscaled("intercept", ["intercept"], intercept),
        replace(offset, center=covariates.center[:first], intercept="intercept"),
        replace(coefficients, center=covariates.center[first:], intercept="intercept"),
    ]


def _places(blocks: Sequence[ParameterBlock]) -> dict[str, slice]:
    """Where each block lies, if they follow one another."""
    places = {}
    start = 0
    for block in blocks:
        places[block.name] = slice(start, start + len(block))
        start += len(block)
    return places


class Parameters:
    """Any number of blocks, one after another. The arrays have an item for each of beta."""

    def __init__(self, *blocks: ParameterBlock) -> None:
        self.blocks = blocks
        self.places = _places(blocks)
        if len(self.places) < len(blocks):
            raise ValueError(f"Each block of parameters needs a name of its own; got {[one.name for one in blocks]}.")
        sizes = [len(block) for block in blocks]
        self.scale = np.concatenate([block.scale for block in blocks])
        self.guess = np.concatenate([np.broadcast_to(block.guess, len(block)) for block in blocks])
        self.penalized = np.repeat([block.penalized for block in blocks], sizes)
        self.fixed = np.repeat([block.fixed for block in blocks], sizes)

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, name: str) -> slice:
        """Where a block lies in beta."""
        return self.places[name]

    def is_in(self, name: str, marked: Array) -> bool:
        """Whether a mask over beta marks any parameter of a block. False if there is no such block."""
        return name in self.places and bool(marked[self[name]].any())

    @property
    def columns(self) -> slice:
        """Where the parameters lie that multiply the columns of the covariates: any offset's, and the coefficients."""
        return slice(self["offset"].start, self["coefficients"].stop)

    @property
    def predictor(self) -> slice:
        """Where the parameters of the linear predictor lie: any intercept, and those of the `columns`."""
        first = self.places.get("intercept", self.columns)
        return slice(first.start, self.columns.stop)

    def names(self, columns: Sequence[str]) -> list[str]:
        """The name of each parameter, given those of the columns of the linear predictor."""
        names: list[str] = []
        n_used = 0
        for block in self.blocks:
            if block.labels is None:
                names += columns[n_used : n_used + len(block)]
                n_used += len(block)
            else:
                names += block.labels
        return names

    def ridge(self, alpha: float) -> Array:
        """The penalty on each of beta, for a ridge of strength `alpha` on the coefficients in the caller's units."""
        return alpha * self.penalized / self.scale**2

    def null(self) -> Array:
        """The beta at which only the fixed parameters act. Without an offset it is zero."""
        return np.where(self.fixed, self.scale, 0.0)

    def neutral(self, information: Array, free: Array) -> Array:
        """The beta at which the `free` parameters cancel as much of an offset as they can. Without one it is zero.

        A search starts there, since an offset alone may spread the linear predictors far more than the fit will.
        """
        beta = self.null()
        if self.fixed.any() and free.any():
            # The regression of the offset on the free columns, in which the information stands for their products.
            with_offset = information[free] @ beta
            beta[free] = -np.linalg.lstsq(information[np.ix_(free, free)], with_offset)[0]
        return beta

    def to_original(self) -> Array:
        """The matrix that takes beta + guess to the caller's units."""
        matrix = np.diag(1 / self.scale)
        for block in self.blocks:
            own = self[block.name]
            if block.mixing is not None:
                matrix[own, own] = block.mixing / block.scale
            if block.intercept is not None and block.center is not None:
                # a + (X - center) @ coef has the intercept a - center @ coef.
                matrix[self[block.intercept], own] = -block.center @ matrix[own, own]
        return matrix

    def original(self, beta: Array) -> Array:
        """The parameters in the caller's units."""
        return self.to_original() @ (beta + self.guess)

    # What a fit reports leaves out the fixed parameters.

    @property
    def reported_places(self) -> dict[str, slice]:
        """Where each block that is not fixed lies among the `estimates`."""
        return _places([block for block in self.blocks if not block.fixed])

    def estimates(self, beta: Array) -> Array:
        """The parameters that are not fixed, in the caller's units."""
        return self.original(beta)[~self.fixed]

    def derivatives_of_estimates(self, of_beta: Array) -> Array:
        """Turn rows of derivatives of beta into those of the `estimates`. They may be overwritten."""
        derivatives = multiply_in_place(of_beta, self.to_original())
        if self.fixed.any():
            return derivatives[:, ~self.fixed]
        return derivatives
