"""Shapes and distributions, from frames and snapshots."""
