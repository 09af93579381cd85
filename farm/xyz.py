"""Writing structures as extended XYZ, through ASE."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .storage import StorePath

# Each particle's species, the positions, the sides of a periodic box or None, and values for the comment line.
Frame = tuple[Sequence[str], np.ndarray, np.ndarray | None, dict[str, Any]]
_STAND_INS = ("Ar", "Kr", "Xe", "Ne", "He", "Rn")


def symbols(names: Sequence[str]) -> list[str]:
    """Readers want chemical symbols. Species that are all named so keep their names; others get stand-ins."""
    from ase.data import chemical_symbols

    distinct = sorted(set(names))
    if set(distinct) <= set(chemical_symbols):
        return list(names)
    spare = [*_STAND_INS, *(symbol for symbol in chemical_symbols[1:] if symbol not in _STAND_INS)]
    chosen = dict(zip(distinct, spare, strict=False))
    return [chosen[name] for name in names]


def write_xyz(path: StorePath, frames: Iterable[Frame]) -> None:
    import ase.io

    try:
        with Path(path).open("w", encoding="utf-8") as file:
            for names, positions, box, values in frames:
                atoms = ase.Atoms(symbols(names), positions, cell=box, pbc=box is not None, info=values)
                ase.io.write(file, atoms, format="extxyz")
    except OSError as error:
        raise InputError(f"--out: cannot write {path}: {error.strerror}.") from None
