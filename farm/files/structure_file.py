"""Structure files, through ASE."""

import io
import itertools
import re
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ...core.errors import InputError
from .text import decode

KEY = "system.structure"
NAME_COLUMN = "species_name"  # of extended XYZ, percent-encoded


@dataclass(frozen=True)
class Structure:
    positions: np.ndarray
    cell: np.ndarray  # (3, 3); zero where the file gives none
    names: list[str]  # of the species: chemical symbols, or a LAMMPS file's type numbers
    species: np.ndarray
    # The file's mass, epsilon and sigma of each species, or pair such as "1-2", in the units that it states.
    stated: dict[str, dict[str, float]] = field(default_factory=dict)
    units: str | None = None

    @property
    def box(self) -> np.ndarray | None:
        """The sides of the cell, for a periodic system."""
        sides = np.diag(self.cell).copy()
        if not self.cell.any():
            return None
        if np.abs(self.cell - np.diag(sides)).max() > 1e-8 * np.abs(self.cell).max() or sides.min() <= 0:
            raise InputError(f"{KEY}: its cell is not orthorhombic. Give one with sides along x, y and z.")
        return sides


def _lammps_section(text: str, title: str) -> tuple[str, list[list[str]]]:
    """The comment on a section's title, and its rows."""
    found = re.search(rf"^[ \t]*{title}[ \t]*(?:#(.*))?\n\s*\n((?:[ \t]*\d.*\n?)+)", text, re.MULTILINE)
    rows = [line.partition("#")[0].split() for line in found[2].splitlines()] if found else []
    return ((found and found[1]) or "").strip(), rows


def _from_lammps(atoms: Any, text: str) -> Structure:
    """ASE reads neither the units nor the pair coefficients, and takes masses for elements."""
    types, species = np.unique(atoms.arrays["type"], return_inverse=True)
    stated: dict[str, dict[str, float]] = {str(number): {} for number in types}
    for number, mass, *_ in _lammps_section(text, "Masses")[1]:
        stated.get(number, {})["mass"] = float(mass)
    style, rows = _lammps_section(text, "Pair Coeffs")
    if style.startswith("lj/cut"):
        for number, epsilon, sigma, *_ in rows:
            stated.get(number, {}).update(epsilon=float(epsilon), sigma=float(sigma))
    style, rows = _lammps_section(text, "PairIJ Coeffs")
    for i, j, epsilon, sigma, *_ in rows if style.startswith("lj/cut") else ():
        for name in [i] if i == j else [f"{i}-{j}", f"{j}-{i}"]:
            stated.setdefault(name, {}).update(epsilon=float(epsilon), sigma=float(sigma))
    units = re.search(r"units = (\w+)", text.partition("\n")[0])
    return Structure(atoms.positions, np.array(atoms.cell), list(map(str, types)), species, stated, units and units[1])


def _spelled(key: str, value: str) -> str:
    """A key of extended XYZ in the letter case that ASE wants."""
    return f"{key.capitalize()}=" + re.sub(r":[sril]:", lambda kind: kind[0].upper(), value.lower())


def _numbers_tidied(text: str) -> str:
    """Fortran's exponents, and decimal commas, which are unambiguous where blanks part the numbers."""
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+(\s|\"|$))", "e", text)
    return re.sub(r'(?<![^\s"])([-+]?\d+),(?=\d+([eE][-+]?\d+)?(\s|"|$))', r"\1.", text) if "," in text else text


def _frames_tidied(text: str) -> str:
    """The last frame of an XYZ file, without empty rows."""
    lines, frame = iter(text.split("\n")), list[str]()
    for count in filter(str.strip, lines):
        if frame and count.lstrip().upper().startswith("VEC"):  # a cell, as some programs append it
            frame.append(count)
            continue
        if not count.strip().isdigit():
            raise ValueError(f"expected the number of atoms, got {count[:40]!r}")
        frame = [count, next(lines, ""), *itertools.islice(filter(str.strip, lines), min(int(count), len(text)))]
        if not 0 < int(count) <= len(frame) - 2:
            raise ValueError(f"a frame promises {int(count)} atoms, and {len(frame) - 2} lines follow")
    return _numbers_tidied("\n".join(frame) + "\n")


def _read_atoms(data: bytes, text: str, name: str, lammps: bool) -> Any:
    import ase.io

    if lammps:
        for count in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(?:atoms|bonds|angles|dihedrals|impropers)\b", text[:65536]):
            if int(count) > text.count("\n"):
                raise ValueError(f"its header promises {count} rows, more than it has lines")
        return ase.io.read(io.StringIO(text), format="lammps-data", units="metal", read_image_flags=False)
    if name.lower().endswith((".xyz", ".extxyz")):
        text = _frames_tidied(text)
        text = re.sub(r"(?i)\b(lattice|properties)=(\S*)", lambda found: _spelled(*found.groups()), text)
        return ase.io.read(io.StringIO(text), format="extxyz")
    with tempfile.TemporaryDirectory() as folder:  # ASE tells formats by name and contents
        copy = Path(folder) / Path(name).name
        copy.write_bytes(data if "\0" in text[:4096] else text.encode())
        return ase.io.read(copy, do_not_split_by_at_sign=True)


def read_structure(data: bytes, name: str) -> Structure:
    """The last frame of the file called `name`."""
    text = decode(data)
    if not text.strip():
        raise InputError(f"{KEY}: {name} is empty. Save it again, or give another file.")
    lammps = re.search(r"^[ \t]*\S+[ \t]+\S+[ \t]+xlo xhi", text[:65536], re.MULTILINE) is not None
    try:
        text = _numbers_tidied(text) if lammps else text
        with warnings.catch_warnings(action="ignore"):
            atoms = _read_atoms(data, text, name, lammps)
        if lammps:
            structure = _from_lammps(atoms, text)
        elif NAME_COLUMN in atoms.arrays:  # the symbols only stand in for these
            names, species = np.unique([unquote(str(name)) for name in atoms.arrays[NAME_COLUMN]], return_inverse=True)
            structure = Structure(atoms.positions, np.array(atoms.cell), names.tolist(), species)
        else:
            names, first, species = np.unique(atoms.get_chemical_symbols(), return_index=True, return_inverse=True)
            stated = {
                str(each): {"mass": float(mass)} for each, mass in zip(names, atoms.get_masses()[first], strict=True)
            }
            structure = Structure(atoms.positions, np.array(atoms.cell), list(stated), species, stated, "metal")
    except Exception as error:  # ASE's many readers raise whatever they meet
        reason = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(
            f"{KEY}: cannot read {name} ({reason}). Give extended XYZ, a LAMMPS data file, "
            "or another format that ASE knows by its file name."
        ) from None
    if not (np.isfinite(structure.cell).all() and (np.abs(structure.positions) < 1e12).all()):
        raise InputError(f"{KEY}: {name} holds a coordinate that is not a finite number. Mend the file.")
    return structure
