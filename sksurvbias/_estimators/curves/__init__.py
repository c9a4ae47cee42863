"""The estimators of a population's curves."""
