"""A cluster's kinetic energy as translation, rigid rotation and vibration (Ju and Bulgac 1993, section III A)."""

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from ..series.diagnostics import examine
from ..series.pseudo import source_only
from ..series.rungs import read_run, read_rungs
from ..series.statistics import Jackknife
from ..series.table import Column, Row, tabulate

COLUMNS = {
    "translational_energy": Column("kinetic energy of the centre of mass, per particle", "{energy}"),
    "rotational_energy": Column("kinetic energy of rigid rotation, per particle", "{energy}"),
    "vibrational_energy": Column("the rest of the kinetic energy, per particle", "{energy}"),
    "rotational_heat_capacity": Column("heat capacity of the whole cluster's rotation, C_rot/k"),
}


@source_only
def kinetic_split(dataset: xr.Dataset) -> xr.Dataset:
    """Each rung's three kinetic energies and, at constant temperature, C_rot/k: 3/2 if the cluster is free to turn."""
    run, rows, notes = read_run(dataset), [], []
    if "rotational_energy" not in dataset:
        raise AnalysisError("this run has no rotational energy, which needs three particles, free or in a sphere")
    # Rotation about a wall's centre holds some of the translation, so the two cannot both be taken from K.
    translates = "translational_energy" in dataset and run.boundary == "free"
    if not translates:
        notes.append("the motion of the centre of mass is not split off")
    if run.ensemble.kind == "nve":
        notes.append("the rotational heat capacity needs an nvt ladder")
    n, extra = run.ensemble.particles, ["rotational_energy", *["translational_energy"] * translates]
    for rung, series in read_rungs(dataset, extra, virials=False):
        usable, warnings = examine(run, rung, series, inverse_power=0)
        estimates = {}
        if usable:
            jackknife, rotation = Jackknife(rung.samples), series.extra["rotational_energy"]
            inside = [series.extra[name] for name, letter in zip(extra, "LP", strict=False) if letter not in run.fixed]
            parts = series.extra | {"vibrational_energy": series.kinetic - np.sum(inside, axis=0)}
            estimates = {name: jackknife.estimate(jackknife.mean(values / n)) for name, values in parts.items()}
            if run.ensemble.kind == "nvt":
                # Free rotation is independent of the rest of the energy; fixed rotation is a function of positions.
                partner = series.potential if "L" in run.fixed else rotation
                capacity = jackknife.covariance(rotation, partner) / (run.boltzmann * rung.target_temperature) ** 2
                estimates["rotational_heat_capacity"] = jackknife.estimate(capacity)
        rows.append(Row(rung, estimates, warnings))
    return tabulate(dataset, COLUMNS, rows, notes="\n".join(notes))
