"""The place where a store lives. Its files are replaced whole and durably, by one writer at a time."""

import json
import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import filelock

from ...core.errors import InputError
from .format import CHECKPOINTS, FORMAT, FORMAT_KEY
from .zarr_view import ZarrView

StorePath = str | os.PathLike[str]
UNFINISHED = ".unfinished"
LOCK = f"{CHECKPOINTS}/writer.lock"


class Unreadable(InputError, OSError):
    """The user's mistake when a store is opened, and the machine's once a run is under way."""


def local_path(place: StorePath) -> Path | None:
    """None for the URL of an object store."""
    name = os.fspath(place).removeprefix("file://").removeprefix("local://")
    return None if "://" in name else Path(name)


class Storage(ABC):
    """A folder, or a prefix in an object store. Keys are paths below it."""

    def __init__(self, place: StorePath) -> None:
        self.name = os.fspath(place)

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def put(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def remove(self, key: str) -> None: ...

    @abstractmethod
    def keys(self, folder: str = "") -> list[str]:
        """Of all files below a folder."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def is_vacant(self) -> bool:
        """Whether there is nothing here, or only what a start that was cut short leaves."""

    @abstractmethod
    def free_bytes(self) -> float: ...

    @abstractmethod
    def create(self, fill: Callable[["Storage"], Any]) -> None:
        """Have `fill` make the store, unless another run comes first."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Be the one writer, or raise `refusal`."""

    def refusal(self, who: str = "another run") -> InputError:
        return InputError(f"{self.name} is locked: {who} is writing to it. Wait for that, or choose another --out.")

    def zarr(self, read_only: bool) -> ZarrView:
        return ZarrView(self, read_only)

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes; None unless this is an OmegaFarm store."""
        root = self.get("zarr.json")
        try:
            attributes = json.loads(root or b"")["attributes"]
            version = attributes[FORMAT_KEY]
        except (ValueError, KeyError, TypeError):
            return None
        if version != FORMAT:
            raise InputError(f"{self.name} has format {version}, and this release reads {FORMAT}. Upgrade OmegaFarm.")
        return attributes

    def metadata(self) -> dict[str, Any]:
        """Of each member, as readers see it; empty while the store is being made."""
        return (json.loads(self.get("zarr.json") or b"{}").get("consolidated_metadata") or {}).get("metadata", {})


def storage_at(place: StorePath) -> Storage:
    from .object_store import ObjectStore

    return Folder(place) if local_path(place) else ObjectStore(place)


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


class Folder(Storage):
    def __init__(self, place: StorePath) -> None:
        super().__init__(place)
        self.path = (local_path(place) or Path()).expanduser().resolve()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise Unreadable(f"Cannot read {self.name}: {error.strerror}.") from None

    def put(self, key: str, data: bytes) -> None:
        write_durably(self.path / key, data)

    def remove(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def keys(self, folder: str = "") -> list[str]:
        files = (each for each in (self.path / folder).rglob("*") if each.is_file() and each.suffix != UNFINISHED)
        return [each.relative_to(self.path).as_posix() for each in files]

    def exists(self) -> bool:
        return self.path.exists()

    def is_vacant(self) -> bool:
        ours = {self.path / CHECKPOINTS, self.path / LOCK, self.path / f"zarr.json{UNFINISHED}"}
        return not self.exists() or (self.path.is_dir() and all(each in ours for each in self.path.rglob("*")))

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(each for each in (self.path, *self.path.parents) if os.path.isdir(each))).free  # noqa: PTH112

    def create(self, fill: Callable[[Storage], Any]) -> None:
        """Under another name, so that it appears whole."""
        draft = self.path.with_name(f".{secrets.token_hex(4)}{UNFINISHED}")
        try:
            fill(Folder(draft))
            draft.rename(self.path)
        except OSError:
            if not self.exists():
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is the operating system's, so it dies with its holder."""
        try:
            held = filelock.FileLock(self.path / LOCK, timeout=0).acquire()
        except filelock.Timeout:
            raise self.refusal() from None
        with held:
            yield
