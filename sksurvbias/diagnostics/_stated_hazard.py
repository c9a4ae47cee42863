"""Which hazard before referral a sensitivity analysis varies, and the estimator at each of its values."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from .._estimators.community.community import CommunityEstimator
from .._estimators.community.stated_hazard import check_stated
from .._estimators.unwrapping import clone_with
from .._inputs.columns import as_listed_numbers, is_number
from .._typing import Array, Data

_USUAL_MULTIPLES = np.array([0, 0.5, 1, 2, 4])  # of the estimator's own hazard
_USUAL_RATIOS = np.array([0, 0.1, 0.25, 0.5, 1])  # from an endpoint that cannot come first, to delayed entry


def _as_values(values: Data, name: str) -> Array:
    """The caller's rates or ratios, sorted and each once."""
    listed = np.atleast_1d(values)
    if isinstance(values, dict) or any(isinstance(value, dict | str) or callable(value) for value in listed):
        raise ValueError(
            f"{name} must be numbers. Give a column, a function or a dict to CommunityEstimator, and {name} then "
            "holds multiples of it, such as [0.5, 1, 2]."
        )
    if len(listed) == 0:
        raise ValueError(f"{name} must hold at least one value, such as [0, 0.1, 0.2].")
    return np.unique(as_listed_numbers(listed, name))


@dataclass(frozen=True)
class VariedHazard:
    """The values to try, and what they mean."""

    settings: CommunityEstimator  # unfitted
    parameter: str  # "rate" or "ratio"
    values: Array
    are_multiples: bool  # of the estimator's own column, function or dict. Otherwise they replace its number.

    @classmethod
    def of(cls, estimator: Any, *, rates: Data, ratios: Data) -> Self:
        """Read the arguments of `community_sensitivity`. `estimator` may be a CommunityEstimator, or what one wraps."""
        if rates is not None and ratios is not None:
            raise ValueError("Give rates or ratios, and not both. For both, call community_sensitivity twice.")
        settings = clone(estimator if isinstance(estimator, CommunityEstimator) else CommunityEstimator(estimator))
        own_parameter = "rate" if settings.rate is not None else "ratio"
        own = settings.rate if settings.rate is not None else settings.ratio
        if own is not None:
            check_stated(settings.rate, settings.ratio)
        is_replaceable = own is None or is_number(own, 0)

        if rates is None and ratios is None:
            if not is_replaceable:
                return cls(settings, own_parameter, _USUAL_MULTIPLES, are_multiples=True)
            if own is None or own == 0:
                return cls(settings, "ratio", _USUAL_RATIOS, are_multiples=False)
            return cls(settings, own_parameter, own * _USUAL_MULTIPLES, are_multiples=False)

        parameter = "rate" if rates is not None else "ratio"
        values = _as_values(rates if rates is not None else ratios, f"{parameter}s")
        if is_replaceable:
            return cls(settings, parameter, values, are_multiples=False)
        if parameter != own_parameter:
            raise ValueError(
                f"{parameter}s would set aside the estimator's own {own_parameter}, which is more than a number. Give "
                f"{own_parameter}s, which are then multiples of it; or pass the estimator without its {own_parameter}."
            )
        if values[-1] < 1:  # they were probably meant as hazards
            raise ValueError(
                f"The estimator's {parameter} is more than a number, so {parameter}s holds multiples of it, and must "
                f"reach 1, as [0.5, 1, 2] does. To try plain numbers, pass the estimator without its {parameter}."
            )
        return cls(settings, parameter, values, are_multiples=True)

    @property
    def name(self) -> str:
        """What a value is called in tables and messages."""
        return f"{self.parameter}_multiple" if self.are_multiples else self.parameter

    def at(self, value: float, **model_params: Any) -> CommunityEstimator:
        """An unfitted estimator with this value. `model_params` are set on the curve or the model inside it."""
        estimator = clone_with(self.settings, **model_params)
        if self.are_multiples:
            estimator._multiple = value
            return estimator
        return estimator.set_params(rate=None, ratio=None).set_params(**{self.parameter: value})
