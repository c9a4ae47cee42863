"""The models with coefficients."""
