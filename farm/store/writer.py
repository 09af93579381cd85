"""The one writer of a store. A block's chunks are written first, then the checkpoint that counts them."""

import json
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ... import analysis
from ...core.errors import InputError
from ..errors import RunError
from ..ladder.progress import Progress
from . import checkpoints
from .checkpoints import Arrays
from .format import CHECKPOINTS, THERMALIZATION, VARIABLES, snapshot_samples
from .layout import Layout, require_same_run
from .storage import Storage
from .zarr_view import CODECS, ZarrView

_LONGEST_CHUNK = {"sample": 2**14, "frame": 2**12, "record": 2**11, "snapshot": 2**6}
_LARGEST_CHUNK = 2**17  # values
_LONGEST_QUEUE = 16  # writes that may wait
LARGEST_QUEUE = 2**26  # bytes of samples that may


def _array(root: zarr.Group, name: str, layout: Layout) -> zarr.Array:
    """The array, made or grown. A lower cap on thermalization takes nothing away."""
    variable, shape = VARIABLES[name], layout.shape(name)
    if name in root:
        array = root[name]
        assert isinstance(array, zarr.Array)
        if array.shape != (shape := tuple(map(max, shape, array.shape))):
            array.resize(shape)
        return array
    chunks = (_LARGEST_CHUNK // math.prod(shape[1:]) if variable.dimensions[0] == "particle" else 1024, *shape[1:])
    if name in layout.growing:
        fit = 1 << max(0, (_LARGEST_CHUNK // math.prod(shape[2:])).bit_length() - 1)
        chunks = (1, min(_LONGEST_CHUNK[variable.dimensions[1]], fit), *shape[2:])
    return root.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype="float64",
        fill_value=np.nan,
        compressors=CODECS,
        dimension_names=variable.dimensions,
        attributes={"long_name": variable.long_name, "units": variable.units.format(**layout.attributes)},
    )


def _lay_out(storage: Storage, layout: Layout) -> tuple[ZarrView, dict[str, zarr.Array]]:
    """Make or grow every array. It may be cut short and done again.

    Readers take all shapes from the root's consolidated metadata, which changes last and in one write.
    """
    store = storage.zarr(read_only=False)
    if storage.attributes() is None:
        zarr.create_group(store, attributes=layout.attributes)
    root = zarr.open_group(store, mode="r+", use_consolidated=False)
    for group in (THERMALIZATION, CHECKPOINTS):
        root.require_group(group)
    with zarr.config.set({"array.write_empty_chunks": True}):  # so that a chunk that is missing has been lost
        arrays = {name: _array(root, name, layout) for name in (*layout.growing, *layout.fixed)}
    # By hand, since zarr.consolidate_metadata cannot change the attributes in the same write.
    before, document = storage.metadata(), json.loads(storage.get("zarr.json") or b"")
    paths = sorted([THERMALIZATION, CHECKPOINTS, *arrays])
    members = {path: json.loads(storage.get(f"{path}/zarr.json") or b"") for path in paths}
    for name, values in layout.fixed.items():
        if arrays[name].shape == values.shape:  # every time, which mends any damage
            arrays[name][...] = values
    attributes = layout.attributes | {"versions": document["attributes"]["versions"]}
    if (members, attributes) != (before, document["attributes"]):
        document["attributes"] = attributes
        document["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": members}
        storage.put("zarr.json", json.dumps(document, indent=1).encode())
    return store, arrays


class Writer:
    """Writes are done in order by one thread, while the coordinator goes on. After one fails, none follows."""

    def __init__(self, storage: Storage, layout: Layout, thread: ThreadPoolExecutor) -> None:
        self.storage, self._thread = storage, thread
        self._pending: deque[tuple[Future[None], int]] = deque()
        self._broken, self._pending_bytes = False, 0
        self.seconds = self.delay = 0.0  # spent writing, and by the coordinator in waiting for that
        self.lay_out(layout)

    def lay_out(self, layout: Layout) -> None:
        self.flush()
        self._layout, (self._view, self._arrays) = layout, _lay_out(self.storage, layout)

    def _later(self, write: Callable[..., None], *arguments: Any, size: int = 0) -> None:
        def guarded() -> None:
            if not self._broken:
                self._broken, began = True, time.perf_counter()
                write(*arguments)
                self._broken, self.seconds = False, self.seconds + time.perf_counter() - began

        while self._pending and (
            self._pending[0][0].done()
            or self._pending_bytes > LARGEST_QUEUE
            or len(self._pending) >= _LONGEST_QUEUE + self._layout.sizes["rung"] * self._layout.attributes["exchange"]
        ):
            self._await_oldest()
        self._pending.append((self._thread.submit(guarded), size))
        self._pending_bytes += size

    def _await_oldest(self) -> None:
        began, (write, size) = time.perf_counter(), self._pending.popleft()
        self._pending_bytes -= size
        write.result()
        self.delay += time.perf_counter() - began

    def flush(self) -> None:
        while self._pending:
            self._await_oldest()

    def checkpoint(self, with_states: bool = True) -> checkpoints.Checkpoint:
        self.flush()
        return checkpoints.read_all(self.storage, self._layout.sizes["rung"], with_states)

    def progress(self) -> list[Progress]:
        return self.checkpoint(with_states=False).progress

    def states(self) -> list[Arrays]:
        return self.checkpoint().states

    def state(self, rung: int) -> Arrays:
        own = checkpoints.read(self.storage, checkpoints.rung_key(rung), with_states=True)
        assert own is not None
        return own.states[0]

    def placement(self) -> dict[str, Any] | None:
        return checkpoints.read_placement(self.storage)

    def trace(self, rung: int, first: int, end: int) -> Arrays:
        names = [name for name in self._layout.growing if name.startswith(THERMALIZATION)]
        for name in names:
            self._view.expect(name, rung, end / self._arrays[name].chunks[1])
        return {name.partition("/")[2]: np.asarray(self._arrays[name][rung, first:end]) for name in names}

    def thermo(self, rung: int, samples: int) -> xr.Dataset:
        """One rung's row, from the samples written so far."""
        self.flush()
        dataset = xr.open_zarr(self.storage.zarr(read_only=True), consolidated=True, chunks=None)
        return analysis.thermo(dataset.isel(rung=[rung]).assign(committed=("rung", [samples]))).isel(rung=0)

    def write_trace(self, rung: int, first: int, values: Arrays) -> None:
        self._later(self._write, rung, {"record": first}, {f"{THERMALIZATION}/{k}": v for k, v in values.items()})

    def write_samples(self, rung: int, first: int, values: Arrays) -> None:
        frames = first // (self._layout.attributes["frame_every"] or 1)
        firsts = {"sample": first, "frame": frames, "snapshot": len(snapshot_samples(0, first))}
        self._later(self._write, rung, firsts, values, size=sum(each.nbytes for each in values.values()))

    def _write(self, rung: int, firsts: dict[str, int], values: Arrays) -> None:
        for name in self._layout.growing:
            if name in values:
                array, first = self._arrays[name], firsts[VARIABLES[name].dimensions[1]]
                self._view.expect(name, rung, first / array.chunks[1])
                self._view.append(name, rung, first, array.chunks[1], values[name])

    def _commit(self, key: str, *contents: Any) -> None:
        self._later(lambda: self.storage.put(key, checkpoints.encode(*contents)))

    def commit(self, rung: int, progress: Progress, state: Arrays) -> None:
        self._commit(checkpoints.rung_key(rung), [progress], [state], {})

    def commit_exchange(self, progress: list[Progress], states: list[Arrays], shared: Arrays) -> None:
        self._commit(checkpoints.EXCHANGE_KEY, progress, states, shared)

    def commit_placement(self, placement: dict[str, Any]) -> None:
        self._later(self.storage.put, checkpoints.PLACEMENT_KEY, checkpoints.encode_placement(placement))


def stored_samples(storage: Storage, layout: Layout) -> int:
    """The length of the run that is there, 0 for none. Refuses a place that this run may not write to."""
    attributes = storage.attributes()
    if attributes is None:
        if not storage.is_vacant():
            raise InputError(
                f"--out: {storage.name} exists and is not an OmegaFarm store. Choose a new or empty folder."
            )
        return 0
    if "input_digests" not in attributes or attributes.get("derived"):
        raise InputError(f"--out: {storage.name} holds imported or resampled series, not a run. Choose another.")
    samples = storage.metadata().get("kinetic_energy", {"shape": [0, 0]})["shape"][1]
    require_same_run(storage.name, attributes, samples, layout)
    return samples


def has_rungs(storage: Storage) -> bool:
    return storage.attributes() is not None and storage.metadata().get("volume", {}).get("shape") != [0]


def stored_targets(storage: Storage, volumes: int) -> list[float] | None:
    """Those of the run that is there, if it has its rungs and they can be read."""
    if has_rungs(storage):
        with suppress(InputError, ValueError, KeyError):
            dataset = xr.open_zarr(storage.zarr(read_only=True), consolidated=True, chunks=None)
            targets = dataset["target_temperature"].fillna(dataset["target_energy"]).values
            return targets[: len(targets) // volumes].tolist() if np.isfinite(targets).all() else None
    return None


@contextmanager
def open_writer(storage: Storage, layout: Layout) -> Iterator[Writer]:
    """What has been handed to the writer is written before it closes, also on an interrupt."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # the leftover of a killed write
        try:
            stored_samples(storage, layout)
            if not storage.exists():
                storage.create(lambda draft: _lay_out(draft, layout))
            stack.enter_context(storage.locked())
        except OSError as error:
            raise InputError(f"--out: cannot write to {storage.name}: {error.strerror or error}.") from None
        try:
            stored_samples(storage, layout)  # again: it may have changed before the lock was ours
            writer = Writer(storage, layout, stack.enter_context(ThreadPoolExecutor(1)))
            yield writer
            writer.flush()
        except OSError as error:
            raise RunError(f"Writing to {storage.name} stopped: {error.strerror or error}.") from error
