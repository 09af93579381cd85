"""Boltzmann's H, the velocity distribution and g(r) (Chang 2003, equations 17-18 and Figures 6-8)."""

import numpy as np
import xarray as xr
from scipy.special import betainc, ndtr

from ..errors import AnalysisError
from ..series.pseudo import source_only
from ..series.rungs import attribute
from ..series.statistics import Array, mean_error

FEWEST_SNAPSHOTS = 10


@source_only
def h_function(dataset: xr.Dataset) -> xr.Dataset:
    """`h_function` and `h_maxwell`, the same estimate for Maxwell's distribution, on (rung, record).

    The records of thermalization come first, then those of `production`. `time` counts from the start of the
    rung, but stands still while a ladder with exchange mixes, since that leaves no records. It is NaN, as the
    others are, past a rung's last record.
    """
    _require(dataset, "thermalization_h_function", "thermalization_h_maxwell", "records", "snapshot_h_function")
    interval = attribute(dataset, "record_every") * attribute(dataset, "timestep")
    records, valid = dataset["records"].values, _valid(dataset, "snapshot_h_function")
    later = dataset["snapshot_sample"].values * attribute(dataset, "sample_interval")
    shape = len(records), int((records + valid.sum(axis=1)).max(initial=0))
    columns = {name: np.full(shape, np.nan) for name in ("time", "h_function", "h_maxwell")}
    production = np.zeros(shape, dtype=bool)
    for i, count in enumerate(records):
        end = count + valid[i].sum()
        production[i, count:end] = True
        columns["time"][i, :end] = np.concatenate(
            [np.arange(1, count + 1) * interval, count * interval + later[valid[i]]]
        )
        for name in ("h_function", "h_maxwell"):
            columns[name][i, :count] = dataset[f"thermalization_{name}"].isel(rung=i).values[:count]
            columns[name][i, count:end] = dataset[f"snapshot_{name}"].isel(rung=i).values[valid[i]]
    dims = ("rung", "record")
    return xr.Dataset(
        {
            "time": (dims, columns["time"], _label("time", attribute(dataset, "time_unit"))),
            "production": (dims, production, {"long_name": "whether thermalization was over"}),
            "h_function": (dims, columns["h_function"], _label("Boltzmann's H")),
            "h_maxwell": (dims, columns["h_maxwell"], _label("the same estimate of H for Maxwell's distribution")),
        },
        coords={"rung": dataset["rung"].values},
    )


@source_only
def velocity_distribution(dataset: xr.Dataset) -> xr.Dataset:
    """The `probability_density` of a velocity component times sqrt(m), in units of its root mean square.

    Beside it, averaged over the same bins, are `maxwell` and `maxwell_finite`. Scaling each snapshot puts its f
    momenta on a sphere, whose marginal is the latter; it differs from Maxwell's by order 1/f.
    """
    result = _average(dataset, "velocity_histogram", "probability_density", "probability density")
    centres, f = dataset["scaled_velocity"].values, attribute(dataset, "degrees_of_freedom")
    width = centres[1] - centres[0]
    edges = np.append(centres - width / 2, centres[-1] + width / 2)
    on_sphere = betainc((f - 1) / 2, (f - 1) / 2, np.clip((1 + edges / np.sqrt(f)) / 2, 0, 1))
    return result.assign(
        maxwell=("velocity", np.diff(ndtr(edges)) / width, _label("Maxwell's distribution")),
        maxwell_finite=("velocity", np.diff(on_sphere) / width, _label("Maxwell's distribution at this size")),
    ).assign_coords(velocity=("velocity", centres, _label("velocity component over its root mean square")))


@source_only
def pair_distribution(dataset: xr.Dataset) -> xr.Dataset:
    """g(r), equation 18, as `pair_distribution` at each `pair_distance`, both on (rung, distance)."""
    result = _average(dataset, "pair_histogram", "pair_distribution", "radial distribution function g(r)")
    label = _label("distance", attribute(dataset, "length_unit"))
    return result.assign_coords(pair_distance=(("rung", "distance"), dataset["pair_distance"].values, label))


def _label(long_name: str, units: str = "1") -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def _require(dataset: xr.Dataset, *names: str) -> None:
    for name in (*names, "snapshot_sample"):
        if name not in dataset:
            raise AnalysisError(
                f"the dataset has no variable {name!r}: open the store with omegafarm.farm.open_store. "
                "If it was opened so, this run does not record it"
            )


def _valid(dataset: xr.Dataset, name: str) -> np.ndarray:
    """Which snapshots of a variable each rung has committed, on (rung, snapshot)."""
    values = dataset[name].transpose("rung", "snapshot", ...).values
    valid = np.isfinite(values).all(axis=tuple(range(2, values.ndim)))
    if "committed" in dataset:
        valid &= dataset["snapshot_sample"].values <= dataset["committed"].values[:, None]
    return valid


def _average(dataset: xr.Dataset, stored: str, name: str, long_name: str) -> xr.Dataset:
    """A histogram's mean over the snapshots, with errors that allow for their correlation."""
    _require(dataset, stored)
    histograms, valid = dataset[stored].transpose("rung", "snapshot", ...), _valid(dataset, stored)
    values: Array = histograms.values
    mean, error = np.full((2, len(values), values.shape[2]), np.nan)
    counts, warnings = valid.sum(axis=1), []
    for i, count in enumerate(counts):
        enough = count >= FEWEST_SNAPSHOTS
        if enough:
            mean[i], error[i] = np.transpose([mean_error(column)[:2] for column in values[i, valid[i]].T])
        elif count:
            mean[i] = values[i, valid[i]].mean(axis=0)
        warnings.append("" if enough else f"{count} snapshots, and errors need {FEWEST_SNAPSHOTS}: raise run.steps")
    error[mean == 0] = np.nan  # a bin that was never reached is not known to be empty
    dims = ("rung", histograms.dims[2])
    return xr.Dataset(
        {
            name: (dims, mean, _label(long_name)),
            f"{name}_err": (dims, error, _label(f"standard error of {long_name}")),
            "snapshots": ("rung", counts, _label("snapshots averaged")),
            "warnings": ("rung", np.array(warnings, dtype=str), _label("warnings, one to a line", "")),
        },
        coords={"rung": dataset["rung"].values},
    )
