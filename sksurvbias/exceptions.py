"""Warnings about samples that a correction cannot be trusted on."""

__all__ = ["EmptyRiskSetWarning", "SamplingBiasWarning", "ShortFollowUpWarning", "UnstableWeightsWarning"]


class SamplingBiasWarning(UserWarning):
    """The data may not meet what the correction assumes."""


class UnstableWeightsWarning(SamplingBiasWarning):
    """A few rows carry most of the inverse-probability weight."""


class EmptyRiskSetWarning(SamplingBiasWarning):
    """Nobody is at risk on a stretch that an estimate has to cross."""


class ShortFollowUpWarning(SamplingBiasWarning):
    """Follow-up ends while many are event-free, and the method needs it to outlast every event."""
