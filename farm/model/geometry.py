"""The box, and where in it the particles start."""

from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.lattice import ball, lattice, roomiest
from ..config.keys import Config
from ..files.structure_file import Structure


class Geometry(NamedTuple):
    fractions: np.ndarray  # (particles, 3): the start, in units of the box's sides
    boxes: list[np.ndarray]  # one for each volume of the ladder; see `System.box`
    key: str  # that set the distances between the particles


def _cube_volume(config: Config, count: int) -> tuple[float | None, str]:
    """Of the box; for a sphere, of the cube around it."""
    section, cube = config.system, 6 / np.pi if config.system.boundary == "sphere" else 1
    if section.density:
        return cube * count / section.density, "system.density"
    if section.volume_per_particle:
        return cube * count * section.volume_per_particle, "system.volume_per_particle"
    if section.radius:
        return (2 * section.radius) ** 3, "system.radius"
    return (section.side**3 if section.side else None), "system.side"


def _ladder_volumes(config: Config, count: int) -> tuple[list[float], str]:
    cube = count * (6 / np.pi if config.system.boundary == "sphere" else 1)
    if config.ladder and config.ladder.densities:
        return [cube / density for density in config.ladder.values("densities")], "ladder.densities"
    volumes = config.ladder.values("volumes_per_particle") if config.ladder else []
    return [cube * volume for volume in volumes], "ladder.volumes_per_particle"


def placed_within(boundary: str, positions: np.ndarray, box: np.ndarray) -> np.ndarray | None:
    """The positions between the walls: as they are, or about the origin, or centred. None if they do not fit."""
    shifts = [box / 2, box / 2 - (positions.min(axis=0) + positions.max(axis=0)) / 2, box / 2 - positions.mean(axis=0)]
    for shift in [0 * box, *shifts] if boundary == "box" else shifts:
        away = (positions + shift) / box - 0.5
        if (np.abs(away) if boundary == "box" else np.linalg.norm(away, axis=1)).max() <= 0.5:
            return positions + shift
    return None


def _lattice_start(config: Config, count: int) -> tuple[np.ndarray, np.ndarray]:
    section = config.system
    if section.boundary == "sphere":
        sites = ball(section.lattice or "fcc", count, np.zeros(3))
        return 0.5 + 0.49 * sites / np.linalg.norm(sites, axis=1).max(), np.ones(3)
    cells = tuple(section.cells) if section.cells else None
    fractions, shape = lattice(section.lattice or roomiest(count), count, cells, section.c_over_a)
    if section.side and np.ptp(shape) > 1e-9:
        raise InputError("system.side: this lattice does not fill a cube. Give the density instead.")
    return fractions, shape


def _free(config: Config, structure: Structure | None, count: int, spacing: float) -> Geometry:
    container = config.system.container
    positions = structure.positions if structure else ball(config.system.lattice or "fcc", count, np.zeros(3))
    positions = positions - positions.mean(axis=0)
    radius = float(np.linalg.norm(positions, axis=1).max())
    if np.isnan(spacing):  # nothing attracts: the particles fill what they are given
        spacing = (container or radius or 1.0) * (4 / 3 * np.pi / count) ** (1 / 3)
    if not structure:
        positions *= min(spacing, 0.9 * (container or np.inf) / radius, (config.system.connectivity or np.inf) / 1.13)
    box = np.full(3, spacing * count ** (1 / 3))
    return Geometry(positions / box, [box], "system.structure" if structure else "system.container")


def geometry(config: Config, structure: Structure | None, count: int, spacing: float) -> Geometry:
    """`spacing` is that of the condensed particles, for a free cluster."""
    section = config.system
    if section.boundary == "free":
        return _free(config, structure, count, spacing)
    volume, key = _cube_volume(config, count)
    volumes, ladder_key = _ladder_volumes(config, count)
    periodic = section.boundary == "periodic"
    box = structure.box if structure and (periodic or (section.boundary == "box" and not volume)) else None
    if box is not None and volume and not np.isclose(volume, box.prod(), rtol=1e-5):
        raise InputError(f"{key}: the structure file has its own box, of another volume. Remove the key.")
    if box is None and not volume and (structure or not volumes):
        whose = "The structure file gives no box. " if structure else ""
        last = "radius" if section.boundary == "sphere" else "side"
        raise InputError(f"system.density: missing. {whose}Give one of density, volume_per_particle and {last}.")
    side = section.side or 2 * (section.radius or 0) or np.cbrt(volume or 1.0)
    if structure:
        box = np.full(3, side) if box is None else box
        positions = structure.positions if periodic else placed_within(section.boundary, structure.positions, box)
        if positions is None:
            raise InputError(
                f"{key}: the structure does not fit between the walls. Make the {section.boundary} larger."
            )
        fractions, key = positions / box, "system.structure"
    else:
        fractions, shape = _lattice_start(config, count)
        box = np.full(3, side) if np.ptp(shape) < 1e-9 else shape * side
    if volumes:
        return Geometry(
            fractions, [box * np.cbrt(each / box.prod()) for each in volumes], key if structure else ladder_key
        )
    return Geometry(fractions, [box], key)
