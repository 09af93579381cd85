"""A store at a URL such as s3://bucket/name, through fsspec. An object is replaced whole, and is durable at once."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ...core.errors import InputError
from .lease import LEASES, Lease
from .storage import Storage, StorePath, Unreadable


class ObjectStore(Storage):
    def __init__(self, place: StorePath) -> None:
        super().__init__(place)
        try:
            import fsspec

            self._files, root = fsspec.url_to_fs(self.name, use_listings_cache=False)
        except ImportError as error:
            raise InputError(
                f"{self.name}: a package for this kind of URL is missing ({error}). "
                "OmegaFarm's extra [cluster] brings the one for s3://."
            ) from None
        except (ValueError, OSError) as error:
            raise InputError(f"{self.name}: {error}. Give a folder, or a URL such as s3://bucket/name.") from None
        self._root = root.rstrip("/") + "/"
        self._lease: Lease | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name,)

    def _call(self, method: str, key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self._files, method)(self._root + key, *arguments, **options)
        except OSError:
            raise
        except Exception as error:  # each client has errors of its own for a lost connection or a missing key
            raise OSError(str(error)) from error

    def _read(self, method: str, key: str) -> Any:
        try:
            return self._call(method, key)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise Unreadable(f"Cannot read {self.name}: {error}. Check the URL and the credentials.") from None

    def get(self, key: str) -> bytes | None:
        return self._read("cat_file", key)

    def put(self, key: str, data: bytes) -> None:
        if self._lease and not key.startswith(LEASES):
            self._lease.confirm()
        self._call("pipe_file", key, data)

    def put_new(self, key: str, data: bytes) -> bool:
        """Of several that try at once, the object store lets one succeed."""
        try:
            self._call("pipe_file", key, data, mode="create")
        except OSError:
            if (there := self.get(key)) is None:
                raise
            return there == data  # a retry of our own request may have been the one refused
        return True

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._call("rm_file", key)

    def keys(self, folder: str = "") -> list[str]:
        return [path.removeprefix(self._root) for path in self._read("find", folder) or []]

    def exists(self) -> bool:
        return bool(self.keys())

    def is_vacant(self) -> bool:
        return all(not key or key.startswith(LEASES) for key in self.keys())

    def free_bytes(self) -> float:
        return math.inf

    def create(self, fill: Callable[[Storage], Any]) -> None:
        with self.locked():
            if self.is_vacant():
                fill(self)

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            with Lease(self) as self._lease:
                yield
        finally:
            self._lease = None
