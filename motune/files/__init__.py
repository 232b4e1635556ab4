"""Reading what users saved, and writing results so that nothing is lost."""
