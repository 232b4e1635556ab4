"""A file for each tool: how it turns weights into a cost, what it cannot hold, and its files."""
