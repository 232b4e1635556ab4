"""A closed loop: plant, scenario, estimators, controllers and metrics. Knows nothing of files."""
