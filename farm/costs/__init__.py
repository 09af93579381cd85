"""What a run costs: the checks before it, dry runs and scaling studies."""
