"""What every analysis shares: reading rungs, standard errors, warnings and result tables."""
