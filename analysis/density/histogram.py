"""A ladder's samples reduced to narrow cells of potential energy, in time and memory linear in their number.

A cell stands at the mean of its samples, so what is lost is of second order in its width, and nothing is
lost where it holds a single level. Widths are powers of two, so that rungs of like spread share their cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..series.rungs import read_rungs
from ..series.statistics import Array
from .constraints import Target, log_weight, needs_inertia, sample_weights
from .ladder import Ladder, Summary, sampled_potential

CELLS_PER_SPREAD = 32  # at least; the variance lost is then under 1e-4 of the whole
MOST_LEVELS = 4096  # of a discrete potential energy, in one rung


class Histogram(NamedTuple):
    """`counts` and `sums` have the shape (stretch, cell). Sums carry each sample's weight in the target."""

    sampled: Array  # each cell's U'
    potential: Array  # and that of the target ensemble
    counts: Array
    sums: dict[str, Array]
    ln_scale: float  # of the weights


def bin_rungs(ladder: Ladder, rungs: Sequence[Summary], target: Target, averages: bool) -> Histogram:
    """Sum the target's weight in each cell, and if `averages` are wanted the energies and virials too."""
    run, stretches = ladder.run, ladder.stretches
    extra = ["log_inertia"] * needs_inertia(ladder, target)
    cells: dict[tuple[float, float], Array] = {}
    scale = None
    loaded = read_rungs(ladder.dataset, extra, [rung.position for rung in rungs], virials=averages)
    for rung, (_, series) in zip(rungs, loaded, strict=True):
        if scale is None:
            scale = float(log_weight(run.fixed, target, run.total_mass, series.extra[extra[0]][0] if extra else 0.0))
        sampled = sampled_potential(run, series)
        potential = sampled - series.rotation if target.stops_rotation else sampled
        weights = sample_weights(ladder, target, rung.position, series, scale)
        columns = {"count": np.ones_like(sampled), "sampled": sampled, "potential": potential, "weight": weights}
        if averages:
            # Impulses are proportional to kT where they can be reweighted at all.
            virial = series.virial / rung.kt if run.hard_core else series.virial
            values = {
                "idle": series.idle,
                "rotation": np.zeros_like(sampled) + (0.0 if target.stops_rotation else series.rotation),
                "virial": virial,
                "virial_squared": virial**2,
                "hypervirial": series.hypervirial,
            }
            columns |= {name: weights * x for name, x in values.items()}
        width, keys = _keys(ladder, rung, sampled, potential if target.stops_rotation else None)
        occupied = np.unique(keys)
        places = np.searchsorted(occupied, keys) * stretches.count + stretches.of(rung.samples)
        sums = np.array([np.bincount(places, x, len(occupied) * stretches.count) for x in columns.values()])
        by_cell = sums.reshape(len(columns), len(occupied), -1).swapaxes(0, 1)
        for key, cell in zip(occupied.tolist(), by_cell, strict=True):
            cells[width, key] = cells.get((width, key), 0) + cell
    totals = {name: np.array([cell[i] for cell in cells.values()]).T for i, name in enumerate(columns)}
    counts = totals.pop("count")
    sampled, potential = (totals.pop(name).sum(axis=0) / counts.sum(axis=0) for name in ("sampled", "potential"))
    return Histogram(sampled, potential, counts, totals, scale or 0.0)


def _keys(ladder: Ladder, rung: Summary, sampled: Array, potential: Array | None) -> tuple[float, Array]:
    """The width of the rung's cells, and for each sample a number that names its cell among those that wide."""
    spread, f = float(sampled.std()), ladder.run.ensemble.freedom
    if potential is None and (spread == 0 or (ladder.run.hard_core and len(np.unique(sampled)) <= MOST_LEVELS)):
        return 0.0, sampled
    # With few degrees of freedom (E - U)^(f/2 - 1) has a sharp edge. Two energies need a grid, so a coarser one.
    cells = CELLS_PER_SPREAD * (1 / 2 if potential is not None else 8 if f <= 6 else 1)
    natural = np.sqrt(f / 2) * rung.kt  # the spread within one phase, where a rung visits two
    width = 2.0 ** np.floor(np.log2(np.clip(spread, natural / 1e3, natural) / cells))
    keys = np.floor(sampled / width)
    return width, keys if potential is None else keys + 1j * np.floor(potential / width)
