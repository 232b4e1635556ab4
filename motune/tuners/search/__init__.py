"""An evolutionary search over weights and settings."""
