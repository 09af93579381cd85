"""The size and shape of a cluster (Ju and Bulgac 1993, equations 15-18), and how it expands."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaln

from ..density.ladder import volumes
from ..errors import AnalysisError
from ..series.diagnostics import FEWEST_SAMPLES, FEWEST_STRETCHES, examine
from ..series.frames import Frames, principal_moments, read_frames, require_positions, shape_parameters
from ..series.pseudo import source_only
from ..series.rungs import Run, Rung, Series, read_run, read_rungs
from ..series.statistics import FEWEST_BINS, Array, Estimate, Jackknife, joint_error, mean_error
from ..series.table import Column, Row, tabulate

GEOMETRY = {
    "rms_radius": Column("rms radius", "{length}"),
    "beta": Column("asphericity beta"),
    "gamma": Column("triaxiality gamma, from 0 (prolate) to pi/3 (oblate)", "rad"),
    **{
        f"inertia_{k}": Column(f"principal moment of inertia I_{k} over the total mass", "{length}^2")
        for k in (1, 2, 3)
    },
}
TEMPERATURE = {"temperature": Column("temperature", "{temperature}")}
COLUMNS = {
    **TEMPERATURE,
    "bond_fluctuation": Column("rms relative fluctuation of the bond lengths"),
    **GEOMETRY,
    **{f"{name}_spread": Column(f"standard deviation of {text}", units) for name, (text, units) in GEOMETRY.items()},
}
EXPANSION = {
    **TEMPERATURE,
    "rms_radius": GEOMETRY["rms_radius"],
    "linear_expansion": Column("linear thermal expansion coefficient, d ln r / dT", "1/{temperature}"),
    "growth": Column("growth of the rms radius from zero temperature, as a fraction"),
}


class Filmed(NamedTuple):
    """A rung with its frames, which are None if it cannot support estimates."""

    rung: Rung
    series: Series
    frames: Frames | None
    warnings: list[str]


def read_filmed(dataset: xr.Dataset, run: Run, extra: Sequence[str] = ()) -> Iterator[Filmed]:
    require_positions(dataset)
    for position, (rung, series) in enumerate(read_rungs(dataset, extra, virials=False)):
        usable, warnings = examine(run, rung, series, inverse_power=0)
        frames = read_frames(dataset, position, rung.samples)
        if usable and len(frames.samples) < FEWEST_SAMPLES:
            usable = False
            warnings.append(f"{len(frames.samples)} frames, and an estimate needs {FEWEST_SAMPLES}: raise run.steps")
        yield Filmed(rung, series, frames if usable else None, warnings)


def require_cluster(run: Run, what: str) -> None:
    if run.boundary == "periodic":
        raise AnalysisError(f"a periodic system has no {what}: that needs a cluster, with another boundary")


@source_only
def shape(dataset: xr.Dataset) -> xr.Dataset:
    """Each rung's `rms_radius`, `bond_fluctuation`, `beta`, `gamma` and moments of inertia, with errors.

    `x_spread` is the standard deviation of `x` over the frames. Unequal masses weigh as in the inertia tensor.
    """
    run, rows = read_run(dataset), []
    for rung, series, frames, warnings in read_filmed(dataset, run, ["replica"] * ("replica" in dataset)):
        estimates = {}
        if frames:
            estimates["temperature"] = _temperature(run, series)
            estimates["bond_fluctuation"] = _bond_fluctuation(frames, series.extra.get("replica"), warnings)
            estimates |= {} if run.boundary == "periodic" else _geometry(frames, warnings)
        rows.append(Row(rung, estimates, warnings))
    periodic = "a periodic system has no shape: only the bond fluctuation is given, between nearest images"
    return tabulate(dataset, COLUMNS, rows, notes=periodic * (run.boundary == "periodic"))


def _temperature(run: Run, series: Series) -> Estimate:
    return Estimate(*mean_error(2 * series.kinetic / (run.ensemble.freedom * run.boltzmann))[:2])


def _geometry(frames: Frames, warnings: list[str]) -> dict[str, Estimate]:
    moments, jackknife = principal_moments(frames.positions, frames.masses), Jackknife(len(frames.samples))
    series, estimates = dict(zip(GEOMETRY, (*shape_parameters(moments), *moments.T), strict=True)), {}
    for name, values in series.items():
        estimates[name] = jackknife.estimate(jackknife.mean(values))
        estimates[f"{name}_spread"] = jackknife.estimate(np.sqrt(np.maximum(jackknife.covariance(values, values), 0)))
    count = min(mean_error(series[name]).independent_samples for name in ("rms_radius", "beta"))
    if count < FEWEST_STRETCHES:
        warnings.append(
            f"the shape changes too slowly: the frames hold about {int(count)} independent stretches, and reliable "
            f"errors need {FEWEST_STRETCHES}. Raise run.steps"
        )
    return estimates


def _bond_fluctuation(frames: Frames, replica: Array | None, warnings: list[str]) -> Estimate:
    """Equation 15 within each stay of a replica, since the same pair of labels is another bond in the next."""
    stay = np.zeros(len(frames.samples)) if replica is None else np.cumsum(np.diff(replica, prepend=replica[0]) != 0)
    stay = stay if replica is None else stay[frames.samples]
    starts, lengths = np.unique(stay, return_index=True, return_counts=True)[1:]
    if len(starts) > 1:
        warnings.append(
            f"replicas stay for {lengths.mean():.3g} frames on average, so the bond fluctuation misses slower "
            "rearrangements: for its value over the whole run, turn ladder.exchange off"
        )
    if (lengths > 1).sum() >= FEWEST_BINS:
        return _over_many_stays(frames, starts, lengths)
    long = [(start, length) for start, length in zip(starts, lengths, strict=True) if length >= FEWEST_SAMPLES]
    if not long:
        return Estimate(np.nan, np.nan)
    parts = [_in_one_stay(frames._replace(positions=frames.positions[i : i + length])) for i, length in long]
    (values, errors), weights = np.transpose(parts), np.array(long)[:, 1] / np.sum(long, axis=0)[1]
    return Estimate(float(weights @ values), float(np.linalg.norm(weights * errors)))


def _in_one_stay(frames: Frames) -> Estimate:
    count, n = frames.positions.shape[:2]
    jackknife = Jackknife(count)
    relative = (np.sqrt(np.maximum(jackknife.covariance(r, r), 0)) / jackknife.mean(r) for r in frames.distances())
    return jackknife.estimate(np.sum([each.sum(axis=1) for each in relative], axis=0) * 2 / (n * (n - 1)))


def _over_many_stays(frames: Frames, starts: np.ndarray, lengths: np.ndarray) -> Estimate:
    """A short stay's standard deviation is biased low; it is scaled as a normal sample's would be."""
    n, total = frames.positions.shape[1], np.zeros(len(starts))
    for r in frames.distances():
        means = np.add.reduceat(r, starts) / lengths[:, None]
        squares = np.add.reduceat((r - np.repeat(means, lengths, axis=0)) ** 2, starts)
        total += (np.sqrt(squares) / means).sum(axis=1)
    freedom, total = lengths[lengths > 1] - 1.0, total[lengths > 1]
    values = total * 2 / (n * (n - 1)) / (np.sqrt(2) * np.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2)))
    jackknife = Jackknife(len(values))
    return jackknife.estimate(jackknife.mean(values * freedom) / jackknife.mean(freedom))


class _Size(NamedTuple):
    jackknife: Jackknife
    kt: Array
    radius: Array
    slope: Array  # d radius / d kT


@source_only
def thermal_expansion(dataset: xr.Dataset) -> xr.Dataset:
    """Each rung's `linear_expansion`, from how its rms radius varies with the energy, and its `growth` from 0 K.

    The radius at 0 K is that of the coldest rung at the same volume, extrapolated with that rung's own coefficient.
    """
    run, rows, sizes = read_run(dataset), [], {}
    require_cluster(run, "radius to expand")
    for i, (rung, series, frames, warnings) in enumerate(read_filmed(dataset, run)):
        estimates = {}
        if frames:
            sizes[i] = jackknife, _, radius, slope = _size(run, rung, series, frames, warnings)
            estimates = {"temperature": _temperature(run, series), "rms_radius": jackknife.estimate(radius)}
            estimates["linear_expansion"] = jackknife.estimate(run.boltzmann * slope / radius)
        rows.append(Row(rung, estimates, warnings))
    alike = {i: positions for positions in volumes(dataset).values() for i in positions}
    for i, size in sizes.items():
        coldest = min((sizes[j] for j in alike[i] if j in sizes), key=lambda size: size.kt[0])
        start = coldest.radius - coldest.kt * coldest.slope
        parts = [(size.jackknife, size.radius / start[0]), (coldest.jackknife, size.radius[0] / start)]
        error = joint_error(parts, simultaneous=run.exchange or size is coldest)
        rows[i] = rows[i]._replace(estimates={**rows[i].estimates, "growth": Estimate(parts[0][1][0] - 1, error)})
    return tabulate(dataset, EXPANSION, rows)


def _size(run: Run, rung: Rung, series: Series, frames: Frames, warnings: list[str]) -> _Size:
    """d<r>/dkT = <dr dU>/(kT)^2, or at constant energy a <dr/K> C_V/k."""
    radius = shape_parameters(principal_moments(frames.positions, frames.masses))[0]
    jackknife, f = Jackknife(len(radius)), run.ensemble.freedom
    mean = jackknife.mean(radius)
    if run.ensemble.kind == "nvt":
        kt = np.full_like(mean, run.boltzmann * rung.target_temperature)
        return _Size(jackknife, kt, mean, jackknife.covariance(radius, series.potential[frames.samples]) / kt**2)
    kinetic = series.kinetic[frames.samples]
    kt, over_k = 2 * jackknife.mean(kinetic) / f, (f / 2 - 1) / kinetic
    inverse = 1 - kt * jackknife.mean(over_k)
    if not (divisor := jackknife.estimate(inverse)).nonzero or f <= 4:
        reason = f"k/C_V = {divisor} cannot be told from zero: raise run.steps" if f > 4 else "1/K has no variance"
        warnings.append(f"there is no expansion coefficient, nor any growth if this rung is the coldest, as {reason}")
        inverse = inverse * np.nan
    return _Size(jackknife, kt, mean, jackknife.covariance(radius, over_k) / inverse)
