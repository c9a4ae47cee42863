"""The base classes that the estimators share."""

from dataclasses import dataclass

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks.review import Assumes
from .._inputs.curves import Zeta


class Supervised(BaseEstimator):
    """An estimator that needs outcomes."""

    _ignores_X = _needs_positive_time = False

    def _assumes(self) -> Assumes:
        """What the checks at fit are to look at."""
        return Assumes()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.target_tags.positive_only = True, self._needs_positive_time
        tags.no_validation = tags.input_tags.allow_nan = tags.input_tags.sparse = self._ignores_X
        return tags


@dataclass(repr=False, eq=False, kw_only=True)
class Weighted(Supervised):
    """The parameters of every class that takes a referral cohort."""

    zeta: Zeta = "axis"
    max_weight: float | None = None
    n_paths: int | str | None = "auto"
    check: bool = True
