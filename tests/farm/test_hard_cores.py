"""Hard cores through the whole farm."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import CONFIGS, assert_same_bits, changed, deviations, job_of, system_of

from omegafarm.analysis import audit, dos, polynomial, polynomial_thermo, thermo
from omegafarm.core.errors import InputError
from omegafarm.farm import run
from omegafarm.farm.ladder.progress import Progress
from omegafarm.farm.ladder.stationarity import Trace
from omegafarm.farm.ladder.thermalization import decide

PAIR = {
    "seed": 1,
    "system": {"particles": 2, "boundary": "box", "side": 3.0},
    "potential": {"kind": "square-well", "width": 1.5},
    "ladder": {"ensemble": "nve", "energies": [0.0, 0.5, 2.0]},
    "run": {"duration": 10_000, "sample_interval": 1.0},
}


def bonded_share():
    """Of the pair's configurations, from the density of the distance between two points of a cube."""

    def density(r):
        return r * r * (4 * np.pi - 6 * np.pi * r / 3 + 8 * (r / 3) ** 2 - (r / 3) ** 3) / 27

    return quad(density, 1, 1.5)[0] / (1 - quad(density, 0, 1)[0])


@pytest.mark.parametrize(
    "ladder",
    [
        PAIR["ladder"],
        PAIR["ladder"] | {"exchange": True},
        {"ensemble": "nve", "temperatures": [0.6, 2.0]},
        {"ensemble": "nvt", "temperatures": [0.5, 2.0], "exchange": True},
    ],
)
def test_two_square_wells_have_their_closed_form(ray, tmp_path, ladder):
    store = run(changed(PAIR, ladder=ladder), tmp_path / "out")
    assert (store["phase"] == "done").all()
    g = bonded_share()
    assert np.abs(deviations(polynomial(store), "coefficient", [g, 3 * g, 3 * g, 1], 1e-12)).max() < 4
    volumes = dos(store, energies=[0.3, 0.5])
    rise = np.log((g * 2**3 + (1 - g)) / (g * 1.6**3 + (1 - g) * 0.6**3))
    assert abs(np.diff(volumes["ln_volume"])[0] - rise) < 4 * volumes["ln_volume_err"].sum()
    assert audit(store)["passed"].all()


def test_the_example_runs_and_a_longer_run_continues_its_bits(ray, tmp_path):
    def example(name, duration):
        overrides = {"run.duration": duration, "ladder.energies": [-1.0, 0.0, 1.0]}
        return run(CONFIGS / "square-well.toml", tmp_path / name, overrides=overrides)

    example("cut", 1234)
    example("cut", 4000)
    store = example("whole", 4000)
    assert_same_bits(tmp_path / "cut", tmp_path / "whole")
    found = thermo(store)
    np.testing.assert_allclose(found["energy"], [-1, 0, 1], atol=1e-9)
    fitted = polynomial_thermo(store, [0, 1])["temperature"].values
    assert np.abs(deviations(found.isel(rung=[1, 2]), "temperature", fitted)).max() < 4


def test_a_spinning_mixture_keeps_its_energy_and_is_no_polynomial(ray, tmp_path):
    config = changed(
        PAIR,
        system={"boundary": "free", "container": 2.0, "angular_momentum": [0, 0, 2.0], "momentum": [1.0, 0, 0]},
        species={"A": {"count": 3}, "B": {"count": 3, "sigma": 0.8, "mass": 2.0}},
        run__duration=3000,
    )
    store = run(config, tmp_path / "out")
    np.testing.assert_allclose(thermo(store)["energy"], [0, 0.5, 2], atol=1e-9)
    assert max(store[f"{name}_error"].max() for name in ("momentum", "angular_momentum", "centre")) < 1e-8
    assert "angular momentum is not zero" in polynomial(store).notes
    assert audit(store)["passed"].all()


def test_a_stepped_tail_keeps_the_integral_of_its_expression():
    potential = {"kind": "stepped", "expression": "-1/r**6", "cutoff": 2.0, "steps": 5}
    cores = system_of(changed(PAIR, potential=potential))[0].interaction
    assert cores.radii[0, 0] == pytest.approx(np.linspace(1, 2, 6))
    assert cores.energies[0, 0] @ np.diff(cores.radii[0, 0] ** 3) == pytest.approx(2.0**-3 - 1)


def test_steps_in_metal_units_need_their_core():
    potential = {"kind": "stepped", "radii": [4.0, 5.0], "depths": [0.01, 0.005]}
    config = changed(PAIR, units="metal", system__mass=40.0, system__side=12.0, potential=potential)
    with pytest.raises(InputError, match=r"potential\.sigma: missing"):
        system_of(config)
    assert system_of(changed(config, potential__sigma=3.4))[0].interaction.radii[0, 0] == pytest.approx([3.4, 4, 5])


@pytest.mark.parametrize(("jump", "note"), [(0.1, ""), (1.0, "found only to about")])
def test_a_temperature_that_is_aimed_at_roughly_is_noted(jump, note):
    """Few particles in wells, whose kinetic energy jumps by as much as its mean."""
    rung = job_of(changed(PAIR, ladder={"ensemble": "nve", "temperatures": [0.4]})).rungs[0]
    kinetic = 1.2 + jump * np.tile(np.random.default_rng(0).permutation([-1.0, 1.0] * 200), 4)
    trace = Trace(kinetic, -kinetic, *np.zeros((4, len(kinetic))))
    decided = decide(rung, Progress("thermalizing", records=len(kinetic), stage="isolated"), trace)
    assert decided.stage == "settle" and note in decided.note and bool(note) == bool(decided.note)
