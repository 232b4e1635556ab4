"""The whole controller as C: generated from the functions that the closed loop runs, compiled, and called."""
