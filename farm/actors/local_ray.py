"""A private Ray for one run: it listens on loopback, contacts nothing else, and leaves nothing behind."""

import logging
import os
import secrets
import signal
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from ..errors import RunError

_TOKEN = secrets.token_hex(32)  # one for the process: Ray keeps the first that it sees
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this is what binds Ray to loopback
    "RAY_AUTH_MODE": "token",  # keeps the machine's other users out
    "RAY_AUTH_TOKEN": _TOKEN,
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_SMALLEST_OBJECT_STORE = 128 * 2**20
_STARTS = 3
_LONGEST_FOLDER = 32  # Ray's socket paths add about 70 characters, and may have 103


@contextmanager
def environment(settings: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the end."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    held: list[int] = []
    handlers = {each: signal.signal(each, lambda number, frame: held.append(number)) for each in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if held:
            signal.raise_signal(held[0])


def shut_down(ray: Any) -> None:
    """Ray cannot be started again once its shutdown has been cut short."""
    with _signals_held():
        ray.shutdown()


@contextmanager
def _private_folder() -> Iterator[Path]:
    """With a janitor, which removes it and ends the processes that use it, however this one ends."""
    root = os.path.realpath(tempfile.gettempdir())
    folder = Path(tempfile.mkdtemp(None, "of-", root if len(root) < _LONGEST_FOLDER - 12 else "/tmp")).resolve()
    command = [sys.executable, "-P", str(Path(__file__).with_name("janitor.py")), str(folder)]
    janitor = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        yield folder
    finally:
        janitor.communicate(b"\n")


def _start(ray: Any, cpus: int, object_bytes: int, folder: Path) -> None:
    # Without this file in its home, Ray's head asks the cloud metadata addresses who hosts it.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    home = str(Path.home())
    # The user's own site-packages are found through HOME as well, and Ray itself may be there.
    user_base = os.environ.get("PYTHONUSERBASE") or site.getuserbase()
    with environment({"HOME": str(folder), "PYTHONUSERBASE": user_base}):
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=max(_SMALLEST_OBJECT_STORE, object_bytes),
            runtime_env={"env_vars": {"HOME": home}},
            logging_level=logging.ERROR,
            log_to_driver=False,
            _temp_dir=str(folder),
        )


def _started(ray: Any, cpus: int, object_bytes: int) -> ExitStack:
    """What ends it again. Ray's own limits on its start are fixed, and a busy machine can miss them."""
    for _ in range(_STARTS):
        with ExitStack() as stack:
            folder = stack.enter_context(_private_folder())
            stack.callback(shut_down, ray)
            try:
                # A start that is cut short leaves half a worker, which aborts the program when it exits.
                with _signals_held(), patch("ray._private.utils.set_sigterm_handler", create=True):
                    _start(ray, cpus, object_bytes, folder)
            except Exception as error:  # Ray raises plain ones
                reason = str(error).strip().rstrip(".")
            else:
                return stack.pop_all()
    raise RunError(f"Ray did not start in {_STARTS} tries: {reason}.")


@contextmanager
def local_ray(cpus: int, object_bytes: int) -> Iterator[Any]:
    """The module `ray`, started. A Ray that the program has started itself is used as it is."""
    import ray
    from ray._private import ray_constants

    if ray.is_initialized():
        yield ray
        return
    with ExitStack() as stack:
        stack.enter_context(environment(_SETTINGS))
        # Ray reads these two settings when it is imported, which the program may have done long ago.
        for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        stack.enter_context(_started(ray, cpus, object_bytes))
        yield ray
