"""Figures of a run. Each function takes the run's dataset and Matplotlib axes, and returns the axes.

Without axes it opens a new pyplot figure. Where the run cannot give the figure, it raises AnalysisError.
"""

from .distributions import histogram_overlap, pair_distribution
from .history import exchange_acceptance, h_function, replica_paths, thermalization
from .phase_volume import density_of_states, polynomial, polynomial_residuals
from .resampling import inga_stages
from .state import caloric_curve, equation_of_state, heat_capacity, shape

__all__ = [
    "caloric_curve",
    "density_of_states",
    "equation_of_state",
    "exchange_acceptance",
    "h_function",
    "heat_capacity",
    "histogram_overlap",
    "inga_stages",
    "pair_distribution",
    "polynomial",
    "polynomial_residuals",
    "replica_paths",
    "shape",
    "thermalization",
]
