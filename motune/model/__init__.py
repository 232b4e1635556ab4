"""The plant as named equations, and as CasADi functions. Knows nothing of control."""
