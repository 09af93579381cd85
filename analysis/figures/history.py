"""Figures of a run in time: how its rungs settle, and how its replicas travel."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import distributions
from ..errors import AnalysisError
from ..rungs import read_rungs
from ..statistics import Array, mean_error
from ..thermodynamics import thermo
from .drawing import BLUE, GREEN, GREY, ORANGE, Source, begin, label, label_of, legend, rung_names, shades
from .results import Results, some

BLOCKS = 150
PATH_POINTS = 1500


def _clock(dataset: xr.Dataset) -> tuple[float, str]:
    """The time between samples, and the axis' label. An imported file may give no times."""
    if interval := dataset.attrs.get("sample_interval"):
        return float(interval), label("time", dataset.attrs["time_unit"])
    return 1.0, "sample"


def _blocks(series: Array, growing: bool) -> Array:
    """Means over blocks, which are short at first if `growing`, to suit a logarithmic axis."""
    starts = np.linspace(0, len(series), BLOCKS, endpoint=False)
    if growing and len(series):
        starts = np.append(starts, np.geomspace(1, len(series), BLOCKS // 3, endpoint=False) - 1)
    edges = np.unique(starts.astype(int))
    return np.add.reduceat(series, edges) / np.diff(edges, append=len(series)) if len(series) else series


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
        x, y = (np.append(_blocks(a, True), _blocks(b, False)) for a, b in (times, (early / n, series.reported / n)))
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
        axes.plot(_blocks(time[known], True), _blocks(values[known], True), color=colour, linewidth=0.7, label=name)
    axes.set(xlabel=label_of(table["time"]), ylabel=r"$H - H_\mathrm{Maxwell}$", xscale="log")
    legend(axes, title)
    return axes


def _replicas(results: Results) -> Array:
    """Which replica was on each rung of one density, on (rung, sample)."""
    source = results.source
    if "replica" not in source or "acceptance" not in source:
        raise AnalysisError("this needs a run with ladder.exchange, opened by omegafarm.farm.open_store")
    if (length := int(source["committed"].min())) < 2:
        raise AnalysisError("exchange is counted in production, which has not begun on every rung")
    return source["replica"].isel(sample=slice(length)).values


def exchange_acceptance(run: Source, axes: Axes | None = None) -> Axes:
    """The share of swaps accepted between each rung and the next. Errors are from the series of swaps."""
    results, axes = begin(run, axes)
    ladders = results.ladders or [results]
    for ladder, colour in zip(ladders, shades(len(ladders)), strict=True):
        who, shares = _replicas(ladder), ladder.source["acceptance"].values[:-1]
        rates = [mean_error(swapped.astype(float)) for swapped in who[:-1, 1:] == who[1:, :-1]]
        errors = shares * [rate.error / rate.mean if rate.mean else np.nan for rate in rates]
        axes.errorbar(ladder.source["rung"].values[:-1], shares, errors, fmt="o", color=colour, markersize=4, capsize=2)
    axes.set(xlabel="rung", ylabel="share of swaps accepted with the next rung", ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def replica_paths(run: Source, axes: Axes | None = None) -> Axes:
    """The rungs that three replicas visit: those that begin production at the ends and in the middle."""
    results, axes = begin(run, axes)
    who, labels = _replicas(results.middle), results.middle.source["rung"].values
    (interval, time_label), samples = _clock(results.source), np.array(some(range(who.shape[1]), PATH_POINTS))
    for first, colour in zip(some(range(len(who)), 3), (BLUE, GREEN, ORANGE), strict=False):
        path = labels[(who[:, samples] == who[first, 0]).argmax(axis=0)]
        axes.plot(interval * (samples + 1), path, color=colour, linewidth=0.6, label=f"rung {labels[first]}")
    axes.set(xlabel=time_label, ylabel="rung")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, "the replica that began on")
    return axes
