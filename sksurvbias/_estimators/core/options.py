"""The parameters that only some estimators have, and that the code which they all share must know."""

from typing import Any, NamedTuple, Self

from ..._inputs.curves import Zeta
from ..._weights.selection import Weighting


class Options(NamedTuple):
    """An estimator's values of those parameters. Each default is how an estimator without that parameter behaves."""

    zeta: Zeta = "axis"
    max_weight: float | None = None
    n_paths: int | str | None = "auto"
    check: bool = True
    cause: Any = None
    strata: Any = None
    time_varying: Any = None
    unseen_share: float = 0.0
    start_time: float | None = None
    ties: str | None = None
    resolution: float | None = None
    weight: Any = None  # a known sampling weight
    offset: Any = None

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Read those of the parameters that an estimator has."""
        return cls(**{name: value for name, value in vars(estimator).items() if name in cls._fields})

    def weighting(self) -> Weighting:
        """The three parameters of the weights, once they have been checked."""
        return Weighting.of(self.zeta, self.max_weight, self.n_paths)


DEFAULT_OPTIONS = Options()
