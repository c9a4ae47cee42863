"""Building and reading `y`."""
