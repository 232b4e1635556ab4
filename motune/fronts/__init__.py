"""A case's front as a result: on adequate scales and mesh, audited, and open to choice."""
