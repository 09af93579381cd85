"""What a potential is: its formula, and the programs that the kernels compile from it."""
