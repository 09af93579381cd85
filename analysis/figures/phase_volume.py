"""Figures of Omega(E): from a ladder, and as the polynomial of hard cores."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..density.density_of_states import dos
from ..errors import AnalysisError
from ..polynomials import fit as polynomials
from ..response.thermodynamics import thermo
from .drawing import GREY, ORANGE, Source, band, begin, density_label, label, label_of, legend, points, require, shades
from .results import Results, between, some


def density_of_states(run: Source, axes: Axes | None = None) -> Axes:
    """ln dOmega/dE against the energy, with the harmonic limit where the scale is absolute."""
    results, axes = begin(run, axes)
    ladders = results.ladders or [results]
    for ladder, colour in zip(ladders, shades(len(ladders)), strict=True):
        table = ladder.joined(dos)
        require(table, "ln_density")
        name = density_label(ladder) if len(results.groups) > 1 else f"by the {table.attrs['method']} method"
        points(axes, table, "energy", "ln_density", colour, linestyle="-", linewidth=0.8, label=name)
        if table.attrs["absolute"] and np.isfinite(harmonic := table["ln_density_harmonic"].values).any():
            axes.plot(table["energy"].values, harmonic, "--", color=ORANGE, linewidth=1, label="harmonic limit")
    unit = label("", table["total_energy"].attrs["units"]).strip(" []")
    axes.set_ylabel(rf"ln($d\Omega/dE$ $\times$ {unit}){'' if table.attrs['absolute'] else ' + constant'}")
    legend(axes)
    return axes


def _fitted(results: Results, axes: Axes) -> tuple[Results, xr.Dataset]:
    """The one density that is shown, and those of its rungs at which the polynomial holds."""
    ladder = results.middle.joined
    ladder(polynomials.polynomial)
    table = ladder(thermo)
    # A rung that was aimed at zero may lie a rounding error below it.
    table = table.isel(rung=np.flatnonzero(table["energy"].values > -1e-9))
    if not table.sizes["rung"]:
        raise AnalysisError("the polynomial is for energies of 0 or more: add rungs there")
    if len(results.groups) > 1:
        axes.set_title(density_label(ladder), fontsize="small", loc="right", y=0.02)
    return ladder, table.assign(energy=table["energy"].clip(min=0, keep_attrs=True))


def polynomial(run: Source, axes: Axes | None = None) -> Axes:
    """The fitted ln Omega(E), and some of the terms that add up to it (Umirzakov 2002, equation 27)."""
    results, axes = begin(run, axes)
    ladder, rungs = _fitted(results, axes)
    n, terms = results.run.ensemble.particles, ladder(polynomials.polynomial)
    energies = between(np.append(rungs["energy"].values, 0))
    fit = polynomials.polynomial_thermo(ladder.dataset, energies)
    band(axes, energies, n * fit["entropy"], n * fit["entropy_err"], "black", label="the sum", linewidth=1.6)
    low, high = axes.get_ylim()
    powers = some(terms["power"].values.tolist(), 7) if terms.attrs["is_polynomial"] else []
    for power, colour in zip(powers, shades(len(powers)), strict=True):
        term, x = terms.sel(power=power), energies[energies > 0]
        y = term["ln_coefficient"].item() + power * np.log(n * x)
        band(
            axes, x, y, term["ln_coefficient_err"].item(), colour, label=f"$A_{{{power}}}E^{{{power}}}$", linewidth=0.8
        )
    axes.set(xlabel=label_of(fit["energy"]), ylabel=r"ln $\Omega$, with the highest coefficient 1")
    axes.set_ylim(low - 0.15 * (high - low), high)
    legend(axes)
    return axes


def polynomial_residuals(run: Source, axes: Axes | None = None) -> Axes:
    """Each rung's temperature less the polynomial's, kT = Omega / Omega'."""
    results, axes = begin(run, axes)
    ladder, rungs = _fitted(results, axes)
    rungs = rungs.sortby("energy")
    fit = polynomials.polynomial_thermo(ladder.dataset, rungs["energy"].values)
    residuals = rungs.assign(
        temperature=rungs["temperature"].copy(data=rungs["temperature"].values - fit["temperature"].values)
    )
    band(
        axes, fit["energy"], np.zeros(fit.sizes["energy"]), fit["temperature_err"], GREY, label="the fit and its error"
    )
    points(axes, residuals, "energy", "temperature", label="rungs")
    axes.set_ylabel(label("temperature less the fit's", rungs["temperature"].attrs["units"]))
    legend(axes)
    return axes
