"""Layer 1: the compiled loops. They take and return plain arrays."""
