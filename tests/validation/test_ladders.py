"""Whole ladders with exchange, and ladders that place themselves."""

import numpy as np
import pytest
from support import CLUSTER, LIQUID, changed, deviations

from omegafarm.analysis import thermo
from omegafarm.farm import run, status

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(
    "config",
    [
        changed(CLUSTER, run__thermostat="nose-hoover", run__steps=500_000),
        changed(
            CLUSTER, ladder={"ensemble": "nve", "energies": [-1.4, -1.2, -1.0]}, system__angular_momentum=[0, 0, 2.0]
        ),
        changed(LIQUID, ladder={"ensemble": "nve", "energies": [-2.2, -2.35, -2.05]}, run__steps=50_000),
    ],
    ids=["chain", "spinning", "liquid"],
)
def test_a_ladder_gives_the_same_averages_with_and_without_exchange(config, ray, tmp_path):
    alone = thermo(run(config, tmp_path / "alone"))
    together = thermo(run(config, tmp_path / "together", overrides={"ladder.exchange": True}))
    assert np.nanmin(status(tmp_path / "together")["acceptance"]) > 0.1
    for name in ("potential_energy", "heat_capacity"):
        assert np.abs(deviations(together, name, alone[name], alone[f"{name}_err"].values)).max() < 4


def test_exchange_keeps_the_energies_that_were_found_for_temperatures(ray, tmp_path):
    waits = {"run.min_thermalization_steps": 220_000, "run.max_thermalization_steps": 400_000}  # between two checks
    ladder = {"ensemble": "nve", "temperatures": [1.5, 1.6], "exchange": True, "exchange_every": 200}
    found = thermo(run(changed(LIQUID, ladder=ladder), tmp_path, overrides=waits))
    assert np.abs(deviations(found, "temperature", [1.5, 1.6], 0.003)).max() < 4
    assert 0.05 < status(tmp_path)["acceptance"][0] < 0.95


@pytest.mark.parametrize(
    "ladder",
    [
        {"ensemble": "nvt", "temperatures": {"from": 0.02, "to": 0.4}},
        {"ensemble": "nve", "energies": {"from": -2.3, "to": -0.5}},
    ],
)
def test_a_range_alone_gives_a_ladder_whose_neighbours_overlap_evenly(ladder, ray, tmp_path):
    config = changed(CLUSTER, ladder=ladder | {"exchange": True}, run__steps=2_000_000, run__sample_every=200)
    run(config, tmp_path)
    acceptance = status(tmp_path)["acceptance"].values[:-1]
    assert 0.35 < acceptance.min() < acceptance.max() < 0.75
    assert 0.47 < acceptance.mean() < 0.57  # erfc(0.9 / 2) = 0.52 for Gaussians at the separation aimed for
    assert run(config, tmp_path).sizes["rung"] == len(acceptance) + 1
