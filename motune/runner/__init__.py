"""Many runs: workers, saved runs and resuming."""
