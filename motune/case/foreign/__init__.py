"""Models from other tools, as the tables of an ordinary case."""
