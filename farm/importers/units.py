"""Other programs' units. All that have a physical size become `metal`: eV, Å, ps, K, GPa and amu."""

import re
import unicodedata

import numpy as np

from ...core.errors import InputError
from ...core.units import AVOGADRO, DALTON, ELECTRONVOLT
from .source import QUANTITIES, Source

_KILOJOULES = 1000 / AVOGADRO / ELECTRONVOLT
_GRAMS = 1e-27 / DALTON
SIZES = {
    "energy": {"ev": 1.0, "kj/mol": _KILOJOULES, "kcal/mol": 4.184 * _KILOJOULES},
    "temperature": {"k": 1.0, "kelvin": 1.0},
    "pressure": {"gpa": 1.0, "mpa": 1e-3, "kpa": 1e-6, "pa": 1e-9, "kbar": 0.1, "bar": 1e-4, "atm": 1.01325e-4},
    "volume": {"a3": 1.0, "angstrom3": 1.0, "nm3": 1e3},
    "time": {"fs": 1e-3, "ps": 1.0, "ns": 1e3},
    "density": {"g/cm3": _GRAMS, "g/ml": _GRAMS, "kg/m3": 1e-3 * _GRAMS},
}
SYSTEMS = {
    name: dict(zip(SIZES, units.split(), strict=True))
    for name, units in {
        "lj": "epsilon epsilon/k epsilon/sigma3 sigma3 tau m/sigma3",
        "metal": "ev k gpa a3 ps g/cm3",
        "real": "kcal/mol k atm a3 fs g/cm3",
        "gromacs": "kj/mol k bar nm3 ps kg/m3",
        "openmm": "kj/mol k bar nm3 ps g/ml",
    }.items()
}
_PER_PARTICLE = re.compile(r"(/|per)(atom|particle)$")


def _plain(unit: str) -> str:
    """Å^3 and Å³ as a3, kJ/mole as kj/mol."""
    letters = re.sub(r"[^\w/-]", "", unicodedata.normalize("NFKD", unit).lower())
    return re.sub(r"/mole|mol-1", "/mol", letters)


def _energy_units(source: Source) -> list[str]:
    return [_plain(each.unit) for name, each in source.columns.items() if QUANTITIES[name][0] == "energy"]


def labelled_per_particle(source: Source) -> bool:
    marked = {bool(_PER_PARTICLE.search(unit)) for unit in _energy_units(source)}
    if len(marked) > 1:
        raise InputError("some energies are labelled as per particle and some are not. Give them all alike.")
    return any(marked)


def system_of(source: Source, given: str | None) -> str | None:
    """The units of unlabelled columns, and of the options."""
    if source.units and source.units not in SYSTEMS:
        raise InputError(f"LAMMPS's {source.units} units are not read; lj, metal and real are.")
    if source.units and given and SYSTEMS[given]["energy"] != SYSTEMS[source.units]["energy"]:
        raise InputError(f"it is in {source.units} units, not {given}. Leave out --units.")
    labels = {_PER_PARTICLE.sub("", unit) for unit in _energy_units(source)}
    return source.units or given or next((name for name, units in SYSTEMS.items() if units["energy"] in labels), None)


def size(system: str, dimension: str) -> float:
    """Of a system's unit, in the store's."""
    return 1.0 if system == "lj" else SIZES[dimension][SYSTEMS[system][dimension]]


def _unstated(label: str, system: str, dimension: str) -> str:
    """The unit of a column that names none. LAMMPS's metal units differ from ours in the pressure alone."""
    return "bar" if system == "metal" and label.lower() == "press" else SYSTEMS[system][dimension]


def assumptions(source: Source, system: str) -> list[str]:
    """What is taken for granted where only the energies' labels tell the system."""
    return [
        f"its {label[:60]!r} names no unit, and is taken in {_unstated(label, system, dimension)}: "
        "--units, or a unit in the header, says otherwise"
        for name, (_, label, unit) in source.columns.items()
        if not unit and system != "lj" and (dimension := QUANTITIES[name][0]) in ("pressure", "volume", "density")
    ]


def converted(source: Source, system: str) -> dict[str, np.ndarray]:
    """Every column in the store's units."""
    series = {}
    for name, (values, label, unit) in source.columns.items():
        dimension, unit = QUANTITIES[name][0], _PER_PARTICLE.sub("", _plain(unit))
        if dimension == "count":
            series[name] = values
            continue
        unit = unit or _unstated(label, system, dimension)
        known = {SYSTEMS["lj"][dimension]: 1.0, "lj": 1.0, "reduced": 1.0} if system == "lj" else SIZES[dimension]
        if unit not in known:
            raise InputError(
                f"the unit of the column {label[:60]!r} does not go with --units {system}, "
                f"which takes {', '.join(known)}. Change one or the other."
            )
        series[name] = values * known[unit]
    return series
