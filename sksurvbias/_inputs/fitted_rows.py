"""Recognise the rows of a fit when a caller passes them again, in any order, and give them back their case weights."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._typing import Array, Data
from .matrix.model_matrix import ModelMatrix
from .messages import warn
from .outcome.fields import names_in
from .sample import Sample

_ROUNDING = 1e-9  # as a share of the largest fingerprint


def _hashes(values: Data) -> Array:
    """An unsigned whole number for each of some numbers or labels, which is the same for equal values."""
    values = np.asarray(values)
    if values.dtype.kind in "US":
        values = values.astype(object)
    return pd.util.hash_array(values)


def _pairing(fitted_order: Array, given_order: Array) -> Array:
    """For each row of the fit, the place of the given row that has the same rank, from the orders that sort both."""
    places = np.empty_like(given_order)
    places[fitted_order] = given_order
    return places


def are_told_apart_by_time(subjects: Sample) -> bool:
    """Whether the sample holds all the caller's rows in order of time, and no two of them tie."""
    return len(subjects) == subjects.n_input and bool((subjects.time[1:] > subjects.time[:-1]).all())


class Fingerprints(NamedTuple):
    """Two numbers for each of the caller's rows, by which rows with the same time are told apart."""

    labels: Array  # a hash of the row's fields of y, its stratum and its id
    covariates: Array  # a sum of its coded covariates under arbitrary weights; a hash would not survive rounding

    @classmethod
    def of(cls, y: Array, matrix: ModelMatrix, id_column: Data) -> Self:
        """The fingerprints of the rows of `y`. Any further rows of the matrix belong to stand-ins, and are ignored."""
        columns = [y[name] for name in sorted(names_in(y))]
        if matrix.stratum is not None:
            columns.append(matrix.stratum[: len(y)])
        if id_column is not None:
            columns.append(matrix.raw[id_column][: len(y)])
        labels = np.zeros(len(y), dtype=np.uint64)
        for column in columns:
            labels *= np.uint64(1_000_003)  # so that two columns cannot trade their values
            labels += _hashes(column)

        values = matrix.with_offset[: len(y)]
        # No whole multiples of these weights add up to 0, so different sets of indicators have different sums.
        weights = np.sin(np.arange(1, values.shape[1] + 1)) + np.sqrt(2)
        with np.errstate(invalid="ignore", over="ignore"):
            covariates = values @ weights
        has_infinity = ~np.isfinite(covariates)  # as for a change that never happens
        if has_infinity.any():
            covariates[has_infinity] = np.nan_to_num(values[has_infinity], posinf=-1, neginf=-2) @ weights
        return cls(labels, covariates)

    def places_among(self, given: "Fingerprints") -> Array | None:
        """The place of each of these rows among as many `given` ones, or None if those are other rows."""
        places = _pairing(np.lexsort((self.covariates, self.labels)), np.lexsort((given.covariates, given.labels)))
        gaps = np.abs(given.covariates[places] - self.covariates)
        same_covariates = gaps.max() <= _ROUNDING * np.abs(self.covariates).max()
        if same_covariates and np.array_equal(given.labels[places], self.labels):
            return places
        return None


class Recognised(NamedTuple):
    """What a fit knows of some rows that it is given."""

    places: Array | None  # of each of the fit's rows among the given ones; None if they are other rows
    sample_weight: Data  # in the order of the given rows


@dataclass(frozen=True)
class FittedRows:
    """The real subjects of a fit, with any fingerprints of its rows."""

    subjects: Sample
    fingerprints: Fingerprints | None = None

    @property
    def case_weights(self) -> Array:
        """The case weight of each of the caller's rows, which is 0 for those that the fit left out."""
        return self.subjects.restore(self.subjects.case_weight)

    @property
    def has_unequal_weights(self) -> bool:
        """Whether the caller's case weights made some rows count for more than others."""
        subjects = self.subjects
        n_disconnected = 0 if subjects.outside is None else len(subjects.outside)
        lacks_rows = len(subjects) + n_disconnected < subjects.n_input
        has_zeros = lacks_rows and not subjects.design.has_entry  # there, such a row may just never be at risk
        return has_zeros or bool(np.ptp(subjects.case_weight) > 1e-12 * subjects.case_weight.max())

    def _has_outcomes_at(self, places: Array, y: Array) -> bool:
        """Whether each subject has its own time and event at the place that is proposed for its row in `y`."""
        subjects = self.subjects
        own = y[places[subjects.rows]]
        return np.array_equal(own["time"], subjects.time) and np.array_equal(own["event"], subjects.event)

    def places_in(self, y: Array, fingerprints: Fingerprints | None) -> Array | None:
        """The place in `y` of each of the rows that the fit was given, or None if `y` has other rows.

        Failing the fingerprints, the outcomes alone decide. So the caller may have changed a covariate.
        """
        subjects = self.subjects
        if len(y) != subjects.n_input:
            return None
        if self.fingerprints is not None and fingerprints is not None:
            places = self.fingerprints.places_among(fingerprints)
            if places is not None:
                return places
        if are_told_apart_by_time(subjects):
            places = _pairing(subjects.rows, np.argsort(y["time"]))
        else:
            places = np.arange(len(y))
        return places if self._has_outcomes_at(places, y) else None

    def recognise(self, y: Array, sample_weight: Data, fingerprints: Fingerprints | None = None) -> Recognised:
        """Find the fit's rows among the given ones, which keep their case weights unless the caller gives others."""
        places = self.places_in(y, fingerprints)
        if sample_weight is not None:
            return Recognised(places, sample_weight)
        if places is None:
            if self.has_unequal_weights:
                warn_of_lost_weights()
            return Recognised(places, None)
        case_weights = np.empty(len(y))
        case_weights[places] = self.case_weights
        return Recognised(places, None if (case_weights == 1).all() else case_weights)

    def warn_of_lacking_fields(self, y: Array) -> None:
        """Warn if `y` lacks a field of the design that the fit had, or its clusters."""
        fields = list(self.subjects.fields)
        if self.subjects.cluster is not None:
            fields.append("cluster")
        lacking = [name for name in fields if name not in names_in(y)]
        if lacking:
            warn(
                f"y lacks {lacking}, which the model was fitted with, so this result does not allow for them. Pass a y "
                "with the same fields as the fit's.",
                UserWarning,
            )


def warn_of_lost_weights() -> None:
    """Warn that some rows count equally, although the fit's did not."""
    warn(
        "The model was fitted with sample_weight, but does not know the weights of these rows, so they all count "
        "equally. Pass their sample_weight; for equal weights, pass np.ones(len(y)).",
        UserWarning,
    )
