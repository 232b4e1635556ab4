"""Estimators of the extended state, each behind the `Estimator` protocol."""
