"""What all estimators share, and the weights as public classes."""
