import numpy as np
import pytest

from analysis.clusters import Triangle, Wells, square_well
from analysis.solvable import Harmonic
from omegafarm.analysis import AnalysisError
from omegafarm.analysis.density.equilibrium import audit

SOLID = Wells(liquid=None)
COLD, WARM = SOLID.ground + np.geomspace(1, 4, 5), np.geomspace(0.15, 0.5, 6)
IDENTITIES = {"kinetic_fluctuation", "two_densities", "integral_identity"}


def failed(table):
    return set(table.check.values[~table.passed.values])


def frozen(rng, samples, heat):
    """Normal modes that never trade energy; a tenth of them hold most of it."""
    shares = np.where(np.arange(SOLID.f) % 10, 1.0, 12.0)
    phases = rng.uniform(0, 2 * np.pi, SOLID.f) + 0.37 * np.arange(samples)[:, None] * SOLID.modes**1.1
    kinetic = np.sin(phases) ** 2 @ (heat * shares / shares.sum())
    return {"kinetic_energy": kinetic, "potential_energy": SOLID.ground + heat - kinetic, "target_temperature": np.nan}


def test_equilibrium_ladders_pass():
    rng, model = np.random.default_rng(0), Harmonic(9)
    runs = [
        Wells().run(0, 5000),
        Wells().run(0, 5000, "nvt"),
        Wells().run(0, 20_000, places=SOLID.ground + np.linspace(2, 30, 5)),
        model.dataset(*(model.rung(rng, 3000, kt, v) for v in (10.0, 12.0) for kt in (1.0, 1.0, 1.2, 1.5))),
        square_well(0, 5000, [-2.5, -1.0, 0.0, 2.0, 6.0], np.array([0, -1, -2.5, -4.5, -7]))[0],
        square_well(0, 100, [1.0, 2.0, 7.0], np.zeros(1))[0],
    ]
    for run in runs:
        table = audit(run, 0.001)
        assert table.passed.all()
        assert set(table.check.values) >= (IDENTITIES if run.ensemble == "nve" else {"kinetic_width", "overlap"})


def test_frozen_modes_are_rejected_alone_or_in_a_ladder():
    rng = np.random.default_rng(0)
    alone = audit(SOLID.dataset([frozen(rng, 5000, 0.5)], "nve"))
    assert failed(alone) == {"kinetic_fluctuation", "integral_identity", "kinetic_memory"}
    rungs = [frozen(rng, 5000, 0.7), *(SOLID.rung(rng, 5000, "nve", energy) for energy in COLD)]
    table = audit(SOLID.dataset(rungs, "nve"))
    assert failed(table) == IDENTITIES | {"kinetic_memory"}
    assert table.rung.values[(table.check == "kinetic_fluctuation") & ~table.passed].tolist() == [0]


@pytest.mark.parametrize("freedom", [30, 36, 39])
def test_the_wrong_freedom_is_rejected(freedom):
    assert failed(audit(SOLID.run(0, 50_000, places=COLD).assign_attrs(degrees_of_freedom=freedom))) & IDENTITIES
    assert "kinetic_mean" in failed(audit(SOLID.run(0, 2000, "nvt", WARM).assign_attrs(degrees_of_freedom=freedom)))


def test_a_thermostat_that_narrows_the_distributions_is_rejected():
    run = SOLID.run(0, 10_000, "nvt", WARM)
    for name, check in (("kinetic_energy", "kinetic_width"), ("potential_energy", "overlap")):
        mean = run[name].mean("sample")
        assert failed(audit(run.assign({name: mean + 0.8 * (run[name] - mean)}))) == {check}


def test_a_drift_fails_only_if_it_matters():
    run = SOLID.run(0, 2000, places=COLD)
    ramp = 0 * run.kinetic_energy + np.linspace(0, 1, 2000)
    for size, expected in ((1e-3, set()), (1.0, {"energy_drift", "centre_drift"})):
        heated = run.potential_energy + size * ramp * run.kinetic_energy.std("sample")
        table = audit(run.assign(potential_energy=heated, centre_error=size * ramp, momentum_error=1e-13 * ramp))
        assert failed(table) - IDENTITIES == expected
        assert "momentum_drift" in table.check and "angular_momentum_drift is left out" in table.notes


def test_what_cannot_be_checked_is_named():
    two = audit(SOLID.run(0, 500, places=COLD[:2]).drop_vars("normal_modes"))
    assert set(two.check.values) == {"energy_drift", "kinetic_memory"} and "three energies" in two.notes
    few = audit(Triangle.run(0, 2000, "nve", [0.05, 0.1, 0.2]))
    assert "two_densities" not in few.check and "3 degrees of freedom" in few.notes and few.passed.all()
    apart = audit(SOLID.run(0, 500, "nvt", [0.02, 0.5]))
    assert "overlap" not in apart.check and "rungs 0 and 1" in apart.notes
    assert audit(SOLID.run(0, 5, places=COLD)).sizes["row"] == 0
    with pytest.raises(AnalysisError, match="probability"):
        audit(SOLID.run(0, 5, places=COLD), 0)


@pytest.mark.validation
@pytest.mark.parametrize("ladder", ["nve", "nve, correlated", "nvt", "nvt, correlated", "coarse through melting"])
def test_the_false_alarm_rate_holds(ladder):
    rate, seeds, alarms = 0.05, 200, 0
    for seed in range(seeds):
        if "coarse" in ladder:
            rng = np.random.default_rng([seed, 1])
            heats = np.linspace(rng.uniform(1.5, 12), rng.uniform(20, 35), rng.integers(3, 14))
            run = Wells().run(seed, 10_000, places=SOLID.ground + heats)
        else:
            run = SOLID.run(seed, 3000, ladder[:3], COLD if "nve" in ladder else WARM, 15 if "," in ladder else 1)
        alarms += not audit(run, rate).passed.all()
    print(f"{ladder}: {alarms} false alarms in {seeds} ladders, at a stated rate of {rate}")
    assert alarms <= seeds * rate + 2 * np.sqrt(seeds * rate * (1 - rate))
