"""Reading a store, also while it is being written."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ..ladder.progress import Progress
from . import checkpoints
from .format import GROWING, THERMALIZATION, VARIABLES, snapshot_samples
from .storage import StorePath, storage_at
from .zarr_view import ZarrView


def _expect_committed(view: ZarrView, members: dict[str, Any], progress: list[Progress], frame_every: int) -> None:
    for name in members.keys() & VARIABLES.keys() - GROWING:
        view.expect(name)
    chunks = {name: members[name]["chunk_grid"]["configuration"]["chunk_shape"] for name in members.keys() & GROWING}
    for rung, each in enumerate(progress):
        counts = {"sample": each.samples, "record": each.records, "frame": each.samples // (frame_every or 1)}
        counts["snapshot"] = len(snapshot_samples(0, each.samples))
        for name, shape in chunks.items():
            view.expect(name, rung, counts[VARIABLES[name].dimensions[1]] / shape[1])


def _open(store: StorePath) -> tuple[xr.Dataset, list[Progress]]:
    storage = storage_at(store)
    if storage.attributes() is None:
        reason = "is not an OmegaFarm store" if storage.exists() else "does not exist"
        raise InputError(f"{storage.name} {reason}. Give the folder that `run --out` wrote.")
    options: dict[str, Any] = {"consolidated": True, "chunks": None}
    view = storage.zarr(read_only=True)
    try:
        dataset = xr.open_zarr(view, **options)
        derived = dataset.attrs.get("derived")
        trace = xr.Dataset() if derived else xr.open_zarr(view, group=THERMALIZATION, **options)
    except (ValueError, KeyError) as error:
        raise InputError(f"{storage.name} is incomplete ({error}). The same `run` mends it.") from None
    length, rungs = dataset.sizes["sample"], dataset.sizes["rung"]
    if derived:
        progress = [Progress("done", samples=int(count)) for count in dataset["committed"].values]
    else:
        progress = checkpoints.read_all(storage, rungs, with_states=False).progress
        _expect_committed(view, storage.metadata(), progress, dataset.attrs["frame_every"])
    # A finished rung's checkpoint does not know that the run has since been made longer.
    extended = [each.phase == "done" and each.samples < length and not (each.precise or derived) for each in progress]
    records = np.array([each.records for each in progress], int)
    trace = trace.isel(record=slice(records.max(initial=0)), missing_dims="ignore")
    dataset = dataset.assign({f"{THERMALIZATION}_{name}": values for name, values in trace.items()})
    if dataset.attrs.get("exchange") and not derived:
        attempts = np.array([each.attempts or np.nan for each in progress], float)
        shares = np.array([each.accepted for each in progress]) / attempts
        dataset["acceptance"] = "rung", shares
        dataset["acceptance_err"] = "rung", np.sqrt(shares * (1 - shares) / attempts)
    return dataset.assign_coords(rung=np.arange(rungs)).assign(
        committed=("rung", np.array([min(each.samples, length) for each in progress], int)),
        records=("rung", records),
        phase=("rung", np.where(extended, "production", np.array([each.phase for each in progress], str))),
        order=("rung", np.array([each.order for each in progress], float)),
    ), progress


def open_store(store: StorePath) -> xr.Dataset:
    """A store's series on (rung, sample), read lazily, for the functions of `omegafarm.analysis`.

    Beyond what `xarray.open_zarr` gives, each rung has its `phase`, its count of `committed` samples, its
    `order`, and its `records` of thermalization, whose series are named `thermalization_...`. With exchange it
    has the `acceptance` of swaps with the next rung, and its binomial error.
    """
    dataset = _open(store)[0]
    if not dataset.sizes["rung"]:
        raise InputError(f"{store} has no rungs yet: its ladder is still placing them.")
    return dataset


def by_replica(dataset: xr.Dataset) -> xr.Dataset:
    """The series of a run with exchange on (replica, sample), with the `rung` that each replica was on."""
    if "replica" not in dataset:
        raise InputError("This run has no exchange: each rung is one replica throughout.")
    length = int(dataset["committed"].max())
    who = dataset["replica"].values[:, :length]
    rungs, samples = np.nonzero(np.arange(length) < dataset["committed"].values[:, None])
    where = np.full(who.shape, -1)
    where[who[rungs, samples].astype(int), samples] = rungs
    place = xr.DataArray(where, dims=("replica", "sample"))
    names = [name for name, each in dataset.items() if each.dims[:2] == ("rung", "sample") and name != "replica"]
    series = dataset[names].drop_vars("rung").isel(sample=slice(length)).load()
    picked = series.isel(rung=place, sample=xr.DataArray(np.arange(length), dims="sample")).where(place >= 0)
    return picked.assign(rung=place).assign_coords(replica=np.arange(len(where)))


def _remark(progress: Progress, run: dict[str, Any], laggard: int | None) -> str:
    """`laggard` is a rung that exchange waits for in vain."""
    if progress.phase == "failed":
        return f"failed: {progress.note}."
    if progress.phase == "unthermalized":
        reason = (
            progress.mixing_note if progress.stage == "mix" else progress.note
        ) or "there was too little to judge by"
        return (
            f"not thermalized within {run['max_thermalization_steps']} steps: {reason}. "
            "Raise run.max_thermalization_steps, and the same command goes on from here."
        )
    remarks = {
        progress.note: True,
        progress.mixing_note: True,
        f"exchange cannot start until rung {laggard} is thermalized.": laggard is not None,
        "the run's length ended before run.precision was confirmed. Raise it, and the same command goes on.": (
            progress.phase == "done" and run.get("precision") and not progress.precise
        ),
        "hardly any exchange with the next rung is accepted. Put rungs between them.": (
            progress.attempts >= 100 and progress.accepted < 0.02 * progress.attempts
        ),
    }
    found = [remark for remark, applies in remarks.items() if remark and applies]
    return " Also, ".join([*(each.rstrip(".") + "." for each in found[:-1]), *found[-1:]])


def status(store: StorePath) -> xr.Dataset:
    """Each rung's phase, progress and verdict, as last committed; with exchange, acceptance and round trips."""
    dataset, progress = _open(store)
    attributes, run = dataset.attrs, json.loads(dataset.attrs.get("config", "{}")).get("run", {})
    targets = [name for name in ("target_temperature", "target_energy") if dataset[name].notnull().any()]
    committed, done = dataset["committed"].values, dataset["phase"].values == "done"
    columns = {
        "density": attributes["particles"] / dataset["volume"].values,
        "samples": committed,
        "progress": np.where(done, 1.0, committed / dataset.sizes["sample"]),
    }
    if not attributes.get("derived"):
        stuck = [k for k, each in enumerate(progress) if each.phase == "unthermalized" and each.holds_up_exchange]
        laggard = stuck[0] if stuck and attributes["exchange"] else None
        columns |= {
            "steps": committed * attributes["sample_every"],
            "thermalized": [each.phase in ("production", "done") or each.samples > 0 for each in progress],
            "thermalization_steps": [
                each.records * attributes["record_every"] + each.mixing_steps for each in progress
            ],
            "order": dataset["order"].values,
            "note": [_remark(each, run, laggard) for each in progress],
        }
    if attributes.get("exchange") and not attributes.get("derived"):
        columns["acceptance"] = dataset["acceptance"].values
        columns["round_trips"] = [each.round_trips for each in progress]
    table = dataset[[*targets, "phase"]].load().assign({name: ("rung", values) for name, values in columns.items()})
    notes = ["The ladder is still placing its rungs."] * (not progress)
    if attributes.get("exchange") and done.sum() > 1 and not any(each.round_trips for each in progress):
        notes += ["No replica has made a round trip, so slow changes may be unsampled. A longer run would tell."]
    notes += ["These are pseudo series, drawn by INGA."] * attributes.get("pseudo", 0)
    return table.assign_attrs(notes="\n".join([*notes, *attributes.get("notes", "").splitlines()]))
