"""Figures of distributions: of the potential energy, and of the distances between particles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from ..density.ladder import sampled_potential
from ..response.thermodynamics import thermo
from ..series.rungs import read_rungs
from ..series.statistics import Array
from ..structure import distributions
from .drawing import GREY, Source, band, begin, density_label, label, label_of, legend, require, rung_names, shades
from .results import MOST_JOINED, some

BINS, STRETCHES = 30, 16


def _histogram(values: Array, discrete: bool) -> tuple[Array, Array, Array]:
    """Places, heights relative to the highest, and errors from the scatter between stretches of the run."""
    if discrete and len(levels := np.unique(values)) <= 2 * BINS:
        places, edges = levels, np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
    else:
        edges = np.histogram_bin_edges(values, BINS)
        if discrete:  # as many levels in each bin, or the histogram would be a comb
            step = np.diff(levels).min()
            width = step * np.ceil((edges[1] - edges[0]) / step)
            edges = levels[0] - step / 2 + width * np.arange(np.ceil((np.ptp(levels) + step) / width) + 1)
        places = (edges[1:] + edges[:-1]) / 2
    parts = np.array_split(values, min(STRETCHES, len(values)))
    shares = np.array([np.histogram(part, edges)[0] / len(part) for part in parts])
    shares /= shares.mean(axis=0).max()
    return places, shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(len(parts))


def histogram_overlap(run: Source, axes: Axes | None = None) -> Axes:
    """Each rung's distribution of the potential energy that the dynamics samples, at one density."""
    results, axes = begin(run, axes)
    ladder = results.middle
    positions, table = some(ladder.usable, MOST_JOINED), ladder(thermo)
    temperatures, discrete = table["temperature"].values[positions], results.run.hard_core
    colours = ScalarMappable(
        Normalize(temperatures.min(), temperatures.max()), LinearSegmentedColormap.from_list("rungs", shades(64))
    )
    loaded = read_rungs(ladder.source, only=positions, virials=False)
    for temperature, (_, series) in zip(temperatures, loaded, strict=True):
        values = sampled_potential(results.run, series) / results.run.ensemble.particles
        band(axes, *_histogram(values, discrete), colours.to_rgba(temperature), marker="." if discrete else "")
    axes.figure.colorbar(colours, ax=axes, label=label_of(table["temperature"]))
    name = "sampled potential energy per particle"
    axes.set(xlabel=label(name, table["energy"].attrs["units"]), ylabel="probability over its peak", ylim=(0, None))
    if len(results.groups) > 1:
        axes.set_title(density_label(ladder), fontsize="small")
    return axes


def pair_distribution(run: Source, axes: Axes | None = None) -> Axes:
    """g(r) of some rungs, over the pairs of all species together."""
    results, axes = begin(run, axes)
    positions = some(results.usable)
    table = results.part(positions)(distributions.pair_distribution)
    require(table, "pair_distribution")
    names, title = rung_names(results, positions)
    axes.axhline(1, color=GREY, linewidth=0.6)
    for i, (name, colour) in enumerate(zip(names, shades(len(names)), strict=True)):
        row = table.isel(rung=i)
        band(axes, row["pair_distance"], row["pair_distribution"], row["pair_distribution_err"], colour, label=name)
    axes.set(xlabel=label_of(table["pair_distance"]), ylabel="$g(r)$", xlim=(0, None), ylim=(0, None))
    legend(axes, title)
    return axes
