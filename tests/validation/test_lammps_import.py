"""A constant-energy log of LAMMPS, imported, against our own run of the same state."""

import numpy as np
import pytest

from benchmarks.lammps_peer import session
from omegafarm.analysis import thermo
from omegafarm.farm import import_files, run

pytestmark = pytest.mark.validation

DENSITY, STEPS = 0.7, 200_000
SCRIPT = """log "{log}"
units lj
lattice fcc {density}
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
pair_modify {truncation} yes
neigh_modify delay 0 every 1 check yes
velocity all create 2.0 1
timestep 0.005
fix 1 all nvt temp 1.3 1.3 0.5
run 10000
unfix 1
fix 1 all nve
thermo 10
run {steps}"""


@pytest.mark.parametrize("truncation", ["tail", "shift"])
def test_an_imported_log_has_the_thermodynamics_of_our_run(truncation, ray, tmp_path, record):
    """An imported log of LAMMPS against our run at its energy: 256 atoms at density 0.7."""
    with session(SCRIPT.format(log=tmp_path / "log", density=DENSITY, truncation=truncation, steps=STEPS), True):
        pass
    theirs = thermo(import_files(tmp_path / "log", tmp_path / "theirs"))
    config = {
        "seed": 1,
        "system": {"particles": 256, "density": DENSITY},
        "potential": {"kind": "lennard-jones", "cutoff": 2.5, "truncation": truncation},
        "ladder": {"ensemble": "nve", "energies": [theirs["energy"].item()]},
        "run": {"timestep": 0.005, "steps": STEPS, "sample_every": 10},
    }
    ours = thermo(run(config, tmp_path / "ours"))
    # Each integrator's energy wanders a little, so the two means differ: carry ours to theirs, to first order.
    gap, capacity = (theirs["energy"] - ours["energy"]).item(), ours["heat_capacity"].item()
    assert abs(gap) < 0.005
    slopes = {
        "temperature": 1 / capacity,
        "pressure": DENSITY * ours["gruneisen"].item(),
        "potential_energy": 1 - 1.5 / capacity,
        **dict.fromkeys(("heat_capacity", "gruneisen", "thermal_pressure"), 0.0),
    }
    print(f"\n{truncation}: E/N = {theirs['energy'].item():.5f}, ours {-gap:+.5f}")
    misses = []
    for name, slope in slopes.items():
        value, error = ours[name].item() + slope * gap, ours[f"{name}_err"].item()
        imported = theirs[name].item(), theirs[f"{name}_err"].item()
        misses.append(record(f"`{name}`, `{truncation}`", value, error, *imported, "LAMMPS"))
    assert np.abs(misses).max() < 3.5
