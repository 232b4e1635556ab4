"""Model, objectives and horizon as one parametric problem, and its solvers. Knows nothing of fronts."""
