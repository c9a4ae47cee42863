"""Curves without a model: product limits of one time and of two, and Turnbull's curve for times between visits."""
