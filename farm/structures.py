"""Single structures: the energy of a config's start, and the lowest minimum of its particles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import BlowUp, InputError
from ..core.minima import default_hops
from ..core.replica import at_rest
from ..core.units import UNITS
from .config.loading import ConfigSource, load_config
from .files.xyz import Frame, write_xyz
from .model.building import build_model
from .store.storage import StorePath

_VECTORS = ("structure", "particle", "axis")


def energy(
    config: ConfigSource, structure: StorePath | None = None, *, overrides: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Totals for the config's start, or for the file `structure` in its place; a row for each volume.

    `potential_energy`, `virial` (W = -V dU/dV, a third of the sum of r.f) and `hypervirial` include the tail,
    which `tail_energy` gives apart. `forces` is on (structure, particle, axis). Hard cores have only the energy.
    """
    checked, inputs = load_config(config, overrides)
    if structure is not None:
        start = dict.fromkeys(("lattice", "cells", "c_over_a", "particles"))
        section = checked.system.model_copy(update=start | {"structure": str(Path(structure).resolve())})
        checked = checked.model_copy(update={"system": section})
    model, units = build_model(checked, inputs, file_decides=structure is not None), UNITS[checked.units]
    rows = []
    for system in map(model.system, model.geometry.boxes):
        path: Any = at_rest(system, model.start(system))
        try:
            sample = path.run(1, 0)[0]
        except BlowUp:
            raise InputError("potential: the energy of this structure is not finite. Check its parameters.") from None
        in_energy = {"units": units.energy_unit}
        row: dict[str, Any] = {
            "particles": system.particles,
            "volume": ((), system.volume, {"units": f"{units.length_unit}^3"}),
            "potential_energy": ((), sample["potential_energy"][0], in_energy),
        }
        if not system.hard:
            row |= {name: ((), sample[name][0], in_energy) for name in ("virial", "hypervirial")}
            row["tail_energy"] = (), path.constants.tail_energy, in_energy
            row["forces"] = _VECTORS[1:], path.forces, {"units": f"{units.energy_unit}/{units.length_unit}"}
        rows.append(xr.Dataset(row))
    return xr.concat(rows, "structure").assign_coords(structure=np.arange(len(rows)))


def minimize(
    config: ConfigSource,
    out: StorePath | None = None,
    *,
    hops: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The lowest minimum that basin hopping finds for the config's particles as a free cluster.

    With its `positions`, the angular `frequencies` of its normal modes, and their `modes` as displacements.
    `out` gets the structure as extended XYZ. `hops` defaults to some seconds' worth; 0 only descends.
    """
    checked, inputs = load_config(config, overrides)
    if checked.system.boundary == "periodic":
        raise InputError('system.boundary: `minimize` searches for the minimum of a cluster. Set it to "free".')
    if hops is not None and hops < 0:
        raise InputError(f"--hops: it cannot be negative, got {hops}.")
    model, units = build_model(checked, inputs), UNITS[checked.units]
    if checked.system.structure:
        model.system(model.geometry.boxes[0])  # for its checks of the start
    minimum, modes = model.minimum(default_hops(len(model.species)) if hops is None else hops)
    if out is not None:
        names = [model.names[kind] for kind in model.species]
        write_xyz(out, [Frame(names, minimum.positions, None, {"energy": minimum.energy})])
    rate, length = {"units": f"1/{units.time_unit}"}, {"units": units.length_unit}
    ends = minimum.frequencies[[0, -1]] if len(modes) else [np.nan, np.nan]
    return xr.Dataset(
        {
            "particles": ("structure", [len(model.species)]),
            "potential_energy": ("structure", [minimum.energy], {"units": units.energy_unit}),
            "rms_radius": ("structure", [np.sqrt(minimum.positions.var(axis=0).sum())], length),
            "symmetry_order": ("structure", [minimum.symmetry_order]),
            "lowest_frequency": ("structure", ends[:1], rate),
            "highest_frequency": ("structure", ends[1:], rate),
            "frequencies": (("structure", "mode"), minimum.frequencies[None], rate),
            "positions": (_VECTORS, minimum.positions[None], length),
            "modes": (("structure", "mode", *_VECTORS[1:]), modes[None]),
        },
        coords={"structure": [0]},
    )
