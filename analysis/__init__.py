"""From a run's time series to its thermodynamics: functions from xarray datasets to xarray datasets.

Names are imported on first use, so that `mean_error` and `AnalysisError` do not cost an import of xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import figures
    from .density.density_of_states import dos
    from .density.equilibrium import audit
    from .density.phase_changes import transitions
    from .errors import AnalysisError
    from .polynomials.fit import polynomial, polynomial_thermo
    from .resampling.correlations import autocorrelation
    from .resampling.gaussianization import INGA
    from .resampling.series import inga, pseudo_series
    from .response.derivatives import derivative
    from .response.elasticity import elastic
    from .response.thermodynamics import thermo
    from .series.statistics import MeanError, mean_error
    from .structure.distributions import h_function, pair_distribution, velocity_distribution
    from .structure.geometry import shape, thermal_expansion
    from .structure.profiles import pair_distances, radial_density, shape_distribution
    from .structure.rotation import kinetic_split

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
    "INGA": "resampling.gaussianization",
    "MeanError": "series.statistics",
    "audit": "density.equilibrium",
    "autocorrelation": "resampling.correlations",
    "derivative": "response.derivatives",
    "dos": "density.density_of_states",
    "elastic": "response.elasticity",
    "h_function": "structure.distributions",
    "inga": "resampling.series",
    "kinetic_split": "structure.rotation",
    "mean_error": "series.statistics",
    "pair_distances": "structure.profiles",
    "pair_distribution": "structure.distributions",
    "polynomial": "polynomials.fit",
    "polynomial_thermo": "polynomials.fit",
    "pseudo_series": "resampling.series",
    "radial_density": "structure.profiles",
    "shape": "structure.geometry",
    "shape_distribution": "structure.profiles",
    "thermal_expansion": "structure.geometry",
    "thermo": "response.thermodynamics",
    "transitions": "density.phase_changes",
    "velocity_distribution": "structure.distributions",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module(".figures", __name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
