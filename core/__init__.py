"""Systems, potentials, dynamics and their compiled kernels. Private: users come through `omegafarm.farm`."""
