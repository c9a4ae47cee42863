"""Layer 5: whether a sample meets what its correction assumes."""
