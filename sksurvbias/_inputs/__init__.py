"""Layer 2: outcomes, covariates and curve shapes, read and validated."""
