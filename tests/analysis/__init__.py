"""A package, so that `analysis.solvable` is found here and not in the source folder of the same name."""
