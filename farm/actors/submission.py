"""Sending a run to a cluster through Ray's Jobs API."""

import logging
import os
import shlex
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from ...core.errors import InputError
from ..config.loading import ConfigSource, Inputs, load_config
from ..costs.resources import check_workers
from ..errors import RunError
from ..ladder.job import run_sections
from ..store.storage import StorePath
from .cluster import copy_package, require_lasting
from .local_ray import environment

_FILE_KEYS = ("structure", "table")
_POLL_INTERVAL, _LONGEST_SILENCE = 1.0, 300.0  # seconds
_HAS_DEPENDENCIES = "from importlib.util import find_spec; exit(not all(map(find_spec, ['ray', 'numba', 'zarr'])))"


class Submission:
    """A job on a cluster. `id` is what `ray job status`, `ray job logs` and `ray job stop` take."""

    def __init__(self, client: Any, identity: str) -> None:
        self._client, self.id = client, identity

    def wait(self, log: TextIO | None = None) -> int:
        """Copy the job's log to `log` as it grows, and return the job's exit status."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                job = self._client.get_job_info(self.id)
                text = self._client.get_job_logs(self.id)[shown:] if log and job.status != "PENDING" else ""
            except (OSError, RuntimeError) as error:
                if time.monotonic() > heard + _LONGEST_SILENCE:
                    raise RunError(f"The cluster no longer answers about job {self.id}: {error}.") from None
            else:
                shown, heard = shown + len(text), time.monotonic()
                if log:
                    print(text, end="", file=log, flush=True)
                if job.status.is_terminal():
                    break
            time.sleep(_POLL_INTERVAL)
        status = job.driver_exit_code
        if status is None and job.status != "SUCCEEDED":
            raise RunError(f"Job {self.id} ended as {job.status}: {(job.message or '').strip().rstrip('.')}.")
        return 128 - status if status and status < 0 else status or 0


def _with_files_copied(section: dict[str, Any], prefix: str, inputs: Inputs, folder: Path) -> dict[str, Any]:
    """Each file keeps its name, which tells its format, in a folder of its own."""
    section = dict(section)
    for key, value in section.items():
        if isinstance(value, dict):
            section[key] = _with_files_copied(value, f"{prefix}{key}.", inputs, folder)
        elif key in _FILE_KEYS and isinstance(value, str):
            data = inputs.read(prefix + key, value)
            section[key] = f"input-{len(inputs.digests)}/{Path(value).name}"
            (folder / section[key]).parent.mkdir()
            (folder / section[key]).write_bytes(data)
    return section


def _entrypoint(arguments: list[str]) -> str:
    """The head's PATH need not lead to the Python that runs Ray. Where the disk is shared, ours will do."""
    pythons = shlex.join(["python", "python3", sys.executable])
    return (
        f'for python in {pythons}; do "$python" -c {shlex.quote(_HAS_DEPENDENCIES)} 2>/dev/null && '
        f'exec "$python" -m omegafarm.farm {shlex.join(arguments)}; done; '
        "echo \"error: no python on the head's PATH has OmegaFarm's dependencies. Install them there.\"; exit 2"
    )


def _connect(address: str) -> Any:
    from ray.job_submission import JobSubmissionClient

    for talkative in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(talkative).setLevel(logging.WARNING)
    url = address if "://" in address else f"http://{address}"
    remedy = "Give the address of the cluster's dashboard, such as http://HOST:8265."
    if not url.startswith(("http://", "https://")):
        raise InputError(f"--address: {address} is not for submitting jobs. {remedy}")
    try:
        with environment({"RAY_API_SERVER_ADDRESS": url}):  # Ray puts its variables before the argument
            return JobSubmissionClient(url)
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise InputError(f"--address: {str(error).rstrip('.')}. {remedy}") from None


def submit(
    config: ConfigSource,
    out: StorePath,
    *,
    address: str,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    variables: Mapping[str, str] | None = None,
) -> Submission:
    """Start `run` as a job on the cluster whose dashboard is at `address`, and return at once.

    This package, the config and the files that it names are sent along. `out` is an absolute path on the head
    node, or an object store's URL. `variables` are set in the job's environment. The rest is as for `run`.
    """
    check_workers(workers)
    checked, inputs = load_config(config, overrides)
    run_sections(checked)
    require_lasting(out, submitted=True)
    try:
        import aiohttp  # noqa: F401  (of ray[default])
        import tomli_w
    except ImportError as error:
        raise InputError(f"Submitting needs {error.name}. Install OmegaFarm with its extra [cluster].") from None
    arguments = ["run", "config.toml", f"--out={os.fspath(out)}", *[f"--workers={workers}"] * bool(workers)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "job")
        folder.mkdir()
        document = _with_files_copied(checked.model_dump(exclude_unset=True, exclude_none=True), "", inputs, folder)
        (folder / "config.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
        package = copy_package(Path(temporary))
        sent = {"working_dir": str(folder), "py_modules": [str(package)], "env_vars": dict(variables or {})}
        client = _connect(address)
        try:
            return Submission(client, client.submit_job(entrypoint=_entrypoint(arguments), runtime_env=sent))
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"--address: the cluster did not take the job: {str(error).strip()}") from None
