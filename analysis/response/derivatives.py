"""Any first derivative among E, V, P, T and S (Pearson, Halicioglu and Tiller 1985, Table I)."""

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from ..series.pseudo import honest_errors
from ..series.rungs import Run, read_run
from ..series.statistics import Array
from ..series.table import Column, Row, tabulate
from .estimators import limits, solve
from .state import Solution, State

UNITS = {
    "E": "{energy}",
    "V": "{length}^3",
    "P": "{pressure}",
    "T": "{temperature}",
    "S": "({energy}/{temperature})",
}


@honest_errors
def derivative(
    dataset: xr.Dataset,
    of: str,
    by: str,
    constant: str,
    estimator: str = "exact",
    ensemble: str | None = None,
) -> xr.Dataset:
    """(d`of`/d`by`) at fixed `constant` on each rung, as `derivative` and `derivative_err`.

    The three are different letters of "E", "V", "P", "T" and "S". Energy, volume and entropy are totals, not
    per particle. `estimator` and `ensemble` are those of `thermo`.
    """
    for name in (of, by, constant):
        if name not in UNITS:
            raise AnalysisError(f"unknown variable {name!r}: choose one of {', '.join(UNITS)}")
    if len({of, by, constant}) < 3:
        raise AnalysisError(f"of, by and constant must be three different variables, not {of}, {by}, {constant}")
    run = read_run(dataset)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [_row(run, solution, of, by, constant) for solution in solve(dataset, run, estimator, ensemble)]
    columns = {"derivative": Column(f"(d{of}/d{by})_{constant}", f"{UNITS[of]}/{UNITS[by]}")}
    notes = "\n".join(limits(dataset, run, estimator != "difference"))
    return tabulate(dataset, columns, rows, estimator=estimator, ensemble=ensemble or run.ensemble.kind, notes=notes)


def _jacobian(run: Run, state: State, volume: float, x: str, y: str) -> Array:
    """d(x, y)/d(S, V): the entries of Table I, times T."""
    one = np.ones_like(state.kt)
    temperature, gruneisen = state.kt / run.boltzmann, state.gruneisen / volume
    by_entropy = {
        "E": temperature,
        "V": 0 * one,
        "P": gruneisen * temperature * run.pressure_factor,
        "T": temperature * state.inverse_capacity / run.boltzmann,
        "S": one,
    }
    by_volume = {
        "E": -state.pv / volume,
        "V": one,
        "P": -state.stiffness / volume**2 * run.pressure_factor,
        "T": -gruneisen * temperature,
        "S": 0 * one,
    }
    # At fixed volume no modulus is needed, and a ladder of one volume has none to give.
    if "V" in (x, y):
        return by_entropy[x] if y == "V" else -by_entropy[y]
    return by_entropy[x] * by_volume[y] - by_volume[x] * by_entropy[y]


def _row(run: Run, solution: Solution, of: str, by: str, constant: str) -> Row:
    rung, fit, warnings = solution
    if fit is None:
        return Row(rung, {}, warnings)
    state, resampling = fit
    above, below = (_jacobian(run, state, rung.volume, name, constant) for name in (of, by))
    divisor = resampling.estimate(below)
    if np.isfinite(divisor.value) and not divisor.nonzero:
        reason = (
            f"the change of {by} at constant {constant} cannot be told from zero (Jacobian {divisor}), "
            f"so the derivative is undefined: raise run.steps, or ask for (d{by}/d{of})_{constant}"
        )
        return Row(rung, {}, [*warnings, reason])
    return Row(rung, {"derivative": resampling.estimate(above / below)}, warnings)
