"""Layer 3: the chance of being observed, and the weights that undo it."""
