"""The place where a store lives: a folder, whose files are replaced whole and durably."""

import asyncio
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import google_crc32c
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from ..core.errors import InputError
from .store_format import CHECKPOINTS, FORMAT, FORMAT_KEY

StorePath = str | os.PathLike[str]
UNFINISHED = ".unfinished"
LOCK = f"{CHECKPOINTS}/writer.lock"


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_durably(path: Path, data: Any) -> None:
    """After a kill or a power cut the file is the old one or the new one. A retry overwrites any leftover."""
    for folder in reversed([each for each in path.parents if not each.exists()]):
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)
    unfinished = path.with_name(path.name + UNFINISHED)
    with unfinished.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
    _sync_folder(path.parent)


def check_chunk(store: str, key: str, chunk: Buffer | None) -> None:
    """Zarr would notice too, but could not say which chunk it is or what to do."""
    data = chunk.to_bytes() if chunk is not None and "/c/" in key else None
    if data is not None and (len(data) < 5 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little")):
        raise InputError(
            f"{store} is damaged: the chunk {key} fails its checksum. Restore it from a copy; or remove its rung's "
            f"file in {CHECKPOINTS}, and the same `run` makes that rung again."
        )


class _DurableStore(LocalStore):
    """Zarr's own writes skip fsync, so a commit could reach the disk before the chunks that it counts."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        chunk = await super().get(key, prototype, byte_range)
        check_chunk(str(self.root), key, chunk if byte_range is None else None)
        return chunk

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(write_durably, self.root / key, value.as_buffer_like())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)


class Storage:
    def __init__(self, path: StorePath) -> None:
        self.name = os.fspath(path)
        if "://" in self.name:
            raise InputError(f"{self.name}: a store is a folder on this machine; give its path.")
        self.path = Path(path).expanduser().resolve()

    def zarr(self, read_only: bool) -> Any:
        return _DurableStore(self.path, read_only=read_only)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror}.") from None

    def put(self, key: str, data: bytes) -> None:
        write_durably(self.path / key, data)

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes; None unless this is an OmegaFarm store."""
        try:
            attributes = json.loads(self.get("zarr.json") or b"")["attributes"]
            version = attributes[FORMAT_KEY]
        except (ValueError, KeyError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            return None
        if version != FORMAT:
            raise InputError(f"{self.name} has format {version}, and this release reads {FORMAT}. Upgrade OmegaFarm.")
        return attributes

    def metadata(self) -> dict[str, Any]:
        """Of each member, as readers see it; empty while the store is being made."""
        return (json.loads(self.get("zarr.json") or b"{}").get("consolidated_metadata") or {}).get("metadata", {})

    def exists(self) -> bool:
        return self.path.exists()

    def is_vacant(self) -> bool:
        """Whether there is nothing here, or only what a start that was cut short leaves."""
        ours = {self.path / CHECKPOINTS, self.path / LOCK, self.path / f"zarr.json{UNFINISHED}"}
        return not self.exists() or (self.path.is_dir() and all(each in ours for each in self.path.rglob("*")))

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(each for each in (self.path, *self.path.parents) if os.path.isdir(each))).free  # noqa: PTH112

    def create(self, fill: Callable[["Storage"], Any]) -> None:
        """Have `fill` make the store under another name, so that it appears whole. Another run may come first."""
        draft = Storage(self.path.with_name(f".{secrets.token_hex(4)}{UNFINISHED}"))
        try:
            fill(draft)
            draft.path.rename(self.path)
        except OSError:
            if not self.exists():
                raise
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is the operating system's, so it dies with its holder."""
        try:
            held = filelock.FileLock(self.path / LOCK, timeout=0).acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.name} is locked: another run is writing to it. Wait for that, or choose another --out."
            ) from None
        with held:
            yield
