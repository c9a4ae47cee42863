"""Layer 2: the compiled loops. They take and return plain arrays."""
