"""The estimates of G, one for each design and path."""
