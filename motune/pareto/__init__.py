"""Anchors, scalarisations, weights, verification and choice. Sees only objectives and constraints."""
