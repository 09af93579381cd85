"""The place where a store lives: a folder, whose files are replaced whole and durably."""

import asyncio
import json
import os
from pathlib import Path
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from ..core.errors import InputError
from .progress import Progress
from .store_format import FORMAT, FORMAT_KEY, checkpoint_key, decode_checkpoint

StorePath = str | os.PathLike[str]
UNFINISHED = ".unfinished"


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


class _DurableStore(LocalStore):
    """Zarr's own writes skip fsync, so a commit could reach the disk before the chunks that it counts."""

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

    def checkpoint(self, rung: int, with_state: bool = False) -> tuple[Progress, dict[str, Any]]:
        key = checkpoint_key(rung)
        return decode_checkpoint(self.get(key), f"{self.name}/{key}", with_state)
