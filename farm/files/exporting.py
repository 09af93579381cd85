"""A store as one file for other programs: its series as NetCDF or CSV, or its structures as extended XYZ."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ..costs import resources
from ..store.format import FORMAT_KEY, SAMPLES
from ..store.reader import open_store
from ..store.storage import StorePath, storage_at
from .export_frames import frames_of
from .output import replacing
from .xyz import write_xyz

LARGEST_VARIABLE = 2**31 - 4  # bytes, in NetCDF 3
ROWS_AT_ONCE = 2**16
_VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")
_COMPONENTS = {"voigt": _VOIGT, "voigt_pair": [f"{a}{b}" for k, a in enumerate(_VOIGT) for b in _VOIGT[k:]]}


def _counts(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """How far each rung has committed along each dimension that grows."""
    committed = dataset["committed"]
    counts = {"sample": committed, "record": dataset["records"]}
    if "frame" in dataset.dims:
        counts["frame"] = committed // dataset.attrs["frame_every"]
    if "snapshot_sample" in dataset:
        counts["snapshot"] = (dataset["snapshot_sample"] <= committed).sum("snapshot")
    return {dimension: count for dimension, count in counts.items() if dimension in dataset.dims}


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    counts = _counts(dataset)
    dataset = dataset.isel({dimension: slice(int(count.max())) for dimension, count in counts.items()})
    dataset = dataset.drop_dims([dimension for dimension, size in dataset.sizes.items() if not size])
    remedy = "Export fewer rungs with --rung, or open the store itself with xarray.open_zarr."
    for name, each in dataset.items():
        if each.nbytes > LARGEST_VARIABLE:
            raise InputError(f"--out: {name} is larger than the 2 GB that this NetCDF format allows. {remedy}")
    resources.require_memory(3 * dataset.nbytes, "--out", remedy)
    dataset = dataset.drop_encoding().load()
    for name, each in dataset.items():
        for dimension in set(each.dims) & set(counts) if "rung" in each.dims else ():
            place = xr.DataArray(np.arange(each.sizes[dimension]), dims=[dimension])
            dataset[name] = each.where(place < counts[str(dimension)]).assign_attrs(each.attrs)
    dataset.attrs = {name: value for name, value in dataset.attrs.items() if name != FORMAT_KEY and np.size(value)}
    dataset.attrs |= {n: float(v) for n, v in dataset.attrs.items() if isinstance(v, int) and abs(v) >= 2**31}
    for name in [name for name, each in dataset.variables.items() if each.dtype.kind == "i"]:
        if np.abs(dataset[name].values).max() >= 2**31:  # NetCDF 3 has no wider integer
            dataset[name] = dataset[name].astype(float)
    dataset.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT")


def _columns(rung: xr.Dataset, start: int, stop: int) -> dict[str, np.ndarray]:
    attributes, samples = rung.attrs, np.arange(start, stop)
    columns = {"rung": np.full(len(samples), rung["rung"].item()), "sample": samples}
    if "sample_interval" in attributes and not attributes.get("pseudo"):
        columns["time"] = (samples + 1) * attributes["sample_interval"]
    series = [str(name) for name, each in rung.items() if each.dims[:1] == SAMPLES[1:]]
    first = ("kinetic_energy", "potential_energy", "virial", "hypervirial")
    for name in sorted(series, key=lambda name: (first.index(name) if name in first else len(first), name)):
        values = rung[name][start:stop].values
        if values.ndim == 1:
            columns[name] = values
        else:
            parts = _COMPONENTS[str(rung[name].dims[1])]
            columns |= {f"{name}_{part}": each for part, each in zip(parts, values.T, strict=True)}
    columns["temperature"] = (
        2 * columns["kinetic_energy"] / (attributes["degrees_of_freedom"] * attributes["boltzmann"])
    )
    return columns | {"volume": np.full(len(samples), rung["volume"].values)}


def _write_csv(dataset: xr.Dataset, path: Path) -> None:
    """A row for each sample of each rung. What is undefined throughout has no column."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer, names = csv.writer(file, lineterminator="\n"), list[str]()
        for index, committed in enumerate(dataset["committed"].values.tolist()):
            for start in range(0, committed, ROWS_AT_ONCE):
                columns = _columns(dataset.isel(rung=index), start, min(start + ROWS_AT_ONCE, committed))
                if not names:
                    names = [name for name, values in columns.items() if not np.isnan(values).all()]
                    writer.writerow(names)
                writer.writerows(zip(*(columns[name].tolist() for name in names), strict=True))


_SERIES_WRITERS = {".nc": _write_netcdf, ".nc4": _write_netcdf, ".netcdf": _write_netcdf, ".csv": _write_csv}


def export(store: StorePath, out: StorePath, *, rungs: Sequence[int] | None = None, frames: str | None = None) -> None:
    """Write what a store has committed, of all `rungs` or some, to a file whose ending names the format.

    ".nc" has every array, ".csv" the series, and ".xyz" the structures. There `frames` is "final" for each rung's
    last state or "all" for its trajectory; by default, "all" if `run.record` has "positions".
    """
    ending = Path(out).suffix.lower()
    structures = ending in (".xyz", ".extxyz")
    if not structures and ending not in _SERIES_WRITERS:
        raise InputError(f"--out: {out} must end in .nc or .csv for the series, or in .xyz for the structures.")
    if frames is not None and (not structures or frames not in ("final", "all")):
        raise InputError(f"--frames: it is final or all, and goes with an .xyz file; got {frames} for {out}.")
    whole = open_store(store)
    count = whole.sizes["rung"]
    for rung in rungs or ():
        if not 0 <= rung < count:
            raise InputError(f"--rung: the store has rungs 0 to {count - 1}, not {rung}.")
    dataset = whole.isel(rung=list(dict.fromkeys(rungs))) if rungs else whole
    if structures:
        write_xyz(out, frames_of(dataset, storage_at(store), count, frames))
        return
    if not dataset["committed"].any():
        raise InputError(f"{store} has no samples yet. See `status`, and let the run go on.")
    with replacing(out) as draft:
        _SERIES_WRITERS[ending](dataset, draft)
