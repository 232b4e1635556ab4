"""The verbs of the API: they wire the parts, spread jobs, and save and load results. They print nothing."""
