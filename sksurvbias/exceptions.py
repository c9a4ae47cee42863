"""Warnings about samples that a correction cannot be trusted on."""

__all__ = [
    "AssumptionWarning",
    "EmptyRiskSetWarning",
    "EntryWarning",
    "LimitedRangeWarning",
    "SamplingBiasWarning",
    "ShortFollowUpWarning",
    "UnstableWeightsWarning",
]


class SamplingBiasWarning(UserWarning):
    """The data may not meet what the correction assumes."""


class UnstableWeightsWarning(SamplingBiasWarning):
    """A few rows carry most of the inverse-probability weight."""


class EmptyRiskSetWarning(SamplingBiasWarning):
    """Nobody is at risk on a stretch that an estimate has to cross."""


class ShortFollowUpWarning(SamplingBiasWarning):
    """Follow-up ends too soon: too soon after referral for the weights, or before every event for some methods."""


class AssumptionWarning(SamplingBiasWarning):
    """The data shows that cutoffs, entry or censoring are not independent of what the correction takes them to be."""


class EntryWarning(SamplingBiasWarning):
    """A fit with `entry` implies that most people failed before they could enter."""


class LimitedRangeWarning(SamplingBiasWarning):
    """Some of those who would be referred could never have been sampled, so no weight stands for them."""
