"""Layer 1: outcomes, covariates and curve shapes, read and validated."""
