"""Writing structures as extended XYZ, through ASE."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from ..store.storage import StorePath
from .output import replacing
from .structure_file import NAME_COLUMN

_STAND_INS = ("Ar", "Kr", "Xe", "Ne", "He", "Rn")


class Frame(NamedTuple):
    names: Sequence[str]  # of each particle's species
    positions: np.ndarray
    box: np.ndarray | None  # its sides
    values: dict[str, Any]  # for the comment line
    periodic: bool = False
    arrays: Mapping[str, np.ndarray] = {}  # more columns


def symbols(names: Sequence[str], masses: np.ndarray | None = None) -> list[str]:
    """Readers want chemical symbols: the names if all are such, else the elements of these masses, else stand-ins."""
    from ase.data import atomic_masses, chemical_symbols

    distinct = sorted(set(names))
    if set(distinct) <= set(chemical_symbols[1:]):
        return list(names)
    chosen: dict[str, str] = {}
    for name in distinct if masses is not None else ():
        misses = np.abs(atomic_masses[1:] - np.asarray(masses)[names.index(name)])
        chosen |= {name: chemical_symbols[1 + misses.argmin()]} if misses.min() < 0.02 else {}
    if len(set(chosen.values())) < len(distinct):
        spare = [*_STAND_INS, *(symbol for symbol in chemical_symbols[1:] if symbol not in _STAND_INS)]
        chosen = dict(zip(distinct, spare, strict=False))
    return [chosen[name] for name in names]


def write_xyz(path: StorePath, frames: Iterable[Frame]) -> None:
    import ase.io

    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        for names, positions, box, values, periodic, arrays in frames:
            atoms = ase.Atoms(symbols(names), positions, cell=box, pbc=periodic, info=values)
            atoms.arrays.update(arrays)
            if atoms.get_chemical_symbols() != list(names) and set(names) != {"A"}:  # "A" is a config's only species
                atoms.arrays[NAME_COLUMN] = np.array([quote(name, safe="") for name in names])
            ase.io.write(file, atoms, format="extxyz")
