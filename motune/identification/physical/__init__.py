"""Fit the parameters of a model's own equations to logs, and say how well the logs determine them."""
