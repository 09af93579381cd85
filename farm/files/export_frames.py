"""A store's structures: each rung's last state, from its checkpoint, or its recorded trajectory."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...core.units import UNITS
from ..store import checkpoints
from ..store.storage import Storage
from .xyz import Frame, symbols

VALUES_AT_ONCE = 2**22


class _Framer:
    """What all frames of a store share."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.attributes, species = dataset.attrs, dataset["species"].values.astype(int)
        names, masses = json.loads(self.attributes["species_names"]), dataset["mass"].values
        self.masses = masses / UNITS[self.attributes["units"]].mass_factor
        self.names = symbols([names[kind] for kind in species], self.masses * (self.attributes["units"] == "metal"))
        self.arrays = {"masses": self.masses} | ({"type": species + 1} if len(names) > 1 else {})

    def frame(self, rung: xr.Dataset, positions: np.ndarray, samples: int, values: dict[str, Any]) -> Frame:
        attributes, box = self.attributes, rung["box"].values if "box" in rung else None
        values = {"rung": rung["rung"].item(), "time": samples * attributes["sample_interval"]} | values
        values |= {name: rung[name].item() for name in ("target_temperature", "target_energy") if rung[name].notnull()}
        periodic = attributes["boundary"] == "periodic"
        return Frame(self.names, positions, box, values | {"units": attributes["units"]}, periodic, self.arrays)


def _rungs(dataset: xr.Dataset) -> Iterator[xr.Dataset]:
    small = [name for name, each in dataset.items() if each.dims in (("rung",), ("rung", "axis"))]
    dataset = dataset.assign(dataset[small].load())
    return (dataset.isel(rung=index) for index in range(dataset.sizes["rung"]))


def _final(dataset: xr.Dataset, storage: Storage, rungs: int) -> Iterator[Frame]:
    framer, (progress, states, _) = _Framer(dataset), checkpoints.read_all(storage, rungs, with_states=True)
    for rung in _rungs(dataset):
        state, reached = states[rung["rung"].item()], progress[rung["rung"].item()]
        if "positions" in state:
            values: dict[str, Any] = {"phase": reached.phase}
            # An exchange may have followed the last sample.
            if reached.samples and not dataset.attrs["exchange"]:
                values["energy"] = rung["potential_energy"][reached.samples - 1].values.item()
            frame = framer.frame(rung, state["positions"], reached.samples, values)
            yield frame._replace(arrays={**frame.arrays, "velo": state["velocities"]})


def _trajectories(dataset: xr.Dataset) -> Iterator[Frame]:
    framer, every = _Framer(dataset), dataset.attrs["frame_every"]
    at_once = max(1, VALUES_AT_ONCE // (3 * len(framer.names)))
    for rung in _rungs(dataset):
        energies = rung["potential_energy"][every - 1 : rung["committed"].item() : every].values
        for start in range(0, len(energies), at_once):
            stop = min(start + at_once, len(energies))
            for index, positions in enumerate(rung["positions"][start:stop].values, start):
                yield framer.frame(rung, positions, (index + 1) * every, {"energy": energies[index].item()})


def frames_of(dataset: xr.Dataset, storage: Storage, rungs: int, which: str | None) -> Iterator[Frame]:
    """Rung after rung. `dataset` may hold only some of the store's `rungs`."""
    if dataset.attrs.get("derived"):
        raise InputError(f"{storage.name} holds imported or resampled series, and no structures. Export .nc or .csv.")
    recorded = "positions" in json.loads(dataset.attrs["config"])["run"]["record"]
    whole = which == "all" or (which is None and recorded)
    if whole and "positions" not in dataset:
        raise InputError(
            '--frames: this run recorded no trajectory, which needs run.record = ["positions"]. Use final.'
        )
    frames = _trajectories(dataset) if whole else _final(dataset, storage, rungs)
    if (first := next(frames, None)) is None:
        remedy = "use --frames final" if whole else "see `status`"
        raise InputError(
            f"{storage.name} has no {'frames' if whole else 'states'} yet. Let the run go on, or {remedy}."
        )
    yield first
    yield from frames
