"""Rungs, their blocks of work, and the coordinators with their decisions."""
