"""Weights chosen by closed-loop runs: an even front, and one recommendation on it."""
