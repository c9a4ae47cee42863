"""The equations of linear transformation models."""
