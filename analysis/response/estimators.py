"""Choosing an estimator and applying it to every rung."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from ..series.diagnostics import examine
from ..series.rungs import Ensemble, Run, Rung, Series, read_rungs
from ..series.statistics import Jackknife
from . import microcanonical
from .canonical import canonical
from .conversion import convert
from .difference import along_ladder
from .hard_cores import without_fluctuations
from .state import Solution, State


class Estimator(NamedTuple):
    """A way to get a `State` from a run."""

    at_constant_energy: Callable[[Series, Ensemble, Jackknife], State]
    inverse_power: int = 0  # the highest power of 1/K that it averages
    canonical: bool = False  # whether it also applies to an nvt run
    across_rungs: Callable[[list[Solution], bool], list[Solution]] | None = None  # told if rungs exchange


ESTIMATORS = {
    "exact": Estimator(microcanonical.exact, inverse_power=1, canonical=True),
    "large-n": Estimator(microcanonical.large_n),
    "density": Estimator(microcanonical.density, inverse_power=2),
    "difference": Estimator(microcanonical.exact, canonical=True, across_rungs=along_ladder),
}


def solve(dataset: xr.Dataset, run: Run, estimator: str, ensemble: str | None) -> list[Solution]:
    """Every rung's state, in the run's own ensemble or carried to the other."""
    if estimator not in ESTIMATORS:
        raise AnalysisError(f"unknown estimator {estimator!r}: choose one of {', '.join(ESTIMATORS)}")
    if ensemble not in (None, "nve", "nvt"):
        raise AnalysisError(f"unknown ensemble {ensemble!r}: choose nve or nvt")
    method, carry = ESTIMATORS[estimator], ensemble not in (None, run.ensemble.kind)
    if run.ensemble.kind == "nvt" and not method.canonical:
        raise AnalysisError(f"the {estimator} estimator needs an nve run; for nvt use exact or difference")
    if carry and estimator == "density":
        raise AnalysisError("the density estimator's temperature has no canonical counterpart: use exact")
    solutions = [_solve(run, *loaded, method, carry) for loaded in read_rungs(dataset)]
    return method.across_rungs(solutions, run.exchange) if method.across_rungs else solutions


def limits(dataset: xr.Dataset, run: Run, fluctuations: bool = True) -> list[str]:
    """Why the run as a whole cannot give some quantities, by `fluctuations` or else by differences."""
    notes = _without_derivatives(dataset, run, fluctuations)
    if not notes and np.isnan(run.total_mass):
        notes.append("the run states no mass, so there is no sound speed: import it with --mass")
    if run.relative_energy:
        notes.append("the run has no potential energy, so there are no energies, nor differences between rungs")
    return notes


def _without_derivatives(dataset: xr.Dataset, run: Run, fluctuations: bool) -> list[str]:
    if np.isnan(dataset["volume"].values).all():
        return ["the system has no volume, so there is no pressure, nor anything that follows from it"]
    if "virial" not in dataset:
        return ["the run has no virial, so there is no pressure, nor anything that follows from it"]
    if run.hard_core and fluctuations:
        return [
            "collisions give the mean virial but not its fluctuations, so what needs those is undefined. "
            "For moduli, use the difference estimator on a ladder of several energies and densities"
        ]
    if "hypervirial" not in dataset and fluctuations:
        return [
            "the run has no hypervirial, so there are no moduli, C_P, thermal expansion or sound speed: "
            "use the difference estimator on several densities"
        ]
    return []


def _solve(run: Run, rung: Rung, series: Series, method: Estimator, carry: bool) -> Solution:
    usable, warnings = examine(run, rung, series, 2 if carry else method.inverse_power)
    if not usable:
        return Solution(rung, None, warnings)
    jackknife = Jackknife(rung.samples)
    if run.ensemble.kind == "nve":
        state = method.at_constant_energy(series, run.ensemble, jackknife)
    else:
        state = canonical(series, run.ensemble, jackknife, run.boltzmann * rung.target_temperature)
    if run.hard_core:
        # An average of impulses is no function of the positions, so it cannot be weighted or carried as one.
        athermal, weighted = not series.potential.any(), method.at_constant_energy is microcanonical.density
        if weighted or (carry and not athermal):
            state = state._replace(pv=state.pv * np.nan)
        state = without_fluctuations(state, athermal)
    if carry:
        state = convert(state, series, run, jackknife)
        if np.isnan(state.energy[0]):
            warnings.append(
                "the averages cannot be carried to nvt, which needs a heat capacity that is clearly finite "
                "and positive: raise run.steps, or run an nvt ladder"
            )
    if run.relative_energy:
        state = state._replace(energy=state.energy * np.nan, potential=state.potential * np.nan)
    return Solution(rung, (state, jackknife), warnings)
