"""The estimators of curves without covariates."""
