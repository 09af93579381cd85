"""Figures of a run in time: how its rungs settle, and how its replicas travel."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from ..series.rungs import read_rungs
from ..series.statistics import Array
from ..structure import distributions
from .drawing import BLUE, GREEN, GREY, ORANGE, Source, begin, label, label_of, legend, rung_names, shades
from .results import Results, some

BLOCKS, H_BLOCKS = 80, 20
PATH_POINTS = 1500


def _clock(dataset: xr.Dataset) -> tuple[float, str]:
    """The time between samples, and the axis' label. An imported file may give no times."""
    if interval := dataset.attrs.get("sample_interval"):
        return float(interval), label("time", dataset.attrs["time_unit"])
    return 1.0, "sample"


def _blocks(series: Array, count: int, growing: bool = True) -> Array:
    """Means over at most so many blocks: of equal length, or `growing` to suit a logarithmic axis."""
    if not len(series):
        return series
    spaced = np.geomspace if growing else np.linspace
    edges = np.unique(spaced(1, len(series) + 1, count, endpoint=False).astype(int)) - 1
    return np.add.reduceat(series, edges) / np.diff(edges, append=len(series))


def _watched(results: Results) -> list[int]:
    """Some rungs, and first those that went wrong."""
    source = results.source
    phases = source["phase"].values if "phase" in source else np.full(source.sizes["rung"], "")
    troubled = some(np.flatnonzero(np.isin(phases, ["failed", "unthermalized"])).tolist(), 4)
    return sorted(troubled + some([i for i in range(len(phases)) if i not in troubled], 8 - len(troubled)))


def thermalization(run: Source, axes: Axes | None = None) -> Axes:
    """The potential energy of some rungs from their start, in block means. A mark shows where production begins."""
    results, axes = begin(run, axes)
    source, positions, n = results.source, _watched(results), results.run.ensemble.particles
    (interval, time_label), traced = _clock(source), "thermalization_potential_energy" in source
    names, title = rung_names(results, positions)
    loaded = read_rungs(source, only=positions, virials=False)
    for i, name, colour, (rung, series) in zip(positions, names, shades(len(names)), loaded, strict=True):
        early, step = np.empty(0), 0.0
        if traced:
            early = source["thermalization_potential_energy"].isel(rung=i).values[: int(source["records"][i])]
            step = source.attrs["record_every"] * source.attrs["timestep"]
        start = step * len(early)
        times = [step * np.arange(1.0, len(early) + 1), start + interval * np.arange(1.0, rung.samples + 1)]
        # Production's blocks are no shorter than the last of thermalization, or its trace would look rougher.
        count = int(np.clip(10 * interval * rung.samples / start, 4, BLOCKS)) if start else BLOCKS
        energies = [early / n, series.reported / n]
        x, y = (np.append(_blocks(a, BLOCKS), _blocks(b, count, growing=False)) for a, b in (times, energies))
        if len(x):
            axes.plot(x, y, color=colour, linewidth=0.9, label=name)
        if len(early) and rung.samples:
            axes.plot(start, series.reported.mean() / n, "|", color="black", markersize=10, zorder=3)
    if not axes.lines:
        raise AnalysisError("nothing is committed yet: let the run go on")
    energy = label_of(results(thermo)["potential_energy"])
    axes.set(xlabel=time_label, ylabel=energy, xscale="log" if traced else "linear")
    legend(axes, title)
    return axes


def h_function(run: Source, axes: Axes | None = None) -> Axes:
    """Boltzmann's H less its value for Maxwell's distribution, in block means (Chang 2003, Figure 6)."""
    results, axes = begin(run, axes)
    positions = _watched(results)
    table, (names, title) = results.part(positions)(distributions.h_function), rung_names(results, positions)
    excess = (table["h_function"] - table["h_maxwell"]).values
    if not np.isfinite(excess).any():
        raise AnalysisError("nothing is committed yet: let the run go on")
    axes.axhline(0, color=GREY, linewidth=0.6)
    for time, values, name, colour in zip(table["time"].values, excess, names, shades(len(names)), strict=True):
        known = np.isfinite(values)
        axes.plot(*(_blocks(each[known], H_BLOCKS) for each in (time, values)), color=colour, linewidth=0.9, label=name)
    axes.set(xlabel=label_of(table["time"]), ylabel=r"$H - H_\mathrm{Maxwell}$", xscale="log")
    legend(axes, title)
    return axes


def _require_exchange(results: Results) -> None:
    if "replica" not in results.source or "acceptance" not in results.source:
        raise AnalysisError("this needs a run with ladder.exchange, opened by omegafarm.farm.open_store")
    if results.source["committed"].min() < 2:
        raise AnalysisError("exchange is counted in production, which has not begun on every rung")


def exchange_acceptance(run: Source, axes: Axes | None = None) -> Axes:
    """The share of swaps accepted between each rung and the next, with its binomial error."""
    results, axes = begin(run, axes)
    _require_exchange(results)
    rungs, shares, errors = (results.source[name].values for name in ("rung", "acceptance", "acceptance_err"))
    axes.errorbar(rungs, shares, errors, fmt="o", color=BLUE, markersize=4, elinewidth=1, capsize=2)
    axes.set(xlabel="rung", ylabel="share of swaps accepted with the next rung", ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def replica_paths(run: Source, axes: Axes | None = None) -> Axes:
    """The rungs that three replicas visit: those that begin production at the ends and in the middle."""
    results, axes = begin(run, axes)
    _require_exchange(results)
    ladder = results.middle.source
    who, labels = ladder["replica"].isel(sample=slice(int(ladder["committed"].min()))).values, ladder["rung"].values
    (interval, time_label), samples = _clock(results.source), np.array(some(range(who.shape[1]), PATH_POINTS))
    for first, colour in zip(some(range(len(who)), 3), (BLUE, GREEN, ORANGE), strict=False):
        path = labels[(who[:, samples] == who[first, 0]).argmax(axis=0)]
        axes.plot(interval * (samples + 1), path, color=colour, linewidth=0.6, label=f"rung {labels[first]}")
    axes.set(xlabel=time_label, ylabel="rung")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, "the replica that began on")
    return axes
