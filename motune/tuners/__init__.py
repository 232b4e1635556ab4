"""Tunings chosen by closed-loop runs."""
