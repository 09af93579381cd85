"""Numba compilation, with a disk cache that is never stale.

Numba's own cache misses edits to functions called from other files, so ours lives in a folder named for
the contents of the whole of `core`.
"""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core.caching import UserProvidedCacheLocator
from numba.extending import intrinsic

from .lanes import WIDTH

# Fused multiply-add is the only liberty taken: sums keep their order, and NaN stays NaN. Kernels allocate
# nothing, so they do without Numba's runtime, whose atomic reference counts would outweigh a small step.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """The first writable one of NUMBA_CACHE_DIR, the user's cache and the temporary folder."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    places: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "omegafarm",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "omegafarm",
        lambda: Path(tempfile.gettempdir()) / f"omegafarm-cache-{getpass.getuser()}",
    ]
    for place in places:
        with suppress(KeyError, OSError, RuntimeError):
            root = place()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid == os.getuid():  # the cache is code: never load another user's
                folder = root / f"{_digest(sources)}-{WIDTH}"
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class _Locator(UserProvidedCacheLocator):
    """Numba would tell sources apart by their path, and a cluster unpacks the package to a new one for each job."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return Path(py_file).parent.name


@contextmanager
def _our_cache() -> Iterator[bool]:
    theirs, folder = (numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES), cache_folder()
    numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = str(folder or ""), f"{__name__}._Locator"
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = theirs


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and keep the result on disk."""
    with _our_cache() as cached:
        return numba.njit(cache=cached, nogil=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def light(function: Callable[..., Any]) -> Any:
    """A helper so short that passing it a record of arrays would cost more than its work: LLVM inlines it."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a few lines of a hot loop into their caller."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def pointer(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile one variant of a closure, for kernels to `invoke` by its address without being compiled again."""
    # A name of its own gives each variant its own cache index, which two processes cannot mix up.
    function.__qualname__ = f"{function.__name__}_{_digest(variant.encode())}"
    with _our_cache() as cached:
        return numba.cfunc(signature, cache=cached, **_OPTIONS)(function)


@intrinsic
def invoke(typer: Any, address: Any, arguments: Any) -> Any:
    """Call a `pointer` that returns nothing. The tuple of arguments must match its signature exactly."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(context.get_value_type(numba.types.none), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return numba.types.none(numba.types.int64, arguments), generate
