"""Run a config as a ladder of replicas on Ray, and open the store that it leaves.

from omegafarm.analysis import thermo
from omegafarm.farm import run

print(thermo(run("configs/lj-fluid.toml", "fluid.zarr")))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from .errors import RunError

if TYPE_CHECKING:
    from .actors.submission import submit
    from .config.templates import init
    from .costs.estimate import dry_run
    from .costs.scaling import scale
    from .costs.scaling_figure import plot_scaling
    from .files.exporting import export
    from .importers.importing import import_files
    from .reports.reporting import report
    from .running import run
    from .store.reader import by_replica, open_store, status
    from .structures import energy, minimize

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "RunError",
    "by_replica",
    "dry_run",
    "energy",
    "export",
    "import_files",
    "init",
    "minimize",
    "open_store",
    "plot_scaling",
    "report",
    "run",
    "scale",
    "status",
    "submit",
]

# Imported on first use, so that `omegafarm --help` loads neither Numba nor Ray nor xarray.
_HOMES = {
    "by_replica": "store.reader",
    "dry_run": "costs.estimate",
    "energy": "structures",
    "export": "files.exporting",
    "import_files": "importers.importing",
    "init": "config.templates",
    "minimize": "structures",
    "open_store": "store.reader",
    "plot_scaling": "costs.scaling_figure",
    "report": "reports.reporting",
    "run": "running",
    "scale": "costs.scaling",
    "status": "store.reader",
    "submit": "actors.submission",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
