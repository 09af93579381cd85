"""Figures of one quantity of the rungs against another."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from ..structure import geometry
from .drawing import ORANGE, Source, band, begin, label_of, legend, points, require, shades
from .results import Results, some


def _along_ladders(results: Results, axes: Axes, x: str, y: str) -> None:
    """Each density's rungs, and the reweighted curve between them."""
    for column in (y, x):
        require(results(thermo), column)
    ladders = results.ladders or [results]
    several = len(results.groups) > 1 and bool(results.ladders)
    for ladder, colour in zip(ladders, shades(len(ladders)), strict=True):
        table = ladder(thermo)
        curve = ladder.curve if results.ladders else None
        if curve is not None:
            style = {} if several else {"label": "reweighted"}
            band(axes, curve[x], curve[y], curve[f"{y}_err"], colour if several else ORANGE, zorder=3, **style)
        name = f"{table['density'].values[0]:.4g}" if several else None if curve is None else "rungs"
        points(axes, table, x, y, colour, label=name)
    legend(axes, label_of(results(thermo)["density"]) if several else None)


def caloric_curve(run: Source, axes: Axes | None = None) -> Axes:
    """Temperature against energy at constant energy, and the reverse at constant temperature."""
    results, axes = begin(run, axes)
    _along_ladders(results, axes, results.control, "temperature" if results.control == "energy" else "energy")
    return axes


def heat_capacity(run: Source, axes: Axes | None = None) -> Axes:
    """C_V/Nk against whichever of energy and temperature the ensemble fixes."""
    results, axes = begin(run, axes)
    _along_ladders(results, axes, "temperature" if results.run.relative_energy else results.control, "heat_capacity")
    values, errors = (results(thermo)[name].values for name in ("heat_capacity", "heat_capacity_err"))
    low, high = np.nanmin(values - np.nan_to_num(errors)), np.nanmax(values + np.nan_to_num(errors))
    # Where C_V diverges between the rungs, the curve leaves the frame; where it is exact, rounding is not magnified.
    (bottom, top), room = axes.get_ylim(), max(high - low, 0.02 * abs(high))
    axes.set_ylim(np.clip(bottom, low - room, low - room / 20), np.clip(top, high + room / 20, high + room))
    axes.set_ylabel("heat capacity $C_V/Nk$")
    return axes


def equation_of_state(run: Source, axes: Axes | None = None) -> Axes:
    """Pressure against density, a line for each target; or at a single density, against temperature."""
    results, axes = begin(run, axes)
    table = results(thermo)
    require(table, "pressure")
    target = next((name for name in ("target_temperature", "target_energy") if name in table), None)
    if len(results.groups) == 1:
        points(axes, table, "temperature", "pressure")
    elif target is None:
        points(axes, table, "density", "pressure")
    else:
        values = np.unique(table[target].values).tolist()
        lines = some(values) if 2 * len(values) <= table.sizes["rung"] else []  # else the targets form no lines
        for value, colour in zip(lines, shades(len(lines)), strict=True):
            rows = table.isel(rung=table[target].values == value).sortby("density")
            points(axes, rows, "density", "pressure", colour, linestyle="-", linewidth=0.8, label=f"{value:.4g}")
        if not lines:
            points(axes, table, "density", "pressure")
        legend(axes, label_of(table[target]).removeprefix("target "))
    return axes


def shape(run: Source, axes: Axes | None = None, quantity: str = "bond_fluctuation") -> Axes:
    """A column of `shape`, such as "rms_radius" or "beta", against the temperature."""
    if quantity not in geometry.COLUMNS:
        raise AnalysisError(f"unknown quantity {quantity!r}: choose one of {', '.join(geometry.COLUMNS)}")
    results, axes = begin(run, axes)
    table = results(geometry.shape)
    require(table, quantity)
    groups = some(results.groups)
    for positions, colour in zip(groups, shades(len(groups)), strict=True):
        name = f"{table['density'].values[positions[0]]:.4g}" if len(groups) > 1 else None
        points(axes, table.isel(rung=positions), "temperature", quantity, colour, label=name)
    legend(axes, label_of(table["density"]))
    return axes
