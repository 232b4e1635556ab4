"""A tuning in another tool's terms: its weights in that tool's convention, and a stand-alone controller."""
