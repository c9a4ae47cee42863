"""The equations of proportional hazards models."""
