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
_LABELS = "species_label"
_DUMP = "ITEM: "
_COUNT = re.compile(r"\s*([0-9]+)[\s,]*")


@dataclass(frozen=True)
class Structure:
    positions: np.ndarray
    cell: np.ndarray  # (3, 3); zero where the file gives none
    names: list[str]  # of the species: chemical symbols, a LAMMPS file's type numbers, or any word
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


def _from_atoms(atoms: Any, text: str) -> Structure:
    """Species have the names that the file gives them. Only elements have a mass that it does not state."""
    from ase.data import atomic_masses, atomic_numbers

    arrays = atoms.arrays
    if NAME_COLUMN in arrays:  # the symbols only stand in for these
        labels = [unquote(str(name)) for name in arrays[NAME_COLUMN]]
    elif _LABELS in arrays:
        labels = arrays[_LABELS]
    elif _DUMP in text[:4096] and not re.search(rf"{_DUMP}ATOMS .*\b(element|mass)\b", text):
        labels = atoms.numbers  # ASE takes type 1 for hydrogen
    else:
        labels = arrays["type"] if "type" in arrays and not atoms.numbers.any() else atoms.get_chemical_symbols()
    if NAME_COLUMN not in arrays and all(atomic_numbers.get(str(each).capitalize()) for each in set(labels)):
        labels = [each.capitalize() for each in labels]
    distinct, first, species = np.unique(labels, return_index=True, return_inverse=True)
    names, masses, units = list(map(str, distinct)), list[float](), "metal"
    if "masses" in arrays:
        masses, units = arrays["masses"][first], str(atoms.info.get("units", units))
    elif all(map(atomic_numbers.get, names)):
        masses = [atomic_masses[atomic_numbers[name]] for name in names]
    stated = {name: {"mass": float(mass)} for name, mass in zip(names, masses, strict=False)}
    return Structure(atoms.positions, np.array(atoms.cell), names, species, stated, units)


def _numbers_tidied(text: str) -> str:
    """Fortran's exponents, and decimal commas, which are unambiguous where blanks part the numbers."""
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+(\s|\"|$))", "e", text.replace("\N{MINUS SIGN}", "-"))
    return re.sub(r'(?<![^\s"])([-+]?\d+),(?=\d+([eE][-+]?\d+)?(\s|"|$))', r"\1.", text) if "," in text else text


def _last_frame(text: str) -> tuple[str, list[str]]:
    """The comment and the rows of an XYZ file's last frame. Titles and empty rows are passed over."""
    lines, comment, rows = iter(text.replace(";", " ").split("\n")), "", list[str]()
    for line in filter(str.strip, lines):
        if count := _COUNT.fullmatch(line):
            comment = next(lines, "")
            rows = list(itertools.islice(filter(str.strip, lines), min(int(count[1]), len(text))))
            if not 0 < int(count[1]) <= len(rows):
                raise ValueError(f"a frame promises {count[1]} atoms, and {len(rows)} lines follow its comment line")
        elif rows and line.lstrip().upper().startswith("VEC"):  # a cell, as some programs append it
            rows.append(line)
        elif rows:
            raise ValueError(f"expected the number of atoms, got {line[:40]!r}")
    if not rows:
        raise ValueError("no line holds just the number of atoms, with which an XYZ file starts")
    return comment, rows


def _properties(found: re.Match[str]) -> str:
    """In the letter case that ASE wants, and with the species as mere labels, since it would take only elements."""
    columns = re.sub(r"\bz(?=:i:)|:[sril]:", lambda word: word[0].upper(), found[1].lower())
    return "Properties=" + re.sub(r"\bspecies:[SI]:", f"{_LABELS}:S:", columns)


def _xyz_tidied(text: str) -> str:
    """One frame of extended XYZ."""
    comment, rows = _last_frame(text)
    commas = "," in rows[0].strip().split()[0]  # after the species, so they part the cells
    rows = [row.replace(",", " ") for row in rows] if commas else rows
    atoms = [row for row in rows if not row.lstrip().upper().startswith("VEC")]
    comment, extended = re.subn(r"(?i)\bproperties=(\S+:\S+)", _properties, comment)
    if not extended:
        if all(re.match(r"\s*\S+\s+\d+(\s+\S*[.,]\S*){3}", row) for row in atoms):
            raise ValueError("a column of whole numbers lies between the species and x, y and z")
        comment = f"Properties={_LABELS}:S:1:pos:R:3 {comment}"
    comment = re.sub(r"(?i)\blattice=(?=\W*\d)", "Lattice=", comment)
    return _numbers_tidied("\n".join([str(len(atoms)), comment, *rows, ""]))


def _read_atoms(data: bytes, text: str, name: str, lammps: bool) -> Any:
    import ase.io

    if lammps:
        for count in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(?:atoms|bonds|angles|dihedrals|impropers)\b", text[:65536]):
            if int(count) > text.count("\n"):
                raise ValueError(f"its header promises {count} rows, more than it has lines")
        return ase.io.read(io.StringIO(text), format="lammps-data", units="metal", read_image_flags=False)
    if _DUMP in text[:4096]:
        return ase.io.read(io.StringIO(text), format="lammps-dump-text")
    if Path(name).suffix.lower() in (".xyz", ".extxyz", ".txt", ".csv"):
        return ase.io.read(io.StringIO(_xyz_tidied(text)), format="extxyz")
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
        structure = _from_lammps(atoms, text) if lammps else _from_atoms(atoms, text)
    except Exception as error:  # ASE's many readers raise whatever they meet
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        raise InputError(
            f"{KEY}: cannot read {name} ({kind}{str(error)[:200]}). Give extended XYZ, a LAMMPS data or dump file, "
            "or another format that ASE knows by its file name."
        ) from None
    if not (np.isfinite(structure.cell).all() and (np.abs(structure.positions) < 1e12).all()):
        raise InputError(f"{KEY}: {name} holds a coordinate that is not a finite number. Mend the file.")
    return structure
