"""What a file says of one run, and the names by which programs call their columns."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError

LARGEST_FILE = 1024  # MB
MOST_COLUMNS = 10_000
OUR_KEYS = "These series are imported: where a remedy names run.steps or run.timestep, change that in their program."

# Each quantity's dimension, and its names with nothing but their letters and digits.
QUANTITIES = {
    "step": ("count", "step steps timestep sample"),
    "rung": ("count", "rung"),
    "particles": ("count", "atoms natoms particles"),
    "time": ("time", "time"),
    "kinetic_energy": ("energy", "kineticenergy kineticen kinetic kineng ke ekin k"),
    "potential_energy": ("energy", "potentialenergy potential poteng pe epot u"),
    "total_energy": ("energy", "totalenergy toteng etotal etot energy e"),
    "pair_energy": ("energy", "epair"),
    "bonded_energy": ("energy", "emol"),
    "cutoff_energy": ("energy", "cutoffenergy"),
    "virial": ("energy", "virial"),
    "hypervirial": ("energy", "hypervirial"),
    "temperature": ("temperature", "temperature temp"),
    "pressure": ("pressure", "pressure press p"),
    "volume": ("volume", "volume boxvolume vol v"),
    "density": ("density", "density"),
}
_BY_NAME = {name: quantity for quantity, (_, names) in QUANTITIES.items() for name in names.split()}
_BY_SYMBOL = {"T": "temperature"}  # t is as often the time
_LABEL = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]]\s*")


class Column(NamedTuple):
    values: np.ndarray
    label: str  # as in the file
    unit: str = ""  # likewise


@dataclass
class Source:
    """One run. What the file does not state is None."""

    columns: dict[str, Column]  # by quantity, in the file's units
    units: str | None = None
    particles: int | None = None
    volume: float | None = None
    ensemble: str | None = None
    temperature: float | None = None  # of the thermostat
    per_particle: bool | None = None
    timestep: float | None = None
    mass: float | None = None  # that all particles have
    minimization: bool = False
    shrink_wrapped: bool = False  # the box follows the atoms, so its volume means nothing
    objection: str = ""  # why the run samples no ensemble that the estimators know
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return min((len(column.values) for column in self.columns.values()), default=0)


def split_label(label: str) -> tuple[str | None, str]:
    """The quantity and the unit of a label such as "Kinetic Energy (kJ/mole)"."""
    found = _LABEL.fullmatch(label := unicodedata.normalize("NFKC", label))
    name, unit = found.groups() if found else (label, "")
    return _BY_SYMBOL.get(name.strip('#" ')) or _BY_NAME.get(re.sub(r"[\W_]", "", name.lower())), unit.strip()


def recognize(labels: list[str]) -> dict[str, int]:
    """The place of each quantity among a file's labels."""
    places: dict[str, int] = {}
    for place, label in enumerate(labels):
        quantity = split_label(label)[0]
        if quantity and labels[places.setdefault(quantity, place)] != label and QUANTITIES[quantity][0] != "count":
            raise InputError(f"the columns {labels[places[quantity]]!r} and {label!r} are both {quantity}. Remove one.")
    return places


def columns_of(labels: list[str], table: np.ndarray) -> dict[str, Column]:
    """The known columns of a table on (row, label)."""
    return {name: Column(table[:, k], labels[k], split_label(labels[k])[1]) for name, k in recognize(labels).items()}
