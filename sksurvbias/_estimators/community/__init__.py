"""The estimator that answers for a whole community, and how it reads what it is told of that."""
