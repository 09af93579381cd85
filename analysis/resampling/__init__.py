"""INGA, and the pseudo series drawn from it."""
