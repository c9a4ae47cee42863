"""Reading a lasso's `penalty_factor`, by position or by name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._inputs.columns import as_listed_numbers
from ..._inputs.matrix.model_matrix import Encoder
from ..._inputs.matrix.naming import coefficient_places
from ..._inputs.messages import name_some
from ..._typing import Array, Data
from ..core.selectors import is_given_some_columns


def _places_of_keys(keys: Array, names: Array, encoder: Encoder) -> list[list[int]]:
    """For each key, the places of the coefficients that it names.

    A coefficient's own name stands for it alone, so that a main effect can be freed without its interactions.
    """
    listed_names = names.tolist()
    place_of = {name: place for place, name in enumerate(listed_names)}
    places = []
    for key in keys:
        if key in place_of:
            places.append([place_of[key]])
            continue
        try:
            places.append(coefficient_places(str(key), listed_names, encoder.coding, "penalty_factor"))
        except ValueError:
            raise ValueError(
                f"penalty_factor names {key!r}, which is not among the coefficients {name_some(names)}, or the columns "
                "and terms that they come from. Strata and offsets have none."
            ) from None
    return places


def _by_name(given: Data, names: Array, encoder: Encoder) -> Array:
    """Each coefficient's factor, from a dict or a Series of factors by column, term or coefficient. The default is 1.

    Where names overlap, as a column and one of its levels do, the one that stands for fewer coefficients counts.
    """
    if len(given) > 0 and is_given_some_columns():
        raise ValueError(
            "penalty_factor cannot follow its columns inside RFE or SequentialFeatureSelector, which drop some and "
            "rename the rest x0, x1, ... Use SelectFromModel, or leave penalty_factor out and drop any barred column "
            "from X."
        )
    keys = np.fromiter(given.keys(), dtype=object)
    values = as_listed_numbers([value for _, value in given.items()], "penalty_factor", infinite=True, labels=keys)
    factor = np.ones(len(names))
    places_of_keys = _places_of_keys(keys, names, encoder)
    sizes = np.array([len(places) for places in places_of_keys])

    size_of_setter = np.zeros(len(names))  # the number of coefficients of the name that set each factor
    for k in np.argsort(-sizes, kind="stable"):
        places = places_of_keys[k]
        is_contested = (size_of_setter[places] == sizes[k]) & (factor[places] != values[k])
        if is_contested.any():
            raise ValueError(
                f"penalty_factor gives {name_some(names[places][is_contested])} one value under {keys[k]!r}, and "
                "another under a second name. Give a value to each of the coefficients by its own name."
            )
        factor[places] = values[k]
        size_of_setter[places] = sizes[k]
    return factor


def _by_position(given: Data, names: Array) -> Array:
    """Each coefficient's factor, from a list that has one for each."""
    if np.shape(given) != names.shape:
        raise ValueError(
            f"penalty_factor needs a value for each of the {len(names)} coefficients, {name_some(names)}; its shape is "
            f"{np.shape(given)}. Or give a dict, by the names of columns."
        )
    return as_listed_numbers(given, "penalty_factor", infinite=True, labels=names)


def read_penalty_factors(given: Data, names: Array, encoder: Encoder) -> Array:
    """The factor on the penalty of each of the coefficients that have these `names`.

    The finite ones have a mean of 1, so that an infinite factor gives the fit without that column.
    """
    if given is None:
        return np.ones(len(names))
    is_by_name = isinstance(given, Mapping) or (isinstance(given, pd.Series) and given.index.dtype.kind != "i")
    factor = _by_name(given, names, encoder) if is_by_name else _by_position(given, names)
    finite = factor[np.isfinite(factor)]
    if not finite.any():
        raise ValueError(
            "penalty_factor leaves the lasso nothing to choose: one must be positive and finite. For a fit without a "
            "penalty, use TruncatedCoxPH."
        )
    return factor / finite.mean()
