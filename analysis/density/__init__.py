"""What the rungs give together: the density of states, curves, transitions and the audit."""
