"""One writer at a time in an object store, where no lock dies with its holder.

Leases are numbered objects, and the highest counts. Its holder keeps rewriting it. Whoever finds it released, or
its process gone, or watches it stand still for a whole term, creates the next, which only one can do. No two
clocks are compared. A holder that has been silent for half a term makes sure of its lease before it writes.
"""

import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import psutil

from .format import CHECKPOINTS

if TYPE_CHECKING:
    from .object_store import ObjectStore

LEASES = f"{CHECKPOINTS}/leases"
TERM = 30.0  # seconds


def _machine() -> str | None:
    """The same for two processes that can see each other."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return None


def _is_gone(holder: dict[str, Any]) -> bool:
    if not holder.get("machine") or holder["machine"] != _machine():
        return False
    try:
        return psutil.Process(holder["process"]).status() == psutil.STATUS_ZOMBIE
    except psutil.Error:
        return not psutil.pid_exists(holder["process"])


class Lease:
    def __init__(self, storage: "ObjectStore") -> None:
        self._storage, self._number, self._renewed = storage, 0, 0.0
        self._renewing, self._ended = threading.Lock(), threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def _numbers(self) -> list[int]:
        names = (key.rpartition("/")[2] for key in self._storage.keys(LEASES))
        return sorted(int(name) for name in names if name.isdecimal())

    def _record(self, released: bool = False) -> bytes:
        holder = {"host": socket.gethostname(), "machine": _machine(), "process": os.getpid()}
        return json.dumps(holder | {"released": released, "beat": secrets.token_hex(8)}).encode()

    def _outwait(self, key: str) -> bytes | None:
        """The last record of a holder that has finished or died. Raises if it lives."""
        first, end = self._storage.get(key), time.monotonic() + TERM
        record = first
        while record is not None:
            try:
                holder = dict(json.loads(record))
            except (ValueError, TypeError):
                holder = {}
            if holder.get("released") or _is_gone(holder):
                break
            if record != first:
                raise self._storage.refusal(f"process {holder.get('process')} on {holder.get('host')}")
            if time.monotonic() > end:
                break
            time.sleep(TERM / 60)
            record = self._storage.get(key)
        return record

    def __enter__(self) -> Self:
        older = self._numbers()
        last = max(older, default=0)
        record = self._outwait(f"{LEASES}/{last}")
        self._number, self._renewed = last + 1, time.time()
        if not self._storage.put_new(f"{LEASES}/{self._number}", self._record()):
            raise self._storage.refusal()
        # The holder renews and then looks for a successor; we succeed it and then look for a renewal.
        if self._storage.get(f"{LEASES}/{last}") != record or self._numbers()[-1:] != [self._number]:
            self._storage.remove(f"{LEASES}/{self._number}")
            raise self._storage.refusal()
        for number in older:
            self._storage.remove(f"{LEASES}/{number}")
        self._keeper.start()
        return self

    def _renew(self) -> None:
        with self._renewing:
            began = time.time()  # which, unlike the monotonic clock, goes on while a machine sleeps
            self._storage.put(f"{LEASES}/{self._number}", self._record())
            if self._numbers()[-1:] != [self._number]:
                self._renewed = 0.0
                raise OSError("another run has taken it over while this one was silent")
            self._renewed = began

    def _keep(self) -> None:
        while not self._ended.wait(TERM / 10):
            with suppress(OSError):  # `confirm` reports it, if it lasts
                self._renew()

    def confirm(self) -> None:
        """Raises OSError unless the lease is ours for half a term yet."""
        if not 0 <= time.time() - self._renewed < TERM / 2:
            self._renew()

    def __exit__(self, *error: Any) -> None:
        self._ended.set()
        self._keeper.join()
        with suppress(OSError):  # then it runs out
            self._storage.put(f"{LEASES}/{self._number}", self._record(released=True))
