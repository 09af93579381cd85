"""Systems of units. The kernels work in the energy, length and time units; mass follows from those."""

from typing import Any, NamedTuple

# CODATA 2018, in SI.
ELECTRONVOLT = 1.602176634e-19
BOLTZMANN = 1.380649e-23
DALTON = 1.66053906660e-27
PLANCK = 6.62607015e-34
AVOGADRO = 6.02214076e23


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


def unit_attributes(name: str, units: Units) -> dict[str, Any]:
    """What a store says of its units. Reduced units take Planck's constant as 1."""
    attributes = {"units": name, **units._asdict(), "planck": 1.0}
    if name == "metal":
        attributes |= {"planck": PLANCK / ELECTRONVOLT * 1e12, "kilojoules_per_mole": ELECTRONVOLT * AVOGADRO / 1000}
    return attributes
