"""Distributions over a cluster's frames (Ju and Bulgac 1993, figures 5, 6 and 12)."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import xarray as xr

from ..density.ladder import Stretches
from ..errors import AnalysisError
from ..series.frames import Frames, about_centre, principal_moments, shape_parameters
from ..series.pseudo import source_only
from ..series.rungs import Run, read_run
from ..series.statistics import Array
from ..series.table import Column, Table
from .geometry import read_filmed, require_cluster


@source_only
def pair_distances(dataset: xr.Dataset, bins: int = 100, limit: float | None = None) -> xr.Dataset:
    """The `probability_density` of the distance between two particles, on (rung, distance).

    `limit` is the end of the last bin; by default the largest distance seen.
    """
    run = read_run(dataset)
    edges = _edges(dataset, run, Frames.distances, bins, limit)
    pairs = run.ensemble.particles * (run.ensemble.particles - 1) / 2
    column = Column("probability density of a pair's distance", "1/{length}")
    table = Table(dataset, "rung", "distance")
    _fill(table, dataset, run, _binned(Frames.distances, edges), pairs * np.diff(edges), "probability_density", column)
    return table.finish({"rung": dataset["rung"].values, **_axis(table, "distance", edges, "{length}")})


@source_only
def radial_density(dataset: xr.Dataset, bins: int = 100, limit: float | None = None) -> xr.Dataset:
    """The number `density` at each distance from the centre of mass, on (rung, radius)."""

    def radii(frames: Frames) -> Iterator[Array]:
        yield np.linalg.norm(about_centre(frames.positions, frames.masses), axis=2)

    run = read_run(dataset)
    require_cluster(run, "centre")
    edges, table = _edges(dataset, run, radii, bins, limit), Table(dataset, "rung", "radius")
    column = Column("number density", "1/{length}^3")
    _fill(table, dataset, run, _binned(radii, edges), 4 * np.pi / 3 * np.diff(edges**3), "density", column)
    return table.finish({"rung": dataset["rung"].values, **_axis(table, "radius", edges, "{length}")})


@source_only
def shape_distribution(dataset: xr.Dataset, bins: int = 20) -> xr.Dataset:
    """The `probability_density` per unit of beta and gamma, on (rung, beta, gamma). The shape measure is left in."""

    def cells(frames: Frames) -> Iterator[np.ndarray]:
        _, beta, gamma = shape_parameters(principal_moments(frames.positions, frames.masses))
        row, column = (np.minimum((x * bins).astype(int), bins - 1) for x in (beta, gamma * 3 / np.pi))
        yield (row * bins + column)[:, None]

    run, table = read_run(dataset), Table(dataset, "rung", "beta", "gamma")
    require_cluster(run, "shape")
    _check_bins(bins)
    areas, edges = np.full((bins, bins), np.pi / 3 / bins**2), np.linspace(0, 1, bins + 1)
    _fill(table, dataset, run, cells, areas, "probability_density", Column("probability density of the shape"))
    axes = _axis(table, "beta", edges, "1") | _axis(table, "gamma", edges * np.pi / 3, "rad")
    return table.finish({"rung": dataset["rung"].values, **axes})


Quantity = Callable[[Frames], Iterable[np.ndarray]]  # in pieces, each on (frame, item)


def _check_bins(bins: int) -> None:
    if not isinstance(bins, int | np.integer) or bins < 1:
        raise AnalysisError(f"bins must be a positive whole number, not {bins!r}")


def _edges(dataset: xr.Dataset, run: Run, quantity: Quantity, bins: int, limit: float | None) -> Array:
    _check_bins(bins)
    if limit is None:
        filmed = (each.frames for each in read_filmed(dataset, run) if each.frames)
        limit = max((float(x.max()) for frames in filmed for x in quantity(frames)), default=1.0) * (1 + 1e-9)
    if not 0 < limit < np.inf:
        raise AnalysisError(f"the limit must be a positive distance, not {limit}")
    return np.linspace(0, limit, bins + 1)


def _binned(quantity: Quantity, edges: Array) -> Quantity:
    return lambda frames: (np.minimum(x / edges[1], len(edges) - 1).astype(int) for x in quantity(frames))


def _fill(
    table: Table, dataset: xr.Dataset, run: Run, cells: Quantity, sizes: Array, name: str, column: Column
) -> None:
    """The count per frame in each cell, over the cell's size. One cell past the last takes what lies outside."""
    results, warnings = np.full((dataset.sizes["rung"], sizes.size, 2), np.nan), []
    for i, (_, _, frames, remarks) in enumerate(read_filmed(dataset, run)):
        warnings.append(remarks)
        if frames:
            count, width = len(frames.samples), sizes.size + 1
            stretches = Stretches(count)
            offsets, sums = stretches.of(count)[:, None] * width, np.zeros(stretches.count * width)
            for piece in cells(frames):
                sums += np.bincount((offsets + piece).ravel(), minlength=len(sums))
            means = stretches.rows(sums.reshape(-1, width)[:, :-1]).T / stretches.sizes(count)
            results[i] = [stretches.estimate(rows) for rows in means / sizes.reshape(-1, 1)]
    values, errors = np.moveaxis(results.reshape(-1, *sizes.shape, 2), -1, 0)
    table.add(name, values, *column)
    table.add(f"{name}_err", errors, f"standard error of {column.long_name}", column.units)
    table.add_warnings(warnings)


def _axis(table: Table, name: str, edges: Array, units: str) -> dict[str, tuple]:
    return {name: (name, (edges[1:] + edges[:-1]) / 2, table.label(f"{name}, at the middle of a bin", units))}
