"""The user's own simulator in the place of the case's equations, as the plant of a closed loop."""
