"""The one writer of a store. A block's chunks are written first, then the checkpoint that counts them."""

import json
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import filelock
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from ..core.errors import InputError
from .errors import RunError
from .layout import Layout, require_same_run
from .progress import Progress
from .storage import UNFINISHED, Storage
from .store_format import CHECKPOINTS, CHUNK, THERMALIZATION, VARIABLES, checkpoint_key, encode_checkpoint

_LOCK = f"{CHECKPOINTS}/writer.lock"


def _array(group: zarr.Group, name: str, leading: dict[str, int], attributes: dict[str, Any]) -> zarr.Array:
    """The array, made or grown to the lengths of its leading dimensions."""
    variable = VARIABLES[name]
    dimensions = leading | dict(variable.extra)
    shape = tuple(dimensions.values())
    if name in group:
        array = group[name]
        assert isinstance(array, zarr.Array)
        if array.shape != shape:
            array.resize(shape)
        return array
    return group.create_array(
        name,
        shape=shape,
        chunks=(1, CHUNK, *shape[2:]) if len(shape) > 1 else (CHUNK,),
        dtype="float64",
        fill_value=np.nan,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=list(dimensions),
        attributes={"long_name": variable.long_name, "units": variable.units.format(**attributes)},
    )


def _lay_out(storage: Storage, layout: Layout) -> dict[str, zarr.Array]:
    """Make or grow every array. It may be cut short and done again.

    Readers take all shapes from the root's consolidated metadata, which changes last and in one write.
    """
    store, rungs = storage.zarr(read_only=False), {"rung": layout.rung_count}
    if storage.attributes() is None:
        zarr.create_group(store, attributes=layout.attributes)
    root = zarr.open_group(store, mode="r+", use_consolidated=False)
    traces = root.require_group(THERMALIZATION)
    root.require_group(CHECKPOINTS)
    arrays = {name: _array(root, name, rungs | {"sample": layout.samples}, layout.attributes) for name in layout.series}
    kept = [array.shape[1] for _, array in traces.arrays()]
    for name in layout.traces:  # a lower cap takes nothing away
        lengths = rungs | {"record": max([layout.records, *kept])}
        arrays[f"{THERMALIZATION}/{name}"] = _array(traces, name, lengths, layout.attributes)
    for name, values in layout.rungs.items():
        _array(root, name, rungs, layout.attributes)[:] = values
    # By hand, since zarr.consolidate_metadata cannot change the attributes in the same write.
    document = json.loads(storage.get("zarr.json") or b"")
    members = {
        path: json.loads(storage.get(f"{path}/zarr.json") or b"")
        for path in sorted([THERMALIZATION, CHECKPOINTS, *arrays, *layout.rungs])
    }
    document["attributes"] = layout.attributes | {"versions": document["attributes"]["versions"]}
    document["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": members}
    storage.put("zarr.json", json.dumps(document, indent=1).encode())
    return arrays


class Writer:
    def __init__(self, storage: Storage, layout: Layout) -> None:
        self._storage, self._layout = storage, layout
        self._arrays = _lay_out(storage, layout)

    def progress(self) -> list[Progress]:
        return [self._storage.checkpoint(rung)[0] for rung in range(self._layout.rung_count)]

    def state(self, rung: int) -> dict[str, np.ndarray]:
        return self._storage.checkpoint(rung, with_state=True)[1]

    def trace(self, rung: int, first: int, end: int) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(self._arrays[f"{THERMALIZATION}/{name}"][rung, first:end]) for name in self._layout.traces
        }

    def write_trace(self, rung: int, first: int, values: dict[str, np.ndarray]) -> None:
        for name in self._layout.traces:
            self._arrays[f"{THERMALIZATION}/{name}"][rung, first : first + len(values[name])] = values[name]

    def write_samples(self, rung: int, first: int, values: dict[str, np.ndarray]) -> None:
        for name in self._layout.series:
            self._arrays[name][rung, first : first + len(values[name])] = values[name]

    def commit(self, rung: int, progress: Progress, state: dict[str, np.ndarray]) -> None:
        self._storage.put(checkpoint_key(rung), encode_checkpoint(progress, state))


def stored_samples(storage: Storage, layout: Layout) -> int:
    """The length of the run that is there, 0 for none. Refuses a place that this run may not write to."""
    attributes = storage.attributes()
    if attributes is not None:
        members = (json.loads(storage.get("zarr.json") or b"").get("consolidated_metadata") or {}).get("metadata")
        samples = members["kinetic_energy"]["shape"][1] if members else 0
        require_same_run(storage.name, attributes, samples, layout)
        return samples
    path = storage.path
    ours = {
        path / CHECKPOINTS,
        path / _LOCK,
        path / f"zarr.json{UNFINISHED}",
    }  # of a start that was cut short
    if path.exists() and (not path.is_dir() or any(each not in ours for each in path.rglob("*"))):
        raise InputError(f"--out: {storage.name} exists and is not an OmegaFarm store. Choose a new or empty folder.")
    return 0


def _create(storage: Storage, layout: Layout) -> None:
    """Under another name first, so that the store appears whole."""
    draft = Storage(storage.path.with_name(f".{secrets.token_hex(4)}{UNFINISHED}"))
    try:
        _lay_out(draft, layout)
        draft.path.rename(storage.path)
    except OSError:
        if not storage.path.exists():  # if it does, another run came first: its lock decides
            raise
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)


@contextmanager
def open_writer(storage: Storage, layout: Layout) -> Iterator[Writer]:
    """The lock is the operating system's, so it dies with its holder."""
    lock = filelock.FileLock(storage.path / _LOCK, timeout=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # the leftover of a killed write
        try:
            stored_samples(storage, layout)
            if not storage.path.exists():
                _create(storage, layout)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{storage.name} is locked: another run is writing to it. Wait for that, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"--out: cannot write to {storage.name}: {error.strerror}.") from None
        try:
            stored_samples(storage, layout)  # again: it may have changed before the lock was ours
            yield Writer(storage, layout)
        except OSError as error:
            raise RunError(f"Writing to {storage.name} stopped: {error.strerror or error}.") from error
        finally:
            lock.release()
