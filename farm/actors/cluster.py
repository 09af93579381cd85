"""Joining a Ray cluster that somebody else started. Its settings are left alone; the package is sent along."""

import json
import logging
import os
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ...core.errors import InputError
from ..store.storage import StorePath, local_path
from .local_ray import local_ray, shut_down

_JOB = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # set by Ray's Jobs API for the command that it runs


def copy_package(folder: Path) -> Path:
    """The three folders under their import names, wherever and however they are installed."""
    package, root = folder / "omegafarm", Path(__file__).parents[2]
    for part in ("core", "analysis", "farm"):
        shutil.copytree(root / part, package / part, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()  # so that no part comes from a release that a node may have
    return package


def require_lasting(out: StorePath, submitted: bool = False) -> None:
    """Refuse a store that would vanish with a job: one to be `submitted`, or the one that this process is."""
    path = local_path(out)
    if path and not submitted:
        path = path.expanduser().resolve()
    doomed = os.fspath(out).startswith("memory://")
    if path:
        relative = not path.is_absolute() and not str(path).startswith("~")
        doomed = (
            relative or "runtime_resources" in path.parts or any(each.match("ray/session_*") for each in path.parents)
        )
    if doomed and (submitted or _JOB in os.environ):
        raise InputError(
            f"--out: {out} would vanish with the job, whose folder Ray deletes. "
            "Give an absolute path on the cluster's head node, or a URL such as s3://bucket/name."
        )


def cluster_address(given: str | None) -> str | None:
    """Of the cluster to join: the one given, or the one that runs this process as a job. None for a private Ray."""
    if given is None and _JOB in os.environ:
        return os.environ.get("RAY_ADDRESS", "auto")
    if given in (None, "local", "auto"):
        return "auto" if given == "auto" else None
    try:
        parts = urlsplit(given if "://" in given else f"//{given}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.scheme not in ("", "ray"):
        raise InputError(
            f"--address: {given} is not a Ray head's address. Give HOST:6379, ray://HOST:10001 or auto. "
            "The dashboard's http:// address is for `omegafarm submit`."
        )
    try:
        socket.create_connection((host, port), timeout=20).close()  # Ray itself would try for many minutes
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--address: nothing answers at {given} ({error}). Start the cluster, or leave the option out."
        ) from None
    return given


@contextmanager
def _own_sigterm() -> Iterator[None]:
    """Take back the handler that `ray.init` replaces."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _join(ray: Any, address: str, folder: Path) -> None:
    # Ray refuses a second list of modules; and a submitted job's has the package in it.
    brought = json.loads(os.environ.get(_JOB, "{}")).get("runtime_env", {}).get("py_modules")
    modules = {} if brought else {"py_modules": [str(copy_package(folder))]}
    try:
        with _own_sigterm():
            ray.init(address, runtime_env=modules, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, RuntimeError, ValueError, ImportError, ray.exceptions.RayError) as error:
        reason = " ".join(f"{error} {error.__cause__ or ''}".split()).rstrip(".")
        raise InputError(
            f"--address: cannot join the cluster at {address}: {reason}. This needs the cluster's versions of Ray "
            "and Python, on one of its nodes; from elsewhere, use `omegafarm submit`."
        ) from None


@contextmanager
def any_ray(address: str | None, cpus: int, object_bytes: int) -> Iterator[Any]:
    """The module `ray`, connected to the cluster at `address`; without one, as `local_ray` gives it."""
    import ray

    if address is None or (ray.is_initialized() and (address == "auto" or _JOB in os.environ)):
        with local_ray(cpus, object_bytes):
            yield ray
        return
    if ray.is_initialized():
        raise InputError("address: this program is connected to a Ray already. Leave `address` out to use that.")
    with tempfile.TemporaryDirectory() as folder:
        try:
            _join(ray, address, Path(folder))
            yield ray
        finally:
            shut_down(ray)
