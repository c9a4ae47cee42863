"""Reading X."""
