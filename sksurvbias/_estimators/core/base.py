"""The base classes that the estimators share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from ..._checks.review import Assumes
from ..._checks.short_follow_up import SCORE_ADVICE, check_short_follow_up
from ..._inputs.curves import Zeta
from ..._inputs.sample import Sample
from ..._weights.selection import Selection


class Supervised(BaseEstimator):
    """An estimator that needs outcomes."""

    _ignores_X = _needs_positive_time = False
    _needs_long_follow_up = False  # True if the observed events stand for everyone

    def _assumes(self) -> Assumes:
        """What the checks at fit are to look at."""
        return Assumes()

    def _scoring_weights(self, sample: Sample) -> Selection:
        """G along the axis for the rows of a score, checked as at fit."""
        selection = Selection(sample)
        if getattr(self, "check", True):
            check_short_follow_up(selection, SCORE_ADVICE)
        return selection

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


class Summarised:
    """An estimator that shows a table in a notebook once it is fitted."""

    def _notebook_table(self) -> pd.DataFrame:
        raise NotImplementedError

    def _with_table(self, diagram: str) -> str:
        try:
            return diagram + self._notebook_table().to_html(float_format="{:.4g}".format)
        except NotFittedError:
            return diagram

    @property
    def _repr_html_(self) -> Callable[[], str]:
        diagram = super()._repr_html_  # type: ignore[misc]
        return lambda: self._with_table(diagram())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        return bundle | {"text/html": self._with_table(bundle["text/html"])} if "text/html" in bundle else bundle
