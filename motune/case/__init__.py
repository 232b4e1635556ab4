"""Read and check what users write, and build the objects of the lower floors from it. Knows no solver."""
