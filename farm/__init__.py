"""Run a config as a ladder of replicas on Ray, and open the store that it leaves.

from omegafarm.analysis import thermo
from omegafarm.farm import run

print(thermo(run("configs/lj-fluid.toml", "fluid.zarr")))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError

if TYPE_CHECKING:
    from .commands import energy, run
    from .reader import open_store, status

# Imported on first use, so that `omegafarm --help` loads neither Numba nor Ray nor xarray.
_HOMES = {"energy": "commands", "run": "commands", "open_store": "reader", "status": "reader"}
__all__ = ["InputError", "energy", "open_store", "run", "status"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
