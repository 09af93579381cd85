"""What a store holds and where. `docs/store.md` describes it for readers that do not use this package."""

from typing import NamedTuple

import numpy as np

FORMAT = 1
FORMAT_KEY = "omegafarm_format"
THERMALIZATION, CHECKPOINTS = "thermalization", "checkpoints"
SAMPLES, SNAPSHOTS, RECORDS = ("rung", "sample"), ("rung", "snapshot"), ("rung", "record")


class Variable(NamedTuple):
    long_name: str
    units: str = "{energy_unit}"
    dimensions: tuple[str, ...] = SAMPLES


VARIABLES = {
    "kinetic_energy": Variable("kinetic energy K, less that of fixed translation and rotation"),
    "potential_energy": Variable("potential energy U"),
    "virial": Variable("virial W = -V dU/dV"),
    "hypervirial": Variable("hypervirial X = V^2 d2U/dV2"),
    "cutoff_energy": Variable("part of U that exerts no force"),
    "reservoir_energy": Variable("energy of the thermostat"),
    "translational_energy": Variable("kinetic energy of the centre of mass"),
    "rotational_energy": Variable("kinetic energy of rigid rotation"),
    "log_inertia": Variable("logarithm of the determinant of the inertia tensor", "1"),
    "momentum_error": Variable("departure of the momentum, over its thermal size", "1"),
    "angular_momentum_error": Variable("departure of the angular momentum, over its thermal size", "1"),
    "centre_error": Variable("departure of the centre of mass, over the particles' spacing", "1"),
    "replica": Variable("which replica was on the rung", "1"),
    "strain_gradient": Variable("first strain derivatives of U", dimensions=(*SAMPLES, "voigt")),
    "born": Variable("second strain derivatives of U", dimensions=(*SAMPLES, "voigt_pair")),
    "positions": Variable("positions", "{length_unit}", ("rung", "frame", "particle", "axis")),
    "pair_histogram": Variable("pair distribution g(r)", "1", (*SNAPSHOTS, "distance")),
    "velocity_histogram": Variable("density of the scaled velocity components", "1", (*SNAPSHOTS, "velocity")),
    "snapshot_h_function": Variable("Boltzmann's H", "1", SNAPSHOTS),
    "snapshot_h_maxwell": Variable("the same estimate of H for Maxwell's distribution", "1", SNAPSHOTS),
    "snapshot_momentum_error": Variable("departure of the momentum, over its thermal size", "1", SNAPSHOTS),
    f"{THERMALIZATION}/kinetic_energy": Variable("kinetic energy K", dimensions=RECORDS),
    f"{THERMALIZATION}/potential_energy": Variable("potential energy U", dimensions=RECORDS),
    f"{THERMALIZATION}/cutoff_energy": Variable("part of U that exerts no force", dimensions=RECORDS),
    f"{THERMALIZATION}/order": Variable("order of the starting structure", "1", RECORDS),
    f"{THERMALIZATION}/h_function": Variable("Boltzmann's H", "1", RECORDS),
    f"{THERMALIZATION}/h_maxwell": Variable("the same estimate of H for Maxwell's distribution", "1", RECORDS),
    "volume": Variable("volume", "{length_unit}^3", ("rung",)),
    "target_temperature": Variable("temperature asked for", "{temperature_unit}", ("rung",)),
    "target_energy": Variable("energy per particle asked for", dimensions=("rung",)),
    "box": Variable("sides of the box", "{length_unit}", ("rung", "axis")),
    "mass": Variable("mass", "{energy_unit} {time_unit}^2/{length_unit}^2", ("particle",)),
    "species": Variable("index into the attribute species_names", "1", ("particle",)),
    "normal_modes": Variable("angular frequencies of the minimum", "1/{time_unit}", ("mode",)),
    "pair_distance": Variable("centres of the bins of g(r)", "{length_unit}", ("rung", "distance")),
    "scaled_velocity": Variable("centres of the bins of velocity, in standard deviations", "1", ("velocity",)),
    "snapshot_sample": Variable("samples made when the snapshot was taken", "1", ("snapshot",)),
}
# The arrays that the rungs fill; the others are known beforehand.
GROWING = {
    name for name, each in VARIABLES.items() if {"sample", "frame", "snapshot", "record"} & {*each.dimensions[1:]}
}


def frame_samples(every: int, first: int, end: int) -> np.ndarray:
    """The counts of samples, above `first` and up to `end`, at which a frame is kept."""
    return np.arange(first - first % every + every, end + 1, every) if every else np.empty(0, int)


def snapshot_samples(first: int, end: int) -> np.ndarray:
    """The same for snapshots: every 16th sample at first, then 16 for each doubling of the run."""
    counts, count = [], 16
    while count <= end:
        counts.append(count)
        count += max(16, 1 << count.bit_length() - 5)
    return np.array([count for count in counts if count > first], int)
