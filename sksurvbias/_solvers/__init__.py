"""Layer 4: estimating equations, their roots and their variances."""
