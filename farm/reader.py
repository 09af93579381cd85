"""Reading a store, also while it is being written."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import InputError
from .progress import Progress
from .storage import Storage, StorePath


def _open(store: StorePath) -> tuple[xr.Dataset, list[Progress]]:
    storage = Storage(store)
    if storage.attributes() is None:
        reason = "is not an OmegaFarm store" if storage.path.exists() else "does not exist"
        raise InputError(f"{storage.name} {reason}. Give the folder that `run --out` wrote.")
    try:
        dataset = xr.open_zarr(storage.zarr(read_only=True), consolidated=True, chunks=None)
    except (ValueError, KeyError) as error:
        raise InputError(f"{storage.name} is incomplete ({error}). The same `run` mends it.") from None
    length = dataset.sizes["sample"]
    progress = [storage.checkpoint(rung)[0] for rung in range(dataset.sizes["rung"])]
    # A finished rung's checkpoint does not know that the run has since been made longer.
    phases = ["production" if each.phase == "done" and each.samples < length else each.phase for each in progress]
    return dataset.assign_coords(rung=np.arange(len(progress))).assign(
        committed=(
            "rung",
            [min(each.samples, length) for each in progress],
            {"long_name": "samples committed"},
        ),
        phase=("rung", phases),
        order=("rung", [np.nan if each.order is None else each.order for each in progress]),
    ), progress


def open_store(store: StorePath) -> xr.Dataset:
    """A store's series on (rung, sample), read lazily, for the functions of `omegafarm.analysis`.

    Beyond what `xarray.open_zarr` gives, each rung has its `phase`, its count of `committed` samples and
    its translational `order`.
    """
    return _open(store)[0]


def _remark(progress: Progress, cap: Any) -> str:
    if progress.phase == "unthermalized":
        reason = progress.note or "there was too little to judge by"
        return (
            f"not thermalized within {cap} steps: {reason}. Raise run.max_thermalization_steps, "
            "and the same command goes on from here."
        )
    return f"failed: {progress.note}." if progress.phase == "failed" else progress.note


def status(store: StorePath) -> xr.Dataset:
    """Each rung's phase, progress and verdict, as last committed."""
    dataset, progress = _open(store)
    attributes, cap = dataset.attrs, json.loads(dataset.attrs["config"])["run"]["max_thermalization_steps"]
    targets = [name for name in ("target_temperature", "target_energy") if dataset[name].notnull().any()]
    table = dataset[[*targets, "phase"]].load()
    columns = {
        "density": attributes["particles"] / dataset["volume"].values,
        "thermalized": [each.phase in ("production", "done") or each.samples > 0 for each in progress],
        "thermalization_steps": [each.records * attributes["record_every"] for each in progress],
        "steps": dataset["committed"].values * attributes["sample_every"],
        "samples": dataset["committed"].values,
        "progress": dataset["committed"].values / dataset.sizes["sample"],
        "order": dataset["order"].values,
        "note": [_remark(each, cap) for each in progress],
    }
    return table.assign({name: ("rung", values) for name, values in columns.items()})
