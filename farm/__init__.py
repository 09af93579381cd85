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
    from .estimate import dry_run
    from .exporting import export
    from .importers.importing import import_files
    from .reader import by_replica, open_store, status
    from .reporting import report
    from .running import run
    from .scaling import scale
    from .scaling_figure import plot_scaling
    from .structures import energy, minimize
    from .submission import submit
    from .templates import init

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
    "by_replica": "reader",
    "dry_run": "estimate",
    "energy": "structures",
    "export": "exporting",
    "import_files": "importers.importing",
    "init": "templates",
    "minimize": "structures",
    "open_store": "reader",
    "plot_scaling": "scaling_figure",
    "report": "reporting",
    "run": "running",
    "scale": "scaling",
    "status": "reader",
    "submit": "submission",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
