"""Other programs' time series as a store.

A reader (`lammps`, `gromacs`, `delimited`) turns a file into the `Source`s that it holds, and reports only what the
file states. `settle` joins that to the user's options, or asks; `importing` writes the store.
"""
