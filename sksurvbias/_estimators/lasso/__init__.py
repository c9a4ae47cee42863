"""Models that choose among many covariates."""
