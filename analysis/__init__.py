"""From a run's time series to its thermodynamics: functions from xarray datasets to xarray datasets.

Names are imported on first use, so that `mean_error` and `AnalysisError` do not cost an import of xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import figures
    from .correlations import autocorrelation
    from .density_of_states import dos
    from .derivatives import derivative
    from .distributions import h_function, pair_distribution, velocity_distribution
    from .elasticity import elastic
    from .equilibrium import audit
    from .errors import AnalysisError
    from .gaussianization import INGA
    from .geometry import shape, thermal_expansion
    from .inga_series import inga, pseudo_series
    from .phase_changes import transitions
    from .polynomials import polynomial, polynomial_thermo
    from .profiles import pair_distances, radial_density, shape_distribution
    from .rotation import kinetic_split
    from .statistics import MeanError, mean_error
    from .thermodynamics import thermo

__all__ = [
    "INGA",
    "AnalysisError",
    "MeanError",
    "audit",
    "autocorrelation",
    "derivative",
    "dos",
    "elastic",
    "figures",
    "h_function",
    "inga",
    "kinetic_split",
    "mean_error",
    "pair_distances",
    "pair_distribution",
    "polynomial",
    "polynomial_thermo",
    "pseudo_series",
    "radial_density",
    "shape",
    "shape_distribution",
    "thermal_expansion",
    "thermo",
    "transitions",
    "velocity_distribution",
]

_MODULES = {
    "AnalysisError": "errors",
    "INGA": "gaussianization",
    "MeanError": "statistics",
    "audit": "equilibrium",
    "autocorrelation": "correlations",
    "derivative": "derivatives",
    "dos": "density_of_states",
    "elastic": "elasticity",
    "h_function": "distributions",
    "inga": "inga_series",
    "kinetic_split": "rotation",
    "mean_error": "statistics",
    "pair_distances": "profiles",
    "pair_distribution": "distributions",
    "polynomial": "polynomials",
    "polynomial_thermo": "polynomials",
    "pseudo_series": "inga_series",
    "radial_density": "profiles",
    "shape": "geometry",
    "shape_distribution": "profiles",
    "thermal_expansion": "geometry",
    "thermo": "thermodynamics",
    "transitions": "phase_changes",
    "velocity_distribution": "distributions",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module(".figures", __name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
