"""How many people of the community each subject stands for: steps 1 to 3 of "The community" in doc/methods.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._inputs.sample import Sample
from ..._inputs.stand_ins import NoStandIns
from ..._typing import Array
from ..._weights.arrays import group_sums
from ..._weights.selection import Selection, Weighting
from .hazards import HazardBefore, total_hazard
from .raking import never_referred, raking_adjoints
from .totals import Totals

_LARGEST_HAZARD = 25.0  # beyond it, one subject would stand for more people than there are


@dataclass(frozen=True)
class Numbers:
    """The people like each subject: those who are referred, those who would be if they lived, and the rest."""

    subjects: Sample
    weighting: Weighting
    referral: Array  # each subject's time of referral, or of entry
    is_due: Array  # whether that is by the horizon. A later subject stands for nobody.
    hazards: Sequence[HazardBefore]  # of each cause
    totals: Totals | None  # None if the size of the community is not known

    def reweighted(self, subjects: Sample) -> Self:
        """The numbers for the same subjects under other case weights."""
        return replace(self, subjects=subjects, hazards=[hazard.reweighted(subjects.v) for hazard in self.hazards])

    @cached_property
    def _selection(self) -> Selection:
        return Selection(self.subjects, self.weighting)

    @property
    def _table_with_cutoffs(self) -> Totals | None:
        has_cutoffs = self.totals is not None and len(self.totals.referrals) > 0
        return self.totals if has_cutoffs else None

    def _place_in(self, table: Totals) -> Array:
        """The place of each subject's referral among the table's referral times. Those who are not due have any."""
        return np.minimum(np.searchsorted(table.referrals, self.referral), len(table.referrals) - 1)

    @cached_property
    def referral_weights(self) -> Array:
        """w: one over the chance that recruitment is open at each subject's referral, from the table if that tells."""
        table = self._table_with_cutoffs
        if table is None:
            return self._selection.referral_weights()
        community_size = table.of_columns[0]
        return np.minimum(community_size / table.n_recruiting[self._place_in(table)], self.weighting.cap)

    @cached_property
    def referred(self) -> Array:
        """The people who are referred when the subject is, whether recruitment is open for them or not."""
        return self.subjects.v * self.referral_weights * self.is_due

    @cached_property
    def due(self) -> Array:
        """d: the people who would be referred when the subject is, if they lived."""
        hazard = total_hazard(self.hazards, self.referral) * self.is_due
        if not (hazard < _LARGEST_HAZARD).all():
            raise NoStandIns(
                f"The cumulative hazard before referral reaches {np.nanmax(hazard):.3g}, so next to nobody like some "
                "subjects would live to be seen. Check that rate is per unit of y's times, or set an earlier horizon."
            )
        return self.referred * np.exp(hazard)

    @cached_property
    def never(self) -> Array:
        """n: the people who would not be referred by the horizon."""
        if self.totals is None:
            return np.zeros(len(self.subjects))
        return never_referred(self.due, self.totals.subjects.V, self.totals.of_columns)

    def through_raking(self, on_log_never: Array) -> tuple[Array, Array]:
        """Turn the adjoint of log n into those of log d and of the table's totals."""
        if self.totals is None:
            return np.zeros_like(on_log_never), np.empty((0, on_log_never.shape[1]))
        on_log_due, on_columns = raking_adjoints(self.due, self.never, self.totals.subjects.V, on_log_never)
        on_recruiting = np.zeros((len(self.totals.referrals), on_columns.shape[1]))
        return on_log_due, np.concatenate([on_columns, on_recruiting])

    def through_weights(self, on_log_weights: Array) -> tuple[Array | float, Array | float]:
        """Turn the adjoint of log w into the derivatives in the subjects' case weights and in the table's totals."""
        table = self._table_with_cutoffs
        if table is None:
            return self._selection.referral_derivative(on_log_weights), 0.0
        on_log_weights = on_log_weights * (self.referral_weights < self.weighting.cap)[:, None]
        on_columns = np.zeros((len(table.of_columns), on_log_weights.shape[1]))
        on_columns[0] = on_log_weights.sum(axis=0) / table.of_columns[0]
        by_referral = group_sums(self._place_in(table), on_log_weights, len(table.referrals))
        return 0.0, np.concatenate([on_columns, -by_referral / table.n_recruiting[:, None]])
