"""Controllers, each behind the `Controller` protocol."""
