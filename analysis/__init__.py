"""From a run's time series to its thermodynamics: functions from xarray datasets to xarray datasets.

Names are imported on first use, so that `mean_error` and `AnalysisError` do not cost an import of xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .derivatives import derivative
    from .elasticity import elastic
    from .errors import AnalysisError
    from .statistics import MeanError, mean_error
    from .thermodynamics import thermo

__all__ = ["AnalysisError", "MeanError", "derivative", "elastic", "mean_error", "thermo"]

_MODULES = {
    "AnalysisError": "errors",
    "MeanError": "statistics",
    "derivative": "derivatives",
    "elastic": "elasticity",
    "mean_error": "statistics",
    "thermo": "thermodynamics",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
