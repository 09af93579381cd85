"""Results as a dataset with one row per rung."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .rungs import Rung, attribute
from .statistics import Estimate

UNDEFINED = Estimate(np.nan, np.nan)


class Column(NamedTuple):
    """How an estimate is labelled. `units` may name {energy}, {length}, {time}, {temperature}, {pressure}."""

    long_name: str
    units: str = "1"


class Row(NamedTuple):
    """One rung's results. A column that `estimates` lacks is undefined, and `warnings` says why."""

    rung: Rung
    estimates: Mapping[str, Estimate]
    warnings: Sequence[str]


def tabulate(dataset: xr.Dataset, columns: Mapping[str, Column], rows: Sequence[Row], **attrs: str) -> xr.Dataset:
    """Each column x with x_err, between the rungs' places on the ladder and their warnings."""
    labels = {}
    for name in ("energy", "length", "time", "temperature", "pressure"):
        label = str(attribute(dataset, f"{name}_unit"))
        labels[name] = f"({label})" if set(label) & set("/* ") else label
    variables: dict[str, tuple] = {}

    def add(name: str, values: Sequence, long_name: str, units: str, dtype: type = float) -> None:
        alone = units.strip("{}")
        units = attribute(dataset, f"{alone}_unit") if alone in labels else units.format(**labels)
        variables[name] = ("rung", np.array(values, dtype=dtype), {"long_name": long_name, "units": units})

    particles = attribute(dataset, "particles")
    add("samples", [row.rung.samples for row in rows], "samples analysed", "1", int)
    add("density", [particles / row.rung.volume for row in rows], "number density", "1/{length}^3")
    for name, long_name, units in (
        ("target_temperature", "target temperature", "{temperature}"),
        ("target_energy", "target energy per particle", "{energy}"),
    ):
        targets = [getattr(row.rung, name) for row in rows]
        if np.isfinite(targets).any():
            add(name, targets, long_name, units)
    for name, (long_name, units) in columns.items():
        estimates = [row.estimates.get(name, UNDEFINED) for row in rows]
        add(name, [estimate.value for estimate in estimates], long_name, units)
        add(f"{name}_err", [estimate.error for estimate in estimates], f"standard error of {long_name}", units)
    add("warnings", ["\n".join(row.warnings) for row in rows], "warnings, one to a line", "", str)
    shared = {name: dataset.attrs[name] for name in ("ensemble", "particles", "units") if name in dataset.attrs}
    return xr.Dataset(variables, coords={"rung": dataset["rung"].values}, attrs=shared | attrs)
