"""Systems of units. The kernels work in the energy, length and time units; mass follows from those."""

from typing import NamedTuple

# CODATA 2018, in SI.
ELECTRONVOLT = 1.602176634e-19
BOLTZMANN = 1.380649e-23
DALTON = 1.66053906660e-27


class Units(NamedTuple):
    boltzmann: float  # energy / temperature
    mass_factor: float  # energy time^2 / length^2 in one unit of mass
    pressure_factor: float  # units of pressure in one energy / length^3
    energy_unit: str
    length_unit: str
    time_unit: str
    temperature_unit: str
    pressure_unit: str


UNITS = {
    "lj": Units(1.0, 1.0, 1.0, "epsilon", "sigma", "tau", "epsilon/k", "epsilon/sigma^3"),
    "metal": Units(
        BOLTZMANN / ELECTRONVOLT,
        DALTON * 1e4 / ELECTRONVOLT,
        ELECTRONVOLT * 1e21,
        "eV",
        "Å",
        "ps",
        "K",
        "GPa",
    ),
}
