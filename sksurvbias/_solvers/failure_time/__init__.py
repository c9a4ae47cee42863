"""The equations of accelerated failure time models."""
