"""Layer 5: the scikit-learn estimators."""
