"""What the figures share: colours, labels with units, and ways to draw errors."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from .results import Results

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"  # the first three from Okabe and Ito's set
_SYMBOLS = {"epsilon": "ε", "sigma": "\N{GREEK SMALL LETTER SIGMA}", "tau": "τ", "^2": "²", "^3": "³"}

Source = xr.Dataset | Results


def begin(run: Source, axes: Axes | None) -> tuple[Results, Axes]:
    results = run if isinstance(run, Results) else Results(run)
    if axes is None:
        from matplotlib import pyplot  # which chooses a back end, so only for those who bring no axes

        axes = pyplot.subplots(layout="constrained")[1]
    return results, axes


def shades(count: int) -> list[Any]:
    """Colours in order, which differ in lightness and so need no colour vision."""
    return [BLUE] if count == 1 else list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def symbols(units: str) -> str:
    """Units as they are printed; nothing for a pure number."""
    for word, symbol in _SYMBOLS.items():
        units = units.replace(word, symbol)
    return "" if units == "1" else units


def label(name: str, units: str = "1") -> str:
    """As plain text: Matplotlib would read what lies between dollar signs as a formula."""
    return (f"{name} [{symbols(units)}]" if symbols(units) else name).replace("$", r"\$")


def label_of(column: xr.DataArray) -> str:
    return label(column.attrs["long_name"], column.attrs["units"])


def density_label(results: Results) -> str:
    density = results(thermo)["density"]
    return label(f"density {density.values[0]:.4g}", density.attrs["units"])


def points(axes: Axes, table: xr.Dataset, x: str, y: str, colour: Any = BLUE, **style: Any) -> None:
    """The rows of a table, with one standard error each way, and the axes' labels."""
    yerr, xerr = [table[f"{name}_err"].values if f"{name}_err" in table else None for name in (y, x)]
    size = 4 if table[y].size < 100 else 1.5
    style = {"marker": "o", "linestyle": "none", "markersize": size, "elinewidth": 1, "capsize": size / 2} | style
    axes.errorbar(table[x].values, table[y].values, yerr, xerr, color=colour, **style)
    axes.set(xlabel=label_of(table[x]), ylabel=label_of(table[y]))
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=6)  # the default lets long labels touch


def band(axes: Axes, x: Any, y: Any, error: Any, colour: Any = BLUE, **style: Any) -> None:
    """A line in a band of one standard error."""
    x, y, error = map(np.asarray, (x, y, error))
    axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    style.setdefault("linewidth", 1.2)
    axes.plot(x, y, color=colour, **style)


def legend(axes: Axes, title: str | None = None) -> None:
    """Above the axes, where it hides nothing."""
    if count := len(axes.get_legend_handles_labels()[0]):
        long = max(map(len, axes.get_legend_handles_labels()[1])) > 14
        axes.legend(
            title=title,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=min(count, 2 if long else 4),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            columnspacing=1.2,
        )


def rung_names(results: Results, positions: list[int]) -> tuple[list[str], str]:
    """A legend's entry for each of these rungs, and its title."""
    table = results(thermo)
    target = "target_temperature" if "target_temperature" in table else "target_energy"
    names = [target if target in table else "temperature", *["density"] * (len(results.groups) > 1)]
    entries = [
        f"{table['rung'].values[i]}: {', '.join(f'{table[name].values[i]:.4g}' for name in names)}" for i in positions
    ]
    return entries, f"rung: {', '.join(label_of(table[name]).removeprefix('target ') for name in names)}"


def require(table: xr.Dataset, name: str) -> None:
    """Refuse a column without values, for the reason that its table gives."""
    if not np.isfinite(table[name].values).any():
        reasons = "\n".join([*table["warnings"].values, table.attrs.get("notes", "")]).strip().splitlines()
        raise AnalysisError(f"there is no {table[name].attrs['long_name']}{f' ({reasons[0]})' if reasons else ''}")
