"""A storage as Zarr sees it. A chunk that is damaged, or missing though committed, is reported with its remedy.

Zarr's own stores would read a missing chunk as NaN, could not say which chunk is damaged, and skip fsync, so
that a commit could reach the disk before the chunks that it counts.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Iterable
from typing import TYPE_CHECKING, Any

import google_crc32c
import numcodecs
import numpy as np
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.codecs import Crc32cCodec, ZstdCodec

from ...core.errors import InputError
from .format import CHECKPOINTS, GROWING, THERMALIZATION

if TYPE_CHECKING:
    from .storage import Storage

CODECS = [ZstdCodec(level=1), Crc32cCodec()]
_ZSTD = numcodecs.Zstd(level=1)


def _remedy(storage: "Storage", name: str, row: str) -> str:
    attributes = storage.attributes() or {}
    if attributes.get("derived"):
        return "Restore it from a copy, or make the store again."
    if name not in GROWING:
        return "The same `run` mends it."
    files = [f"{CHECKPOINTS}/{row}.npz"] * (name.startswith(THERMALIZATION) or not attributes.get("exchange"))
    if joint := storage.get(f"{CHECKPOINTS}/exchange.npz") is not None:
        files.append(f"{CHECKPOINTS}/exchange.npz")
    part = "all rungs' samples" if joint else "that rung"
    return f"Restore it from a copy; or remove {' and '.join(files)}, and the same `run` makes {part} again."


class ZarrView(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, storage: "Storage", read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._storage = storage
        self._expected: dict[tuple[str, str], float] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and self._storage.name == other._storage.name

    def with_read_only(self, read_only: bool = False) -> "ZarrView":
        view = ZarrView(self._storage, read_only)
        view._expected = self._expected
        return view

    def expect(self, name: str, rung: int | None = None, chunks: float = math.inf) -> None:
        """From now on an array's chunks must exist: all of them, or so many of one rung."""
        self._expected[name, "" if rung is None else str(rung)] = chunks

    def _read(self, key: str) -> bytes | None:
        data, (name, _, place) = self._storage.get(key), key.partition("/c/")
        if not place:
            return data
        row, column, *_ = *place.split("/"), "0"
        if data is None:
            if int(column) >= self._expected.get((name, row), self._expected.get((name, ""), 0)):
                return None
        elif len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little"):
            return data
        fault = "is missing" if data is None else "fails its checksum"
        raise InputError(
            f"{self._storage.name} is damaged: the chunk {key} {fault}. {_remedy(self._storage, name, row)}"
        )

    def append(self, name: str, rung: int, first: int, length: int, values: np.ndarray) -> None:
        """Write a rung's rows from `first` on, into chunks of `length` rows. Zarr itself would take four times as long.

        NaN fills the last chunk, over whatever a killed run wrote there and never committed.
        """
        end = first + len(values)
        for start in range(first - first % length, end, length):
            key = "/".join([name, "c", str(rung), str(start // length), *"0" * (values.ndim - 1)])
            chunk, kept = np.full((length, *values.shape[1:]), np.nan, "<f8"), max(0, first - start)
            if kept and (old := self._read(key)):
                chunk[:kept] = np.frombuffer(_ZSTD.decode(old[:-4]), "<f8").reshape(chunk.shape)[:kept]
            chunk[kept : end - start] = values[start + kept - first : start + length - first]
            data = _ZSTD.encode(chunk)
            self._storage.put(key, data + google_crc32c.value(data).to_bytes(4, "little"))

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        if byte_range is not None:
            raise InputError(f"{self._storage.name} has been rewritten in shards. Open it with xarray.open_zarr.")
        data = await asyncio.to_thread(self._read, key)
        return None if data is None else (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._storage.get, key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._storage.put, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self._storage.remove, key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self._storage.keys, prefix.rpartition("/")[0]):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        for name in sorted({key.removeprefix(folder).partition("/")[0] async for key in self.list_prefix(folder)}):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
